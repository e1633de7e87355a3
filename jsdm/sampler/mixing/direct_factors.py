"""Metropolis steps on the factors against the responses themselves, for models with counts.

Polya-Gamma weights overstate what large or Poisson-like counts say, and so hold the factors in
place.
"""

import math

import numpy as np

from jsdm.numerics.cell_kinds import BINOMIAL, COUNT, COVER, PROBIT, TRUNCATED
from jsdm.numerics.cell_likelihoods import censored_cell, count_cell, truncated_cell
from jsdm.numerics.compiler.elementwise import Value, elementwise, log
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, store
from jsdm.numerics.linear import fill
from jsdm.numerics.products import row_add
from jsdm.numerics.random import accept, normals
from jsdm.sampler.arrays import Cells, Regression, Scratch, predictor
from jsdm.sampler.field import (
    Field,
    gather,
    move_innovations,
    prior_slope,
    scatter,
    sum_by_unit,
    whiten,
)
from jsdm.sampler.state import State

_BY_ROW, _BY_UNIT, _VALUES, _WHITE, _STEP, _STEP_BY_ROW = range(6)


@elementwise
def _censored_change(excess: Value, change: Value, sign: Value, value: Value) -> Value:
    old = censored_cell.formula(excess, sign, value)
    new = censored_cell.formula(excess + change, sign, value)
    return log.formula(new[0] / old[0]) + new[1] - old[1]


@inner
def _information(cells: Cells, regression: Regression, d: int, out: np.ndarray) -> None:
    """Roughly what each row says of factor d, whatever the factor's value."""
    fill(out, 0.0, len(out))
    for j in range(len(cells.z)):
        square = regression.effects[j, d] ** 2
        for i in range(0, len(out) if square else 0, WIDTH):
            sign, y = load(cells.sign, (j, i)), load(cells.y, (j, i))
            weight = cells.precision[j] * sign
            if cells.kind[j] in (PROBIT, COVER):
                weight = lanes(0.4)
            elif cells.likelihood[j] == BINOMIAL:
                weight = sign / (1 / (y + 0.2) + 1 / (load(cells.trials, i) - y + 0.2))
            elif cells.kind[j] == COUNT:
                beyond = y - sign if cells.likelihood[j] == TRUNCATED else y
                weight = sign / (1 / (beyond + 0.2) + 1 / cells.size[j])
            store(out, i, load(out, i) + square * weight)


@inner
def _likelihood_change(
    cells: Cells, regression: Regression, d: int, step: np.ndarray, out: np.ndarray
) -> None:
    """By row, if factor d moved by `step`. z holds the predictors, as log-odds for counts."""
    fill(out, 0.0, len(out))
    for j in range(len(cells.z)):
        loading, size = regression.effects[j, d], cells.size[j]
        for i in range(0, len(out) if loading else 0, WIDTH):
            mean, sign, y = load(cells.z, (j, i)), load(cells.sign, (j, i)), load(cells.y, (j, i))
            change = loading * load(step, i)
            if cells.kind[j] in (PROBIT, COVER):
                top = size if cells.kind[j] == COVER else 0.0
                gain = _censored_change(mean - top * y, change, sign, y)
            elif cells.likelihood[j] == TRUNCATED:
                gain = truncated_cell(mean + change, y, size)[0] - truncated_cell(mean, y, size)[0]
                gain *= sign
            elif cells.kind[j] == COUNT:
                rest = load(cells.trials, i) - y if cells.likelihood[j] == BINOMIAL else lanes(size)
                gain = sign * (count_cell(mean + change, y, rest)[0] - count_cell(mean, y, rest)[0])
            else:
                gain = sign * cells.precision[j] * change * (y - mean - 0.5 * change)
            store(out, i, load(out, i) + gain)


@sampler_kernel
def _move_factors(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    field: Field,
    scratch: Scratch,
    range_index: np.ndarray,
    level: int,
) -> None:
    rows, m = scratch.rows, len(field.row)
    values, white, step = rows[_VALUES], rows[_WHITE], rows[_STEP]
    for j in range(len(cells.z)):
        z, log_size = cells.z[j], math.log(cells.size[j])
        predictor(cells, regression, j, z)
        for i in range(0, len(z) if cells.kind[j] == COUNT else 0, WIDTH):
            store(z, i, load(z, i) + load(cells.offset, i) - log_size)
    for d in range(regression.bounds[level], regression.bounds[level + 1]):
        g = range_index[d]
        gather(field, regression.design[d], values)
        whiten(field, g, values, white)
        _information(cells, regression, d, rows[_BY_ROW])
        sum_by_unit(field, rows[_BY_ROW], 2, rows[_BY_UNIT])
        normals(stream, step, m)
        for u in range(m):
            step[u] *= 2.2 / math.sqrt(rows[_BY_UNIT, u] + field.precision[g, u])
        scatter(field, step, rows[_STEP_BY_ROW])
        _likelihood_change(cells, regression, d, rows[_STEP_BY_ROW], rows[_BY_ROW])
        sum_by_unit(field, rows[_BY_ROW], 0, rows[_BY_UNIT])
        for u in range(m):
            precision, slope = field.precision[g, u], prior_slope(field, g, white, u)
            if accept(stream, rows[_BY_UNIT, u] + step[u] * (slope - 0.5 * precision * step[u])):
                values[u] += step[u]
                move_innovations(field, g, white, u, step[u])
            else:
                step[u] = 0.0
        scatter(field, values, regression.design[d])
        scatter(field, step, rows[_STEP_BY_ROW])
        for j in range(len(cells.z)):
            if regression.effects[j, d] != 0:
                row_add(cells.z[j], regression.effects[j, d], rows[_STEP_BY_ROW])


def update_direct_factors(state: State, level: int) -> None:
    """Move one level's factors. z must be drawn afresh after this."""
    groups = (state.cells, state.regression, state.fields[level], state.scratch)
    state.call(_move_factors, state.stream, *groups, state.columns.range_index, level)
