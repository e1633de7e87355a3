"""The likelihood of a site's records, with the factors integrated out."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from jsdm.analysis.integration.densities import MISSABLE
from jsdm.analysis.integration.laplace import importance_sample, make_integrand, pad
from jsdm.analysis.integration.nodes import points_for, sobol_nets, streams_of
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.predictor import Factors, Predictor
from jsdm.analysis.prediction.sites import Rows, blocks, fitted_rows, scored_rows
from jsdm.analysis.prediction.visits import Visits
from jsdm.model.families.base import Law
from jsdm.model.responses import Layout
from jsdm.numerics.cell_kinds import GAUSSIAN, check_kinds
from jsdm.parallel import map_tasks, stop_if_cancelled

_SITES_AT_ONCE = 160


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
    predictor: Predictor,
    rows: Rows,
    factors: Factors,
    values: np.ndarray,
    points: int,
    *,
    spread: bool = False,
) -> Iterator[FactorSample]:
    """Integrate over the factors of a block of sites under each draw in turn.

    For Gaussian records the mode alone is exact, and is the one point unless `spread` is wanted.
    """
    records = _Records(predictor.layout, values)
    streams = streams_of(rows.design, values)
    exact, count = not spread and (records.kinds == GAUSSIAN).all(), factors.deviation.shape[1]
    nets = None if exact or not count else sobol_nets(points, count)
    for draw, loadings in enumerate(predictor.draws.loadings):
        stop_if_cancelled()
        own = slice(draw, draw + 1)
        (linear,) = predictor.linear(rows, factors, own)
        constant = records.set_law(predictor.law(rows, linear[None], own))
        if rows.visits is not None:
            constant = records.set_visits(rows.visits, predictor.draws.detection[draw])
        integrand = make_integrand(
            records.kinds, records.cells, records.columns, linear, loadings, factors.deviation[draw]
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

    def __init__(self, layout: Layout, values: np.ndarray) -> None:
        self._layout = layout
        self._recorded, self._values = ~np.isnan(values.T), np.nan_to_num(values.T)
        self.columns = np.flatnonzero(self._recorded.any(axis=1))
        self.kinds = layout.by_column(lambda family: family.kind)[self.columns].astype(np.int64)
        check_kinds(self.kinds)
        self._cells = np.zeros((len(layout.species), 3, len(values)))
        self._cells[:, 2] = self._recorded
        self._constants: dict[int, np.ndarray] = {}

    def set_law(self, law: Law) -> np.ndarray:
        """Put a draw's parameters in the cells, and give the terms that the integrand omits."""
        changing = [
            part
            for part in self._layout.parts
            if part.stored or part.columns[0] not in self._constants
        ]
        for part, own in self._layout.laws(law, changing):
            density = part.density(own, self._values[part.columns])
            self._cells[part.columns, 0], self._cells[part.columns, 1] = density[:2]
            terms = np.where(self._recorded[part.columns], density.constant, 0.0)
            self._constants[part.columns[0]] = terms.sum(axis=0)
        if changing:
            self.cells = pad(self._cells[self.columns])
        return np.sum(list(self._constants.values()), axis=0)

    def set_visits(self, visits: Visits, coef: np.ndarray) -> np.ndarray:
        """Let a species be missed. Give the terms of the visits to units where it was seen."""
        log_chance, seen = visits.log_chance(coef, visits.signs), self._values > 0
        self._cells[:, 1] = np.where(seen, 0.0, np.exp(log_chance))
        self.cells, self.kinds[:] = pad(self._cells[self.columns]), MISSABLE
        return (log_chance * seen).sum(axis=0)
