"""Update a level's factors one at a time: for groups of rows, for space, and for weighted cells."""

import math

import numpy as np

from jsdm.numerics.compiler.kernels import inline, inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, round_up, store
from jsdm.numerics.linear import fill, set_scaled
from jsdm.numerics.products import row_add, row_set
from jsdm.numerics.random import accept, below, normal, normals, uniform
from jsdm.sampler.arrays import Cells, Regression, Scratch
from jsdm.sampler.field import (
    Field,
    colour,
    gather,
    move_innovations,
    prior_slope,
    scatter,
    sum_by_unit,
    whiten,
)
from jsdm.sampler.gibbs.hierarchy import RELAXATION
from jsdm.sampler.state import State

#: Otherwise a factor takes a slice step. Both cost more than the draws, and matter less.
_RANGE_CHANCE = 0.6
# Scratch rows: the likelihood's terms by unit and by row, and then vectors by unit.
_LINEAR, _PRECISION, _BY_ROW, _PRECISION_BY_ROW = range(4)
_VALUES, _WHITE, _TRIAL, _DIRECTION, _NOISE = range(4, 9)


@inner
def row_likelihood(
    cells: Cells, regression: Regression, d: int, slope: np.ndarray, precision: np.ndarray
) -> None:
    """By row, the log-likelihood's slope and curvature in factor d. The cells hold residuals."""
    fill(slope, 0.0, len(slope))
    fill(precision, 0.0, len(slope))
    for j in range(len(cells.z)):
        loading = regression.effects[j, d]
        for i in range(0, len(slope) if loading != 0 else 0, WIDTH):
            weight = load(cells.weight, (j, i)) if cells.weighted[j] else lanes(1.0)
            weight *= cells.precision[j] * loading
            store(slope, i, load(slope, i) + weight * load(cells.z, (j, i)))
            store(precision, i, load(precision, i) + weight * loading)


@inner
def add_to_residuals(cells: Cells, regression: Regression, d: int, fall: np.ndarray) -> None:
    """Keep the residuals in step with a fall in factor d."""
    for j in range(len(cells.z)):
        if regression.effects[j, d] != 0:
            row_add(cells.z[j], regression.effects[j, d], fall)


@inner
def _log_likelihood(rows: np.ndarray, values: np.ndarray, m: int) -> float:
    summed = 0.0
    for u in range(m):
        summed += values[u] * (rows[_LINEAR, u] - 0.5 * rows[_PRECISION, u] * values[u])
    return summed


@inline
def _relaxed(slope: float, precision: float, noise: float) -> float:
    """An over-relaxed change. Where z holds a value in place, it goes twice as far as a draw."""
    spread = math.sqrt((1 - RELAXATION**2) * precision)
    return ((1 - RELAXATION) * slope + spread * noise) / precision


@inner
def _move_clusters(stream: np.ndarray, field: Field, g: int, rows: np.ndarray) -> None:
    """Draw what to add to all units of each cluster."""
    values, white = rows[_VALUES], rows[_WHITE]
    for cluster in range(len(field.clusters)):
        column = len(field.row) + cluster
        members = field.by_cluster[field.clusters[cluster, 0] : field.clusters[cluster, 1]]
        slope, precision = prior_slope(field, g, white, column), field.precision[g, column]
        for u in members:
            slope += rows[_LINEAR, u] - rows[_PRECISION, u] * values[u]
            precision += rows[_PRECISION, u]
        change = _relaxed(slope, precision, normal(stream))
        for u in members:
            values[u] += change
        move_innovations(field, g, white, column, change)


@inner
def other_range(stream: np.ndarray, g: int, field: Field) -> int:
    """A symmetric proposal: mostly nearby, sometimes anywhere. It is g itself when off the grid."""
    count = len(field.scale)
    if uniform(stream) < 0.25:
        return below(stream, count)
    other = g + (field.stride if below(stream, 2) else 1) * (1 if uniform(stream) < 0.5 else -1)
    return other if 0 <= other < count else g


@inline
def _given_earlier(
    field: Field, g: int, rows: np.ndarray, u: int, expected: float
) -> tuple[float, float, float]:
    """Unit u given the earlier ones and its own rows: mean, root of precision, and log weight."""
    prior = field.scale[g, u] ** 2
    precision, linear = prior + rows[_PRECISION, u], prior * expected + rows[_LINEAR, u]
    mean = linear / precision
    weight = 0.5 * (math.log(prior / precision) + mean * linear - prior * expected**2)
    return mean, math.sqrt(precision), weight


