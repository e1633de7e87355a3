"""Each species given the factors: its scale or noise, its sparsity pattern, and its effects.

These updates need only the products of z and the design, so their cost does not grow with the
sites.
"""

import math

import numpy as np

from jsdm.numerics.cell_kinds import COUNT, GAUSSIAN
from jsdm.numerics.compiler.kernels import inline, inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, load, round_up, store
from jsdm.numerics.linear import (
    add_scaled,
    cholesky,
    dot,
    fill,
    set_scaled,
    solve_lower,
    solve_upper,
)
from jsdm.numerics.products import add_dots, combine, eliminate, row_dot, sweep_pivot, weighted_gram
from jsdm.numerics.random import accept, gamma, normal, normals, uniform
from jsdm.sampler.arrays import (
    Cells,
    Hierarchy,
    Products,
    Regression,
    Scratch,
    carried_prior,
    column_count,
    is_left_out,
    rescale_carried,
)
from jsdm.sampler.gibbs.species_prior import (
    conditional_mean,
    own_part,
    record_change,
    shared_precision,
)
from jsdm.sampler.state import State

_PRIOR, _SYSTEM, _SMALL = range(3)  # Scratch matrices.
# Scratch vectors.
_BEFORE, _MEAN, _LINEAR, _WORK, _NOISE, _VALUES, _USED = range(7)
_WEIGHTED, _WEIGHT, _PACKED = range(3)  # Scratch rows.
#: With less than this share of its cells observed, a weighted column's products skip the others.
_FEW_CELLS = 0.5


@inner
def draw_scale(stream: np.ndarray, power: float, square: float, linear: float) -> float:
    """A draw from g^power exp(-square g^2 / 2 + linear g) on g > 0, by rejection."""
    mode = (linear + math.sqrt(linear * linear + 4 * square * power)) / (2 * square)
    if not 0 < mode < math.inf:
        return math.nan
    while linear >= 0:  # A normal envelope at the mode.
        ratio = 1 + normal(stream) / (mode * math.sqrt(square))
        if ratio > 0 and accept(stream, power * (math.log(ratio) - ratio + 1)):
            return ratio * mode
    while True:  # A gamma envelope with the same mode.
        g = gamma(stream, power + 1) * mode / power
        if accept(stream, -0.5 * square * (g - mode) ** 2):
            return g


@inner
def _scan_pattern(
    stream: np.ndarray,
    regression: Regression,
    j: int,
    system: np.ndarray,
    linear: np.ndarray,
    scratch: Scratch,
) -> None:
    """Gibbs steps on whether each loading is 0, with all the species' effects integrated out.

    Factors of few units, or of long range, are nearly collinear, and would hold each other's
    loadings in place. A loading that comes on is set to 1 until it is drawn.
    """
    c, count = regression.bounds[0], column_count(regression) - regression.bounds[0]
    effects, odds = regression.effects[j][c:], regression.odds[j][c:]
    swept, work, variance = scratch.matrices[_SMALL], scratch.vectors[_WORK], regression.variance[j]
    choices = 0
    for h in range(count):
        choices += odds[h] < math.inf
    if not choices:
        return
    for h in range(count + 1):  # The linear term is a last row and column.
        set_scaled(swept[h], 1.0, (system[c + h] if h < count else linear)[c:], count)
        fill(swept[h][count:], 0.0, round_up(count + 1) - count)
    for h in range(count):
        swept[h, count] = linear[c + h]
        swept[h, h] += 1 / variance[c + h]
    for h in range(count):
        if effects[h] != 0 or odds[h] == math.inf:
            sweep_pivot(swept, count + 1, h, 1.0, work)
    for h in range(count):
        if odds[h] < math.inf:
            is_on, u = effects[h] != 0, uniform(stream)
            curvature = -1 / swept[h, h] if is_on else swept[h, h]
            square = swept[h, count] ** 2 / abs(swept[h, h])
            hurdle = math.log(variance[c + h] * curvature * (u / ((1 - u) * odds[h])) ** 2)
            if (square > hurdle) != is_on:
                sweep_pivot(swept, count + 1, h, -1.0 if is_on else 1.0, work)
                effects[h] = not is_on


@inner
def _draw_effects(
    stream: np.ndarray,
    regression: Regression,
    j: int,
    system: np.ndarray,
    linear: np.ndarray,
    scratch: Scratch,
) -> None:
    """Draw the loadings that are not 0 together, and then the coefficients given them."""
    c, size, effects = regression.bounds[0], column_count(regression), regression.effects[j]
    small, values, noise, used = (
        scratch.matrices[_SMALL],
        scratch.vectors[_VALUES],
        scratch.vectors[_NOISE],
        scratch.vectors[_USED],
    )
    count = 0
    for d in range(c, size):
        if effects[d] != 0 or regression.odds[j, d] == math.inf:
            used[count], values[count] = d, linear[d]
            for k in range(count + 1):
                small[count, k] = system[d, np.uint64(used[k])]
            small[count, count] += 1 / regression.variance[j, d]
            count += 1
    normals(stream, noise, c + count)
    cholesky(small, count)
    solve_lower(small, values, count)
    for k in range(count):
        values[k] += noise[c + k]
    solve_upper(small, values, count)
    for term in range(c):
        effects[term] = linear[term] + noise[term]
    for k in range(count):
        effects[np.uint64(used[k])] = values[k]
        add_scaled(effects, -values[k], system[np.uint64(used[k])], c)
    solve_upper(system, effects, c)


