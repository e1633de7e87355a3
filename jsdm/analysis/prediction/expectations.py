"""Each species' mean or probability of presence under each draw, whatever its family."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from jsdm.analysis.integration.nodes import points_for
from jsdm.analysis.integration.probit import normal_cdf
from jsdm.analysis.prediction.likelihood import factor_samples
from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.sites import Rows

_LARGEST_LOG = 200.0  # keeps a wild draw's mean, and its square, finite
_LEAST_SHARE = 0.25  # of the draws, as the effective number that weights must leave
_HALVINGS = 24
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


class Latent(NamedTuple):
    """A normal law for the linear predictor, by (draws or points, columns, rows)."""

    mean: np.ndarray
    variance: np.ndarray
    shared: np.ndarray  #: the covariance of each hurdle's amount with its presence
    draws: slice  #: the draws whose other parameters go with it


def marginal_latent(predictor: Predictor, rows: Rows) -> Latent:
    """The linear predictor under every draw, before any record is seen."""
    factors = predictor.factors(rows)
    moments = predictor.loading_products
    if predictor.draws.unit_factors:
        moments = moments @ np.square(factors.spread)
    variance, shared = np.split(moments, [len(predictor.kinds)], axis=1)
    return Latent(predictor.linear(rows, factors), variance, shared, slice(None))


def marginal(predictor: Predictor, rows: Rows, kind: str) -> np.ndarray:
    """The "mean" or "presence" as (draws, species, rows), with unknown factors integrated out."""
    return expected(predictor, marginal_latent(predictor, rows), kind)


def conditional(
    predictor: Predictor, rows: Rows, given: np.ndarray, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    """As `marginal` given some encoded records, with the weights (draws, rows) that they give."""
    factors, loadings = predictor.factors(rows), predictor.draws.loadings
    values = np.empty((len(loadings), predictor.n_species, len(rows)))
    log_likelihood = np.empty((len(loadings), len(rows)))
    nothing = np.zeros((1, len(predictor.kinds), 1))
    samples = factor_samples(predictor, rows, factors, given, points_for(len(loadings)))
    for draw, sample in enumerate(samples):
        linear = sample.linear + loadings[draw][:, sample.free] @ sample.deviations
        latent = Latent(linear, nothing, nothing[:, predictor.n_species :], slice(draw, draw + 1))
        values[draw] = np.einsum("mji,mi->ji", expected(predictor, latent, kind), sample.weights)
        log_likelihood[draw] = sample.log_likelihood
    recorded = decoded(predictor, given.T, kind)
    return np.where(np.isnan(recorded), values, recorded), _draw_weights(log_likelihood)


def _draw_weights(log_likelihood: np.ndarray) -> np.ndarray:
    """Weigh draws by the records' likelihood, flattened where few draws would be left to count."""
    fewest = _LEAST_SHARE * len(log_likelihood)
    power, step = np.ones(log_likelihood.shape[1]), 1.0
    for _ in range(_HALVINGS):
        weights = softmax(power * log_likelihood, axis=0)
        enough = 1 / np.square(weights).sum(axis=0) >= fewest
        step /= 2
        power = np.minimum(power + np.where(enough, step, -step), 1.0)
    return weights


def expected(predictor: Predictor, latent: Latent, kind: str) -> np.ndarray:
    """Average each species' response over a normal linear predictor, and over its own noise."""
    count = predictor.n_species
    kinds, mean, variance = predictor.kinds[:count], latent.mean, latent.variance
    out = normal_cdf(mean[:, :count] * (1 + variance[:, :count]) ** -0.5)
    gaussian, counts = np.flatnonzero(kinds == "gaussian"), np.flatnonzero(kinds == "count")
    for column in predictor.class_means:
        out[:, column] = _ranked(predictor, latent, column, kind)
    if kind == "presence":
        out[:, gaussian] = np.nan
        size = predictor.draws.dispersion[latent.draws, counts, None]
        out[:, counts] = _above_zero(mean[:, counts], variance[:, counts], size)
    else:
        out[:, gaussian] = mean[:, gaussian]
        out[:, counts] = bounded_exp(mean[:, counts] + variance[:, counts] / 2)
        out[:, predictor.species[count:]] = _hurdle_mean(predictor, latent)
    return out


def decoded(predictor: Predictor, encoded: np.ndarray, kind: str) -> np.ndarray:
    """Encoded records (columns, rows) as values or as presence (species, rows)."""
    count = predictor.n_species
    values, hurdles = encoded[:count].copy(), predictor.species[count:]
    for column, means in predictor.class_means.items():
        known = ~np.isnan(values[column])
        values[column, known] = means[values[column, known].astype(int)]
    if kind == "presence":
        values[predictor.kinds[:count] == "gaussian"] = np.nan
        return np.heaviside(values, 0.0)
    values[hurdles] = np.where(values[hurdles] > 0, np.exp(encoded[count:]), values[hurdles])
    return values


def bounded_exp(values: np.ndarray) -> np.ndarray:
    """The exponential, held below a number that no abundance reaches."""
    return np.exp(np.minimum(values, _LARGEST_LOG))


def _ranked(predictor: Predictor, latent: Latent, column: int, kind: str) -> np.ndarray:
    """The lowest class's value, plus each step up times the probability of taking it."""
    means = predictor.class_means[column]
    values = np.heaviside(means, 0.0) if kind == "presence" else means
    cutpoints = predictor.draws.cutpoints[latent.draws, column]
    mean, deviation = latent.mean[:, column], np.sqrt(1 + latent.variance[:, column])
    total = np.full(mean.shape, values[0])
    for cut, step in enumerate(np.diff(values)):
        if step:
            total += step * normal_cdf((mean - cutpoints[:, cut, None]) / deviation)
    return total


def _above_zero(mean: np.ndarray, variance: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The probability that a negative binomial count with a lognormal mean is not zero."""
    rule = zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True) if variance.any() else [(0.0, 1.0)]
    deviation, total = np.sqrt(variance), np.zeros(mean.shape)
    for node, weight in rule:
        total -= weight * np.expm1(-size * np.log1p(bounded_exp(mean + node * deviation) / size))
    return total


def _hurdle_mean(predictor: Predictor, latent: Latent) -> np.ndarray:
    """E[presence x amount]. Weighting by the amount shifts the presence by their covariance."""
    count = predictor.n_species
    own = predictor.species[count:]
    noise = predictor.draws.noise_variance[latent.draws, count:, None]
    amount = bounded_exp(latent.mean[:, count:] + (latent.variance[:, count:] + noise) / 2)
    shifted = (latent.mean[:, own] + latent.shared) / np.sqrt(1 + latent.variance[:, own])
    return amount * normal_cdf(shifted)
