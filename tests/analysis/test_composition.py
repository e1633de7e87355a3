"""Turnover, regions, shares by site and the ordination, against their definitions."""

import numpy as np
import pytest

from jsdm.analysis.prediction.predict import predict
from jsdm.errors import InputError, Note
from jsdm.model.levels import Level
from tests.made_up_fits import made_up_fit, with_posterior


def test_turnover_is_baselgas_partition_of_the_expected_counts():
    fit = made_up_fit(draws=10)
    table, (first, second) = fit.turnover(), predict(fit).to_numpy()[:2]
    a, b, c = first @ second, first @ (1 - second), second @ (1 - first)
    found = table.loc["plot 0"].xs("plot 1", level=1)
    assert found["sorensen"] == pytest.approx((b + c) / (2 * a + b + c))
    assert found["turnover"] == pytest.approx(min(b, c) / (a + min(b, c)))
    assert found["nestedness"] == pytest.approx(abs(b - c) / (2 * a + b + c) * a / (a + min(b, c)))
    assert not np.diag(table["sorensen"]).any()
    some = fit.model.community.sites.iloc[:2]
    np.testing.assert_allclose(fit.turnover(some)["turnover"], table["turnover"].iloc[:2, :2])


def test_regions_are_the_habitats_when_nothing_else_matters():
    fit = made_up_fit(formula="habitat", draws=10)
    regions, habitat = fit.regions(3), fit.model.community.sites["habitat"]
    assert list(regions.groupby(habitat)["region"].agg(set).map(len)) == [1, 1, 1]
    assert regions["region"].nunique() == 3 and set(habitat[regions["region"] == 1]) == {"bog"}
    assert regions["probability"].min() > 0.9
    noisy = fit.posterior.coef + np.random.default_rng(0).normal(0, 3, fit.posterior.coef.shape)
    assert with_posterior(fit, coef=noisy).regions(3)["probability"].mean() < 0.8
    with pytest.raises(InputError, match="only 3 different profiles"):
        fit.regions(4)


def test_responses_that_cannot_be_absent_are_left_out_or_refused():
    with pytest.warns(Note, match="Left out 1 response"):
        table = made_up_fit(3, family=["probit", "poisson", "gaussian"], draws=5).turnover()
    assert table.notna().all(axis=None)
    with pytest.raises(InputError, match="can be absent"):
        made_up_fit(3, family="gaussian", draws=5).regions(2)


def test_a_sites_shares_are_its_squared_departures_from_the_average_site():
    fit = made_up_fit(chains=1, draws=1, formula="temp", levels=[Level("route")])
    coef, loadings, units = (
        fit.posterior[n].values[0, 0] for n in ("coef", "loadings", "unit_factors_0")
    )
    fixed, random = fit.model.design.matrix @ coef.T, units[fit.model.levels[0].index] @ loadings.T
    total = fixed.var(axis=0, ddof=1) + (loadings**2).sum(axis=1)
    squares = np.array(
        [(part**2 / total).sum(axis=1) for part in (fixed - fixed.mean(axis=0), random)]
    )
    shares = fit.variance_partitioning(by="site")
    assert list(shares) == ["temp", "Random: route"] and shares.index[0] == "plot 0"
    np.testing.assert_allclose(shares, (squares / squares.sum(axis=0)).T)


def test_an_ordination_with_covariates_finds_their_gradient():
    fit = made_up_fit(formula="temp + habitat", draws=10)
    coef = np.zeros(fit.posterior.coef.shape)
    coef[..., fit.model.design.terms.index("temp")] = 5
    steep = with_posterior(fit, coef=coef, loadings=fit.posterior.loadings / 10)
    scores = steep.ordination(covariates=True)
    assert scores.covariates.loc["temp", "axis_1"] > 0.99 and scores.species["axis_1"].min() > 0.9
    assert scores.sites["axis_1"].std() == pytest.approx(1, abs=0.1)
    assert list(scores.covariates.index[1:]) == ["habitat: bog", "habitat: field", "habitat: wood"]
