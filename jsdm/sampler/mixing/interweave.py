"""Move b, A and V together with the coefficients that hang on them (Yu and Meng 2011).

Where the sites say little of a term, its coefficients and their prior hold each other in place.
Here the coefficients follow the prior: their deviations from it stay fixed while b and A move, and
are sheared and stretched along with V. Given z, each eigenvector of w'w (an "axis") is a regression
of its own.
"""

import math
from dataclasses import dataclass

import numpy as np

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, load, padded, round_up, store
from jsdm.numerics.linear import add_scaled, dot, fill
from jsdm.numerics.products import add_dots, combine, row_add, row_dot, row_set, weighted_gram
from jsdm.numerics.random import accept, normal, relax_gaussian
from jsdm.sampler.arrays import Cells, Hierarchy, Products, Regression, Scratch, column_count
from jsdm.sampler.gibbs.hierarchy import RELAXATION
from jsdm.sampler.gibbs.species_prior import own_part
from jsdm.sampler.state import State

_STRETCHES = 5
# Tables of axes by species: the log-likelihood's slope, the change in the coefficients so far,
# their deviations, and those as the hierarchy keeps them.
_SLOPE, _CHANGE, _DEVIATION, _KEPT = range(4)
_NOISE_PRECISION, _WEIGHED, _ROW = range(3)  # The axes' rows.
_OLD, _NEW, _NOISE, _FITTED, _OWN = range(5)  # Scratch vectors.
_GRAM, _SYSTEM, _WORK = range(3)  # Scratch matrices.


@dataclass(frozen=True, eq=False)
class _Axes(ArrayGroup):
    vectors: np.ndarray  #: (axes, terms)
    inverse: np.ndarray  #: (terms, axes)
    information: np.ndarray  #: (axes,) the eigenvalues
    x: np.ndarray  #: (q, p)
    tables: np.ndarray  #: (4, axes, p)
    rows: np.ndarray  #: (3, p) the noise precisions, and room to work in
    sigma_b: float
    tau: float
    learn_covariance: bool


