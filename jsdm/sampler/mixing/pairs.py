"""Move a pair of factors, and the first one's prior, with their loadings integrated out.

The pair is rotated, and the first factor takes on some of the second. Sparse loadings do not
follow: each species chooses afresh among no loading, either and both. That lets factors trade
species, merge and part, and lets variance pass to a coarser level.

The coefficients stay as they are, and their prior weighs the loadings too. A tree ties that prior
across species. So there coef - A loadings stays, and the regressor of column d is its factor plus
w A_d, which holds the loadings more tightly.
"""

import math
from dataclasses import dataclass

import numpy as np

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, log, sqrt
from jsdm.numerics.compiler.kernels import inline, inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, round_up, store, total
from jsdm.numerics.linear import add_scaled, dot, fill, set_scaled
from jsdm.numerics.products import combine, row_add, row_dot, row_set
from jsdm.numerics.random import accept, below, normal, normals, uniform
from jsdm.sampler.arrays import (
    Cells,
    Columns,
    Hierarchy,
    Products,
    Regression,
    Scratch,
    column_count,
)
from jsdm.sampler.field import Field, gather, whiten
from jsdm.sampler.gibbs.sis import Sparsity, make_sparsity, set_odds, set_variance
from jsdm.sampler.gibbs.species_prior import of_group
from jsdm.sampler.state import State

#: Pairs that are tried for each factor.
_TRIES = 1.0
#: Strong factors can start in a wrong rotation and be slow to leave it, so warm-up tries more.
_WARMUP_TRIES = 3.0
# Rows of the table by species, two of each: a regressor's product with the residual, and the prior
# variance and probability of a loading. Then the regressors' three products with each other, a
# trial variance and probability, and the weights of the four patterns of loadings.
_T, _VARIANCE, _CHANCE, _GRAM, _TRIAL_VARIANCE, _TRIAL_CHANCE, _WEIGHTS = 0, 2, 4, 6, 9, 10, 11
_NEITHER, _FIRST, _SECOND, _BOTH = range(4)
# Scratch vectors, two of each: a regressor in terms of the design, and that times a Gram matrix.
_REGRESSOR, _PRODUCT, _TRIAL_BETA = 0, 2, 4
_BY_UNIT, _WHITE = 0, 1  # Scratch rows, the second one for each factor.

#: The new factors are (m[0], m[1]) and (m[2], m[3]) times the old ones. The determinant is 1.
Mixture = tuple[float, float, float, float]
#: A symmetric 2 by 2 matrix, as its first, off-diagonal and last entries.
Square = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class _Partners(ArrayGroup):
    coarser: np.ndarray  #: by level, whether its factors are constant within this level's units
    level: int
    tau: float
    has_tree: bool


@elementwise
def _patterns(
    t1: Value,
    t2: Value,
    s11: Value,
    s12: Value,
    s22: Value,
    v1: Value,
    v2: Value,
    p1: Value,
    p2: Value,
) -> tuple[Value, Value, Value, Value, Value]:
    """The weights of no loading, the first, the second and both; and the log of their unit."""
    a, b, c = 1 + v1 * s11, 1 + v2 * s22, s12 * v1 * v2
    inverse = 1 / (a * b - c * s12)
    top = 0.5 * inverse * (v1 * b * t1 * t1 - 2 * c * t1 * t2 + v2 * a * t2 * t2)
    over_a, over_b = 1 / a, 1 / b
    first = sqrt.formula(over_a) * exp.formula(0.5 * v1 * t1 * t1 * over_a - top)
    second = sqrt.formula(over_b) * exp.formula(0.5 * v2 * t2 * t2 * over_b - top)
    neither = (1 - p1) * (1 - p2) * exp.formula(-top)
    both = p1 * p2 * sqrt.formula(inverse)
    return neither, p1 * (1 - p2) * first, (1 - p1) * p2 * second, both, top


@inline
def _form(square: Square, a: float, b: float, c: float, d: float) -> float:
    """(a, b) square (c, d)'."""
    return a * c * square[0] + (a * d + b * c) * square[1] + b * d * square[2]