@inline
def _pack(values: np.ndarray, places: np.ndarray, count: int, out: np.ndarray) -> None:
    for k in range(np.uint64(count)):
        out[k] = values[np.uint64(np.int64(places[k]))]
    fill(out[count:], 0.0, round_up(count) - count)


@inner
def _weighted_products(
    cells: Cells, regression: Regression, products: Products, j: int, scratch: Scratch
) -> None:
    size, width, row = column_count(regression), cells.z.shape[1], scratch.rows[_WEIGHTED]
    design, weight, z = regression.design, cells.weight[j], cells.z[j]
    if cells.observed[j] < _FEW_CELLS * cells.n:  # Pack them together.
        design, weight, z = scratch.factor_rows, scratch.rows[_WEIGHT], scratch.rows[_PACKED]
        count = 0
        for i in range(cells.n):
            row[count] = i
            count += cells.sign[j, i] != 0
        width = round_up(count)
        for a in range(size):
            _pack(regression.design[a], row, count, design[a])
        _pack(cells.weight[j], row, count, weight)
        _pack(cells.z[j], row, count, z)
    for i in range(0, width, WIDTH):
        store(row, i, load(weight, i) * load(z, i))
    fill(products.cross[j], 0.0, size)
    add_dots(design, size, row, 0, width, products.cross[j])
    products.square[j] = row_dot(row[:width], z)
    weighted_gram(design, size, weight[:width], products.gram[cells.gram_of[j]])


@inner
def _quadratic(matrix: np.ndarray, values: np.ndarray, size: int, work: np.ndarray) -> float:
    combine(matrix, size, values, 0, round_up(size), work)
    return dot(work, values, size)


@sampler_kernel
def _update_species(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    products: Products,
    scratch: Scratch,
    noise_shape: float,
    noise_rate: float,
) -> None:
    c, size = regression.bounds[0], column_count(regression)
    prior, system = scratch.matrices[_PRIOR], scratch.matrices[_SYSTEM]
    before, mean, linear, work = (
        scratch.vectors[_BEFORE],
        scratch.vectors[_MEAN],
        scratch.vectors[_LINEAR],
        scratch.vectors[_WORK],
    )
    factorised_for = (0.0, 0.0)
    for j in range(len(cells.z)):
        effects, cross = regression.effects[j], products.cross[j]
        gram, group = products.gram[cells.gram_of[j]], hierarchy.group[j]
        if j == 0 or group != hierarchy.group[j - 1]:
            shared_precision(regression, hierarchy.precision[group], prior)
            factorised_for = (0.0, 0.0)
        if cells.weighted[j]:
            _weighted_products(cells, regression, products, j, scratch)
        own_part(regression, j, before)
        weight = conditional_mean(hierarchy, j, before, mean)
        combine(prior, c, mean, 0, round_up(size), linear)

        squares = products.square[j] - 2 * dot(effects, cross, size)
        squares = max(squares + _quadratic(gram, effects, size, work), 0.0)
        if cells.kind[j] == GAUSSIAN:
            count = cells.observed[j] if cells.weighted[j] else cells.n
            cells.precision[j] = gamma(stream, noise_shape + count / 2) / (noise_rate + squares / 2)
        elif cells.kind[j] != COUNT:
            power, carried = carried_prior(cells, j)
            power += cells.n - 1
            squares += weight * _quadratic(prior, effects, size, work) + carried
            for term in range(c):
                power += not is_left_out(hierarchy, j, term)
            for d in range(c, size):
                if effects[d] != 0:
                    squares += effects[d] ** 2 / regression.variance[j, d]
                    power += 1
            g = draw_scale(stream, power, squares, weight * dot(effects, linear, size))
            cells.stretch[j] = g
            for d in range(size):
                effects[d] *= g
                cross[d] *= g
            rescale_carried(cells, j, g)

        precision = cells.precision[j]
        if (precision, weight) != factorised_for or cells.weighted[j] or len(hierarchy.hidden):
            for a in range(size):
                for b in range(0, size, WIDTH):
                    store(
                        system,
                        (a, b),
                        precision * load(gram, (a, b)) + weight * load(prior, (a, b)),
                    )
            for term in range(c):
                for d in range(size if is_left_out(hierarchy, j, term) else 0):
                    system[term, d] = system[d, term] = d == term
            eliminate(system, c, size, work)
            factorised_for = (0.0 if cells.weighted[j] else precision, weight)
        for d in range(size):
            linear[d] = precision * cross[d] + weight * linear[d]
        solve_lower(system, linear, c)
        for d in range(c, size):
            linear[d] -= dot(system[d], linear, c)
        _scan_pattern(stream, regression, j, system, linear, scratch)
        _draw_effects(stream, regression, j, system, linear, scratch)
        for term in range(c):
            if is_left_out(hierarchy, j, term):
                effects[term] = 0.0
        record_change(regression, hierarchy, j, before, work)


def update_species(state: State) -> None:
    """Update every species in turn. z, its products and the factors must be current."""
    groups = (state.cells, state.regression, state.hierarchy, state.products, state.scratch)
    state.call(_update_species, state.stream, *groups, *state.problem.noise_prior)
