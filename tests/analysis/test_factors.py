"""Matching finds known factors again after the draws have been shuffled, flipped and turned."""

import numpy as np
import pytest
from scipy import stats

from jsdm.errors import InputError
from jsdm.model.levels import Level
from tests.made_up_fits import SHAPES, made_up_fit, with_posterior


def mixed(fit, loadings, turns):
    """The fit with these loadings, and every draw's columns combined by its own matrix."""
    values = {
        name: variable.to_numpy() @ turns
        for name, variable in fit.posterior.items()
        if name in ("sparsity_effect", "unit_factors_0")
    }
    return with_posterior(fit, loadings=loadings @ turns, **values)


def shuffles(seed, signed=True):
    rng = np.random.default_rng(seed)
    orders = np.eye(4)[rng.permuted(np.tile(np.arange(4), (2, 60, 1)), axis=2)]
    return orders * rng.choice([-1, 1], (2, 60, 1, 4)) if signed else orders


@pytest.fixture(scope="module")
def fit():
    return made_up_fit(24, levels=[Level("route", spatial=True)])


def test_sparse_factors_come_back_with_their_existence_inclusion_and_trait_effects(fit):
    loadings = fit.posterior.loadings.to_numpy().copy()
    loadings[:, 36:, :, 2] = 0
    loadings[:, ::4, 0, 0] = 0
    shuffled = mixed(fit, loadings, shuffles(0))
    beta = fit.posterior.sparsity_effect.to_numpy()
    found = with_posterior(shuffled, sparsity_effect=beta @ shuffles(0, signed=False)).factors()
    assert list(found.existence) == [1, 1, 0.6]
    assert list(found.inclusion["factor_1"].iloc[:5]) == [0.75, 0, 0, 0, 1]
    scaled = np.concatenate(loadings / np.sqrt(1 + (loadings**2).sum(axis=3, keepdims=True)))
    np.testing.assert_allclose(found.loadings, scaled.mean(axis=0)[:, :3] / [1, 1, 0.6], atol=1e-6)
    lower = np.quantile(scaled[..., 1], 0.05, axis=0)
    np.testing.assert_allclose(found.loading_intervals.loc["factor_2", "lower"], lower, atol=1e-6)
    effects = found.sparsity_effect.loc["factor_3"]
    np.testing.assert_allclose(effects["mean"], beta[:, :36, :, 2].mean(axis=(0, 1)))
    units = fit.posterior.unit_factors_0.to_numpy()[..., 1][:, :, fit.model.levels[0].index]
    np.testing.assert_allclose(found.scores["factor_2"], units.mean(axis=(0, 1)), atol=1e-6)
    np.testing.assert_allclose(found.scores_sd["factor_2"], units.std(axis=(0, 1)), atol=1e-6)


def test_two_runs_agree_on_dense_factors_that_turn_freely(fit):
    truth = np.random.default_rng(0).normal(0, 0.6, (24, 4)) * [1, 1, 1, 0]
    runs = []
    for seed in (1, 2):
        turns = np.tile(np.eye(4), (2, 60, 1, 1))
        turns[..., :3, :3] = stats.ortho_group.rvs(3, 120, seed).reshape(2, 60, 3, 3)
        noise = np.random.default_rng(seed).normal(0, 0.1, (2, 60, 24, 4)) * (truth != 0)
        runs.append(mixed(fit, truth + noise, turns).factors())
    first, second = runs
    assert list(first.existence) == list(second.existence) == [1, 1, 1]
    assert first.details["dense"].all()
    assert first.loadings.corrwith(second.loadings).min() > 0.99
    assert first.scores.corrwith(second.scores).min() > 0.99
    scaled = truth / np.sqrt(1 + (truth**2).sum(axis=1, keepdims=True))
    np.testing.assert_allclose(first.loadings @ first.loadings.T, scaled @ scaled.T, atol=0.05)


def test_noise_is_no_factor():
    fit = made_up_fit(50)
    noise = np.random.default_rng(0).normal(0, 0.3, fit.posterior.loadings.shape)
    assert (with_posterior(fit, loadings=noise).factors().existence < 0.5).all()


def test_a_factor_that_one_chain_lacks_has_a_high_r_hat(fit):
    loadings = fit.posterior.loadings.to_numpy().copy()
    loadings[0, :, :, 2] = 0
    details = with_posterior(fit, loadings=loadings).factors().details
    assert list(details["r_hat"] > 1.1) == [False, False, True]


def test_the_rows_own_factors_have_the_gaussian_posterior():
    fit = made_up_fit(family="gaussian", chains=1, draws=1, formula=None)
    loadings, noise, coef = (
        fit.posterior[n].values[0, 0] for n in ("loadings", "noise_variance", "coef")
    )
    loadings = loadings[:, :3]
    covariance = np.linalg.inv(loadings.T / noise @ loadings + np.eye(3))
    mean = (fit.model.responses.values - coef[:, 0]) / noise @ loadings @ covariance
    found = fit.factors()
    np.testing.assert_allclose(found.scores, mean, atol=0.06)  # one draw, so only 32 points
    np.testing.assert_allclose(found.scores_sd.mean(), np.sqrt(np.diag(covariance)), rtol=0.05)


def test_a_map_is_the_scores_at_the_sites_and_the_prior_far_away(fit):
    found, sites = fit.factors(), fit.model.community.sites[["east", "north"]]
    here = found.map()
    np.testing.assert_allclose(here["factor_1_sd"], found.scores_sd["factor_1"])
    np.testing.assert_allclose(found.map(sites).iloc[:, :-1], here.iloc[:, :-1], atol=1e-6)
    far = found.map(sites.iloc[:1] + 2e7).iloc[0]
    assert (far["factor_1"], far["factor_1_sd"]) == pytest.approx((0, 1), abs=1e-3)
    assert here.crs == "EPSG:3035"


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_of_fit_has_factors_or_says_that_it_has_none(shape):
    found = made_up_fit(**SHAPES[shape], draws=10).factors()
    names = list(found.existence.index)
    assert bool(names) == (shape not in ("no factors", "no levels"))
    for table in (found.loadings, found.inclusion, found.scores, found.scores_sd):
        assert list(table) == names and np.isfinite(table.to_numpy(float)).all()
    assert ("no factor" in repr(found)) == (not names)


def test_levels_are_matched_apart_and_bad_requests_are_named():
    fit = made_up_fit(levels=[Level("route"), Level()], draws=10, coordinates=False)
    assert list(fit.factors("site").loadings) == [f"site_factor_{n}" for n in (1, 2, 3)]
    assert fit.factors("site").loadings.equals(fit.factors().loadings.iloc[:, 3:])
    with pytest.raises(InputError, match="route, site"):
        fit.factors("Year")
    with pytest.raises(InputError, match="needs coordinates"):
        fit.factors().map()
