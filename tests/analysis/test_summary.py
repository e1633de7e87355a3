"""Estimates, their units, and the parameters of other families and levels."""

import numpy as np
import pytest

from jsdm.analysis.summaries.estimates import coefficient_table
from jsdm.errors import InputError
from tests.made_up_fits import SHAPES, made_up_fit, with_posterior


def raw_design(sites):
    dummies = [sites.habitat == "field", sites.habitat == "wood"]
    return np.column_stack([np.ones(len(sites)), *dummies, sites.temp, sites.temp**2])


def test_a_row_describes_its_own_draws():
    fit = made_up_fit()
    draws = fit.posterior.coef.to_numpy()[:, :, 2, 3].ravel()
    row = fit.summary(probability=0.8).loc[("Genus species2", "temp")]
    support = max((draws > 0).mean(), (draws < 0).mean())
    expected = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.1, 0.9]), support]
    np.testing.assert_allclose(row[["mean", "sd", "lower", "upper", "support"]], expected)


def test_original_units_give_the_same_predictions_from_raw_covariates():
    fit = made_up_fit()
    standard, original = (fit.summary(units=u)["mean"] for u in ("standardised", "original"))
    np.testing.assert_allclose(
        raw_design(fit.model.community.sites) @ original.to_numpy().reshape(12, 5).T,
        fit.model.design.matrix @ standard.to_numpy().reshape(12, 5).T,
    )
    np.testing.assert_array_equal(coefficient_table(fit).mean_original, original)


def test_trait_effects_in_original_units_take_raw_traits_too():
    fit = made_up_fit()
    model, traits = fit.model, fit.model.community.traits
    raw_traits = np.column_stack([np.ones(12), traits.diet == "seeds", traits.mass])
    standard = fit.summary("trait_effect")["mean"].to_numpy().reshape(5, 3)
    original = fit.summary("trait_effect", units="original")["mean"].to_numpy().reshape(5, 3)
    np.testing.assert_allclose(
        raw_design(model.community.sites) @ original @ raw_traits.T,
        model.design.matrix @ standard @ model.trait_design.matrix.T,
    )


def test_only_estimated_parameters_are_listed():
    fit = made_up_fit(**SHAPES["everything"])
    assert list(fit.summary("dispersion").index) == [
        f"Genus species{name}" for name in (4, 9, 12, "8 [amount]")
    ]
    assert "Genus species6 [amount]" in fit.summary("noise_variance").index
    assert list(fit.summary("range").index) == ["route", "year"]
    signals = fit.summary("phylogenetic_signal")["mean"]
    assert list(signals[["rho", "rho [hurdle amount]"]]) == pytest.approx([0.5, 0.25], abs=0.05)
    with pytest.raises(InputError, match="'coef', 'trait_effect'"):
        made_up_fit().summary("dispersion")


def test_a_levels_range_weighs_its_factors_by_their_variance():
    fit = made_up_fit(**SHAPES["everything"])
    loadings, ranges = np.zeros(fit.posterior.loadings.shape), np.zeros((2, 60, 12))
    loadings[:, :, 0, :2], ranges[:, :, :3] = (3, 1), (100, 0, 9999)
    means = with_posterior(fit, loadings=loadings, range=ranges).summary("range")["mean"]
    assert means.tolist() == pytest.approx([90, 0])


def test_variance_explained_is_the_ratio_of_traces_and_adds_over_levels():
    fit = made_up_fit(**SHAPES["everything"])
    factors = (fit.posterior.loadings**2).sum(["species", "factor"])
    expected = factors / (factors + fit.posterior.noise_variance.sum("species"))
    np.testing.assert_allclose(fit.variance_explained(), expected)
    parts = [fit.variance_explained(level=name) for name in ("route", "year", "site")]
    np.testing.assert_allclose(sum(parts), expected)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_of_fit_has_every_table(shape):
    fit = made_up_fit(**SHAPES[shape])
    labels = list(fit.model.responses.labels)
    assert list(fit.summary().index.unique("species")) == labels
    for square in (fit.correlation(), fit.partial_correlation(), fit.support("partial")):
        assert list(square.index) == list(square.columns) == labels
        assert np.isfinite(square).all().all()
    assert list(fit.network()) == list(fit.network("residual")) == labels
    assert len(fit.associations()) == fit.network("residual").number_of_edges()
    assert list(fit.representative().loadings.index) == labels
    assert np.isfinite(fit.ordination().sites).all().all()
    assert list(fit.variance_partitioning().index) == labels
    assert fit.summary("trait_share")["mean"].between(0, 1).all()
    assert 0 <= fit.variance_explained().mean() < 1
    assert fit.diagnostics().r_hat.max() < 1.2