@inline
def _mixed(table: np.ndarray, m: Mixture, j: int) -> tuple[float, float, float, float, float]:
    """For a lane of species, the new regressors' products with the residual and each other."""
    t1, t2 = load(table, (_T, j)), load(table, (_T + 1, j))
    gram = load(table, (_GRAM, j)), load(table, (_GRAM + 1, j)), load(table, (_GRAM + 2, j))
    a, b, c, d = m
    squares = _form(gram, a, b, a, b), _form(gram, a, b, c, d), _form(gram, c, d, c, d)
    return a * t1 + b * t2, c * t1 + d * t2, squares[0], squares[1], squares[2]


@inner
def _evidence(table: np.ndarray, m: Mixture, trial: bool) -> float:
    """The log-likelihood, under the first column's `trial` prior if need be.

    The patterns' weights are left in the table.
    """
    variance, chance = (_TRIAL_VARIANCE, _TRIAL_CHANCE) if trial else (_VARIANCE, _CHANCE)
    summed = lanes(0.0)
    for j in range(0, table.shape[1], WIDTH):
        t1, t2, s11, s12, s22 = _mixed(table, m, j)
        v1, v2 = load(table, (variance, j)), load(table, (_VARIANCE + 1, j))
        p1, p2 = load(table, (chance, j)), load(table, (_CHANCE + 1, j))
        w0, w1, w2, w3, top = _patterns(t1, t2, s11, s12, s22, v1, v2, p1, p2)
        store(table, (_WEIGHTS + _NEITHER, j), w0)
        store(table, (_WEIGHTS + _FIRST, j), w1)
        store(table, (_WEIGHTS + _SECOND, j), w2)
        store(table, (_WEIGHTS + _BOTH, j), w3)
        summed += log(w0 + w1 + w2 + w3) + top
    return total(summed)


@inner
def _tabulate(
    cells: Cells,
    regression: Regression,
    products: Products,
    pair: tuple[int, int],
    carried: int,
    scratch: Scratch,
) -> None:
    """The likelihood's terms. `carried` is the number of coefficients that follow the loadings."""
    size, table, c = column_count(regression), scratch.species_rows, carried
    regressors, times = scratch.vectors[_REGRESSOR:], scratch.vectors[_PRODUCT:]
    for k in range(2):
        fill(regressors[k], 0.0, size)
        set_scaled(regressors[k], 1.0, regression.shift[pair[k]], c)
        regressors[k, pair[k]] = 1.0
    p, used, gram = len(cells.z), -1, (0.0, 0.0, 0.0)
    for row in range(_WEIGHTS):
        fill(table[row][p:], 0.0, table.shape[1] - p)
    for j in range(p):
        if cells.gram_of[j] != used:
            used = cells.gram_of[j]
            for k in range(2):
                combine(products.gram[used], size, regressors[k], 0, round_up(size), times[k])
                fill(times[k][size:], 0.0, round_up(size) - size)
            first, second = times[0], times[1]
            gram = (
                first[pair[0]] + dot(regressors[0], first, c),
                second[pair[0]] + dot(regressors[0], second, c),
                second[pair[1]] + dot(regressors[1], second, c),
            )
        effects, cross, precision = regression.effects[j], products.cross[j], cells.precision[j]
        for k in range(3):
            table[_GRAM + k, j] = precision * gram[k]
        for k in range(2):
            d = pair[k]
            t = (
                cross[d]
                + dot(cross, regressors[k], c)
                - row_dot(effects[: round_up(size)], times[k])
            )
            own = gram[k] * effects[pair[0]] + gram[k + 1] * effects[pair[1]]
            table[_T + k, j] = precision * (t + own)
            table[_VARIANCE + k, j] = regression.variance[j, d]
            table[_CHANCE + k, j] = 1 / (1 + 1 / regression.odds[j, d])


