"""Simulated communities, and the checks and residuals that rest on them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jsdm.errors import InputError
from jsdm.model.levels import Level
from tests.known_fits import FAMILIES, known_fit, known_model, known_sites, with_responses


def true_to_its_model(fit):
    return with_responses(fit, fit.simulate(seed=1).loc[0])


def test_a_seed_repeats_a_simulation():
    fit = known_fit(draws=5)
    first = fit.simulate(replicates=3, seed=1)
    assert first.index.names == ["replicate", "site"] and first.shape == (60, 4)
    assert first.equals(fit.simulate(replicates=3, seed=1))
    assert not first.equals(fit.simulate(replicates=3, seed=2))


def test_the_rows_of_a_new_unit_share_its_effect():
    fit = known_fit(known_model(["gaussian"], "1", levels=[Level("plot")]), factors=1)
    fit.posterior["loadings"][:], fit.posterior["noise_variance"][:] = 1.0, 1.0
    sites = pd.DataFrame({"plot": ["a", "a", "b", "p0"]})
    values = fit.simulate(sites, replicates=2000, seed=1)["sp0"].unstack()
    expected = [[2, 1, 0, 0], [1, 2, 0, 0], [0, 0, 2, 0], [0, 0, 0, 1]]
    assert values.cov().to_numpy() == pytest.approx(np.array(expected), abs=0.2)


def test_checks_pass_the_right_model_and_fail_one_without_its_factor():
    fit = known_fit(known_model(["probit"] * 10, sites=known_sites(300)), factors=1)
    fit.posterior["loadings"][:] = 1.0
    fit = true_to_its_model(fit)
    right = fit.predictive_check()
    assert right.summary["p_value"].between(0.005, 0.995).all()
    assert right.cooccurrence["p_value"].between(0.005, 0.995).mean() > 0.9
    fit.posterior["loadings"][:] = 0.0
    fit.posterior["coef"][:] /= np.sqrt(2)
    wrong = fit.predictive_check()
    assert wrong.summary.loc["standard deviation of richness", "p_value"] == 0
    assert wrong.summary.loc["C-score", "p_value"] == 1
    assert (wrong.cooccurrence["observed"] > wrong.cooccurrence["mean"]).mean() > 0.75


def test_checks_count_what_was_observed_and_give_simulations_the_same_gaps():
    fit = known_fit(known_model(["probit"] * 3, sites=known_sites(3)))
    y = fit.model.community.y.copy()
    y[:] = [[1, 1, np.nan], [1, 0, np.nan], [0, 1, 1]]
    check = with_responses(fit, y).predictive_check(probability=0.999)
    assert check.richness["observed"].tolist() == [0, 1, 2, 0]
    pairs = check.cooccurrence.set_index(["species", "other_species"])
    assert pairs["observed"].tolist() == [1, 0, 1]
    assert pairs.loc[("sp0", "sp2"), "upper"] == 1
    assert check.summary.loc["C-score", "observed"] == pytest.approx(1 / 3)


def test_gaussian_responses_have_no_richness():
    with pytest.raises(InputError, match="Gaussian"):
        known_fit(known_model(["gaussian"] * 2)).predictive_check()


@pytest.fixture(scope="module")
def every_family():
    families = [family for family in FAMILIES if family != "copula"]
    model = known_model(families, sites=known_sites(1200), offset="log(effort)")
    fit = known_fit(model, factors=1)
    fit.posterior["loadings"][:] = 1.2
    return true_to_its_model(fit)


def test_residuals_are_standard_normal_in_every_family(every_family):
    residuals = every_family.residuals()
    assert list(residuals)[-2:] == ["sp5 [amount]", "sp7 [amount]"]
    absent = every_family.model.community.y["sp5"] == 0
    assert residuals["sp5 [amount]"].isna().equals(absent)
    for _, column in residuals.items():
        assert stats.kstest(column.dropna(), "norm").pvalue > 0.001


def test_residuals_show_a_covariate_that_was_left_out():
    fit = known_fit(known_model(["probit", "poisson"], sites=known_sites(300)))
    fit.posterior["coef"][..., 1] = 1.0
    fit = true_to_its_model(fit)
    fit.posterior["coef"][..., 1] = 0.0
    assert (fit.residuals().corrwith(fit.model.community.sites["temp"]) > 0.25).all()
