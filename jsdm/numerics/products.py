"""Products of padded matrices and vectors, by lanes, over the sites from `start` to `stop`."""

import math
from typing import Any

import numpy as np

from jsdm.numerics.compiler.bits import trailing_zeros
from jsdm.numerics.compiler.kernels import inline, inner
from jsdm.numerics.compiler.lanes import STRIP, WIDTH, lanes, load, load_strip, store, strip, total

#: Lanes loaded from place WIDTH - m of this are 0 in the first m, and 1 in the others.
_STEP = np.repeat([0.0, 1.0], WIDTH)


@inline
def row_dot(a: np.ndarray, b: np.ndarray) -> float:
    """The inner product of two padded vectors."""
    summed = lanes(0.0)
    for i in range(0, len(a), WIDTH):
        summed += load(a, i) * load(b, i)
    return total(summed)


@inline
def row_add(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    """target += factor * source, for padded vectors."""
    for i in range(0, len(target), WIDTH):
        store(target, i, load(target, i) + factor * load(source, i))


@inline
def row_set(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    """target = factor * source, for padded vectors."""
    for i in range(0, len(target), WIDTH):
        store(target, i, factor * load(source, i))


@inner
def add_dots(
    matrix: np.ndarray, rows: int, vector: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    """out[a] += matrix[a] . vector, for the first `rows` rows, six at a time."""
    for a in range(0, rows - 5, 6):
        s0 = s1 = s2 = s3 = s4 = s5 = strip(0.0)
        for i in range(start, stop, STRIP):
            value = load_strip(vector, i)
            s0 += load_strip(matrix, (a, i)) * value
            s1 += load_strip(matrix, (a + 1, i)) * value
            s2 += load_strip(matrix, (a + 2, i)) * value
            s3 += load_strip(matrix, (a + 3, i)) * value
            s4 += load_strip(matrix, (a + 4, i)) * value
            s5 += load_strip(matrix, (a + 5, i)) * value
        _add_totals(out, a, s0, s1, s2)
        _add_totals(out, a + 3, s3, s4, s5)
    for a in range(rows - rows % 6, rows):
        summed = lanes(0.0)
        for i in range(start, stop, WIDTH):
            summed += load(matrix, (a, i)) * load(vector, i)
        out[np.uint64(a)] += total(summed)


@inline
def _add_totals(out: np.ndarray, a: int, first: Any, second: Any, third: Any) -> None:
    out[np.uint64(a)] += total(first)
    out[np.uint64(a + 1)] += total(second)
    out[np.uint64(a + 2)] += total(third)


@inner
def combine(
    matrix: np.ndarray, rows: int, weights: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    """out = the sum of weights[a] * matrix[a]. Rows with a weight of 0 are not read."""
    # A bit for each of the first rows that is used spares a test that is hard to predict.
    marked, used = min(rows, 63), 0
    for a in range(marked):
        used |= int(weights[a] != 0) << a
    bulk = stop - (stop - start) % (3 * WIDTH)
    for i in range(start, bulk, 3 * WIDTH):
        s0 = s1 = s2 = lanes(0.0)
        left, a = _next_row(used, -1, weights, rows)
        while a < rows:
            weight = weights[np.uint64(a)]
            s0 += weight * load(matrix, (a, i))
            s1 += weight * load(matrix, (a, i + WIDTH))
            s2 += weight * load(matrix, (a, i + 2 * WIDTH))
            left, a = _next_row(left, a, weights, rows)
        store(out, i, s0)
        store(out, i + WIDTH, s1)
        store(out, i + 2 * WIDTH, s2)
    for i in range(bulk, stop, WIDTH):
        s0 = lanes(0.0)
        left, a = _next_row(used, -1, weights, rows)
        while a < rows:
            s0 += weights[np.uint64(a)] * load(matrix, (a, i))
            left, a = _next_row(left, a, weights, rows)
        store(out, i, s0)


@inline
def _next_row(marks: int, last: int, weights: np.ndarray, rows: int) -> tuple[int, int]:
    """The marks that are left, and the next row with a weight; past the end if there is none."""
    if marks:
        return marks & (marks - 1), trailing_zeros(marks)
    a = max(last + 1, 63)
    while a < rows and weights[a] == 0:
        a += 1
    return 0, a


@inner
def weighted_gram(matrix: np.ndarray, rows: int, weight: np.ndarray, out: np.ndarray) -> None:
    """matrix diag(weight) matrix', in tiles of 3 by 3. The last tile may overlap the others."""
    for corner in range(0, rows, 3):
        a2 = min(corner + 2, rows - 1)
        a0, a1 = max(a2 - 2, 0), max(a2 - 1, 0)
        for side in range(0, corner + 1, 3):
            b2 = min(side + 2, rows - 1)
            b0, b1 = max(b2 - 2, 0), max(b2 - 1, 0)
            s0 = s1 = s2 = t0 = t1 = t2 = u0 = u1 = u2 = strip(0.0)
            for i in range(0, len(weight), STRIP):
                scale = load_strip(weight, i)
                s = scale * load_strip(matrix, (a0, i))
                t = scale * load_strip(matrix, (a1, i))
                u = scale * load_strip(matrix, (a2, i))
                value = load_strip(matrix, (b0, i))
                s0, t0, u0 = s0 + s * value, t0 + t * value, u0 + u * value
                value = load_strip(matrix, (b1, i))
                s1, t1, u1 = s1 + s * value, t1 + t * value, u1 + u * value
                value = load_strip(matrix, (b2, i))
                s2, t2, u2 = s2 + s * value, t2 + t * value, u2 + u * value
            _set_totals(out, a0, (b0, b1, b2), s0, s1, s2)
            _set_totals(out, a1, (b0, b1, b2), t0, t1, t2)
            _set_totals(out, a2, (b0, b1, b2), u0, u1, u2)


@inline
def _set_totals(
    out: np.ndarray, row: int, columns: tuple[int, int, int], first: Any, second: Any, third: Any
) -> None:
    a, b0, b1, b2 = (
        np.uint64(row),
        np.uint64(columns[0]),
        np.uint64(columns[1]),
        np.uint64(columns[2]),
    )
    out[a, b0] = out[b0, a] = total(first)
    out[a, b1] = out[b1, a] = total(second)
    out[a, b2] = out[b2, a] = total(third)


@inner
def eliminate(matrix: np.ndarray, count: int, size: int, work: np.ndarray) -> None:
    """Cholesky's method on the first `count` columns of a symmetric matrix with padded rows.

    Those columns of the lower triangle become the factor, and the rest becomes the Schur
    complement.
    """
    for k in range(count):
        first, root = k - k % WIDTH, math.sqrt(matrix[k, k])
        for b in range(first, size, WIDTH):
            later = load(_STEP, min(WIDTH - 1 - k + b, WIDTH))
            store(work, b, later * load(matrix, (k, b)) * (1 / root))
        for b in range(first, size, WIDTH):
            row = load(work, b)
            for a in range(np.uint64(k + 1), np.uint64(size)):
                store(matrix, (a, b), load(matrix, (a, b)) - work[a] * row)
        for a in range(np.uint64(k + 1), np.uint64(size)):
            matrix[a, k] = work[a]
        matrix[k, k] = root


@inner
def sweep_pivot(matrix: np.ndarray, size: int, k: int, sign: float, row: np.ndarray) -> None:
    """Sweep entry k of a precision matrix in (sign 1) or back out (sign -1).

    The block of the entries that are in holds minus its inverse, the entries beside the block hold
    regressions on them, and the rest holds precisions with them integrated out.
    """
    pivot = matrix[k, k]
    inverse = 1 / pivot
    for b in range(0, size, WIDTH):
        store(row, b, load(matrix, (k, b)))
    row[k] = pivot - sign
    for b in range(0, size, WIDTH):
        scaled = inverse * load(row, b)
        for a in range(size):
            store(matrix, (a, b), load(matrix, (a, b)) - row[a] * scaled)
    matrix[k, k] = -inverse
