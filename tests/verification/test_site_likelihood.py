"""The integrated site likelihood against scipy's multivariate normal, and against quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr, logsumexp

from jsdm.analysis.prediction.likelihood import factor_means, site_log_likelihood
from jsdm.model.levels import Level
from tests.known_fits import (
    first_draw,
    known_fit,
    known_model,
    known_sites,
    log_box,
    log_orthants,
    moments,
    with_responses,
)


def test_presences_with_missing_cells_give_the_orthant_probability():
    fit = known_fit(known_model(["probit"] * 6), factors=3)
    y = fit.model.community.y.mask(np.random.default_rng(0).random((20, 6)) < 0.2)
    exact = log_orthants(*moments(fit), y.to_numpy())
    assert site_log_likelihood(with_responses(fit, y))[0] == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("factors", [10, 30])
def test_64_points_serve_for_many_sparse_factors(factors):
    model = known_model(["probit"] * 20, sites=known_sites(10))
    fit = known_fit(model, draws=50, spread=0, factors=factors, density=2.5 / factors)
    errors = site_log_likelihood(fit, points=64) - log_orthants(
        *moments(fit), model.responses.values
    )
    assert errors.std() < 0.1
    assert np.abs(logsumexp(errors, axis=0) - np.log(50)).max() < 0.03


def test_gaussian_responses_are_exact():
    fit = known_fit(known_model(["gaussian"] * 12), factors=8, density=0.5)
    y = 5 * fit.model.community.y.mask(np.random.default_rng(0).random((20, 12)) < 0.2)
    mean, covariance = moments(fit)
    exact = [
        stats.multivariate_normal.logpdf(row[seen], centre[seen], covariance[np.ix_(seen, seen)])
        for row, centre, seen in zip(y.to_numpy(), mean, y.notna().to_numpy(), strict=True)
    ]
    assert site_log_likelihood(with_responses(fit, y))[0] == pytest.approx(exact, abs=1e-9)


def test_ordered_classes_give_the_probability_of_a_box():
    fit = known_fit(known_model(["ordinal"] * 4))
    mean, covariance = moments(fit)
    edges = np.r_[-np.inf, first_draw(fit, "cutpoints")[0, :3], np.inf]
    classes = fit.model.responses.values.astype(int)
    exact = [
        log_box(centre, covariance, edges[row], edges[row + 1])
        for centre, row in zip(mean, classes, strict=True)
    ]
    assert site_log_likelihood(fit)[0] == pytest.approx(exact, abs=0.01)


def on_a_grid(fit, points=20_001):
    """A probit, count, hurdle and Gaussian species on one factor: log joint density by site."""
    factor = np.linspace(-25, 25, points)[:, None]
    y, offset = fit.model.community.y.to_numpy(), fit.model.offset
    linear = moments(fit)[0].T[:, None] + first_draw(fit, "loadings")[:, :, None] * factor
    size, deviation = first_draw(fit, "dispersion")[1], first_draw(fit, "noise_variance") ** 0.5
    amount = stats.lognorm.logpdf(y[:, 2], deviation[4], scale=np.exp(linear[4] + offset))
    return factor, (
        log_ndtr((2 * y[:, 0] - 1) * linear[0])
        + stats.nbinom.logpmf(y[:, 1], size, size / (size + np.exp(linear[1] + offset)))
        + np.where(y[:, 2] > 0, log_ndtr(linear[2]) + amount, log_ndtr(-linear[2]))
        + stats.norm.logpdf(y[:, 3], linear[3], deviation[3])
        + stats.norm.logpdf(factor)
        + np.log(50 / (points - 1))
    )


@pytest.fixture(scope="module")
def mixed():
    families = ["probit", "negative_binomial", "hurdle", "gaussian"]
    fit = known_fit(known_model(families, offset="log(effort)"), factors=1)
    fit.posterior["loadings"][0, 0, 1] = 1.2
    y = fit.model.community.y.copy()
    y.iloc[0, 1] = 50_000
    return with_responses(fit, y)


def test_mixed_families_with_an_offset_and_a_huge_count(mixed):
    exact = logsumexp(on_a_grid(mixed)[1], axis=0)
    assert site_log_likelihood(mixed)[0] == pytest.approx(exact, abs=0.002)


def test_factor_means_are_those_given_the_records(mixed):
    factor, density = on_a_grid(mixed)
    exact = (factor * np.exp(density - logsumexp(density, axis=0))).sum(axis=0)
    assert factor_means(mixed, 0)[:, 0] == pytest.approx(exact, abs=0.01)


def test_a_record_forty_deviations_into_the_tail():
    fit = known_fit(known_model(["probit"], formula="1"), factors=1)
    fit.posterior["coef"][:], fit.posterior["loadings"][:] = -50.0, 0.75
    sign = 2 * fit.model.responses.values[:, 0] - 1
    assert site_log_likelihood(fit)[0] == pytest.approx(log_ndtr(-40 * sign), abs=1e-3)


def test_shared_units_keep_their_effects_and_lone_ones_are_integrated_out():
    sites = known_sites(11)
    sites.loc[sites.index[-1], "plot"] = "alone"
    fit = known_fit(known_model(sites=sites, levels=[Level("plot"), Level()]))
    (mean, everything), y = moments(fit), fit.model.responses.values
    by_plot, by_row = np.hsplit(first_draw(fit, "loadings"), 2)
    effects = first_draw(fit, "unit_factors_0")[fit.model.levels[0].index]
    shared = log_orthants((mean + effects @ by_plot.T)[:-1], by_row @ by_row.T + np.eye(4), y[:-1])
    alone = log_orthants(mean[-1:], everything, y[-1:])
    assert site_log_likelihood(fit)[0] == pytest.approx([*shared, *alone], abs=0.01)
    assert factor_means(fit, 0)[:, :2] == pytest.approx(effects)


def test_a_lone_place_is_kriged_from_the_others():
    fit = known_fit(known_model(["gaussian"] * 3, levels=[Level(spatial=True)]))
    points, effects = fit.model.levels[0].points, first_draw(fit, "unit_factors_0")
    precision = np.linalg.inv(np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 40))
    variance, loadings = 1 / precision.diagonal(), first_draw(fit, "loadings")
    mean = moments(fit)[0] + (effects - variance[:, None] * precision @ effects) @ loadings.T
    noise = np.diag(first_draw(fit, "noise_variance"))
    exact = [
        stats.multivariate_normal.logpdf(row, centre, left * loadings @ loadings.T + noise)
        for row, centre, left in zip(fit.model.responses.values, mean, variance, strict=True)
    ]
    assert site_log_likelihood(fit)[0] == pytest.approx(exact, abs=1e-7)