@inner
def _add_prior_terms(
    regression: Regression, hierarchy: Hierarchy, pair: tuple[int, int], scratch: Scratch
) -> None:
    """Add the terms of the coefficients' prior. The deviations must be those with no loadings."""
    c, table, pulls = regression.bounds[0], scratch.species_rows, scratch.vectors[_PRODUCT:]
    row, shifts = table[_TRIAL_CHANCE], (regression.shift[pair[0]], regression.shift[pair[1]])
    for group in range(len(hierarchy.member)):
        for k in range(2):
            for term in range(c):
                pulls[k, term] = dot(hierarchy.precision[group, term], shifts[k], c)
            combine(hierarchy.deviation, c, pulls[k], 0, len(row), row)
            of_group(hierarchy, group, row, row)
            row_add(table[_T + k], 1.0, row)
            for other in range(k + 1):
                product = dot(pulls[k], shifts[other], c)
                row_add(table[_GRAM + k + other], product, hierarchy.member[group])


@inner
def _prior_square(
    regression: Regression,
    field: Field,
    pair: tuple[int, int],
    g: int,
    tau: float,
    rows: np.ndarray,
) -> Square:
    """A mixture u of the two factors and their shifts has the log prior -u' square u / 2."""
    c, width = regression.bounds[0], round_up(len(field.row))
    for k in range(2):
        gather(field, regression.design[pair[k]], rows[_BY_UNIT])
        whiten(field, g, rows[_BY_UNIT], rows[_WHITE + k])
    first, second = rows[_WHITE][:width], rows[_WHITE + 1][:width]
    a, b, precision = (
        regression.shift[pair[0]],
        regression.shift[pair[1]],
        1 / tau**2 if tau else 0.0,
    )
    return (
        row_dot(first, first) + precision * dot(a, a, c),
        row_dot(first, second) + precision * dot(a, b, c),
        row_dot(second, second) + precision * dot(b, b, c),
    )


@inner
def _rotate(
    stream: np.ndarray, table: np.ndarray, gap: Square, current: float
) -> tuple[Mixture, float]:
    """`gap` is the first factor's prior square less the second's: 0 if they share a range.

    The distance between its eigenvalues bounds the angle, and is the same after any rotation.
    """
    reach = min(math.pi, 6 / (1e-9 + (gap[0] - gap[2]) ** 2 + 4 * gap[1] ** 2) ** 0.25)
    angle = reach * (uniform(stream) - 0.5) * (1.0 if uniform(stream) < 0.4 else 0.3)
    cos, sin = math.cos(angle), math.sin(angle)
    proposed = _evidence(table, (cos, sin, -sin, cos), False)
    if accept(stream, proposed - current - 0.5 * (_form(gap, cos, sin, cos, sin) - gap[0])):
        return (cos, sin, -sin, cos), proposed
    return (1.0, 0.0, 0.0, 1.0), current


@inner
def _shear(
    stream: np.ndarray, table: np.ndarray, square: Square, m: Mixture, current: float
) -> tuple[Mixture, float]:
    """Add a multiple of the second factor to the first, by a proposal that keeps their prior."""
    a, b, c, d = m
    precision, step = _form(square, c, d, c, d), 0.2 + 0.8 * uniform(stream)
    t = (math.sqrt(1 - step * step) - 1) * _form(square, a, b, c, d) / precision
    t += step * normal(stream) / math.sqrt(precision)
    trial = (a + t * c, b + t * d, c, d)
    proposed = _evidence(table, trial, False)
    return (trial, proposed) if accept(stream, proposed - current) else (m, current)


