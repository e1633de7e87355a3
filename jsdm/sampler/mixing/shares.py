"""Trade a species' loading on a row factor against its noise, with that factor integrated out.

A factor that one species dominates is nearly that species' residual, and each holds the other in
place. The collapsed update frees them, but not when cells are weighted. Here one factor at a time
is integrated out: given the other species, it is N(f, M) in each row. A Gaussian column keeps its
mean variance, and a column with unit noise is rescaled to keep its prevalence.
"""

import math

import numpy as np

from jsdm.numerics.cell_kinds import COUNT, GAUSSIAN
from jsdm.numerics.compiler.elementwise import log, sqrt
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, store, total
from jsdm.numerics.linear import dot, set_scaled
from jsdm.numerics.products import row_set
from jsdm.numerics.random import accept, normal, normals
from jsdm.sampler.arrays import (
    Cells,
    Hierarchy,
    Regression,
    Scratch,
    carried_prior,
    column_count,
    is_left_out,
    rescale_carried,
)
from jsdm.sampler.gibbs.species_prior import conditional_mean, own_part, record_change
from jsdm.sampler.gibbs.unit_factors import add_to_residuals, row_likelihood
from jsdm.sampler.state import State

_STEPS = 2
_LINEAR, _PRECISION, _MEAN, _VARIANCE = range(4)  # Scratch rows: the factor's law.
_OWN, _PRIOR_MEAN, _WORK = range(3)  # Scratch vectors.


@inner
def _condition(cells: Cells, j: int, loading: float, sign: float, rows: np.ndarray) -> None:
    """Put species j into the factor's linear term and precision (sign 1), or take it out."""
    for i in range(0, rows.shape[1], WIDTH):
        pull = sign * cells.precision[j] * loading * load(cells.weight, (j, i))
        store(rows, (_LINEAR, i), load(rows, (_LINEAR, i)) + pull * load(cells.z, (j, i)))
        store(rows, (_PRECISION, i), load(rows, (_PRECISION, i)) + pull * loading)


@inner
def _log_likelihood(
    cells: Cells, j: int, loading: float, noise: float, g: float, rows: np.ndarray
) -> float:
    summed = lanes(0.0)
    for i in range(0, rows.shape[1], WIDTH):
        variance = noise + loading * loading * load(rows, (_VARIANCE, i))
        residual = g * load(cells.z, (j, i)) - loading * load(rows, (_MEAN, i))
        summed += load(cells.weight, (j, i)) * (log(variance) + residual * residual / variance)
    return -0.5 * total(summed)


@inner
def _scaled_prior(
    cells: Cells, regression: Regression, hierarchy: Hierarchy, j: int, d: int
) -> tuple[int, float]:
    """`carried_prior` for all that is rescaled, but for the coefficients' squares."""
    power, squares = carried_prior(cells, j)
    for other in range(column_count(regression)):
        if other < regression.bounds[0]:
            power += not is_left_out(hierarchy, j, other)
        elif other != d and regression.effects[j, other] != 0:
            power += 1
            squares += regression.effects[j, other] ** 2 / regression.variance[j, other]
    return power + cells.n, squares


@inner
def _move_member(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    scratch: Scratch,
    j: int,
    d: int,
    noise_prior: tuple[float, float],
) -> None:
    c, rows, work, effects = (
        regression.bounds[0],
        scratch.rows,
        scratch.vectors,
        regression.effects[j],
    )
    seen = unknown = known = lanes(0.0)
    for i in range(0, rows.shape[1], WIDTH):
        weight, variance = load(cells.weight, (j, i)), 1 / (1 + load(rows, (_PRECISION, i)))
        mean = variance * load(rows, (_LINEAR, i))
        store(rows, (_MEAN, i), mean)
        store(rows, (_VARIANCE, i), variance)
        seen, unknown = seen + weight, unknown + weight * variance
        known += weight * mean * mean
    usual, start = total(unknown) / max(total(seen), 1.0), effects[d]
    whole, gaussian = 1 / cells.precision[j] + usual * start**2, cells.kind[j] == GAUSSIAN
    step = 2 / math.sqrt(
        total(known) / (whole if gaussian else 1.0) + 1 / regression.variance[j, d]
    )
    power, squares = _scaled_prior(cells, regression, hierarchy, j, d)
    own, apart, precision = work[_OWN], work[_WORK], hierarchy.precision[hierarchy.group[j]]
    own_part(regression, j, own)
    weight_of_prior = conditional_mean(hierarchy, j, own, work[_PRIOR_MEAN])

    now, current = (start, 1 / cells.precision[j], 1.0), 0.0
    for turn in range(_STEPS + 1):  # The first turn only weighs the present point.
        loading = now[0] + (step * normal(stream) if turn else 0.0)
        noise = whole - usual * loading**2 if gaussian else 1.0
        g = 1.0 if gaussian else math.sqrt((1 + usual * loading**2) / whole)
        value = -math.inf
        if noise > 0:
            value = _log_likelihood(cells, j, loading, noise, g, rows)
            value += power * math.log(g) - 0.5 * squares * g * g
            value -= (noise_prior[0] + 1) * math.log(noise) + noise_prior[1] / noise
            value -= 0.5 * loading**2 / regression.variance[j, d]
            for term in range(c):
                shifted = (loading - g * start) * regression.shift[d, term]
                apart[term] = g * own[term] - shifted - work[_PRIOR_MEAN, term]
            for term in range(c):
                value -= 0.5 * weight_of_prior * apart[term] * dot(precision[term], apart, c)
        if not turn or accept(stream, value - current):
            now, current = (loading, noise, g), value
    set_scaled(effects, now[2], effects, column_count(regression))
    row_set(cells.z[j], now[2], cells.z[j])
    rescale_carried(cells, j, now[2])
    effects[d], cells.precision[j] = now[0], 1 / now[1]
    record_change(regression, hierarchy, j, own, apart)


@sampler_kernel
def _move_shares(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    scratch: Scratch,
    range_index: np.ndarray,
    level: int,
    noise_prior: tuple[float, float],
) -> None:
    rows = scratch.rows
    for d in range(regression.bounds[level], regression.bounds[level + 1]):
        if range_index[d]:
            continue
        factor = regression.design[d]
        add_to_residuals(cells, regression, d, factor)
        row_likelihood(cells, regression, d, rows[_LINEAR], rows[_PRECISION])
        for j in range(len(cells.z)):
            if regression.effects[j, d] != 0 and cells.kind[j] != COUNT:
                _condition(cells, j, regression.effects[j, d], -1.0, rows)
                _move_member(stream, cells, regression, hierarchy, scratch, j, d, noise_prior)
                _condition(cells, j, regression.effects[j, d], 1.0, rows)
        normals(stream, factor, cells.n)
        for i in range(0, len(factor), WIDTH):
            variance = 1 / (1 + load(rows, (_PRECISION, i)))
            store(factor, i, variance * load(rows, (_LINEAR, i)) + sqrt(variance) * load(factor, i))
        row_set(rows[_MEAN], -1.0, factor)
        add_to_residuals(cells, regression, d, rows[_MEAN])


def update_shares(state: State, level: int) -> None:
    """The level must have a unit for each row, and some cells weights. They must hold residuals."""
    groups = (state.cells, state.regression, state.hierarchy, state.scratch)
    own = (state.columns.range_index, level, state.problem.noise_prior)
    state.call(_move_shares, state.stream, *groups, *own)
