"""Births and deaths of whole SIS columns, with their factor and shift integrated out.

Given its factor a column is all but certain, so births from the prior change the number of columns
only through empty ones, which are rare. Here a column with a few members comes or goes at once. Its
factor must be independent from row to row, so in space it has a range of 0.

Without the column, member j's standardised residual e is N(0, 1). With it, e = k eta + sqrt(1 -
k^2) noise, which is N(0, 1) again: a species with unit noise is rescaled by s = sqrt(1 +
loading^2), and a Gaussian one gives up some of its noise. The members join one by one. Given the
earlier ones eta is N(f, M), which gives the next one's likelihood with its latent values integrated
out, and a good proposal for its loading. The product of these likelihood ratios decides the move,
and its reverse.
"""

import math
from dataclasses import dataclass

import numpy as np

from jsdm.numerics.cell_kinds import GAUSSIAN, PROBIT
from jsdm.numerics.cell_likelihoods import probit_cell
from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.elementwise import log
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, total
from jsdm.numerics.linear import (
    cholesky,
    dot,
    fill,
    log_diagonal,
    set_scaled,
    solve_lower,
    solve_upper,
)
from jsdm.numerics.products import row_add, row_set
from jsdm.numerics.random import accept, below, normal, normals, uniform
from jsdm.sampler.arrays import (
    Cells,
    Columns,
    Hierarchy,
    Regression,
    Scratch,
    carried_prior,
    column_count,
    insert_column,
    predictor,
    remove_column,
    rescale_carried,
)
from jsdm.sampler.gibbs.births import prepare_column
from jsdm.sampler.gibbs.latent import redraw_latents
from jsdm.sampler.gibbs.sis import Sparsity, set_odds
from jsdm.sampler.gibbs.species_prior import (
    add_to_species,
    along_loadings,
    contrasts_of,
    log_prior,
    own_part,
)
from jsdm.sampler.state import State

_TRIES = 8
_MOST_MEMBERS = 12
#: beta is proposed this many standard deviations toward having few members.
_TILT = 1.1

_OWN, _PULL, _NOISE = range(1, 4)  # Scratch vectors.
_LOADINGS, _WORK, _DEVIATIONS = range(3)  # Scratch rows by species.
_MEAN, _FACTOR = range(2)  # Scratch rows. The members' residuals are kept in the factor rows.
_SYSTEM = 0  # A scratch matrix.


@dataclass(frozen=True, eq=False)
class _Move(ArrayGroup):
    """What a birth or death needs besides the state."""

    members: np.ndarray  #: room for the largest column that is tried
    tau: float
    noise_shape: float
    noise_rate: float
    level: int
    log_independent: float  #: the log prior probability of a range of 0


@inner
def _list_members(regression: Regression, d: int, start: int, members: np.ndarray) -> int:
    """How many species load on a column, listed round from `start`; 0 if they are too many."""
    count, p = 0, len(regression.effects)
    for step in range(p):
        j = start + step - (p if start + step >= p else 0)
        if regression.effects[j, d] != 0:
            if count == len(members):
                return 0
            members[count] = j
            count += 1
    return count


@inner
def _stretch_of(cells: Cells, j: int, loading: float) -> float:
    return 1.0 if cells.kind[j] == GAUSSIAN else math.sqrt(1 + loading * loading)


@inner
def _fit(
    cells: Cells, j: int, e: np.ndarray, k: float, variance: float, rows: np.ndarray
) -> tuple[float, float, float]:
    """The log-likelihood when e is N(k f, variance); and at k = 0, its slope and curvature."""
    summed = slope = curvature = lanes(0.0)
    scale, product = 1 / math.sqrt(variance), lanes(1.0)
    for i in range(0, len(e), WIDTH):
        f = load(rows, (_FACTOR, i))
        if cells.kind[j] == PROBIT:
            mean = scale * (load(rows, (_MEAN, i)) + k * f)
            part, exponent, score = probit_cell(mean, load(cells.sign, (j, i)))
            product, summed = product * part, summed + exponent
            if (i + WIDTH) % (32 * WIDTH) == 0 or i + WIDTH == len(e):
                product, summed = lanes(1.0), summed + log(product)
            curvature += score * (score + mean) * f * f
        else:
            score = scale * (load(e, i) - k * f)
            summed -= 0.5 * score * score
            curvature += f * f
        slope += score * f
    constant = 0.0 if cells.kind[j] == PROBIT else cells.n * math.log(scale)
    return total(summed) + constant, total(slope), max(total(curvature), 0.0)


