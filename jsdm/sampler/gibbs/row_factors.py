"""Turn z into residuals, and draw together the factors that are independent from row to row."""

import numpy as np

from jsdm.numerics.compiler.kernels import inline, inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, load, store
from jsdm.numerics.linear import cholesky, fill
from jsdm.numerics.products import combine
from jsdm.numerics.random import normals_at
from jsdm.sampler.arrays import Cells, Regression, Scratch, column_count
from jsdm.sampler.gibbs.latent import BLOCK
from jsdm.sampler.state import State

_LOWER = 0  # A scratch matrix, which one kernel leaves for the next.
_RESIDUAL = 0  # A scratch row.


@inner
def factor_precision(
    cells: Cells, regression: Regression, listed: np.ndarray, out: np.ndarray
) -> None:
    """I + loadings' precision loadings for these columns, in the lower triangle of `out`."""
    for a in range(len(listed)):
        fill(out[a], 0.0, len(listed))
        out[a, a] = 1.0
    for j in range(len(cells.z)):
        effects = regression.effects[j]
        for a in range(len(listed)):
            if effects[listed[a]] != 0:
                for b in range(a + 1):
                    out[a, b] += cells.precision[j] * effects[listed[a]] * effects[listed[b]]


@sampler_kernel
def _factorise(cells: Cells, regression: Regression, listed: np.ndarray, scratch: Scratch) -> None:
    factor_precision(cells, regression, listed, scratch.matrices[_LOWER])
    cholesky(scratch.matrices[_LOWER], len(listed))


@inline
def _add(target: np.ndarray, factor: float, source: np.ndarray, start: int, stop: int) -> None:
    for i in range(start, stop, WIDTH):
        store(target, i, load(target, i) + factor * load(source, i))


@inner
def _solve(
    lower: np.ndarray, rows: np.ndarray, count: int, upper: bool, start: int, stop: int
) -> None:
    """Apply L^-1, or L'^-1, to the vector of each site."""
    for step in range(count):
        a = count - 1 - step if upper else step
        inverse = 1 / lower[a, a]
        for i in range(start, stop, WIDTH):
            value = load(rows, (a, i))
            for b in range(a + 1, count) if upper else range(a):
                value -= (lower[b, a] if upper else lower[a, b]) * load(rows, (b, i))
            store(rows, (a, i), value * inverse)


@sampler_kernel
def _draw_rows(
    cells: Cells,
    regression: Regression,
    scratch: Scratch,
    listed: np.ndarray,
    counter: int,
    draw: bool,
    begin: int,
    end: int,
) -> None:
    design, change, row = regression.design, scratch.factor_rows, scratch.rows[_RESIDUAL]
    lower, size, count = scratch.matrices[_LOWER], column_count(regression), len(listed)
    for start in range(begin, end, BLOCK):
        stop = min(start + BLOCK, end)
        for a in range(count):
            for i in range(start, stop, WIDTH):
                store(change, (a, i), 0.0 - load(design, (listed[a], i)))
        for j in range(len(cells.z)):
            z, effects, stretch = cells.z[j], regression.effects[j], cells.stretch[j]
            combine(design, size, effects, start, stop, row)
            for i in range(start, stop, WIDTH):
                value = stretch * load(z, i)
                residual = value - load(row, i)
                store(row, i, residual)
                store(z, i, residual if draw else value)
            for a in range(count):
                if effects[listed[a]] != 0:
                    _add(change[a], cells.precision[j] * effects[listed[a]], row, start, stop)
        _solve(lower, change, count, False, start, stop)
        for a in range(count if draw else 0):
            normals_at(counter + a * cells.n + start, row[start:], min(stop, cells.n) - start)
            _add(change[a], 1.0, row, start, stop)
        _solve(lower, change, count, True, start, stop)
        for a in range(count):
            _add(design[listed[a]], 1.0, change[a], start, stop)
        for j in range(len(cells.z) if draw else 0):
            for a in range(count):
                if regression.effects[j, listed[a]] != 0:
                    _add(cells.z[j], -regression.effects[j, listed[a]], change[a], start, stop)


def row_columns(state: State) -> np.ndarray:
    """The columns whose factors are independent from row to row: also those with a range of 0."""
    return (state.by_row() & (state.columns.range_index == 0)).nonzero()[0].astype(np.uint32)


def update_row_factors(state: State, draw: bool = True) -> None:
    """Draw the factors of the `row_columns` given z, and leave the residuals in place of z.

    With `draw` off, the factors are set to their conditional means and z stays z.
    """
    cells, regression, listed = state.cells, state.regression, row_columns(state)
    state.call(_factorise, cells, regression, listed, state.scratch)
    arguments = (
        cells,
        regression,
        state.scratch,
        listed,
        state.reserve(len(listed) * cells.n),
        draw,
    )
    state.share_out(_draw_rows, cells.z.shape[1], BLOCK, *arguments)
    cells.stretch.fill(1.0)