@inner
def _move_prior(
    stream: np.ndarray,
    prior: Sparsity,
    columns: Columns,
    scratch: Scratch,
    d: int,
    m: Mixture,
    current: float,
) -> None:
    """Two steps on the first column's SIS prior.

    One proposes a beta in a way that keeps its prior. The other trades a factor's density against
    its variance, since many small loadings fit about as well as a few large ones.
    """
    table, beta, trial = scratch.species_rows, columns.beta[d], scratch.vectors[_TRIAL_BETA]
    for step in range(2):
        theta, size, ratio = columns.theta[d], math.exp(-2.5 * uniform(stream)), 0.0
        set_scaled(trial, 1.0, beta, len(beta))
        if step == 0:
            for k in range(len(beta)):
                trial[k] = math.sqrt(1 - size**2) * beta[k] + size * prior.sigma[k] * normal(stream)
        else:
            denser = size * normal(stream)
            trial[0] += 3 * denser
            rise = size * normal(stream) - denser
            theta *= math.exp(rise)
            ratio = (beta[0] ** 2 - trial[0] ** 2) / (2 * prior.sigma[0] ** 2)
            ratio -= prior.a_theta * rise + prior.slab[0] * (1 / theta - 1 / columns.theta[d])
        chance = table[_TRIAL_CHANCE]
        combine(prior.x, len(beta), trial, 0, len(chance), chance)
        for j in range(0, len(chance), WIDTH):
            store(chance, j, prior.c_p / (1 + exp(0.0 - load(chance, j))))
            store(table, (_TRIAL_VARIANCE, j), lanes(theta))
        proposed = _evidence(table, m, True)
        if accept(stream, proposed - current + ratio):
            current, columns.theta[d] = proposed, theta
            set_scaled(beta, 1.0, trial, len(beta))
            row_set(table[_CHANCE], 1.0, chance)
            row_set(table[_VARIANCE], 1.0, table[_TRIAL_VARIANCE])


@inline
def _mix_rows(matrix: np.ndarray, pair: tuple[int, int], m: Mixture, size: int) -> None:
    first, second = matrix[pair[0]], matrix[pair[1]]
    for i in range(size):
        first[i], second[i] = m[0] * first[i] + m[1] * second[i], m[2] * first[i] + m[3] * second[i]


@inline
def _mix_columns(matrix: np.ndarray, pair: tuple[int, int], m: Mixture, size: int) -> None:
    h, k = np.uint64(pair[0]), np.uint64(pair[1])
    for i in range(size):
        first, second = matrix[i, h], matrix[i, k]
        matrix[i, h], matrix[i, k] = m[0] * first + m[1] * second, m[2] * first + m[3] * second


@inner
def _mix_factors(
    regression: Regression, products: Products, pair: tuple[int, int], m: Mixture
) -> None:
    for by_column in (regression.design, regression.shift):
        _mix_rows(by_column, pair, m, by_column.shape[1])
    for used in range(len(products.gram)):
        _mix_rows(products.gram[used], pair, m, column_count(regression))
        _mix_columns(products.gram[used], pair, m, column_count(regression))
    _mix_columns(products.cross, pair, m, len(products.cross))


@inner
def _add_shifts(
    regression: Regression, hierarchy: Hierarchy, pair: tuple[int, int], carried: int, sign: float
) -> None:
    """Add A loadings to the coefficients that are carried, and take it from other deviations."""
    for j in range(len(regression.effects)):
        for d in pair:
            if regression.effects[j, d] != 0:
                loading = sign * regression.effects[j, d]
                add_scaled(regression.effects[j], loading, regression.shift[d], carried)
                for term in range(carried, regression.bounds[0]):
                    hierarchy.deviation[term, j] -= loading * regression.shift[d, term]


@inner
def _draw_loadings(
    stream: np.ndarray, effects: np.ndarray, pair: tuple[int, int], table: np.ndarray, m: Mixture
) -> None:
    """Each species' pattern, and then its loadings."""
    _evidence(table, m, False)
    for j in range(0, table.shape[1], WIDTH):
        t1, t2, s11, s12, s22 = _mixed(table, m, j)
        store(table, (_T, j), t1)
        store(table, (_T + 1, j), t2)
        store(table, (_GRAM, j), s11 + 1 / load(table, (_VARIANCE, j)))
        store(table, (_GRAM + 1, j), s12)
        store(table, (_GRAM + 2, j), s22 + 1 / load(table, (_VARIANCE + 1, j)))
    weights, noise = table[_WEIGHTS:], table[_TRIAL_VARIANCE:]
    for k in range(2):
        normals(stream, noise[k], len(effects))
    for j in range(len(effects)):
        whole = weights[_NEITHER, j] + weights[_FIRST, j] + weights[_SECOND, j] + weights[_BOTH, j]
        pattern, u = _NEITHER, uniform(stream) * whole
        while pattern < _BOTH and u >= weights[pattern, j]:
            u -= weights[pattern, j]
            pattern += 1
        a, b = table[_GRAM, j], table[_GRAM + 1, j] if pattern == _BOTH else 0.0
        c, first, second = table[_GRAM + 2, j] - b * b / a, 0.0, 0.0
        if pattern >= _SECOND:
            second = (table[_T + 1, j] - b * table[_T, j] / a + noise[1, j] * math.sqrt(c)) / c
        if pattern % 2:
            first = (table[_T, j] - b * second + noise[0, j] * math.sqrt(a)) / a
        effects[j, pair[0]], effects[j, pair[1]] = first, second