@inner
def _join(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    scratch: Scratch,
    move: _Move,
    d: int,
    place: int,
    unknown: float,
    birth: bool,
) -> tuple[float, float]:
    """One member's log-weight, and M after it. In a birth, its loading and residuals are drawn."""
    j, rows, e = move.members[place], scratch.rows, scratch.factor_rows[place]
    effects, theta, gaussian = (
        regression.effects[j],
        regression.variance[j, d],
        cells.kind[j] == GAUSSIAN,
    )
    loading = 0.0 if birth else effects[d]
    whole = 1 / cells.precision[j] + loading * loading
    row_set(e, 1 / math.sqrt(whole), cells.z[j])
    predictor(cells, regression, j, rows[_MEAN])
    if not birth:
        row_add(e, loading / math.sqrt(whole), regression.design[d])
        row_add(rows[_MEAN], -loading, regression.design[d])
        row_set(rows[_MEAN], 1 / math.sqrt(whole), rows[_MEAN])
    without, slope, curvature = _fit(cells, j, e, 0.0, 1.0, rows) if place else (0.0, 0.0, 0.0)
    rate = 1 / math.sqrt(whole) if gaussian else 0.8  # Roughly k over the loading.
    v = 1 / (1 / theta + rate * rate * curvature)
    if birth:
        loading = effects[d] = v * rate * slope + math.sqrt(v) * normal(stream)
    weight = 0.5 * (
        math.log(v / theta) - loading**2 / theta + (loading - v * rate * slope) ** 2 / v
    )

    s = _stretch_of(cells, j, loading)
    k = loading / (math.sqrt(whole) if gaussian else s)
    noise = 1 - k * k
    if not noise > 0:
        return -math.inf, unknown
    if gaussian:
        weight -= (move.noise_shape + 1) * math.log(noise) + move.noise_rate * (
            1 / noise - 1
        ) / whole
    free, squares = carried_prior(cells, j)
    for term in range(regression.bounds[0]):
        free += effects[term] != 0
    for other in range(regression.bounds[0], column_count(regression)):
        if other != d and effects[other] != 0:
            free, squares = free + 1, squares + effects[other] ** 2 / regression.variance[j, other]
    weight += free * math.log(s) - 0.5 * (s * s - 1) * squares / (1.0 if birth else s * s)

    variance = noise + k * k * unknown
    if place:
        weight += _fit(cells, j, e, k, variance, rows)[0] - without
        if birth and cells.kind[j] == PROBIT:
            row_set(e, 1 / math.sqrt(variance), rows[_MEAN])
            row_add(e, k / math.sqrt(variance), rows[_FACTOR])
            redraw_latents(stream, cells, j, e)
            row_set(e, math.sqrt(variance), e)
            row_add(e, -1.0, rows[_MEAN])
    row_set(rows[_FACTOR], noise / variance, rows[_FACTOR])
    row_add(rows[_FACTOR], k * unknown / variance, e)
    return weight, unknown * noise / variance


@inner
def _hierarchy_gain(
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    scratch: Scratch,
    move: _Move,
    d: int,
    count: int,
    birth: bool,
) -> float:
    """The coefficients' log prior with the column, over that without, with A_d integrated out.

    The deviations without the column, and with it but A_d = 0, are left in the scratch rows. So is
    the conditional of A_d / tau, factorised.
    """
    c, rows, work, system = (
        regression.bounds[0],
        scratch.species_rows,
        scratch.vectors,
        scratch.matrices[_SYSTEM],
    )
    without, with_it = (
        rows[_DEVIATIONS : _DEVIATIONS + c],
        rows[_DEVIATIONS + c : _DEVIATIONS + 2 * c],
    )
    contrasts_of(hierarchy, regression.effects, d, rows[_LOADINGS])
    for term in range(c):
        row_set(without[term], 1.0, hierarchy.deviation[term])
        row_add(without[term], 0.0 if birth else regression.shift[d, term], rows[_LOADINGS])
        row_set(with_it[term], 1.0, without[term])
    for j in move.members[:count]:
        s = _stretch_of(cells, j, regression.effects[j, d])
        own_part(regression, j, work[_OWN])
        for term in range(0 if birth else c):
            work[_OWN, term] += regression.effects[j, d] * regression.shift[d, term]
        add_to_species(
            hierarchy, with_it if birth else without, j, s - 1 if birth else 1 / s - 1, work[_OWN]
        )
    gain = log_prior(hierarchy, with_it, rows[_WORK]) - log_prior(hierarchy, without, rows[_WORK])
    along_loadings(hierarchy, with_it, rows[_LOADINGS], work[_PULL], system, rows[_WORK])
    for term in range(c):
        work[_PULL, term] *= move.tau
        set_scaled(system[term], move.tau**2, system[term], c)
        system[term, term] += 1
    cholesky(system, c)
    solve_lower(system, work[_PULL], c)
    return gain + 0.5 * dot(work[_PULL], work[_PULL], c) - log_diagonal(system, c)


