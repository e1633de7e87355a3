"""Dunn-Smyth residuals: standard normal in every family when the model is right."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import betainc, ndtri

from jsdm.analysis.integration.probit import normal_cdf
from jsdm.analysis.posterior.draws import spread
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.expectations import Latent, bounded_exp, marginal_latent
from jsdm.analysis.prediction.predict import row_blocks
from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.simulation import generator
from jsdm.analysis.prediction.sites import scored_rows

_DRAWS = 256
_SMALLEST = 1e-12


def residuals(result: Result, *, seed: int | None = 0) -> pd.DataFrame:
    """Each record's randomised quantile in its posterior predictive law, on the normal scale."""
    model, rng = result.model, generator(seed)
    rows, values = scored_rows(model), model.responses.values
    predictor = Predictor.of(result, index=np.resize(spread(result, _DRAWS), _DRAWS))
    # Where the factors can't be integrated by formula, each draw takes one of their quantiles.
    nodes = ndtri((np.random.default_rng(0).permutation(_DRAWS) + 0.5) / _DRAWS)[:, None]
    shares = rng.random(values.shape)
    for part in row_blocks(predictor, rows.usable):
        latent = marginal_latent(predictor, rows[part])
        for column, record in enumerate(np.nan_to_num(values[part]).T):
            below, through = _probabilities(predictor, latent, column, record, nodes)
            shares[part, column] = below + shares[part, column] * (through - below)
    scores = np.where(np.isnan(values), np.nan, ndtri(shares.clip(_SMALLEST, 1 - _SMALLEST)))
    return pd.DataFrame(scores, rows.labels, model.responses.labels)


def _probabilities(
    predictor: Predictor, latent: Latent, column: int, record: np.ndarray, nodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The probability of less than each record, and of at most it."""
    draws, kind = predictor.draws, predictor.kinds[column]
    mean, variance = latent.mean[:, column], latent.variance[:, column]
    if kind == "count":
        size = draws.dispersion[:, column, None]
        success = size / (size + bounded_exp(mean + nodes * np.sqrt(variance)))
        below = betainc(size, np.maximum(record, 1), success).mean(axis=0) * (record > 0)
        return below, betainc(size, record + 1, success).mean(axis=0)
    if kind == "amount":
        return (_amount_probability(predictor, latent, column, record, nodes),) * 2
    deviation = np.sqrt(draws.noise_variance[:, column, None] + variance)
    if kind == "gaussian":
        return (normal_cdf((record - mean) / deviation).mean(axis=0),) * 2
    cutpoints = draws.cutpoints[:, column] if kind == "ranked" else np.zeros((len(draws), 1))
    edges = np.pad(cutpoints, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf)).clip(-1e9, 1e9)
    lower, upper = edges[:, record.astype(int)], edges[:, record.astype(int) + 1]
    below, through = (normal_cdf((edge - mean) / deviation).mean(axis=0) for edge in (lower, upper))
    return below, through


def _amount_probability(
    predictor: Predictor, latent: Latent, column: int, record: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """The probability of at most this amount given presence, which shares factors with it."""
    own, deviation = predictor.species[column], np.sqrt(latent.variance[:, column])
    slope = latent.shared[:, column - predictor.n_species] / np.maximum(deviation, _SMALLEST)
    rest = np.sqrt(1 + latent.variance[:, own] - slope**2)
    present = normal_cdf((latent.mean[:, own] + slope * nodes) / rest)
    noise = np.sqrt(predictor.draws.noise_variance[:, column, None])
    at_most = normal_cdf((record - latent.mean[:, column] - deviation * nodes) / noise)
    return np.average(at_most, axis=0, weights=present)
