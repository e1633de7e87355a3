"""Births and deaths of whole row-level SIS columns, with their factor and shift integrated out.

Given its factor a column is all but certain, so births from the prior change the number of columns
only through empty ones, which are rare. Here a column with a few members comes or goes at once.
"""

import math

import numpy as np

from jsdm.numerics.cell_kinds import GAUSSIAN, PROBIT, RANKED
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, load, store
from jsdm.numerics.linear import (
    cholesky,
    dot,
    fill,
    log_diagonal,
    set_scaled,
    solve_lower,
    solve_upper,
)
from jsdm.numerics.products import combine, row_add, row_dot, row_set
from jsdm.numerics.random import accept, below, normals, uniform
from jsdm.sampler.arrays import (
    Cells,
    Columns,
    Hierarchy,
    Regression,
    Scratch,
    column_count,
    insert_column,
    remove_column,
)
from jsdm.sampler.gibbs.births import prepare_column
from jsdm.sampler.gibbs.hierarchy import in_tree_basis
from jsdm.sampler.gibbs.latent import redraw_probit
from jsdm.sampler.gibbs.sis import Sparsity, set_odds
from jsdm.sampler.gibbs.species_prior import add_to_species, own_part
from jsdm.sampler.mixing.members import MEAN, F, Move, join, list_members, stretch_of
from jsdm.sampler.state import State

_TRIES = 8
_MOST_MEMBERS = 12
#: beta is proposed this many standard deviations toward having few members.
_TILT = 1.1

_OWN, _PULL, _NOISE = range(1, 4)  # Scratch vectors.
_LOADINGS, _WORK, _DEVIATIONS = range(3)  # Scratch rows by species.


@inner
def _hierarchy_gain(
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    scratch: Scratch,
    move: Move,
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
        scratch.matrices[0],
    )
    without, with_it = (
        rows[_DEVIATIONS : _DEVIATIONS + c],
        rows[_DEVIATIONS + c : _DEVIATIONS + 2 * c],
    )
    in_tree_basis(hierarchy, regression.effects, d, rows[_LOADINGS])
    for term in range(c):
        row_set(without[term], 1.0, hierarchy.deviation[term])
        row_add(without[term], 0.0 if birth else regression.shift[d, term], rows[_LOADINGS])
        row_set(with_it[term], 1.0, without[term])
    for j in move.members[:count]:
        s = stretch_of(cells, j, regression.effects[j, d])
        own_part(regression, j, work[_OWN])
        for term in range(0 if birth else c):
            work[_OWN, term] += regression.effects[j, d] * regression.shift[d, term]
        add_to_species(
            hierarchy, with_it if birth else without, j, s - 1 if birth else 1 / s - 1, work[_OWN]
        )
    gain, spread = 0.0, 0.0
    for m in range(rows.shape[1]):
        spread += hierarchy.inverse[m] * rows[_LOADINGS, m] ** 2
    for term in range(c):
        for sign, deviation in ((0.5, without), (-0.5, with_it)):
            combine(deviation, c, hierarchy.precision[term], 0, rows.shape[1], rows[_WORK])
            for m in range(0, rows.shape[1], WIDTH):
                store(rows, (_WORK, m), load(rows, (_WORK, m)) * load(hierarchy.inverse, m))
            gain += sign * row_dot(rows[_WORK], deviation[term])
        work[_PULL, term] = move.tau * row_dot(rows[_WORK], rows[_LOADINGS])
        set_scaled(system[term], move.tau**2 * spread, hierarchy.precision[term], c)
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
    move: Move,
    d: int,
    count: int,
    spread: float,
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
        row_set(factor, math.sqrt(spread), factor)
        row_add(factor, 1.0, scratch.rows[F])
        normals(stream, work[_NOISE], c)
        for term in range(c):
            work[_PULL, term] += work[_NOISE, term]
        solve_upper(scratch.matrices[0], work[_PULL], c)
        set_scaled(regression.shift[d], move.tau, work[_PULL], c)
    for term in range(c):
        row_set(hierarchy.deviation[term], 1.0, rows[_DEVIATIONS + term + (c if birth else 0)])
        row_add(
            hierarchy.deviation[term], -regression.shift[d, term] if birth else 0.0, rows[_LOADINGS]
        )
    for place in range(count):
        j = move.members[place]
        effects, z, loading = regression.effects[j], cells.z[j], regression.effects[j, d]
        g = stretch_of(cells, j, loading) if birth else 1 / stretch_of(cells, j, loading)
        set_scaled(effects, g, effects, column_count(regression))
        effects[d] = loading if birth else 0.0
        if cells.kind[j] == RANKED:
            row_set(cells.y[j], g, cells.y[j])
        if birth:
            row_set(z, g / math.sqrt(cells.precision[j]), scratch.factor_rows[place])
            row_add(z, -loading, factor)
        elif cells.kind[j] == PROBIT:
            combine(
                regression.design, column_count(regression), effects, 0, len(z), scratch.rows[MEAN]
            )
            row_set(z, 1.0, scratch.rows[MEAN])
            redraw_probit(stream, cells, j, z)
            row_add(z, -1.0, scratch.rows[MEAN])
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
        columns.beta[d, m] -= _TILT * prior.sigma_beta * prior.crowding[m]
    set_odds(prior, regression, columns.beta[d], d, scratch.species_rows[0])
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
    move: Move,
) -> None:
    first = regression.bounds[move.level]
    for _ in range(_TRIES):
        held, small, d = regression.bounds[move.level + 1] - first, 0, -1
        for other in range(first, first + held):
            if list_members(regression, other, 0, move.members):
                small += 1
                d = other if below(stream, small) == 0 else d
        birth = uniform(stream) < 0.5
        if birth:
            d, small = (
                _propose_column(stream, prior, regression, columns, scratch),
                small + 1,
            )
        count = (
            list_members(regression, d, below(stream, len(cells.z)), move.members) if small else 0
        )
        if count == 0:
            continue
        crowding = dot(prior.crowding, columns.beta[d], len(prior.crowding)) / prior.sigma_beta
        ratio, spread = math.log(prior.alpha / small) + _TILT * (crowding + _TILT / 2), 1.0
        fill(scratch.rows[F], 0.0, cells.z.shape[1])
        for place in range(count):
            weight, spread = join(stream, cells, regression, scratch, move, d, place, spread, birth)
            ratio += weight
        ratio += _hierarchy_gain(cells, regression, hierarchy, scratch, move, d, count, birth)
        if accept(stream, ratio if birth else -ratio):
            _settle(stream, cells, regression, hierarchy, scratch, move, d, count, spread, birth)
            if birth:
                insert_column(regression, columns, move.level, first + below(stream, held + 1))
            else:
                remove_column(regression, columns, move.level, d)


def update_small_columns(state: State, level: int, prior: Sparsity) -> None:
    """Try births and deaths, each with probability 1/2. The cells must hold residuals."""
    state.make_room(_TRIES)
    if (move := state.kept.get("small columns")) is None:
        numbers = (float(state.problem.tau), *state.problem.noise_prior, level)
        move = state.kept["small columns"] = Move(np.zeros(_MOST_MEMBERS, np.int64), *numbers)
    groups = (prior, state.cells, state.regression, state.columns, state.hierarchy, state.scratch)
    state.call(_small_columns, state.stream, *groups, move)
