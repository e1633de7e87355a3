"""Rotate a pair of factors with their loadings integrated out.

Sparse loadings are not rotated: each species chooses afresh among no loading, either and both. That
lets factors trade species, merge and part. coef - A loadings stays as it is, so the regressor of
column d is its factor plus w A_d.
"""

import math

import numpy as np

from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, log, sqrt
from jsdm.numerics.compiler.kernels import inline, inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, round_up, store, total
from jsdm.numerics.linear import add_scaled, dot, fill, turn, turn_columns
from jsdm.numerics.products import combine
from jsdm.numerics.random import accept, below, normal, uniform
from jsdm.sampler.arrays import Cells, Products, Regression, Scratch, column_count
from jsdm.sampler.state import State

_WARMUP_ROUNDS = 8
# Rows of the table by species: the noise precision, and for each of the two columns the product of
# its regressor with the residual, its prior variance and its prior probability of a loading.
_PRECISION, _T, _VARIANCE, _CHANCE = 0, 1, 3, 5
# Scratch vectors, two of each: a regressor in terms of the design, and that times the Gram matrix.
_REGRESSOR, _PRODUCT = 0, 2
_NEITHER, _FIRST, _SECOND, _BOTH = range(4)  # The patterns of loadings.


@elementwise
def _patterns(
    t1: Value,
    t2: Value,
    s11: Value,
    s12: Value,
    s22: Value,
    v1: Value,
    v2: Value,
    p1: Value,
    p2: Value,
) -> tuple[Value, Value, Value, Value, Value]:
    """The weights of no loading, the first, the second and both; and the log of their unit."""
    a, b, c = 1 + v1 * s11, 1 + v2 * s22, s12 * v1 * v2
    inverse = 1 / (a * b - c * s12)
    top = 0.5 * inverse * (v1 * b * t1 * t1 - 2 * c * t1 * t2 + v2 * a * t2 * t2)
    over_a, over_b = 1 / a, 1 / b
    first = sqrt.formula(over_a) * exp.formula(0.5 * v1 * t1 * t1 * over_a - top)
    second = sqrt.formula(over_b) * exp.formula(0.5 * v2 * t2 * t2 * over_b - top)
    neither = (1 - p1) * (1 - p2) * exp.formula(-top)
    both = p1 * p2 * sqrt.formula(inverse)
    return neither, p1 * (1 - p2) * first, (1 - p1) * p2 * second, both, top


@inline
def _turned(gram: tuple[float, float, float], cos: float, sin: float) -> tuple[float, float, float]:
    s11, s12, s22 = gram
    first = cos * cos * s11 + 2 * cos * sin * s12 + sin * sin * s22
    return first, (cos * cos - sin * sin) * s12 + cos * sin * (s22 - s11), s11 + s22 - first


@inner
def _evidence(
    table: np.ndarray, gram: tuple[float, float, float], cos: float, sin: float, weights: np.ndarray
) -> float:
    """The log-likelihood at one angle. The patterns' weights are left in `weights`."""
    s11, s12, s22 = _turned(gram, cos, sin)
    summed = lanes(0.0)
    for j in range(0, table.shape[1], WIDTH):
        precision, t1, t2 = (
            load(table, (_PRECISION, j)),
            load(table, (_T, j)),
            load(table, (_T + 1, j)),
        )
        w0, w1, w2, w3, top = _patterns(
            cos * t1 + sin * t2,
            cos * t2 - sin * t1,
            precision * s11,
            precision * s12,
            precision * s22,
            load(table, (_VARIANCE, j)),
            load(table, (_VARIANCE + 1, j)),
            load(table, (_CHANCE, j)),
            load(table, (_CHANCE + 1, j)),
        )
        store(weights, (_NEITHER, j), w0)
        store(weights, (_FIRST, j), w1)
        store(weights, (_SECOND, j), w2)
        store(weights, (_BOTH, j), w3)
        summed += log(w0 + w1 + w2 + w3) + top
    return total(summed)


