"""Births and deaths of SIS columns given their factors, with the loadings integrated out.

The number of columns is Poisson and they are alike, so these moves leave the infinite model's
posterior as it is, with no truncation. coef - A loadings stays fixed, so a column's regressor is
its factor plus w A.
"""

import math

import numpy as np

from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, log
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, store, total
from jsdm.numerics.linear import add_scaled, fill
from jsdm.numerics.products import add_dots, combine, row_add, row_dot
from jsdm.numerics.random import accept, below, normal, normals, uniform
from jsdm.sampler.arrays import Cells, Columns, Regression, Scratch, insert_column, remove_column
from jsdm.sampler.field import Field, colour, scatter
from jsdm.sampler.gibbs.sis import Sparsity, draw_column_prior
from jsdm.sampler.state import State

_TRIES = 2
# Rows of the table by species.
_T, _SQUARE, _ODDS, _POSTERIOR = range(4)
_REGRESSOR, _WEIGHTED, _BY_UNIT = range(3)  # Scratch rows.
_NOISE = 0  # A scratch vector.


@elementwise
def _species_evidence(t: Value, square: Value, theta: Value, odds: Value) -> tuple[Value, Value]:
    """log(1 - pi + pi BF), and the posterior probability of a loading."""
    shrink = 1 / (1 + theta * square)
    exponent = 0.5 * theta * shrink * t * t
    present, absent = odds * shrink.call("sqrt"), exp.formula(-exponent)
    return exponent + log.formula((present + absent) / (1 + odds)), present / (present + absent)


@inner
def _evidence(
    cells: Cells, regression: Regression, d: int, theta: float, scratch: Scratch
) -> float:
    """The log-evidence for column d. Its regressor is left in the scratch rows."""
    p, width = cells.z.shape
    regressor, weighted, table = (
        scratch.rows[_REGRESSOR],
        scratch.rows[_WEIGHTED],
        scratch.species_rows,
    )
    combine(regression.design, regression.bounds[0], regression.shift[d], 0, width, regressor)
    row_add(regressor, 1.0, regression.design[d])
    for row in range(_POSTERIOR):
        fill(table[row], 0.0, table.shape[1])
    add_dots(cells.z, p, regressor, 0, width, table[_T])
    plain = row_dot(regressor, regressor)
    for j in range(p):
        t, square = table[_T, j], plain
        if cells.weighted[j]:
            for i in range(0, width, WIDTH):
                store(weighted, i, load(cells.weight, (j, i)) * load(regressor, i))
            t, square = row_dot(weighted, cells.z[j]), row_dot(weighted, regressor)
        table[_T, j] = cells.precision[j] * (t + square * regression.effects[j, d])
        table[_SQUARE, j], table[_ODDS, j] = cells.precision[j] * square, regression.odds[j, d]
    summed = lanes(0.0)
    for j in range(0, p, WIDTH):
        part, chance = _species_evidence(
            load(table, (_T, j)), load(table, (_SQUARE, j)), theta, load(table, (_ODDS, j))
        )
        store(table, (_POSTERIOR, j), chance)
        summed += part
    return total(summed)


@inner
def _set_loading(
    cells: Cells, regression: Regression, j: int, d: int, value: float, regressor: np.ndarray
) -> None:
    change = value - regression.effects[j, d]
    if change != 0:
        regression.effects[j, d] = value
        add_scaled(regression.effects[j], change, regression.shift[d], regression.bounds[0])
        row_add(cells.z[j], -change, regressor)


@inner
def prepare_column(
    stream: np.ndarray,
    prior: Sparsity,
    regression: Regression,
    columns: Columns,
    tau: float,
    scratch: Scratch,
) -> int:
    """Put an empty column from the prior, but for its factor, in the last place; return that."""
    d = len(regression.design) - 1
    draw_column_prior(stream, prior, regression, columns, d, scratch)
    normals(stream, scratch.vectors[_NOISE], regression.bounds[0])
    for term in range(regression.bounds[0]):
        regression.shift[d, term] = tau * scratch.vectors[_NOISE, term]
    for j in range(len(regression.effects)):
        regression.effects[j, d] = 0.0
    columns.range_index[d], columns.active[d], columns.stick[d] = 0, 1.0, 1.0
    return d


@inner
def _draw_factor(stream: np.ndarray, field: Field, out: np.ndarray, by_unit: np.ndarray) -> int:
    """A factor from its prior. The index of its range is returned."""
    g, left = 0, uniform(stream) - math.exp(field.log_prior[0])
    while left > 0 and g < len(field.log_prior) - 1:
        g += 1
        left -= math.exp(field.log_prior[g])
    normals(stream, by_unit, len(field.row))
    colour(field, g, by_unit)
    scatter(field, by_unit, out)
    return g


@sampler_kernel
def _births_and_deaths(
    stream: np.ndarray,
    prior: Sparsity,
    cells: Cells,
    regression: Regression,
    columns: Columns,
    field: Field,
    scratch: Scratch,
    level: int,
    tau: float,
) -> None:
    first, table = regression.bounds[level], scratch.species_rows
    for _ in range(_TRIES):
        count = regression.bounds[level + 1] - first
        if uniform(stream) < 0.5:
            if count >= prior.most:
                continue
            d = prepare_column(stream, prior, regression, columns, tau, scratch)
            columns.range_index[d] = _draw_factor(
                stream, field, regression.design[d], scratch.rows[_BY_UNIT]
            )
            evidence = _evidence(cells, regression, d, columns.theta[d], scratch)
            if accept(stream, evidence + math.log(prior.alpha / (count + 1))):
                for j in range(len(cells.z)):
                    if uniform(stream) < table[_POSTERIOR, j]:
                        v = 1 / (1 / columns.theta[d] + table[_SQUARE, j])
                        value = v * table[_T, j] + math.sqrt(v) * normal(stream)
                        _set_loading(cells, regression, j, d, value, scratch.rows[_REGRESSOR])
                insert_column(regression, columns, level, first + below(stream, count + 1))
        elif count:
            d = first + below(stream, count)
            evidence = _evidence(cells, regression, d, columns.theta[d], scratch)
            if accept(stream, math.log(count / prior.alpha) - evidence):
                for j in range(len(cells.z)):
                    _set_loading(cells, regression, j, d, 0.0, scratch.rows[_REGRESSOR])
                remove_column(regression, columns, level, d)


def update_column_count(state: State, level: int, prior: Sparsity) -> None:
    """Try a birth or a death, each with probability 1/2. The cells must hold residuals."""
    state.make_room(_TRIES)
    groups = (
        prior,
        state.cells,
        state.regression,
        state.columns,
        state.fields[level],
        state.scratch,
    )
    state.call(
        _births_and_deaths, state.stream, *groups, level, float(state.problem.tau), level=level
    )
