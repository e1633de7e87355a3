"""The latent values of ordinal and copula columns, which must keep the order of the responses.

This is the extended rank likelihood (Hoff 2007). It identifies neither a column's location nor its
cutpoints, so draws are given with an intercept of 0 and cutpoints read off the latent values.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.random import accept, normal, normal_between, uniform
from jsdm.sampler.arrays import Cells, Hierarchy, Regression, Scratch, predictor
from jsdm.sampler.gibbs.species_prior import intercept_prior, record_change
from jsdm.sampler.state import State

_MEAN, _TRIAL = range(2)  # Scratch rows.
_BEFORE, _CENTRE, _AFTER = range(3)  # Scratch vectors.


@dataclass(frozen=True, eq=False)
class Order(ArrayGroup):
    """One column's observed rows from the lowest response up, cut into ties and into classes."""

    rows: np.ndarray
    ties: np.ndarray
    classes: np.ndarray


def order_of(y: np.ndarray, bounds: np.ndarray) -> Order:
    """The order of a column's values, with classes cut at these bounds."""
    rows = np.argsort(y, kind="stable")[: np.count_nonzero(~np.isnan(y))]
    ties = np.append(np.unique(y[rows], return_index=True)[1], len(rows))
    classes = np.unique([0, *np.searchsorted(y[rows], bounds), len(rows)])
    return Order(rows, ties, classes)


@inner
def _extreme(values: np.ndarray, rows: np.ndarray, start: int, stop: int, sign: float) -> float:
    """The largest value in a stretch of the order, or the smallest if `sign` is -1."""
    best = -math.inf
    for k in range(start, stop):
        best = max(best, sign * values[rows[k]])
    return sign * best


@inner
def _redraw(stream: np.ndarray, order: Order, values: np.ndarray, mean: np.ndarray) -> None:
    """Each value between the largest of the rank below and the smallest of the rank above."""
    rows, ties, low = order.rows, order.ties, -math.inf
    for tie in range(len(ties) - 1):
        high = _extreme(values, rows, ties[tie + 1], ties[min(tie + 2, len(ties) - 1)], -1.0)
        for k in range(ties[tie], ties[tie + 1]):
            i = rows[k]
            drawn = mean[i] + normal_between(uniform(stream), low - mean[i], high - mean[i])
            values[i] = min(max(drawn, low), high)
        low = _extreme(values, rows, ties[tie], ties[tie + 1], 1.0)


@inner
def _warp(
    stream: np.ndarray, order: Order, values: np.ndarray, mean: np.ndarray, trial: np.ndarray
) -> None:
    """Move the top of each class, stretching it and the next. Single values move it by only 1/n."""
    rows, cuts, count = order.rows, order.classes, len(order.classes) - 1
    for k in range(count - 1):
        start, middle, stop = cuts[k], cuts[k + 1], cuts[k + 2]
        knot = _extreme(values, rows, start, middle, 1.0)
        below = _extreme(values, rows, cuts[max(k - 1, 0)], start, 1.0)
        above = _extreme(values, rows, middle, stop, 1.0) if k < count - 2 else math.inf
        new = knot + normal(stream) * min(2.0, above - below) / math.sqrt(stop - start)
        if not below < new < above:
            continue
        lower = (new - below) / (knot - below) if k else 1.0
        upper = (above - new) / (above - knot) if k < count - 2 else 1.0
        ratio = (middle - start - 1) * math.log(lower) + (stop - middle - 1) * math.log(upper)
        for place in range(start, stop):
            i = rows[place]
            trial[i] = new + (values[i] - knot) * (lower if place < middle else upper)
            ratio += 0.5 * ((values[i] - mean[i]) ** 2 - (trial[i] - mean[i]) ** 2)
        if accept(stream, ratio):
            for place in range(start, stop):
                values[rows[place]] = trial[rows[place]]


@sampler_kernel
def _update_column(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    scratch: Scratch,
    order: Order,
    j: int,
) -> None:
    values, mean = cells.y[j], scratch.rows[_MEAN]
    predictor(cells, regression, j, mean)
    _redraw(stream, order, values, mean)
    _warp(stream, order, values, mean, scratch.rows[_TRIAL])
    # The values and the intercept slide together, against the intercept's prior alone.
    before, centre, after = (
        scratch.vectors[_BEFORE],
        scratch.vectors[_CENTRE],
        scratch.vectors[_AFTER],
    )
    slope, curvature = intercept_prior(regression, hierarchy, j, before, centre)
    slide = slope / curvature + normal(stream) / math.sqrt(curvature)
    regression.effects[j, 0] += slide
    for i in order.rows:
        values[i] += slide
    record_change(regression, hierarchy, j, before, after)


class RankUpdate:
    """Updates the latent values of all ranked columns."""

    def __init__(self, state: State) -> None:
        problem = state.problem
        self.orders = {
            j: order_of(problem.y[j], bounds) for j, bounds in problem.class_bounds.items()
        }

    def start(self, state: State) -> None:
        """Begin at the normal scores."""
        for j, order in self.orders.items():
            ranks = rankdata(state.problem.y[j, order.rows])
            state.cells.y[j, order.rows] = ndtri(ranks / (len(ranks) + 1))

    def __call__(self, state: State) -> None:
        groups = (state.cells, state.regression, state.hierarchy, state.scratch)
        for j, order in self.orders.items():
            _update_column(state.stream, *groups, order, j)

    def cutpoints(self, state: State) -> np.ndarray:
        """The midpoints between neighbouring classes, less the intercept, padded with infinity."""
        most = max(len(order.classes) - 2 for order in self.orders.values())
        result = np.full((len(state.cells.y), max(most, 1)), np.inf)
        for j, order in self.orders.items():
            if len(order.classes) > 2:
                values = state.cells.y[j, order.rows] - state.regression.effects[j, 0]
                tops = np.maximum.reduceat(values, order.classes[:-1])[:-1]
                bottoms = np.minimum.reduceat(values, order.classes[:-1])[1:]
                result[j, : len(tops)] = (tops + bottoms) / 2
        return result
