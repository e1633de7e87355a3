"""Linear algebra for small matrices, in place, on the leading `size` rows and columns.

At these sizes a call to LAPACK costs more than the arithmetic. Indices are unsigned where it
matters, because numba's support for negative indices keeps a loop from being vectorised.
"""

import math

import numpy as np

from jsdm.numerics.compiler.kernels import inline


@inline
def dot(a: np.ndarray, b: np.ndarray, size: int) -> float:
    """The inner product of the first `size` entries."""
    total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


@inline
def add_scaled(target: np.ndarray, factor: float, source: np.ndarray, size: int) -> None:
    """target += factor * source."""
    for i in range(size):
        target[i] += factor * source[i]


@inline
def set_scaled(target: np.ndarray, factor: float, source: np.ndarray, size: int) -> None:
    """target = factor * source."""
    for i in range(size):
        target[i] = factor * source[i]


@inline
def fill(target: np.ndarray, value: float, size: int) -> None:
    """Set the first `size` entries."""
    for i in range(size):
        target[i] = value


@inline
def cholesky(a: np.ndarray, size: int) -> None:
    """Overwrite the lower triangle of a positive definite matrix with L, where a = L L'."""
    for j in range(size):
        pivot = a[j, j]
        for k in range(j):
            pivot -= a[j, k] * a[j, k]
        pivot = math.sqrt(pivot)
        a[j, j] = pivot
        inverse = 1.0 / pivot
        for i in range(np.uint64(j + 1), np.uint64(size)):
            total = a[i, j]
            for k in range(j):
                total -= a[i, k] * a[j, k]
            a[i, j] = total * inverse


@inline
def solve_lower(lower: np.ndarray, b: np.ndarray, size: int) -> None:
    """Overwrite b with L^-1 b."""
    for i in range(size):
        total = b[i]
        for k in range(i):
            total -= lower[i, k] * b[k]
        b[i] = total / lower[i, i]


@inline
def solve_upper(lower: np.ndarray, b: np.ndarray, size: int) -> None:
    """Overwrite b with L'^-1 b, given the lower triangle L."""
    for step in range(size):
        i = np.uint64(size - 1 - step)
        value = b[i] / lower[i, i]
        b[i] = value
        for k in range(size - 1 - step):
            b[k] -= lower[i, k] * value


@inline
def log_diagonal(lower: np.ndarray, size: int) -> float:
    """The log-determinant of a triangular matrix."""
    total, product = 0.0, 1.0
    for i in range(size):
        product *= lower[i, i]
        if not 1e-100 < product < 1e100:
            total += math.log(product)
            product = 1.0
    return total + math.log(product)


@inline
def diagonalise(a: np.ndarray, vectors: np.ndarray, size: int) -> None:
    """Jacobi's method: leave a's eigenvalues on its diagonal, and its eigenvectors as rows."""
    for i in range(size):
        fill(vectors[i], 0.0, size)
        vectors[i, i] = 1.0
    for _ in range(50):
        settled = True
        for i in range(size):
            for k in range(i):
                if a[i, k] ** 2 <= 1e-24 * abs(a[i, i] * a[k, k]):
                    continue
                settled = False
                half = (a[k, k] - a[i, i]) / (2 * a[i, k])
                tan = math.copysign(1.0, half) / (abs(half) + math.sqrt(half * half + 1))
                cos = 1 / math.sqrt(tan * tan + 1)
                sin = tan * cos
                turn(a[k], a[i], cos, sin, size)
                turn(vectors[k], vectors[i], cos, sin, size)
                turn_columns(a, k, i, cos, sin, size)
        if settled:
            return


@inline
def turn(a: np.ndarray, b: np.ndarray, cos: float, sin: float, size: int) -> None:
    """Rotate two vectors into cos a + sin b and cos b - sin a."""
    for i in range(size):
        a[i], b[i] = cos * a[i] + sin * b[i], cos * b[i] - sin * a[i]


@inline
def turn_columns(matrix: np.ndarray, h: int, k: int, cos: float, sin: float, size: int) -> None:
    """`turn`, for two columns of a matrix."""
    for i in range(size):
        a, b = matrix[i, np.uint64(h)], matrix[i, np.uint64(k)]
        matrix[i, np.uint64(h)], matrix[i, np.uint64(k)] = cos * a + sin * b, cos * b - sin * a
