"""The prior of one species' coefficients and loadings, given those of all others.

With u = coef - A loadings, its log-density is -weight u' V^-1 u / 2 + weight u' V^-1 mean, and each
loading adds its own normal. Without a tree the weight is 1 and the mean is b x.
"""

import numpy as np

from jsdm.numerics.compiler.kernels import inner
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, round_up, total
from jsdm.numerics.linear import dot, fill
from jsdm.numerics.products import row_add
from jsdm.sampler.arrays import Hierarchy, Regression, column_count


@inner
def shared_precision(regression: Regression, hierarchy: Hierarchy, out: np.ndarray) -> None:
    """[I, -A]' V^-1 [I, -A], padded with zeros."""
    c, size = regression.bounds[0], column_count(regression)
    for a in range(size):
        fill(out[a], 0.0, round_up(size))
        for term in range(c):
            value = hierarchy.precision[term, a] if a < c else 0.0
            if a >= c:
                value = -dot(hierarchy.precision[term], regression.shift[a], c)
            out[a, term] = out[term, a] = value
    for a in range(c, size):
        for b in range(c, a + 1):
            out[a, b] = out[b, a] = -dot(out[a], regression.shift[b], c)


@inner
def own_part(regression: Regression, j: int, out: np.ndarray) -> None:
    """u = coef - A loadings."""
    c = regression.bounds[0]
    for term in range(c):
        out[term] = regression.effects[j, term]
    for d in range(c, column_count(regression)):
        loading = regression.effects[j, d]
        if loading != 0:
            for term in range(c):
                out[term] -= loading * regression.shift[d, term]


@inner
def conditional_mean(hierarchy: Hierarchy, j: int, own: np.ndarray, mean: np.ndarray) -> float:
    """Write the mean of u, given its present value `own`, and return the weight."""
    if len(hierarchy.basis) == 0:
        for term in range(len(hierarchy.deviation)):
            mean[term] = own[term] - hierarchy.deviation[term, j]
        return 1.0
    weight = _through_inverse(hierarchy, j, hierarchy.basis[j])
    for term in range(len(hierarchy.deviation)):
        mean[term] = own[term] - _through_inverse(hierarchy, j, hierarchy.deviation[term]) / weight
    return weight


@inner
def _through_inverse(hierarchy: Hierarchy, j: int, rotated: np.ndarray) -> float:
    """Entry j of Q^-1 v, for v given in Q's eigenvectors."""
    summed = lanes(0.0)
    for m in range(0, len(rotated), WIDTH):
        summed += load(hierarchy.basis, (j, m)) * load(hierarchy.inverse, m) * load(rotated, m)
    return total(summed)


@inner
def add_to_species(
    hierarchy: Hierarchy, deviation: np.ndarray, j: int, factor: float, values: np.ndarray
) -> None:
    """Add factor * values to species j's part of a matrix that is laid out like the deviations."""
    for term in range(len(deviation)):
        if len(hierarchy.basis):
            row_add(deviation[term], factor * values[term], hierarchy.basis[j])
        else:
            deviation[term, j] += factor * values[term]


@inner
def record_change(
    regression: Regression, hierarchy: Hierarchy, j: int, before: np.ndarray, work: np.ndarray
) -> None:
    """Keep the deviations in step with species j, whose u was `before`."""
    own_part(regression, j, work)
    for term in range(len(hierarchy.deviation)):
        work[term] -= before[term]
    add_to_species(hierarchy, hierarchy.deviation, j, 1.0, work)