@inner
def _partner(stream: np.ndarray, regression: Regression, partners: _Partners, h: int) -> int:
    """Any other column of this level or of a coarser one, or -1 if there is none."""
    bounds, count = regression.bounds, -1
    for level in range(len(partners.coarser)):
        count += (bounds[level + 1] - bounds[level]) * partners.coarser[level]
    left = below(stream, count) if count else -1
    for level in range(len(partners.coarser)):
        for k in range(bounds[level], bounds[level + 1] if partners.coarser[level] else 0):
            if k != h:
                if left == 0:
                    return k
                left -= 1
    return -1


@sampler_kernel
def _move_pairs(
    stream: np.ndarray,
    prior: Sparsity,
    cells: Cells,
    regression: Regression,
    columns: Columns,
    products: Products,
    hierarchy: Hierarchy,
    field: Field,
    scratch: Scratch,
    partners: _Partners,
    tries: float,
) -> None:
    first, last = regression.bounds[partners.level], regression.bounds[partners.level + 1]
    table, ranges, tau = scratch.species_rows, columns.range_index, partners.tau
    carried = regression.bounds[0] * partners.has_tree
    for _ in range(math.ceil(tries * (last - first))):
        h = first + below(stream, last - first)
        k = _partner(stream, regression, partners, h)
        if k < 0:
            return
        pair, m = (h, k), (1.0, 0.0, 0.0, 1.0)
        _tabulate(cells, regression, products, pair, carried, scratch)
        _add_shifts(regression, hierarchy, pair, carried, -1.0)
        if not carried:
            _add_prior_terms(regression, hierarchy, pair, scratch)
        current = _evidence(table, m, False)
        own = other = _prior_square(regression, field, pair, ranges[h], tau, scratch.rows)
        if first <= k < last:
            if ranges[k] != ranges[h]:
                other = _prior_square(regression, field, pair, ranges[k], tau, scratch.rows)
            gap = (own[0] - other[0], own[1] - other[1], own[2] - other[2])
            m, current = _rotate(stream, table, gap, current)
        m, current = _shear(stream, table, own, m, current)
        if prior.alpha > 0:
            _move_prior(stream, prior, columns, scratch, h, m, current)
            set_variance(regression, columns, h, columns.theta[h])
            set_odds(prior, regression, columns.beta[h], h, table[_TRIAL_CHANCE])
        if m[1] != 0:
            _mix_factors(regression, products, pair, m)
        _draw_loadings(stream, regression.effects, pair, table, m)
        _add_shifts(regression, hierarchy, pair, carried, 1.0)


class PairUpdate:
    """Tries random pairs whose first factor is of one level. z's products must be current."""

    def __init__(self, state: State, level: int) -> None:
        own = state.fields[level]
        coarser = [
            (field.unit[own.row][own.unit] == field.unit).all() and np.array_equal(field.by, own.by)
            for field in state.fields
        ]
        self._prior = make_sparsity(state, level)
        self._partners = _Partners(
            np.array(coarser, np.int64),
            level,
            float(state.problem.tau),
            state.problem.kinship is not None,
        )

    def __call__(self, state: State) -> None:
        groups = (self._prior, state.cells, state.regression, state.columns, state.products)
        own = (state.hierarchy, state.fields[self._partners.level], state.scratch, self._partners)
        tries = _WARMUP_TRIES if state.adapting else _TRIES
        state.call(_move_pairs, state.stream, *groups, *own, tries)
