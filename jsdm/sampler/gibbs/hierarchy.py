"""What the coefficients share: trait effects b, shifts A, covariance V, and the tree's signal.

Given the coefficients and loadings this is a multivariate regression of coef on [traits, loadings],
whose contrasts are independent. Each group of species has its own b, V and signal, and all share A.
It is drawn along one eigenvector of the groups' mean V^-1 at a time. With one group these are
independent.
"""

import math
from dataclasses import dataclass

import numpy as np

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import padded, round_up
from jsdm.numerics.linear import (
    add_scaled,
    cholesky,
    diagonalise,
    dot,
    fill,
    set_scaled,
    solve_upper,
)
from jsdm.numerics.products import add_dots, combine, row_add, weighted_gram
from jsdm.numerics.random import choose, gamma, normal, relax_gaussian
from jsdm.sampler.arrays import Hierarchy, Regression, Scratch, column_count
from jsdm.sampler.contrasts import Merges, add_log_densities, set_basis
from jsdm.sampler.gibbs.species_prior import (
    add_to_contrasts,
    contrasts_of,
    of_group,
    set_deviations,
    tabulate_deviations,
)
from jsdm.sampler.state import State

#: How new trait effects correlate with the old, given the coefficients.
RELAXATION = -0.85
_VALUES, _AXES, _SYSTEM, _SCATTER, _ROOT = range(5)  # Scratch matrices.
_OLD, _NEW, _NOISE, _PULL = range(4)  # Scratch vectors.
_WEIGHT, _SLOPE, _ROW = range(-3, 0)  # Scratch rows by species, after the regressors.


@dataclass(frozen=True, eq=False)
class _Priors(ArrayGroup):
    signals: np.ndarray  #: the grid, padded
    log_prior: np.ndarray  #: (signals,)
    log_weights: np.ndarray  #: room, padded
    chosen: np.ndarray  #: (groups,) room for their signals
    sigma_b: float
    tau: float
    learn_covariance: bool
    has_tree: bool


@inner
def move_along_axis(
    stream: np.ndarray,
    regression: Regression,
    hierarchy: Hierarchy,
    scratch: Scratch,
    axis: np.ndarray,
    weight: np.ndarray,
    slope: np.ndarray,
    sigma_b: float,
    tau: float,
) -> None:
    """Draw [b, A] along one axis of the terms, and leave the change in their fit in `weight`.

    The regressors are the first scratch rows by species. Their fit has a Gaussian likelihood, with
    this `slope` and the curvature `weight`.
    """
    c, q, regressors = regression.bounds[0], len(hierarchy.x), scratch.species_rows
    size = q + (column_count(regression) - c if tau > 0 else 0)
    system, old, new = scratch.matrices[_SYSTEM], scratch.vectors[_OLD], scratch.vectors[_NEW]
    fill(old, 0.0, q)
    for term in range(c):
        add_scaled(old, axis[term], hierarchy.trait_effect[term], q)
    for k in range(q, size):
        old[k] = dot(axis, regression.shift[c + k - q], c)
    weighted_gram(regressors, size, weight, system)
    for k in range(size):
        fill(system[k][size:], 0.0, round_up(size) - size)
    combine(system, size, old, 0, round_up(size), new)
    add_dots(regressors, size, slope, 0, len(slope), new)
    for k in range(size):
        system[k, k] += 1 / (sigma_b if k < q else tau) ** 2
    relax_gaussian(stream, system, new, old, RELAXATION, size, scratch.vectors[_NOISE])
    add_scaled(new, -1.0, old, size)
    for term in range(c):
        add_scaled(hierarchy.trait_effect[term], axis[term], new, q)
    for k in range(q, size):
        add_scaled(regression.shift[c + k - q], new[k], axis, c)
    combine(regressors, size, new, 0, len(weight), weight)


@inner
def _regress(
    stream: np.ndarray,
    regression: Regression,
    hierarchy: Hierarchy,
    priors: _Priors,
    scratch: Scratch,
) -> None:
    c, q, rows = regression.bounds[0], len(hierarchy.x), scratch.species_rows
    values, axes, pull = scratch.matrices[_VALUES], scratch.matrices[_AXES], scratch.vectors[_PULL]
    weight, slope, row = rows[_WEIGHT], rows[_SLOPE], rows[_ROW]
    for k in range(q):
        fill(rows[k], 0.0, len(row))
        for j in range(len(hierarchy.group)):
            add_to_contrasts(hierarchy, rows[k], j, hierarchy.x[k, j])
    for d in range(c, column_count(regression) if priors.tau > 0 else c):
        contrasts_of(hierarchy, regression.effects, d, rows[q + d - c])
    for term in range(c):
        fill(values[term], 0.0, c)
        for precision in hierarchy.precision:
            add_scaled(values[term], 1.0, precision[term], c)
    diagonalise(values, axes, c)
    for a in range(c):
        fill(weight, 0.0, len(row))
        fill(slope, 0.0, len(row))
        for group in range(len(hierarchy.member)):
            for term in range(c):
                pull[term] = dot(hierarchy.precision[group, term], axes[a], c)
            row_add(weight, dot(pull, axes[a], c), hierarchy.member[group])
            combine(hierarchy.deviation, c, pull, 0, len(row), row)
            of_group(hierarchy, group, row, row)
            row_add(slope, 1.0, row)
        move_along_axis(
            stream,
            regression,
            hierarchy,
            scratch,
            axes[a],
            weight,
            slope,
            priors.sigma_b,
            priors.tau,
        )
        for term in range(c):
            row_add(hierarchy.deviation[term], -axes[a, term], weight)