@inner
def _update_range(stream: np.ndarray, field: Field, g: int, rows: np.ndarray) -> int:
    """A step that holds each unit's standard score, given the earlier units and its own rows.

    So the values that the data pin down stay, and the others take on the new range's roughness.
    """
    values, white, trial, trial_white = rows[_VALUES], rows[_WHITE], rows[_TRIAL], rows[_DIRECTION]
    m, new = len(field.row), other_range(stream, g, field)
    ratio = field.log_prior[new] - field.log_prior[g]
    fill(trial_white, 0.0, round_up(m))
    for u in range(m):
        mean, root, weight = _given_earlier(
            field, g, rows, u, values[u] - white[u] / field.scale[g, u]
        )
        score, ratio = (values[u] - mean) * root, ratio - weight
        mean, root, weight = _given_earlier(
            field, new, rows, u, -trial_white[u] / field.scale[new, u]
        )
        trial[u], ratio = mean + score / root, ratio + weight
        move_innovations(field, new, trial_white, u, trial[u])
    if not accept(stream, ratio):
        return g
    set_scaled(values, 1.0, trial, m)
    set_scaled(white, 1.0, trial_white, m)
    return new


@inner
def _elliptical_slice(stream: np.ndarray, field: Field, g: int, rows: np.ndarray) -> None:
    """Move all units at once (Murray et al. 2010). Single steps are slow if data are weak."""
    values, direction, trial, m = rows[_VALUES], rows[_DIRECTION], rows[_TRIAL], len(field.row)
    normals(stream, direction, m)
    colour(field, g, direction)
    height = _log_likelihood(rows, values, m) + math.log(uniform(stream))
    high = 2 * math.pi * uniform(stream)
    low, angle = high - 2 * math.pi, high
    while high - low > 1e-9:
        cos, sin = math.cos(angle), math.sin(angle)
        for u in range(m):
            trial[u] = cos * values[u] + sin * direction[u]
        if _log_likelihood(rows, trial, m) > height:
            set_scaled(values, 1.0, trial, m)
            return
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * uniform(stream)


@sampler_kernel
def _update_units(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    field: Field,
    scratch: Scratch,
    range_index: np.ndarray,
    level: int,
) -> None:
    rows, m = scratch.rows, len(field.row)
    values, white, noise = rows[_VALUES], rows[_WHITE], rows[_NOISE]
    for d in range(regression.bounds[level], regression.bounds[level + 1]):
        g = range_index[d]
        row_likelihood(cells, regression, d, rows[_BY_ROW], rows[_PRECISION_BY_ROW])
        sum_by_unit(field, rows[_BY_ROW], 1, rows[_LINEAR])
        sum_by_unit(field, rows[_PRECISION_BY_ROW], 2, rows[_PRECISION])
        gather(field, regression.design[d], values)
        whiten(field, g, values, white)
        normals(stream, noise, m)
        for u in range(m):
            slope = prior_slope(field, g, white, u) + rows[_LINEAR, u]
            rows[_LINEAR, u] += rows[_PRECISION, u] * values[u]
            change = _relaxed(slope, field.precision[g, u] + rows[_PRECISION, u], noise[u])
            values[u] += change
            move_innovations(field, g, white, u, change)
        if g:
            _move_clusters(stream, field, g, rows)
        if len(field.scale) > 1 and uniform(stream) < _RANGE_CHANCE:
            range_index[d] = g = _update_range(stream, field, g, rows)
        elif g:
            _elliptical_slice(stream, field, g, rows)
        row_set(rows[_BY_ROW], 1.0, regression.design[d])
        scatter(field, values, regression.design[d])
        row_add(rows[_BY_ROW], -1.0, regression.design[d])
        add_to_residuals(cells, regression, d, rows[_BY_ROW])


def update_unit_factors(state: State, level: int) -> None:
    """Update one level's factors and their ranges. The cells must hold residuals."""
    groups = (state.cells, state.regression, state.fields[level], state.scratch)
    state.call(_update_units, state.stream, *groups, state.columns.range_index, level, level=level)
