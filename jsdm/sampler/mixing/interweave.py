"""Move b, A and V together with the coefficients that hang on them (Yu and Meng 2011).

Where the sites say little of a term, its coefficients and their prior hold each other in place.
Here the coefficients follow the prior: their deviations from it stay fixed while b and A move, and
are sheared and stretched along with V. The moves go along the eigenvectors of w'w (the "axes"),
which are independent regressions given z unless the cells are weighted.
"""

import math
from dataclasses import dataclass

import numpy as np

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, padded, round_up, store, total
from jsdm.numerics.linear import add_scaled, dot, fill
from jsdm.numerics.products import combine, row_add, row_dot, row_set
from jsdm.numerics.random import accept, normal
from jsdm.sampler.arrays import Cells, Hierarchy, Products, Regression, Scratch, column_count
from jsdm.sampler.gibbs.hierarchy import RELAXATION, move_along_axis
from jsdm.sampler.gibbs.species_prior import of_group, set_deviations, tabulate_deviations
from jsdm.sampler.state import State

_STRETCHES = 5
# Tables of axes by species: the log-likelihood's slope, the change in the coefficients so far, and
# their deviations.
_SLOPE, _CHANGE, _DEVIATION = range(3)
_FITTED = 0  # A scratch vector.
_WORK, _CURVATURE = range(2)  # Scratch matrices.
_ROW = -1  # A scratch row by species.


@dataclass(frozen=True, eq=False)
class _Axes(ArrayGroup):
    vectors: np.ndarray  #: (axes, terms)
    inverse: np.ndarray  #: (terms, axes)
    information: np.ndarray  #: (axes,) the eigenvalues
    tables: np.ndarray  #: (3, axes, p)
    curvature: np.ndarray  #: (axes, axes, p) of the log-likelihood
    sigma_b: float
    tau: float
    learn_covariance: bool