@inner
def _tabulate(
    cells: Cells,
    regression: Regression,
    products: Products,
    pair: tuple[int, int],
    scratch: Scratch,
) -> tuple[float, float, float]:
    """Fill the table, and return the regressors' products with each other."""
    c, size, table = regression.bounds[0], column_count(regression), scratch.species_rows
    for k in range(2):
        regressor = scratch.vectors[_REGRESSOR + k]
        fill(regressor, 0.0, size)
        add_scaled(regressor, 1.0, regression.shift[pair[k]], c)
        regressor[pair[k]] = 1.0
        combine(products.gram, size, regressor, 0, round_up(size), scratch.vectors[_PRODUCT + k])
    s11, s22 = (
        dot(scratch.vectors[_REGRESSOR], scratch.vectors[_PRODUCT], size),
        dot(scratch.vectors[_REGRESSOR + 1], scratch.vectors[_PRODUCT + 1], size),
    )
    s12 = dot(scratch.vectors[_REGRESSOR], scratch.vectors[_PRODUCT + 1], size)
    for row in range(_CHANCE + 2):
        fill(table[row], 0.0, table.shape[1])
    for j in range(len(cells.z)):
        effects, cross = regression.effects[j], products.cross[j]
        own = (
            s11 * effects[pair[0]] + s12 * effects[pair[1]],
            s12 * effects[pair[0]] + s22 * effects[pair[1]],
        )
        table[_PRECISION, j] = cells.precision[j]
        for k in range(2):
            d = pair[k]
            t = (
                cross[d]
                + dot(cross, regression.shift[d], c)
                - dot(effects, scratch.vectors[_PRODUCT + k], size)
            )
            table[_T + k, j] = cells.precision[j] * (t + own[k])
            table[_VARIANCE + k, j] = regression.variance[j, d]
            table[_CHANCE + k, j] = 1 / (1 + 1 / regression.odds[j, d])
    return s11, s12, s22


@inner
def _turn_factors(
    regression: Regression, products: Products, pair: tuple[int, int], cos: float, sin: float
) -> None:
    h, k = pair
    for by_column in (regression.design, regression.shift):
        turn(by_column[h], by_column[k], cos, sin, by_column.shape[1])
    size = column_count(regression)
    turn(products.gram[h], products.gram[k], cos, sin, size)
    turn_columns(products.gram, h, k, cos, sin, size)
    turn_columns(products.cross, h, k, cos, sin, len(products.cross))


@inner
def _add_shifts(regression: Regression, pair: tuple[int, int], sign: float) -> None:
    for j in range(len(regression.effects)):
        for d in pair:
            if regression.effects[j, d] != 0:
                loading = sign * regression.effects[j, d]
                add_scaled(
                    regression.effects[j], loading, regression.shift[d], regression.bounds[0]
                )


@inner
def _draw_pair(
    stream: np.ndarray,
    effects: np.ndarray,
    pair: tuple[int, int],
    table: np.ndarray,
    gram: tuple[float, float, float],
    weights: np.ndarray,
) -> None:
    for j in range(len(effects)):
        u = uniform(stream) * (
            weights[_NEITHER, j] + weights[_FIRST, j] + weights[_SECOND, j] + weights[_BOTH, j]
        )
        pattern = _NEITHER
        while pattern < _BOTH and u >= weights[pattern, j]:
            u -= weights[pattern, j]
            pattern += 1
        a = table[_PRECISION, j] * gram[0] + 1 / table[_VARIANCE, j]
        b = table[_PRECISION, j] * gram[1] if pattern == _BOTH else 0.0
        c = table[_PRECISION, j] * gram[2] + 1 / table[_VARIANCE + 1, j] - b * b / a
        first = second = 0.0
        if pattern >= _SECOND:
            second = (table[_T + 1, j] - b * table[_T, j] / a) / c + normal(stream) / math.sqrt(c)
        if pattern % 2:
            first = (table[_T, j] - b * second) / a + normal(stream) / math.sqrt(a)
        effects[j, pair[0]], effects[j, pair[1]] = first, second


@sampler_kernel
def _rotate(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    products: Products,
    scratch: Scratch,
    range_index: np.ndarray,
    level: int,
) -> None:
    first, count = regression.bounds[level], regression.bounds[level + 1] - regression.bounds[level]
    table, weights = scratch.species_rows, scratch.species_rows[_CHANCE + 2 :]
    for _ in range(count // 2):
        h = below(stream, count)
        pair = (first + h, first + (h + 1 + below(stream, count - 1)) % count)
        if range_index[pair[0]] != range_index[pair[1]]:
            continue
        gram = _tabulate(cells, regression, products, pair, scratch)
        angle = math.pi * (uniform(stream) - 0.5) * (1.0 if uniform(stream) < 0.5 else 0.3)
        cos, sin = math.cos(angle), math.sin(angle)
        before = _evidence(table, gram, 1.0, 0.0, weights)
        if accept(stream, _evidence(table, gram, cos, sin, weights) - before):
            _add_shifts(regression, pair, -1.0)
            _turn_factors(regression, products, pair, cos, sin)
            turn(table[_T], table[_T + 1], cos, sin, len(cells.z))
            _draw_pair(stream, regression.effects, pair, table, _turned(gram, cos, sin), weights)
            _add_shifts(regression, pair, 1.0)


def update_rotations(state: State, level: int) -> None:
    """Try a random pair for every two factors. No column may be weighted.

    Strong factors can start in a wrong rotation and be slow to leave it, so warm-up tries more.
    """
    groups = (state.cells, state.regression, state.products, state.scratch)
    for _ in range(_WARMUP_ROUNDS if state.adapting else 1):
        state.call(_rotate, state.stream, *groups, state.columns.range_index, level)
