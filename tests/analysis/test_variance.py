"""Variance partitioning."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm.analysis.summaries.variance import term_groups, variance_partitioning
from jsdm.api.fit import Fit
from jsdm.errors import InputError
from jsdm.formula.design import build_design
from jsdm.plots.canvas import detached
from tests.made_up_fits import LEVELS, made_up_fit, with_posterior


def test_a_variable_and_its_square_are_one_group_and_shares_sum_to_one():
    shares = made_up_fit(levels=LEVELS).variance_partitioning()
    assert list(shares) == ["habitat", "temp", "Random: route", "Random: year", "Random: site"]
    np.testing.assert_allclose(shares.sum(axis=1), 1)


def test_known_variances_give_their_shares():
    fit = made_up_fit(formula="temp + rain")
    coef, loadings = np.zeros((2, 60, 12, 3)), np.zeros((2, 60, 12, 4))
    coef[..., 0], coef[..., 1], loadings[..., 2] = 9, 2, 1
    shares = with_posterior(fit, coef=coef, loadings=loadings).variance_partitioning()
    np.testing.assert_allclose(shares, np.tile([0.8, 0, 0.2], (12, 1)))


@pytest.mark.parametrize("formula", ["rain + temp + I(temp^2)", "habitat * temp + rain"])
def test_shares_do_not_depend_on_where_a_variables_zero_lies(formula):
    fit = made_up_fit(formula=formula)
    moved, sites = copy.copy(fit.model), fit.model.community.sites
    moved.design = build_design(sites.assign(temp=sites.temp - 10), formula)
    change = np.linalg.lstsq(moved.design.matrix, fit.model.design.matrix)[0]
    same = with_posterior(
        Fit(moved, fit.posterior),
        coef=fit.posterior.coef.to_numpy() @ change.T,
        trait_effect=change @ fit.posterior.trait_effect.to_numpy(),
    )
    assert not np.allclose(change, np.eye(len(change)))
    pd.testing.assert_frame_equal(same.variance_partitioning(), fit.variance_partitioning())
    pd.testing.assert_series_equal(*(f.summary("trait_share").loc["Overall"] for f in (same, fit)))


def test_groups_take_variables_or_terms():
    fit = made_up_fit(formula="habitat + temp + I(temp^2) + rain")
    shares = fit.variance_partitioning(groups={"Climate": ["temp", "rain"], "Wood": "habitatwood"})
    assert list(shares) == ["Climate", "Wood", "habitat", "Random: site"]
    with pytest.raises(InputError, match="Did you mean 'temp'"):
        fit.variance_partitioning(groups={"Climate": ["tmp"]})


def test_a_term_in_two_groups_is_refused_and_listing_the_terms_settles_it():
    fit = made_up_fit(formula="temp * rain + I(temp^2)")
    with pytest.raises(InputError, match="'temp:rain' falls in two groups"):
        fit.variance_partitioning(groups={"A": "temp", "B": "rain"})
    terms = fit.model.design.terms
    groups = {"line": ["temp"], "curve": ["I(temp^2)"], "wet": ["rain"], "both": ["temp:rain"]}
    found = term_groups(fit.model.design, groups)
    assert {name: [terms[k] for k in own] for name, own in found.items()} == groups


def test_hmscs_own_partition_is_reproduced(data_dir):
    folder = data_dir / "finnish-birds" / "hmsc"
    expected = pd.read_csv(folder / "birds-2014.variance.csv", index_col=0)
    shares = variance_partitioning(jsdm.read_hmsc(folder / "birds-2014.rds"))
    np.testing.assert_allclose(shares.loc[expected.index], expected, atol=1e-4)


def test_calendar_years_give_the_answers_of_centred_ones():
    fit = made_up_fit(formula="habitat * year + I(year^2)", draws=20)
    design, drawn = fit.model.design, fit.posterior
    far = with_posterior(
        fit,
        coef=design.from_prior(drawn.coef.to_numpy()),
        trait_effect=design.from_prior(drawn.trait_effect.to_numpy(), axis=-2),
    )
    moved = copy.copy(fit.model)
    moved.design = replace(design, matrix=design.prior_matrix, prior_basis=None)
    near = Fit(moved, drawn)
    assert np.abs(far.posterior.coef).max() > 1e3
    np.testing.assert_allclose(far.variance_partitioning(), near.variance_partitioning(), 1e-4)
    shares = [one.summary("trait_share").loc["Overall"] for one in (far, near)]
    np.testing.assert_allclose(*shares, 1e-4)
    for quantity in ("coef", "trait_effect"):
        centred = far.summary(quantity, units="centred")["mean"]
        np.testing.assert_allclose(centred, near.summary(quantity)["mean"], atol=1e-4)
    with detached():
        assert np.abs(far.plot.coefficients().axes[0].collections[0].get_array()).max() < 3
