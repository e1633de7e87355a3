"""The prior of the coefficients, as the updates of species and of factors need it.

With u = coef - A loadings, one species' log-density given all others is
-weight u' V^-1 u / 2 + weight u' V^-1 mean, and each loading adds its own normal. Without a tree
the weight is 1 and the mean is b x, less any hidden coefficients.
"""

import numpy as np

from jsdm.numerics.compiler.kernels import inline, inner
from jsdm.numerics.compiler.lanes import WIDTH, load, round_up, store
from jsdm.numerics.linear import add_scaled, dot, fill
from jsdm.numerics.products import combine, row_dot
from jsdm.sampler.arrays import Hierarchy, Regression, column_count


@inner
def shared_precision(regression: Regression, precision: np.ndarray, out: np.ndarray) -> None:
    """[I, -A]' V^-1 [I, -A], padded with zeros."""
    c, size = regression.bounds[0], column_count(regression)
    for a in range(size):
        fill(out[a], 0.0, round_up(size))
        for term in range(c):
            value = precision[term, a] if a < c else -dot(precision[term], regression.shift[a], c)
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
    c, weight = len(hierarchy.deviation), 0.0
    fill(mean, 0.0, c)
    for entry in range(hierarchy.start[j], hierarchy.start[j + 1]):
        weight += hierarchy.basis[entry] ** 2
        for term in range(c):
            mean[term] += (
                hierarchy.basis[entry] * hierarchy.deviation[term, hierarchy.contrast[entry]]
            )
    for term in range(c):
        mean[term] = own[term] - mean[term] / weight
    return weight


@inner
def intercept_prior(
    regression: Regression, hierarchy: Hierarchy, j: int, own: np.ndarray, mean: np.ndarray
) -> tuple[float, float]:
    """The slope and curvature of the log prior in species j's intercept. u is left in `own`."""
    c, precision = regression.bounds[0], hierarchy.precision[hierarchy.group[j], 0]
    own_part(regression, j, own)
    weight = conditional_mean(hierarchy, j, own, mean)
    return weight * (dot(precision, mean, c) - dot(precision, own, c)), weight * precision[0]


@inline
def add_to_contrasts(hierarchy: Hierarchy, row: np.ndarray, j: int, value: float) -> None:
    """Add a value to species j, in a row that holds contrasts."""
    for entry in range(hierarchy.start[j], hierarchy.start[j + 1]):
        row[hierarchy.contrast[entry]] += value * hierarchy.basis[entry]


@inner
def contrasts_of(hierarchy: Hierarchy, effects: np.ndarray, d: int, out: np.ndarray) -> None:
    """The contrasts of column d of the effects, as a padded row."""
    fill(out, 0.0, len(out))
    for j in range(len(effects)):
        if effects[j, d] != 0:
            add_to_contrasts(hierarchy, out, j, effects[j, d])


@inner
def add_to_species(
    hierarchy: Hierarchy, deviation: np.ndarray, j: int, factor: float, values: np.ndarray
) -> None:
    """Add factor * values to species j's part of a matrix that is laid out like the deviations."""
    for term in range(len(deviation)):
        add_to_contrasts(hierarchy, deviation[term], j, factor * values[term])


@inner
def record_change(
    regression: Regression, hierarchy: Hierarchy, j: int, before: np.ndarray, work: np.ndarray
) -> None:
    """Keep the deviations in step with species j, whose u was `before`."""
    own_part(regression, j, work)
    for term in range(len(hierarchy.deviation)):
        work[term] -= before[term]
    add_to_species(hierarchy, hierarchy.deviation, j, 1.0, work)


@inner
def tabulate_deviations(
    regression: Regression, hierarchy: Hierarchy, out: np.ndarray, work: np.ndarray
) -> None:
    """coef - b x - A loadings for the species themselves, in the first c rows of `out`."""
    c, x = regression.bounds[0], hierarchy.x
    for term in range(c):
        combine(x, len(x), hierarchy.trait_effect[term], 0, x.shape[1], out[term])
    for j in range(len(regression.effects)):
        own_part(regression, j, work)
        for term in range(c):
            out[term, j] = work[term] - out[term, j]
            if len(hierarchy.hidden):
                out[term, j] += hierarchy.hidden[j, term]


@inner
def set_deviations(hierarchy: Hierarchy, by_species: np.ndarray) -> None:
    """Hold the contrasts of what `tabulate_deviations` gives."""
    for term in range(len(hierarchy.deviation)):
        row = hierarchy.deviation[term]
        fill(row, 0.0, len(row))
        for j in range(len(hierarchy.group)):
            add_to_contrasts(hierarchy, row, j, by_species[term, j])


@inline
def of_group(hierarchy: Hierarchy, group: int, row: np.ndarray, out: np.ndarray) -> None:
    """A row by species, with 0 for those of other groups."""
    for m in range(0, len(out), WIDTH):
        store(out, m, load(hierarchy.member, (group, m)) * load(row, m))


@inner
def log_prior(hierarchy: Hierarchy, deviation: np.ndarray, row: np.ndarray) -> float:
    """The part of the log-density that depends on these contrasts."""
    c, summed = len(hierarchy.deviation), 0.0
    for group in range(len(hierarchy.member)):
        for term in range(c):
            combine(deviation, c, hierarchy.precision[group, term], 0, len(row), row)
            of_group(hierarchy, group, row, row)
            summed -= 0.5 * row_dot(row, deviation[term])
    return summed


@inner
def along_loadings(
    hierarchy: Hierarchy,
    deviation: np.ndarray,
    loadings: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
    row: np.ndarray,
) -> None:
    """The log-density's slope and curvature in a, when the contrasts lose a times `loadings`."""
    c = len(hierarchy.deviation)
    fill(slope, 0.0, c)
    for term in range(c):
        fill(curvature[term], 0.0, c)
    for group in range(len(hierarchy.member)):
        of_group(hierarchy, group, loadings, row)
        mass = row_dot(row, loadings)
        for term in range(c):
            add_scaled(slope, row_dot(row, deviation[term]), hierarchy.precision[group, term], c)
            add_scaled(curvature[term], mass, hierarchy.precision[group, term], c)
