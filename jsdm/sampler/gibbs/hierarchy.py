"""What the coefficients share: trait effects b, shifts A, covariance V, and the tree's signal.

Given the coefficients and loadings this is a multivariate regression of coef on [traits, loadings].
In the eigenvectors of the tree its rows are independent, and in those of V its columns are too.
"""

import math
from dataclasses import dataclass

import numpy as np

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import padded, round_up
from jsdm.numerics.linear import cholesky, diagonalise, fill, set_scaled, solve_upper
from jsdm.numerics.products import add_dots, combine, row_add, row_dot, row_set, weighted_gram
from jsdm.numerics.random import choose, gamma, normal, relax_gaussian
from jsdm.sampler.arrays import Hierarchy, Regression, Scratch, column_count
from jsdm.sampler.state import State

#: How new trait effects correlate with the old, given the coefficients.
RELAXATION = -0.85
_NEW, _GRAM, _VALUES, _AXES, _SYSTEM, _OLD = range(6)  # Scratch matrices.
_SCATTER, _ROOT = range(2)  # Those of the Wishart draw.
_LINEAR, _NOISE, _BEFORE = range(3)  # Scratch vectors.
_SQUARES, _WEIGHTED = range(2)  # Scratch rows by species.


@dataclass(frozen=True, eq=False)
class _Traits(ArrayGroup):
    x: np.ndarray  #: (q, p), in the tree's eigenvectors
    inverses: np.ndarray  #: (signals, p) the eigenvalues of Q^-1
    log_weights: np.ndarray  #: (signals,) the log prior, with the determinant's part
    work: np.ndarray  #: (signals,)
    sigma_b: float
    tau: float
    learn_covariance: bool


@inner
def in_tree_basis(hierarchy: Hierarchy, effects: np.ndarray, d: int, out: np.ndarray) -> None:
    """Column d of the effects as a padded row, in the tree's eigenvectors if there is a tree."""
    fill(out, 0.0, len(out))
    for j in range(len(effects)):
        if len(hierarchy.basis) == 0:
            out[j] = effects[j, d]
        elif effects[j, d] != 0:
            row_add(out, effects[j, d], hierarchy.basis[j])


@inner
def _regress(
    stream: np.ndarray, hierarchy: Hierarchy, traits: _Traits, scratch: Scratch, size: int
) -> None:
    """Read [b, A] from the scratch matrix `_OLD`, and leave new ones in `_NEW`.

    `deviation` holds the coefficients at first, and the new fit is taken from them.
    """
    c, q, width = len(hierarchy.precision), len(traits.x), len(hierarchy.inverse)
    result, gram, values, axes, system = (
        scratch.matrices[_NEW],
        scratch.matrices[_GRAM],
        scratch.matrices[_VALUES],
        scratch.matrices[_AXES],
        scratch.matrices[_SYSTEM],
    )
    regressors, row, linear = (
        scratch.species_rows,
        scratch.species_rows[len(scratch.species_rows) - 1],
        scratch.vectors[_LINEAR],
    )
    old = scratch.vectors[_BEFORE]
    weighted_gram(regressors, size, hierarchy.inverse, gram)
    for term in range(c):
        set_scaled(values[term], 1.0, hierarchy.precision[term], c)
        fill(result[term], 0.0, size)
    diagonalise(values, axes, c)
    for axis in range(c):
        combine(hierarchy.deviation, c, axes[axis], 0, width, row)
        for m in range(width):
            row[m] *= values[axis, axis] * hierarchy.inverse[m]
        fill(linear, 0.0, size)
        add_dots(regressors, size, row, 0, width, linear)
        for a in range(size):
            row_set(system[a][: round_up(size)], values[axis, axis], gram[a])
            system[a, a] += 1 / (traits.sigma_b if a < q else traits.tau) ** 2
        combine(scratch.matrices[_OLD], c, axes[axis], 0, round_up(size), old)
        relax_gaussian(stream, system, linear, old, RELAXATION, size, scratch.vectors[_NOISE])
        for term in range(c):
            for a in range(size):
                result[term, a] += axes[axis, term] * linear[a]
    for term in range(c):
        combine(regressors, size, result[term], 0, width, row)
        row_add(hierarchy.deviation[term], -1.0, row)