@inner
def _rotate(by: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for a in range(len(by)):
        combine(rows, len(by), by[a], 0, out.shape[1], out[a])


@inner
def _rotate_precision(by: np.ndarray, precision: np.ndarray, work: np.ndarray) -> None:
    c = len(by)
    for a in range(c):
        for b in range(c):
            work[a, b] = dot(by[a], precision[b], c)
    for a in range(c):
        for b in range(a + 1):
            precision[a, b] = precision[b, a] = dot(work[a], by[b], c)


@inner
def _weigh(axes: _Axes, row: np.ndarray) -> None:
    """Leave the row times the noise precisions among the axes' rows."""
    for j in range(0, len(row), WIDTH):
        store(axes.rows, (_WEIGHED, j), load(axes.rows, (_NOISE_PRECISION, j)) * load(row, j))


@inner
def _move(axes: _Axes, a: int, factor: float, row: np.ndarray) -> None:
    """Add factor * row to the coefficients along one axis."""
    row_add(axes.tables[_CHANGE, a], factor, row)
    _weigh(axes, row)
    row_add(axes.tables[_SLOPE, a], -factor * axes.information[a], axes.rows[_WEIGHED])


@inner
def _tabulate(
    cells: Cells,
    regression: Regression,
    products: Products,
    axes: _Axes,
    scratch: Scratch,
    trait_effect: np.ndarray,
) -> None:
    c, size, rows = regression.bounds[0], column_count(regression), scratch.species_rows
    fitted, own = scratch.vectors[_FITTED], scratch.vectors[_OWN]
    for row in range(2 * c):
        fill(rows[row], 0.0, rows.shape[1])
    for j in range(len(cells.z)):
        axes.rows[_NOISE_PRECISION, j] = cells.precision[j]
        combine(products.gram, size, regression.effects[j], 0, round_up(c), fitted)
        own_part(regression, j, own)
        for term in range(c):
            rows[term, j] = cells.precision[j] * (products.cross[j, term] - fitted[term])
            rows[c + term, j] = own[term]
    for term in range(c):
        combine(axes.x, len(axes.x), trait_effect[term], 0, rows.shape[1], axes.rows[_ROW])
        row_add(rows[c + term], -1.0, axes.rows[_ROW])
        fill(axes.tables[_CHANGE, term], 0.0, rows.shape[1])
    _rotate(axes.vectors, rows, axes.tables[_SLOPE])
    _rotate(axes.vectors, rows[c:], axes.tables[_DEVIATION])


@inner
def _move_means(
    stream: np.ndarray,
    regression: Regression,
    axes: _Axes,
    scratch: Scratch,
    trait_effect: np.ndarray,
) -> None:
    """Draw b and A, one axis at a time."""
    (c, q), regressors = trait_effect.shape, scratch.species_rows
    size, width = q + (column_count(regression) - c if axes.tau > 0 else 0), regressors.shape[1]
    gram, system, old, new = (
        scratch.matrices[_GRAM],
        scratch.matrices[_SYSTEM],
        scratch.vectors[_OLD],
        scratch.vectors[_NEW],
    )
    for k in range(q):
        row_set(regressors[k], 1.0, axes.x[k])
    for k in range(q, size):
        for j in range(len(regression.effects)):
            regressors[k, j] = regression.effects[j, c + k - q]
        fill(regressors[k][len(regression.effects) :], 0.0, width - len(regression.effects))
    weighted_gram(regressors, size, axes.rows[_NOISE_PRECISION], gram)
    for a in range(c):
        axis, information = axes.vectors[a], axes.information[a]
        fill(old, 0.0, q)
        for term in range(c):
            add_scaled(old, axis[term], trait_effect[term], q)
        for k in range(size):
            if k >= q:
                old[k] = dot(axis, regression.shift[c + k - q], c)
            row_set(system[k][: round_up(size)], information, gram[k])
        combine(system, size, old, 0, round_up(size), new)
        add_dots(regressors, size, axes.tables[_SLOPE, a], 0, width, new)
        for k in range(size):
            system[k, k] += 1 / (axes.sigma_b if k < q else axes.tau) ** 2
        relax_gaussian(stream, system, new, old, RELAXATION, size, scratch.vectors[_NOISE])
        add_scaled(new, -1.0, old, size)
        for term in range(c):
            add_scaled(trait_effect[term], axis[term], new, q)
        for k in range(q, size):
            add_scaled(regression.shift[c + k - q], new[k], axis, c)
        combine(regressors, size, new, 0, width, axes.rows[_ROW])
        _move(axes, a, 1.0, axes.rows[_ROW])


@inner
def _draw_stretch(
    stream: np.ndarray, slope: float, curvature: float, precision: float, freedom: int, step: float
) -> float:
    """Metropolis steps on the log of a factor for one axis' deviations, from 0."""
    position, current = 0.0, -0.5 * precision
    for _ in range(_STRETCHES):
        trial = position + step * normal(stream)
        g = math.exp(trial)
        value = (g - 1) * (slope - 0.5 * curvature * (g - 1)) - 0.5 * precision / (g * g)
        if accept(stream, value - freedom * trial - current):
            position, current = trial, value - freedom * trial
    return math.exp(position)


@inner
def _move_covariance(stream: np.ndarray, precision: np.ndarray, axes: _Axes) -> None:
    """For each pair of axes, add a multiple of the second's deviations to the first's.

    V changes to match, so only its own prior and the likelihood weigh the multiple. For two axes
    that is a normal draw.
    """
    c, deviation, kept = len(precision), axes.tables[_DEVIATION], axes.tables[_KEPT]
    whole = 0.0
    for j in range(axes.rows.shape[1]):
        whole += axes.rows[_NOISE_PRECISION, j]
    for a in range(c):
        for b in range(c):
            slope = row_dot(axes.tables[_SLOPE, a], deviation[b])
            _weigh(axes, deviation[b])
            curvature = axes.information[a] * row_dot(axes.rows[_WEIGHED], deviation[b])
            if a == b:  # The step must not depend on V. It suits deviations of about a half.
                step = 2 / math.sqrt(2 * (c + 1) + 0.25 * axes.information[a] * whole)
                t = _draw_stretch(stream, slope, curvature, precision[a, a], c + 1, step) - 1
                back = 1 / (1 + t) - 1
            else:
                variance = 1 / (curvature + precision[a, a])
                t = (1 - RELAXATION) * variance * (slope + precision[a, b])
                t += math.sqrt((1 - RELAXATION**2) * variance) * normal(stream)
                back = -t
            _move(axes, a, t, deviation[b])
            row_add(deviation[a], t, deviation[b])
            row_add(kept[a], t, kept[b])
            add_scaled(precision[b], back, precision[a], c)
            for k in range(c):
                precision[k, b] += back * precision[k, a]


@sampler_kernel
def _interweave(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    products: Products,
    axes: _Axes,
    scratch: Scratch,
    trait_effect: np.ndarray,
) -> None:
    _tabulate(cells, regression, products, axes, scratch, trait_effect)
    _move_means(stream, regression, axes, scratch, trait_effect)
    if axes.learn_covariance:
        _rotate(axes.vectors, hierarchy.deviation, axes.tables[_KEPT])
        _rotate_precision(axes.vectors, hierarchy.precision, scratch.matrices[_WORK])
        _move_covariance(stream, hierarchy.precision, axes)
        _rotate_precision(axes.inverse, hierarchy.precision, scratch.matrices[_WORK])
        _rotate(axes.inverse, axes.tables[_KEPT], hierarchy.deviation)
    _rotate(axes.inverse, axes.tables[_CHANGE], scratch.species_rows)
    for j in range(len(cells.z)):
        for term in range(regression.bounds[0]):
            regression.effects[j, term] += scratch.species_rows[term, j]


class InterweavingUpdate:
    """z and its products must be current, and no column may be weighted."""

    def __init__(self, state: State) -> None:
        problem = state.problem
        (p, q), c = problem.x.shape, problem.w.shape[1]
        information, inverse = np.linalg.eigh(problem.w.T @ problem.w)
        x = padded(q, p)
        x[:, :p] = problem.x.T
        arrays = (inverse.T.copy(), inverse.copy(), np.maximum(information, 0.0), x)
        numbers = (float(problem.sigma_b), float(problem.tau), problem.learn_covariance)
        self._axes = _Axes(*arrays, padded(4, c, p), padded(3, p), *numbers)

    def __call__(self, state: State) -> None:
        groups = (state.cells, state.regression, state.hierarchy, state.products, self._axes)
        state.call(_interweave, state.stream, *groups, state.scratch, state.trait_effect)
