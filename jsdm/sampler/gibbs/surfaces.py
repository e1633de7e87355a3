"""Each species' own surfaces: their weights, scales and shared shapes, and their trade with terms.

A surface's functions are orthogonal over the sites, so drawing the weights one at a time loses
little. Unless its cells are weighted, a species needs only its products with the functions, which
for all species are one matrix product.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, padded, store, total
from jsdm.numerics.linear import add_scaled, dot, fill, set_scaled
from jsdm.numerics.products import add_dots, combine, row_add, row_dot, weighted_gram
from jsdm.numerics.random import accept, draw_gaussian, gamma, normal
from jsdm.sampler.arrays import Cells, Hierarchy, Regression, Scratch, is_left_out
from jsdm.sampler.gibbs.species_prior import conditional_mean, own_part, record_change
from jsdm.sampler.state import State

_PULL, _WEIGHT, _OWN_PULL, _OWN_WEIGHT = range(4)  # Scratch rows.
_OWN, _MEAN, _SHIFT, _NOISE = range(4)  # Scratch vectors.
_SYSTEM = 0  # A scratch matrix.


@dataclass(frozen=True, eq=False)
class _Functions(ArrayGroup):
    """For M functions in S blocks, and G groups of species."""

    basis: np.ndarray  #: (M, n)
    gram: np.ndarray  #: (M, M)
    bounds: np.ndarray  #: (S + 1,)
    scales: np.ndarray  #: (G, S)
    parts: np.ndarray  #: (S, n or M) room for each surface of one species
    slope: np.ndarray  #: (G, S) room for the log-likelihood's, as the surfaces are stretched
    curvature: np.ndarray  #: (G, S, S)


@dataclass(frozen=True, eq=False)
class _Trade(ArrayGroup):
    """Adding 1 to term t's coefficient takes `weights[t]` from the surfaces' weights."""

    weights: np.ndarray  #: (c, M)
    taken: np.ndarray  #: (c, n) what the surfaces then lose
    left: np.ndarray  #: (c, n) what the predictor gains
    gram: np.ndarray  #: (c, c) of `left`
    prior: np.ndarray  #: (G, c, c) the curvature of the weights' prior


@inner
def draw_in_turn(
    stream: np.ndarray,
    basis: np.ndarray,
    values: np.ndarray,
    prior: np.ndarray,
    pull: np.ndarray,
    weight: np.ndarray,
) -> None:
    """Draw each function's value, given the others. `prior` holds their precisions.

    The log-likelihood has the slope `pull` and the curvature `weight` by site. `pull` is kept so.
    """
    for m in range(len(values)):
        slope = curvature = lanes(0.0)
        for i in range(0, len(pull), WIDTH):
            value = load(basis, (m, i))
            slope += value * load(pull, i)
            curvature += value * value * load(weight, i)
        change = _change(stream, total(slope), total(curvature), prior[m], values[m])
        values[m] += change
        for i in range(0, len(pull), WIDTH):
            store(pull, i, load(pull, i) - change * load(weight, i) * load(basis, (m, i)))


@inner
def _change(stream: np.ndarray, slope: float, curvature: float, prior: float, now: float) -> float:
    variance = 1 / (curvature + prior)
    return variance * (slope - prior * now) + math.sqrt(variance) * normal(stream)


@inner
def _site_terms(cells: Cells, j: int, pull: np.ndarray, weight: np.ndarray) -> None:
    """By site, the slope and curvature of species j's log-likelihood."""
    for i in range(0, len(pull), WIDTH):
        own = cells.precision[j] * (load(cells.weight, (j, i)) if cells.weighted[j] else lanes(1.0))
        store(weight, i, own)
        store(pull, i, own * load(cells.z, (j, i)))


@sampler_kernel
def _trade_with_terms(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    trade: _Trade,
    scratch: Scratch,
) -> None:
    c, count = trade.weights.shape
    pull, weight, system = scratch.rows[_PULL], scratch.rows[_WEIGHT], scratch.matrices[_SYSTEM]
    own, mean, shift = scratch.vectors[_OWN], scratch.vectors[_MEAN], scratch.vectors[_SHIFT]
    for j in range(len(cells.z)):
        group, weights = hierarchy.group[j], cells.surface_weights[j]
        _site_terms(cells, j, pull, weight)
        fill(shift, 0.0, c)
        add_dots(trade.left, c, pull, 0, len(pull), shift)
        if cells.weighted[j]:
            weighted_gram(trade.left, c, weight, system)
        own_part(regression, j, own)
        kin = conditional_mean(hierarchy, j, own, mean)
        for term in range(c):
            precision = hierarchy.precision[group, term]
            if not cells.weighted[j]:
                set_scaled(system[term], cells.precision[j], trade.gram[term], c)
            add_scaled(system[term], kin, precision, c)
            add_scaled(system[term], 1.0, trade.prior[group, term], c)
            shift[term] += kin * (dot(precision, mean, c) - dot(precision, own, c))
            for m in range(count):
                shift[term] += trade.weights[term, m] * cells.surface_precision[j, m] * weights[m]
        for term in range(c):
            for other in range(c if is_left_out(hierarchy, j, term) else 0):
                system[term, other] = system[other, term] = term == other
        draw_gaussian(stream, system, shift, c, scratch.vectors[_NOISE])
        for term in range(c):
            if not is_left_out(hierarchy, j, term):
                regression.effects[j, term] += shift[term]
                add_scaled(weights, -shift[term], trade.weights[term], count)
                row_add(cells.surface[j], -shift[term], trade.taken[term])
                row_add(cells.z[j], -shift[term], trade.left[term])
        record_change(regression, hierarchy, j, own, mean)


