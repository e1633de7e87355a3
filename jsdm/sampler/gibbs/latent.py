"""Draw the latent values, and take their products with the design while they are in cache."""

import math

import numpy as np

from jsdm.numerics.cell_kinds import COUNT, COVER, PROBIT
from jsdm.numerics.compiler.elementwise import Value, elementwise, where
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, store, total
from jsdm.numerics.linear import fill
from jsdm.numerics.normal import cdf, central_quantile, quantile
from jsdm.numerics.products import add_dots, combine
from jsdm.numerics.random import normal_between, uniform_at, uniforms_at
from jsdm.sampler.arrays import Cells, Products, Regression, add_surface, column_count
from jsdm.sampler.state import State

#: Sites in a block. The design's part for a block stays in cache while all species use it.
BLOCK = 1024


@elementwise
def _mass(mean: Value, sign: Value) -> Value:
    """How much of N(mean, 1) is on the side of 0 that `sign` gives; all of it, if that is 0."""
    return where(abs(sign) > 0, cdf.formula(sign * mean), 1)


@elementwise
def _invert(mean: Value, sign: Value, share: Value) -> Value:
    """The value with this share of N(mean, 1) beyond it, on that side. NaN in the far tails."""
    return mean - where(sign < 0, -1, 1) * central_quantile.formula(share)


@inner
def draw_truncated(
    values: np.ndarray, sign: np.ndarray, counter: int, start: int, stop: int
) -> None:
    """Replace means by truncated normal draws around them, by inverting the distribution."""
    ahead = uniforms_at(counter + start) * _mass(load(values, start), load(sign, start))
    for i in range(start, stop, WIDTH):
        share = ahead
        if i + WIDTH < stop:  # Working a step ahead gives the processor two things to do at once.
            later = i + WIDTH
            ahead = uniforms_at(counter + later) * _mass(load(values, later), load(sign, later))
        drawn = _invert(load(values, i), load(sign, i), share)
        if not math.isnan(total(drawn)):
            store(values, i, drawn)
            continue
        for k in range(i, i + WIDTH):
            side = -1.0 if sign[k] < 0 else 1.0
            top = side * values[k] if sign[k] else math.inf
            values[k] -= side * normal_between(uniform_at(counter + k), -math.inf, top)


@elementwise
def _unless_exact(excess: Value, sign: Value, value: Value) -> Value:
    return where(abs(sign) > 0, excess, where(value > 0, 0, excess))


@inner
def _draw_censored(
    cells: Cells, j: int, top: float, values: np.ndarray, counter: int, start: int, stop: int
) -> None:
    """`draw_truncated` for cover: below 0, above the top, or else the top times the response."""
    for i in range(start, stop, WIDTH):
        store(values, i, load(values, i) - top * load(cells.y, (j, i)))
    draw_truncated(values, cells.sign[j], counter, start, stop)
    for i in range(start, stop, WIDTH):
        y = load(cells.y, (j, i))
        store(values, i, top * y + _unless_exact(load(values, i), load(cells.sign, (j, i)), y))


@inner
def redraw_latents(stream: np.ndarray, cells: Cells, j: int, values: np.ndarray) -> None:
    """Replace a row of means by a PROBIT or COVER column's latent values around them."""
    if cells.kind[j] == COVER:
        _draw_censored(cells, j, cells.size[j], values, stream[0], np.int64(0), len(values))
    else:
        draw_truncated(values, cells.sign[j], stream[0], np.int64(0), len(values))
    stream[0] += len(values)
    for i in range(cells.n, len(values)):
        values[i] = 0.0


@inner
def _copy_or_impute(
    cells: Cells, regression: Regression, j: int, counter: int, start: int, stop: int
) -> None:
    z, impute = cells.z[j], cells.observed[j] < cells.n and not cells.weighted[j]
    if not impute:
        for i in range(start, stop, WIDTH):
            store(z, i, load(cells.y, (j, i)))
        return
    combine(regression.design, column_count(regression), regression.effects[j], start, stop, z)
    add_surface(cells, j, 1.0, start, stop, z)
    noise = 1 / math.sqrt(cells.precision[j])
    for i in range(start, stop):
        z[i] = (
            cells.y[j, i] if cells.sign[j, i] else z[i] + noise * quantile(uniform_at(counter + i))
        )


@sampler_kernel
def _draw_latents(
    cells: Cells, regression: Regression, products: Products, counter: int, first: int, last: int
) -> None:
    design, size, width = regression.design, column_count(regression), cells.z.shape[1]
    for j in range(first, last):
        fill(products.cross[j], 0.0, size)
        products.square[j], cells.stretch[j] = 0.0, 1.0
    for start in range(0, width, BLOCK):
        stop = min(start + BLOCK, width)
        for j in range(first, last):
            z = cells.z[j]
            if cells.kind[j] in (PROBIT, COVER):
                combine(design, size, regression.effects[j], start, stop, z)
                add_surface(cells, j, 1.0, start, stop, z)
            if cells.kind[j] == PROBIT:
                draw_truncated(z, cells.sign[j], counter + j * width, start, stop)
            elif cells.kind[j] == COVER:
                _draw_censored(cells, j, cells.size[j], z, counter + j * width, start, stop)
            elif cells.kind[j] != COUNT:
                _copy_or_impute(cells, regression, j, counter + j * width, start, stop)
            add_surface(cells, j, -1.0, start, stop, z)
            for i in range(cells.n, stop):
                z[i] = 0.0
            if not cells.weighted[j]:
                add_dots(design, size, z, start, stop, products.cross[j])
                squares = lanes(0.0)
                for i in range(start, stop, WIDTH):
                    squares += load(z, i) * load(z, i)
                products.square[j] += total(squares)
    if first == 0:
        _gram(design, size, products.gram[0])


@inner
def _gram(design: np.ndarray, size: int, gram: np.ndarray) -> None:
    for a in range(size):
        fill(gram[a], 0.0, size)
    for start in range(0, design.shape[1], BLOCK):
        for a in range(size):
            add_dots(design, a + 1, design[a], start, min(start + BLOCK, design.shape[1]), gram[a])
    for a in range(size):
        for b in range(a):
            gram[b, a] = gram[a, b]


def update_latents(state: State) -> None:
    """Draw z given everything else."""
    cells = state.cells
    arguments = (cells, state.regression, state.products, state.reserve(cells.z.size))
    state.share_out(_draw_latents, len(cells.z), 1, *arguments)
