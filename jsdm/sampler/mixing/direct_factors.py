"""Metropolis steps on the factors against the responses themselves, for models with counts.

Polya-Gamma weights overstate what large or Poisson-like counts say, and so hold the factors in
place.
"""

import math

import numpy as np

from jsdm.numerics.cell_kinds import COUNT, PROBIT
from jsdm.numerics.compiler.elementwise import Value, elementwise, log
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, store
from jsdm.numerics.linear import fill
from jsdm.numerics.products import combine, row_add
from jsdm.numerics.random import accept, normals
from jsdm.sampler.arrays import Cells, Regression, Scratch, column_count
from jsdm.sampler.field import Field, gather, scatter, sum_by_unit, whiten
from jsdm.sampler.gibbs.unit_factors import move_unit, prior_conditional
from jsdm.sampler.mixing.collapsed.density import count_cell, probit_cell
from jsdm.sampler.state import State

_BY_ROW, _BY_UNIT, _VALUES, _WHITE, _STEP, _STEP_BY_ROW = range(6)


@elementwise
def _probit_change(mean: Value, change: Value, sign: Value) -> Value:
    old, new = probit_cell.formula(mean, sign), probit_cell.formula(mean + change, sign)
    return log.formula(new[0] / old[0]) + new[1] - old[1]


@inner
def _information(
    cells: Cells, regression: Regression, size: np.ndarray, d: int, out: np.ndarray
) -> None:
    """Roughly what each row says of factor d, whatever the factor's value."""
    fill(out, 0.0, len(out))
    for j in range(len(cells.z)):
        square = regression.effects[j, d] ** 2
        for i in range(0, len(out) if square else 0, WIDTH):
            sign, weight = load(cells.sign, (j, i)), lanes(cells.precision[j])
            if cells.kind[j] == PROBIT:
                weight = lanes(0.4)
            elif cells.kind[j] == COUNT:
                weight = 1 / (1 / (load(cells.y, (j, i)) + 0.2) + 1 / size[j])
            store(out, i, load(out, i) + square * sign * sign * weight)


@inner
def _likelihood_change(
    cells: Cells,
    regression: Regression,
    size: np.ndarray,
    d: int,
    step: np.ndarray,
    out: np.ndarray,
) -> None:
    """By row, if factor d moved by `step`. z holds the predictors, as log-odds for counts."""
    fill(out, 0.0, len(out))
    for j in range(len(cells.z)):
        loading = regression.effects[j, d]
        for i in range(0, len(out) if loading else 0, WIDTH):
            mean, sign, change = (
                load(cells.z, (j, i)),
                load(cells.sign, (j, i)),
                loading * load(step, i),
            )
            if cells.kind[j] == PROBIT:
                gain = _probit_change(mean, change, sign)
            elif cells.kind[j] == COUNT:
                y = load(cells.y, (j, i))
                gain = sign * (
                    count_cell(mean + change, y, size[j])[0] - count_cell(mean, y, size[j])[0]
                )
            else:
                gain = (
                    sign
                    * cells.precision[j]
                    * change
                    * (load(cells.y, (j, i)) - mean - 0.5 * change)
                )
            store(out, i, load(out, i) + gain)


@sampler_kernel
def _move_factors(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    field: Field,
    scratch: Scratch,
    range_index: np.ndarray,
    size: np.ndarray,
    offset: np.ndarray,
    level: int,
) -> None:
    rows, m = scratch.rows, len(field.row)
    values, white, step = rows[_VALUES], rows[_WHITE], rows[_STEP]
    for j in range(len(cells.z)):
        combine(
            regression.design,
            column_count(regression),
            regression.effects[j],
            0,
            len(offset),
            cells.z[j],
        )
        for i in range(0, len(offset) if cells.kind[j] == COUNT else 0, WIDTH):
            store(cells.z, (j, i), load(cells.z, (j, i)) + load(offset, i) - math.log(size[j]))
    for d in range(regression.bounds[level], regression.bounds[level + 1]):
        g = range_index[d]
        gather(field, regression.design[d], values)
        whiten(field, g, values, white)
        _information(cells, regression, size, d, rows[_BY_ROW])
        sum_by_unit(field, rows[_BY_ROW], rows[_BY_UNIT])
        normals(stream, step, m)
        for u in range(m):
            step[u] *= 2.2 / math.sqrt(rows[_BY_UNIT, u] + prior_conditional(field, g, white, u)[0])
        scatter(field, step, rows[_STEP_BY_ROW])
        _likelihood_change(cells, regression, size, d, rows[_STEP_BY_ROW], rows[_BY_ROW])
        sum_by_unit(field, rows[_BY_ROW], rows[_BY_UNIT])
        for u in range(m):
            precision, slope = prior_conditional(field, g, white, u)
            if accept(stream, rows[_BY_UNIT, u] + step[u] * (slope - 0.5 * precision * step[u])):
                move_unit(field, g, values, white, u, step[u])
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
    _move_factors(state.stream, *groups, state.columns.range_index, state.size, state.offset, level)