@inner
def _settle(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    scratch: Scratch,
    move: _Move,
    d: int,
    count: int,
    unknown: float,
    birth: bool,
) -> None:
    """Carry out an accepted move, but for inserting or removing the column."""
    c, work, rows, factor = (
        regression.bounds[0],
        scratch.vectors,
        scratch.species_rows,
        regression.design[d],
    )
    if birth:
        normals(stream, factor, cells.n)
        row_set(factor, math.sqrt(unknown), factor)
        row_add(factor, 1.0, scratch.rows[_FACTOR])
        normals(stream, work[_NOISE], c)
        for term in range(c):
            work[_PULL, term] += work[_NOISE, term]
        solve_upper(scratch.matrices[_SYSTEM], work[_PULL], c)
        set_scaled(regression.shift[d], move.tau, work[_PULL], c)
    for term in range(c):
        row_set(hierarchy.deviation[term], 1.0, rows[_DEVIATIONS + term + (c if birth else 0)])
        row_add(
            hierarchy.deviation[term], -regression.shift[d, term] if birth else 0.0, rows[_LOADINGS]
        )
    for place in range(count):
        j = move.members[place]
        effects, z, loading = regression.effects[j], cells.z[j], regression.effects[j, d]
        g = _stretch_of(cells, j, loading) if birth else 1 / _stretch_of(cells, j, loading)
        set_scaled(effects, g, effects, column_count(regression))
        effects[d] = loading if birth else 0.0
        rescale_carried(cells, j, g)
        if birth:
            row_set(z, g / math.sqrt(cells.precision[j]), scratch.factor_rows[place])
            row_add(z, -loading, factor)
        elif cells.kind[j] == PROBIT and place:  # A birth keeps the first member's too.
            predictor(cells, regression, j, scratch.rows[_MEAN])
            row_set(z, 1.0, scratch.rows[_MEAN])
            redraw_latents(stream, cells, j, z)
            row_add(z, -1.0, scratch.rows[_MEAN])
        else:
            row_add(z, loading, factor)
            row_set(z, g, z)
        if cells.kind[j] == GAUSSIAN:
            cells.precision[j] = 1 / (1 / cells.precision[j] + (-1 if birth else 1) * loading**2)


@inner
def _propose_column(
    stream: np.ndarray,
    prior: Sparsity,
    regression: Regression,
    columns: Columns,
    scratch: Scratch,
) -> int:
    """A new column in the last place, with a loading of 1 for its members."""
    d = prepare_column(stream, prior, regression, columns, 0.0, scratch)
    for m in range(len(prior.crowding)):
        columns.beta[d, m] -= _TILT * prior.sigma[m] * prior.crowding[m]
    set_odds(prior, regression, columns.beta[d], d, scratch.species_rows[_WORK])
    for j in range(len(regression.effects)):
        regression.effects[j, d] = (
            uniform(stream) * (1 + regression.odds[j, d]) < regression.odds[j, d]
        )
    return d


@sampler_kernel
def _small_columns(
    stream: np.ndarray,
    prior: Sparsity,
    cells: Cells,
    regression: Regression,
    columns: Columns,
    hierarchy: Hierarchy,
    scratch: Scratch,
    move: _Move,
) -> None:
    first = regression.bounds[move.level]
    for _ in range(_TRIES):
        held, small, d = regression.bounds[move.level + 1] - first, 0, -1
        for other in range(first, first + held):
            if not columns.range_index[other] and _list_members(regression, other, 0, move.members):
                small += 1
                d = other if below(stream, small) == 0 else d
        birth = uniform(stream) < 0.5
        if birth and held >= prior.most:
            continue
        if birth:
            d, small = (
                _propose_column(stream, prior, regression, columns, scratch),
                small + 1,
            )
        count = (
            _list_members(regression, d, below(stream, len(cells.z)), move.members) if small else 0
        )
        if count == 0:
            continue
        crowding = 0.0
        for m in range(len(prior.crowding)):
            crowding += prior.crowding[m] * columns.beta[d, m] / prior.sigma[m]
        ratio, unknown = (
            math.log(prior.alpha / small) + move.log_independent + _TILT * (crowding + _TILT / 2),
            1.0,
        )
        fill(scratch.rows[_FACTOR], 0.0, cells.z.shape[1])
        for place in range(count):
            weight, unknown = _join(
                stream, cells, regression, scratch, move, d, place, unknown, birth
            )
            ratio += weight
        ratio += _hierarchy_gain(cells, regression, hierarchy, scratch, move, d, count, birth)
        if accept(stream, ratio if birth else -ratio):
            _settle(stream, cells, regression, hierarchy, scratch, move, d, count, unknown, birth)
            if birth:
                insert_column(regression, columns, move.level, first + below(stream, held + 1))
            else:
                remove_column(regression, columns, move.level, d)


def update_small_columns(state: State, level: int, prior: Sparsity) -> None:
    """Try births and deaths, each with probability 1/2. The cells must hold residuals."""
    state.make_room(_TRIES)
    if (move := state.kept.get(("small columns", level))) is None:
        numbers = (float(state.problem.tau), *state.problem.noise_prior, level)
        move = _Move(
            np.zeros(_MOST_MEMBERS, np.int64), *numbers, float(state.fields[level].log_prior[0])
        )
        state.kept["small columns", level] = move
    groups = (prior, state.cells, state.regression, state.columns, state.hierarchy, state.scratch)
    state.call(_small_columns, state.stream, *groups, move)
