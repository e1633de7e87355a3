"""The representative draw, the factor maps and the ordination."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from jsdm.analysis.posterior.draws import spaced_draws
from jsdm.analysis.prediction.likelihood import site_log_likelihood
from jsdm.analysis.summaries.representative import log_prior
from jsdm.errors import InputError
from tests.made_up_fits import LEVELS, SHAPES, made_up_fit, with_posterior


def test_the_prior_density_is_that_of_scipy():
    fit = made_up_fit()
    draw, prior = fit.posterior.isel(chain=0, draw=5), fit.model.prior
    basis, expected = fit.model.design.prior_basis, 0.0
    for factor in range(3):
        column = draw.isel(factor=factor)
        loadings, beta = column.loadings.to_numpy(), column.sparsity_effect.to_numpy()
        chance = prior.ceiling(12) * special.expit(fit.model.trait_design.matrix @ beta)
        student = stats.multivariate_t(shape=np.eye(3) * prior.b_theta / prior.a_theta, df=4)
        expected += np.log(prior.alpha) + stats.norm.logpdf(beta).sum()
        expected += stats.bernoulli.logpmf(loadings != 0, chance).sum()
        expected += student.logpdf(loadings[loadings != 0])
        expected += stats.norm.logpdf(np.linalg.solve(basis, column.factor_shift), scale=0.5).sum()
    assert log_prior(fit, np.array([5]))[0] == pytest.approx(expected)


def test_the_draw_of_highest_density_is_chosen():
    fit = made_up_fit()
    density = log_prior(fit, spaced_draws(fit)) + site_log_likelihood(fit, points=256).sum(axis=1)
    chosen = fit.representative()
    assert density[chosen.chain * 60 + chosen.draw] > density.max() - 0.5
    assert density.max() - np.median(density) > 5


def test_without_a_density_the_draw_nearest_the_mean_correlations_is_chosen():
    fit = made_up_fit(**SHAPES["from Hmsc"])
    loadings = fit.posterior.loadings.to_numpy().copy()
    loadings[1, 17] = -loadings.mean(axis=(0, 1))[:, ::-1]
    chosen = with_posterior(fit, loadings=loadings).representative()
    assert (chosen.chain, chosen.draw, chosen.method) == (1, 17, "least squares")
    assert chosen.beta.isna().all().all()


def test_columns_are_ordered_and_signed_whatever_the_sampler_did():
    fit = made_up_fit()
    names = ("loadings", "sparsity_effect", "factor_shift")
    turned = {name: fit.posterior[name].to_numpy()[..., ::-1].copy() for name in names}
    turned["loadings"] *= -1
    ours, theirs = fit.representative(), with_posterior(fit, **turned).representative()
    assert list(ours.loadings) == ["factor_1", "factor_2", "factor_3"]
    assert ours.details.variance_share.is_monotonic_decreasing
    pd.testing.assert_frame_equal(ours.loadings, theirs.loadings)
    pd.testing.assert_frame_equal(ours.beta, theirs.beta)
    np.testing.assert_allclose(ours.factors, theirs.factors, atol=0.05)


def test_a_factor_is_high_where_its_species_are_present():
    fit = made_up_fit(24)
    present = fit.model.community.y.iloc[:, 0::4].sum(axis=1)
    factors = fit.factor_map()
    assert np.corrcoef(factors.factor_1, present)[0, 1] > 0.85
    assert factors.crs == "EPSG:3035"
    np.testing.assert_array_equal(factors.geometry.x, fit.model.community.sites.east)
    assert factors.index.equals(present.index)


def test_each_level_has_its_map_and_kriging_passes_through_the_fitted_places():
    fit = made_up_fit(levels=LEVELS)
    routes = fit.factor_map(level="route")
    assert list(routes) == ["route_factor_1", "route_factor_2", "route_factor_3", "geometry"]
    places = fit.model.community.sites[["east", "north"]]
    near, far = fit.factor_map(sites=places + 0.001), fit.factor_map(sites=places + 1e8)
    assert list(near) == list(routes)
    np.testing.assert_allclose(near.iloc[:, :3], routes.iloc[:, :3], atol=1e-4)
    np.testing.assert_allclose(far.iloc[:, :3], 0, atol=1e-6)


def test_maps_say_what_they_need():
    with pytest.raises(InputError, match="needs coordinates"):
        made_up_fit(coordinates=False).factor_map()
    fit = made_up_fit()
    with pytest.raises(InputError, match="spatial=True"):
        fit.factor_map(sites=fit.model.community.sites)


@pytest.mark.parametrize("species", [24, 60])
def test_the_ordination_finds_the_two_strongest_groups(species):
    fit = made_up_fit(species)
    ordination = fit.ordination()
    for axis, loading in enumerate([1.3, 1.0]):
        expected = (np.arange(species) % 4 == axis) * loading / np.hypot(1, loading)
        np.testing.assert_allclose(ordination.species.iloc[:, axis], expected, atol=0.02)
        present = fit.model.community.y.iloc[:, axis::4].sum(axis=1)
        assert np.corrcoef(ordination.sites.iloc[:, axis], present)[0, 1] > 0.8
    assert fit.ordination(axes=3).share.sum() == pytest.approx(1, abs=0.01)