@inner
def _draw_precision(stream: np.ndarray, hierarchy: Hierarchy, p: int, scratch: Scratch) -> None:
    """V^-1 from its Wishart conditional, by Bartlett's decomposition."""
    c, scatter, root = len(hierarchy.precision), scratch.matrices[_SCATTER], scratch.matrices[_ROOT]
    for term in range(c):
        row_set(scratch.species_rows[term], 1.0, hierarchy.deviation[term])
    weighted_gram(scratch.species_rows, c, hierarchy.inverse, scatter)
    for term in range(c):
        scatter[term, term] += 1.0
        fill(hierarchy.precision[term], 0.0, c)
    cholesky(scatter, c)
    for k in range(c):
        for term in range(c):
            root[k, term] = normal(stream) if term > k else 0.0
        root[k, k] = math.sqrt(2 * gamma(stream, (c + 1 + p - k) / 2))
        solve_upper(scatter, root[k], c)
        for a in range(c):
            for b in range(c):
                hierarchy.precision[a, b] += root[k, a] * root[k, b]


@inner
def _draw_signal(
    stream: np.ndarray, hierarchy: Hierarchy, traits: _Traits, scratch: Scratch
) -> int:
    c, width = len(hierarchy.precision), len(hierarchy.inverse)
    squares, row = scratch.species_rows[_SQUARES], scratch.species_rows[_WEIGHTED]
    fill(squares, 0.0, width)
    for term in range(c):
        combine(hierarchy.deviation, c, hierarchy.precision[term], 0, width, row)
        for m in range(width):
            squares[m] += row[m] * hierarchy.deviation[term, m]
    for k in range(len(traits.work)):
        traits.work[k] = traits.log_weights[k] - 0.5 * row_dot(squares, traits.inverses[k])
    chosen = choose(stream, traits.work, len(traits.work))
    row_set(hierarchy.inverse, 1.0, traits.inverses[chosen])
    return chosen


@sampler_kernel
def _update(
    stream: np.ndarray,
    regression: Regression,
    hierarchy: Hierarchy,
    traits: _Traits,
    scratch: Scratch,
    trait_effect: np.ndarray,
    signal_index: np.ndarray,
) -> None:
    c, q = regression.bounds[0], len(traits.x)
    factors = column_count(regression) - c if traits.tau > 0 else 0
    for term in range(c):
        in_tree_basis(hierarchy, regression.effects, term, hierarchy.deviation[term])
    for a in range(q):
        row_set(scratch.species_rows[a], 1.0, traits.x[a])
    for h in range(factors):
        in_tree_basis(hierarchy, regression.effects, c + h, scratch.species_rows[q + h])
    for term in range(c):
        set_scaled(scratch.matrices[_OLD, term], 1.0, trait_effect[term], q)
        for h in range(factors):
            scratch.matrices[_OLD, term, q + h] = regression.shift[c + h, term]
    _regress(stream, hierarchy, traits, scratch, q + factors)
    for term in range(c):
        set_scaled(trait_effect[term], 1.0, scratch.matrices[_NEW, term], q)
        for h in range(factors):
            regression.shift[c + h, term] = scratch.matrices[_NEW, term, q + h]
    if traits.learn_covariance:
        _draw_precision(stream, hierarchy, len(regression.effects), scratch)
    if len(hierarchy.basis):
        signal_index[0] = _draw_signal(stream, hierarchy, traits, scratch)


class HierarchyUpdate:
    """Draws b and A together, then V, then the phylogenetic signal."""

    def __init__(self, state: State) -> None:
        problem = state.problem
        (p, q), c = problem.x.shape, problem.w.shape[1]
        x, inverses = padded(q, p), padded(len(problem.signals), p)
        x[:, :p], inverses[:, :p] = problem.x.T, 1.0
        if problem.relatedness is not None:
            eigenvalues, basis = problem.cache["tree"]
            x[:] = problem.x.T @ basis
            inverses[:, :p] = 1 / (1 + np.outer(problem.signals, eigenvalues - 1))
        log_weights = np.log(problem.signal_prior) + c / 2 * np.log(inverses[:, :p]).sum(axis=1)
        numbers = (float(problem.sigma_b), float(problem.tau), problem.learn_covariance)
        self._traits = _Traits(x, inverses, log_weights, np.empty(len(inverses)), *numbers)

    def __call__(self, state: State) -> None:
        groups = (state.regression, state.hierarchy, self._traits, state.scratch)
        state.call(_update, state.stream, *groups, state.trait_effect, state.signal_index)
