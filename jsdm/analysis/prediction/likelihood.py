"""The likelihood of a site's records, with the factors integrated out."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from jsdm.analysis.integration.densities import BINARY, COUNT, INTERVAL, NORMAL
from jsdm.analysis.integration.laplace import importance_sample, make_integrand, pad
from jsdm.analysis.integration.nodes import points_for, sobol_nets, streams_of
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.predictor import Factors, Predictor
from jsdm.analysis.prediction.sites import Rows, blocks, fitted_rows, scored_rows
from jsdm.parallel import map_tasks, stop_if_cancelled

_CODES = {
    "probit": BINARY,
    "gaussian": NORMAL,
    "amount": NORMAL,
    "ranked": INTERVAL,
    "count": COUNT,
}
_SITES_AT_ONCE = 160
_FAR = 1e4  # stands in for an infinite cutpoint


class FactorSample(NamedTuple):
    """Weighted values of the factors at a block of sites, given their records and one draw."""

    linear: np.ndarray  #: (columns, sites), with the factors at their prior mean
    free: np.ndarray  #: which factors were integrated over
    deviations: np.ndarray  #: (points, free factors, sites), from the prior mean
    weights: np.ndarray  #: (points, sites), summing to 1 at each site
    log_likelihood: np.ndarray  #: (sites,)


def site_log_likelihood(
    result: Result, *, most: int | None = None, points: int | None = None
) -> np.ndarray:
    """The log likelihood of each fitted site under each of `most` draws, as (draws, sites).

    The effects of units with several sites are taken as drawn. All others are integrated out.
    """
    rows, values = scored_rows(result.model), result.model.responses.values
    parts = log_likelihood_blocks(Predictor.of(result, most), rows, values, points)
    return np.hstack(list(parts))


def factor_means(result: Result, draw: int, *, points: int | None = None) -> np.ndarray:
    """The mean of the factors at the fitted sites given the data and one draw: (sites, factors)."""
    predictor = Predictor.of(result, index=np.array([draw]))
    rows, values = fitted_rows(result.model), result.model.responses.values
    points = points_for(1, points or (1024 if values.size < 100_000 else 128))
    parts = []
    for block in blocks(len(rows), _SITES_AT_ONCE):
        factors = predictor.factors(rows[block])
        (sample,) = factor_samples(predictor, rows[block], factors, values[block], points)
        mean = np.array(factors.mean[0])
        mean[sample.free] += np.einsum("mki,mi->ki", sample.deviations, sample.weights)
        parts.append(mean.T)
    return np.vstack(parts)


def log_likelihood_blocks(
    predictor: Predictor, rows: Rows, values: np.ndarray, points: int | None = None
) -> Iterator[np.ndarray]:
    """Yield (draws, sites) for one run of sites after another. `values` are encoded records."""
    points = points_for(len(predictor.draws), points)
    size = min(_SITES_AT_ONCE, _SITES_AT_ONCE * 1024 // points)
    parts = [(rows[block], values[block]) for block in blocks(len(rows), size)]
    return map_tasks(partial(_block_log_likelihood, predictor, points), parts)


def _block_log_likelihood(
    predictor: Predictor, points: int, part: tuple[Rows, np.ndarray]
) -> np.ndarray:
    rows, values = part
    samples = factor_samples(predictor, rows, predictor.factors(rows), values, points)
    return np.array([sample.log_likelihood for sample in samples])


def factor_samples(
    predictor: Predictor, rows: Rows, factors: Factors, values: np.ndarray, points: int
) -> Iterator[FactorSample]:
    """Integrate over the factors of a block of sites under each draw in turn."""
    records = _Records(predictor, values)
    streams = streams_of(rows.design, values)
    exact, count = (predictor.kinds == "gaussian").all(), factors.spread.shape[1]
    nets = None if exact or not count else sobol_nets(points, count)
    for draw, loadings in enumerate(predictor.draws.loadings):
        stop_if_cancelled()
        linear = predictor.linear(rows, factors, slice(draw, draw + 1))[0]
        constant = records.set_draw(draw)[: len(rows)]
        integrand = make_integrand(
            records.codes, records.cells, records.columns, linear, loadings, factors.spread[draw]
        )
        free = integrand.dimensions
        deviations, log_weights = importance_sample(
            integrand, nets if len(free) else None, streams + draw
        )
        peak = log_weights.max(axis=0)
        weights = np.exp(log_weights - peak)
        total = weights.sum(axis=0)
        log_likelihood = constant + peak + np.log(total / len(weights))
        yield FactorSample(linear, free, deviations, weights / total, log_likelihood)


class _Records:
    """The columns with any record at a block of sites, laid out as the integrand wants them."""

    def __init__(self, predictor: Predictor, values: np.ndarray) -> None:
        self._draws = predictor.draws
        self.columns = np.flatnonzero(~np.isnan(values).all(axis=0))
        kinds, values = predictor.kinds[self.columns], pad(values.T[self.columns])
        self.codes = np.array([_CODES[kind] for kind in kinds], dtype=np.int64)
        self._recorded, self._values = ~np.isnan(values), np.nan_to_num(values)
        self.cells = np.zeros((len(kinds), 3, values.shape[1]))
        self.cells[:, 0], self.cells[:, 2] = self._values, self._recorded
        self.cells[self.codes == BINARY, 0] = 2 * self._values[self.codes == BINARY] - 1
        # An amount is held as its logarithm, and scored on its own scale.
        self._fixed = -self._values[kinds == "amount"].sum(axis=0)
        self._fixed -= gammaln(self._values[kinds == "count"] + 1).sum(axis=0)
        setters = {NORMAL: self._set_normal, INTERVAL: self._set_ranked, COUNT: self._set_counts}
        self._setters = [
            (setter, self.codes == code) for code, setter in setters.items() if code in self.codes
        ]

    def set_draw(self, draw: int) -> np.ndarray:
        """Put a draw's parameters in the cells, and give the terms that the integrand omits."""
        return sum((setter(draw, which) for setter, which in self._setters), self._fixed)

    def _set_normal(self, draw: int, which: np.ndarray) -> np.ndarray:
        variance = self._draws.noise_variance[draw, self.columns[which]]
        self.cells[which, 1] = 1 / variance[:, None]
        return -0.5 * np.log(2 * np.pi * variance) @ self._recorded[which]

    def _set_ranked(self, draw: int, which: np.ndarray) -> np.ndarray:
        cutpoints = self._draws.cutpoints[draw, self.columns[which]].clip(-_FAR, _FAR)
        edges = np.pad(cutpoints, ((0, 0), (1, 1)), constant_values=(-_FAR, _FAR))
        classes = self._values[which].astype(int)
        self.cells[which, 0] = np.take_along_axis(edges, classes, axis=1)
        self.cells[which, 1] = np.take_along_axis(edges, classes + 1, axis=1)
        return np.zeros(classes.shape[1])

    def _set_counts(self, draw: int, which: np.ndarray) -> np.ndarray:
        size = self._draws.dispersion[draw, self.columns[which], None]
        self.cells[which, 1] = size
        return (gammaln(self._values[which] + size) - gammaln(size)).sum(axis=0)