@inner
def _share_out(
    stream: np.ndarray, cells: Cells, shape: np.ndarray, place: int, prior: np.ndarray
) -> None:
    """Move a shared function, and then its weights, while the other weights make up for it."""
    weights, precision = cells.surface_weights, cells.surface_precision
    for m in range(len(shape)):
        slope = curvature = 0.0
        for j in range(len(weights)):
            slope += weights[j, place] * precision[j, m] * weights[j, m]
            curvature += weights[j, place] ** 2 * precision[j, m]
        change = _change(stream, slope, curvature, prior[m], shape[m])
        shape[m] += change
        for j in range(len(weights)):
            weights[j, m] -= change * weights[j, place]
    for j in range(len(weights)):
        slope = curvature = 0.0
        for m in range(len(shape)):
            slope += shape[m] * precision[j, m] * weights[j, m]
            curvature += shape[m] ** 2 * precision[j, m]
        change = _change(stream, slope, curvature, precision[j, place], weights[j, place])
        weights[j, place] += change
        add_scaled(weights[j], -change, shape, len(shape))


@sampler_kernel
def _draw_shapes(
    stream: np.ndarray,
    cells: Cells,
    basis: np.ndarray,
    shapes: np.ndarray,
    prior: np.ndarray,
    scratch: Scratch,
) -> None:
    rows, own = scratch.rows, shapes.shape[1]
    pull, weight, fall = rows[_PULL], rows[_WEIGHT], rows[_OWN_PULL]
    for k in range(len(shapes)):
        loadings = cells.surface_weights[:, own + k]
        _share_out(stream, cells, shapes[k], own + k, prior)
        fill(pull, 0.0, len(pull))
        fill(weight, 0.0, len(pull))
        for j in range(len(cells.z)):
            _site_terms(cells, j, rows[_OWN_PULL], rows[_OWN_WEIGHT])
            row_add(pull, loadings[j], rows[_OWN_PULL])
            row_add(weight, loadings[j] ** 2, rows[_OWN_WEIGHT])
        combine(basis, own, shapes[k], 0, len(fall), fall)
        draw_in_turn(stream, basis, shapes[k], prior, pull, weight)
        combine(basis, own, shapes[k], 0, len(fall), basis[own + k])
        row_add(fall, -1.0, basis[own + k])
        for j in range(len(cells.z)):
            row_add(cells.z[j], loadings[j], fall)
            row_add(cells.surface[j], -loadings[j], fall)


@inner
def _draw_weighted(
    stream: np.ndarray, cells: Cells, functions: _Functions, j: int, group: int, scratch: Scratch
) -> None:
    pull, weight, weights = scratch.rows[_PULL], scratch.rows[_WEIGHT], cells.surface_weights[j]
    _site_terms(cells, j, pull, weight)
    draw_in_turn(stream, functions.basis, weights, cells.surface_precision[j], pull, weight)
    for s in range(len(functions.parts)):
        first, last, part = functions.bounds[s], functions.bounds[s + 1], functions.parts[s]
        combine(functions.basis[first:], last - first, weights[first:], 0, len(pull), part)
        functions.slope[group, s] += row_dot(pull, part)
        for other in range(s + 1):
            summed = lanes(0.0)
            for i in range(0, len(pull), WIDTH):
                summed += load(weight, i) * load(part, i) * load(functions.parts, (other, i))
            functions.curvature[group, s, other] += total(summed)


@inner
def _draw_plain(
    stream: np.ndarray, cells: Cells, functions: _Functions, j: int, group: int, pull: np.ndarray
) -> None:
    """`pull` holds the products of the species' residuals with the functions."""
    gram, weights, precision = functions.gram, cells.surface_weights[j], cells.precision[j]
    for m in range(len(weights)):
        slope, curvature = precision * pull[m], precision * gram[m, m]
        change = _change(stream, slope, curvature, cells.surface_precision[j, m], weights[m])
        weights[m] += change
        row_add(pull, -change, gram[m])
    for s in range(len(functions.parts)):
        first, last, part = functions.bounds[s], functions.bounds[s + 1], functions.parts[s]
        combine(gram[first:], last - first, weights[first:], 0, len(pull), part)
        functions.slope[group, s] += precision * dot(weights[first:], pull[first:], last - first)
        for other in range(s + 1):
            start, size = functions.bounds[other], functions.bounds[other + 1]
            shared = dot(weights[start:], part[start:], size - start)
            functions.curvature[group, s, other] += precision * shared