@inner
def _draw_precision(stream: np.ndarray, hierarchy: Hierarchy, group: int, scratch: Scratch) -> None:
    """V^-1 from its Wishart conditional, by Bartlett's decomposition."""
    precision, member = hierarchy.precision[group], hierarchy.member[group]
    c, scatter, root = len(precision), scratch.matrices[_SCATTER], scratch.matrices[_ROOT]
    count = dot(member, member, len(member))
    weighted_gram(hierarchy.deviation, c, member, scatter)
    for term in range(c):
        scatter[term, term] += 1.0
        fill(precision[term], 0.0, c)
    cholesky(scatter, c)
    for k in range(c):
        for term in range(c):
            root[k, term] = normal(stream) if term > k else 0.0
        root[k, k] = math.sqrt(2 * gamma(stream, (c + 1 + count - k) / 2))
        solve_upper(scatter, root[k], c)
        for a in range(c):
            for b in range(c):
                precision[a, b] += root[k, a] * root[k, b]


@inner
def _draw_signal(
    stream: np.ndarray,
    hierarchy: Hierarchy,
    merges: Merges,
    priors: _Priors,
    group: int,
    scratch: Scratch,
) -> int:
    """The deviations by species must be in the first scratch rows."""
    c, rows, root = len(hierarchy.deviation), scratch.species_rows, scratch.matrices[_ROOT]
    count, column = len(priors.log_prior), scratch.vectors[_PULL]
    for term in range(c):
        set_scaled(root[term], 1.0, hierarchy.precision[group, term], c)
    cholesky(root, c)
    for term in range(c):
        for k in range(c):
            column[k] = root[k, term] if k >= term else 0.0
        combine(rows, c, column, 0, rows.shape[1], rows[c + term])
    set_scaled(priors.log_weights, 1.0, priors.log_prior, count)
    add_log_densities(hierarchy, merges, group, rows[c:], priors.signals, priors.log_weights)
    return choose(stream, priors.log_weights, count)


@sampler_kernel
def _update(
    stream: np.ndarray,
    regression: Regression,
    hierarchy: Hierarchy,
    merges: Merges,
    priors: _Priors,
    scratch: Scratch,
    signal_index: np.ndarray,
    draw: bool,
) -> None:
    groups = len(hierarchy.member)
    if draw:
        _regress(stream, regression, hierarchy, priors, scratch)
        for group in range(groups if priors.learn_covariance else 0):
            _draw_precision(stream, hierarchy, group, scratch)
        if not priors.has_tree:
            return
    tabulate_deviations(regression, hierarchy, scratch.species_rows, scratch.vectors[_OLD])
    for group in range(groups):
        if draw:
            signal_index[group] = _draw_signal(stream, hierarchy, merges, priors, group, scratch)
        priors.chosen[group] = priors.signals[signal_index[group]]
    if not draw:
        set_basis(hierarchy, merges, priors.chosen)
        set_deviations(hierarchy, scratch.species_rows)


class HierarchyUpdate:
    """Draws b and A together, then V, then the phylogenetic signal."""

    def __init__(self, state: State) -> None:
        problem, count = state.problem, len(state.problem.signals)
        signals = padded(count)
        signals[:count] = problem.signals
        arrays = (signals, np.log(problem.signal_prior), padded(count), np.zeros(problem.n_groups))
        numbers = (float(problem.sigma_b), float(problem.tau), problem.learn_covariance)
        self._priors = _Priors(*arrays, *numbers, problem.kinship is not None)

    def __call__(self, state: State, draw: bool = True) -> None:
        groups = (state.regression, state.hierarchy, state.merges, self._priors, state.scratch)
        state.call(_update, state.stream, *groups, state.signal_index, draw)

    def lay_out(self, state: State) -> None:
        """Work out the contrasts afresh. A sweep begins so, and they need not be saved."""
        self(state, draw=False)