@inner
def _rotate(by: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for a in range(len(by)):
        combine(rows, len(by), by[a], 0, out.shape[1], out[a])


@inner
def _rotate_square(by: np.ndarray, square: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """out = by square by', for the leading block of a symmetric matrix. `out` may be `square`."""
    c = len(by)
    for a in range(c):
        for b in range(c):
            work[a, b] = dot(by[a], square[b], c)
    for a in range(c):
        for b in range(a + 1):
            out[a, b] = out[b, a] = dot(work[a], by[b], c)


@inner
def _move(axes: _Axes, a: int, factor: float, row: np.ndarray) -> None:
    """Add factor * row to the coefficients along one axis."""
    row_add(axes.tables[_CHANGE, a], factor, row)
    for b in range(len(axes.vectors)):
        for j in range(0, len(row), WIDTH):
            fall = factor * load(axes.curvature, (a, b, j)) * load(row, j)
            store(axes.tables, (_SLOPE, b, j), load(axes.tables, (_SLOPE, b, j)) - fall)


@inner
def _tabulate(
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    products: Products,
    axes: _Axes,
    scratch: Scratch,
) -> None:
    c, size, rows = regression.bounds[0], column_count(regression), scratch.species_rows
    fitted, own = scratch.vectors[_FITTED], scratch.matrices[_CURVATURE]
    tabulate_deviations(regression, hierarchy, rows, fitted)
    _rotate(axes.vectors, rows, axes.tables[_DEVIATION])
    for j in range(len(cells.z)):
        gram, precision = products.gram[cells.gram_of[j]], cells.precision[j]
        combine(gram, size, regression.effects[j], 0, round_up(c), fitted)
        if cells.weighted[j]:
            _rotate_square(axes.vectors, gram, scratch.matrices[_WORK], own)
        for a in range(c):
            rows[a, j] = precision * (products.cross[j, a] - fitted[a])
            axes.curvature[a, a, j] = precision * axes.information[a]
            for b in range(c if cells.weighted[j] else 0):
                axes.curvature[a, b, j] = precision * own[a, b]
    _rotate(axes.vectors, rows, axes.tables[_SLOPE])
    for a in range(c):
        fill(axes.tables[_CHANGE, a], 0.0, rows.shape[1])


@inner
def _move_means(
    stream: np.ndarray, regression: Regression, hierarchy: Hierarchy, axes: _Axes, scratch: Scratch
) -> None:
    """Draw b and A, one axis at a time."""
    c, q, regressors = regression.bounds[0], len(hierarchy.x), scratch.species_rows
    row = regressors[_ROW]
    for k in range(q):
        row_set(regressors[k], 1.0, hierarchy.x[k])
    for d in range(c, column_count(regression)):
        for j in range(len(row)):
            regressors[q + d - c, j] = regression.effects[j, d] if j < len(hierarchy.group) else 0.0
    for a in range(c):
        row_set(row, 1.0, axes.curvature[a, a])
        axis, slope = axes.vectors[a], axes.tables[_SLOPE, a]
        move_along_axis(
            stream, regression, hierarchy, scratch, axis, row, slope, axes.sigma_b, axes.tau
        )
        _move(axes, a, 1.0, row)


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
def _move_covariance(
    stream: np.ndarray, hierarchy: Hierarchy, group: int, axes: _Axes, row: np.ndarray
) -> None:
    """For each pair of axes, add a multiple of the second's deviations to the first's.

    V changes to match, so only its own prior and the likelihood weigh the multiple. For two axes
    that is a normal draw.
    """
    precision, deviation = hierarchy.precision[group], axes.tables[_DEVIATION]
    c = len(precision)
    for a in range(c):
        for b in range(c):
            of_group(hierarchy, group, deviation[b], row)
            slope, summed = row_dot(axes.tables[_SLOPE, a], row), lanes(0.0)
            for j in range(0, len(row), WIDTH):
                summed += load(axes.curvature, (a, a, j)) * load(row, j) * load(row, j)
            curvature = total(summed)
            if a == b:  # The step must not depend on V. It suits deviations of about a half.
                whole = row_dot(axes.curvature[a, a], hierarchy.member[group])
                step = 2 / math.sqrt(2 * (c + 1) + 0.25 * whole)
                t = _draw_stretch(stream, slope, curvature, precision[a, a], c + 1, step) - 1
                back = 1 / (1 + t) - 1
            else:
                variance = 1 / (curvature + precision[a, a])
                t = (1 - RELAXATION) * variance * (slope + precision[a, b])
                t += math.sqrt((1 - RELAXATION**2) * variance) * normal(stream)
                back = -t
            _move(axes, a, t, row)
            row_add(deviation[a], t, row)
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
) -> None:
    rows, work = scratch.species_rows, scratch.matrices[_WORK]
    _tabulate(cells, regression, hierarchy, products, axes, scratch)
    _move_means(stream, regression, hierarchy, axes, scratch)
    if axes.learn_covariance:
        for group in range(len(hierarchy.member)):
            precision = hierarchy.precision[group]
            _rotate_square(axes.vectors, precision, work, precision)
            _move_covariance(stream, hierarchy, group, axes, rows[_ROW])
            _rotate_square(axes.inverse, precision, work, precision)
        _rotate(axes.inverse, axes.tables[_DEVIATION], rows)
        set_deviations(hierarchy, rows)
    _rotate(axes.inverse, axes.tables[_CHANGE], rows)
    for j in range(len(cells.z)):
        for term in range(regression.bounds[0]):
            regression.effects[j, term] += rows[term, j]


class InterweavingUpdate:
    """z and its products must be current."""

    def __init__(self, state: State) -> None:
        problem = state.problem
        p, c = len(problem.y), problem.w.shape[1]
        information, inverse = np.linalg.eigh(problem.w.T @ problem.w)
        arrays = (inverse.T.copy(), inverse.copy(), np.maximum(information, 0.0))
        numbers = (float(problem.sigma_b), float(problem.tau), problem.learn_covariance)
        self._axes = _Axes(*arrays, padded(3, c, p), padded(c, c, p), *numbers)

    def __call__(self, state: State) -> None:
        groups = (state.cells, state.regression, state.hierarchy, state.products, self._axes)
        state.call(_interweave, state.stream, *groups, state.scratch)