@inner
def _draw_scale(
    stream: np.ndarray,
    cells: Cells,
    hierarchy: Hierarchy,
    functions: _Functions,
    group: int,
    s: int,
) -> None:
    """A step given the weights, and then a draw that stretches them with the scale."""
    first, last, count, squares = functions.bounds[s], functions.bounds[s + 1], 0, 0.0
    for j in range(len(cells.z)):
        if hierarchy.group[j] == group:
            weights = cells.surface_weights[j][first:]
            count, squares = count + last - first, squares + dot(weights, weights, last - first)
    variance = functions.scales[group, s] ** 2
    if count > 1:
        proposed = squares / (2 * gamma(stream, (count - 1) / 2))
        variance = proposed if accept(stream, (variance - proposed) / 2) else variance
    slope, curvature = functions.slope[group], functions.curvature[group]
    g = 1 + _change(stream, slope[s], curvature[s, s], variance, 1.0)
    for later in range(s + 1, len(slope)):
        slope[later] -= (g - 1) * curvature[later, s]
    functions.scales[group, s] = abs(g) * math.sqrt(variance)
    for j in range(len(cells.z)):
        if hierarchy.group[j] == group:
            weights = cells.surface_weights[j][first:]
            set_scaled(weights, g, weights, last - first)


@sampler_kernel
def _draw_surfaces(
    stream: np.ndarray,
    cells: Cells,
    hierarchy: Hierarchy,
    functions: _Functions,
    pulls: np.ndarray,
    scratch: Scratch,
) -> None:
    for j in range(len(cells.z)):
        if cells.weighted[j]:
            _draw_weighted(stream, cells, functions, j, hierarchy.group[j], scratch)
        else:
            _draw_plain(stream, cells, functions, j, hierarchy.group[j], pulls[j])
        row_add(cells.z[j], 1.0, cells.surface[j])
    for group in range(len(functions.scales)):
        for s in range(len(functions.parts)):
            _draw_scale(stream, cells, hierarchy, functions, group, s)


class SurfaceUpdate:
    """The cells must hold residuals. No later step of the sweep may rescale a species."""

    def __init__(self, state: State) -> None:
        assert state.problem.surfaces is not None
        basis, (groups, count) = state.surface_basis, state.surface_scales.shape
        gram = padded(len(basis), len(basis))
        gram[:, : len(basis)] = basis @ basis.T
        parts = padded(count, max(basis.shape))
        room = parts, np.zeros((groups, count)), np.zeros((groups, count, count))
        bounds = np.array(state.problem.surfaces.blocks, np.int64)
        self._functions = _Functions(basis, gram, bounds, state.surface_scales, *room)
        self._shape_prior = np.full(state.shapes.shape[1], float(count - len(state.shapes)))
        self._pulls = padded(len(state.cells.z), len(basis))

    def __call__(self, state: State) -> None:
        cells, functions, hierarchy = state.cells, self._functions, state.hierarchy
        basis, own = functions.basis, len(self._shape_prior)
        shapes = (basis, state.shapes, self._shape_prior)
        state.call(_draw_shapes, state.stream, cells, *shapes, state.scratch)
        functions.gram[own:, : len(basis)] = products = basis[own:] @ basis.T
        functions.gram[:, own : len(basis)] = products.T
        groups = (cells, state.regression, hierarchy, self._trade(state), state.scratch)
        state.call(_trade_with_terms, state.stream, *groups)
        if not cells.weighted.all():
            self._pulls[:, : len(basis)] = cells.z @ basis.T
        functions.slope[:] = functions.curvature[:] = 0.0
        given = (cells, hierarchy, functions, self._pulls, state.scratch)
        state.call(_draw_surfaces, state.stream, *given)
        state.lay_out_surfaces()
        cells.z[...] -= cells.surface

    def _trade(self, state: State) -> _Trade:
        """The surfaces' best imitation of each term, at their present scales."""
        basis, bounds = self._functions.basis, self._functions.bounds
        terms = state.regression.design[: state.regression.bounds[0]]
        precisions = np.repeat(state.surface_scales**-2, np.diff(bounds), axis=1)
        system = self._functions.gram[:, : len(basis)] + np.diag(precisions.mean(axis=0))
        root = linalg.cho_factor(system, overwrite_a=True, check_finite=False)
        weights = np.array(linalg.cho_solve(root, basis @ terms.T, check_finite=False).T, order="C")
        taken = weights @ basis
        left = terms - taken
        prior = (weights * precisions[:, None]) @ weights.T
        return _Trade(weights, taken, left, left @ left.T, prior)
