"""Start a chain, and find its factors. These rules are not exact, and stop before warm-up ends.

Births from the prior seldom find a factor in a large survey. So the residuals' leading directions
are offered as spare factors, several times. Under SIS the exact moves then empty those that are not
needed. Pruning hastens that, unless the slab is learned: weak factors then belong in the posterior,
and are slow to come back. MGP and CUSP have no such moves, so their idle columns are dropped here.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from jsdm.numerics.cell_kinds import BINOMIAL, COUNT, COVER, GAUSSIAN, PROBIT
from jsdm.numerics.compiler.kernels import sampler_kernel
from jsdm.sampler import directions
from jsdm.sampler.arrays import Columns, Regression, insert_column, remove_column
from jsdm.sampler.gibbs import dense_priors
from jsdm.sampler.state import State

#: Spare factors are offered at these shares of the warm-up.
_OFFERS = (0.08, 0.16, 0.24, 0.32, 0.4, 0.48)
#: New factors take this many sweeps to settle. An earlier offer would repeat their directions.
_SETTLING = 10
#: A factor in space or time can be too faint to see at single units. So the offers also look at
#: means over this many near units, in turn.
_NEIGHBOURS = (12, 4)
#: Columns that explain next to nothing are dropped at these.
_PRUNINGS = (0.7,)
#: Where no exact move can remove a small column at once, they are dropped at these instead.
_MORE_PRUNINGS = (0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85)
#: An MGP column is idle below this share of the total variance.
_IDLE = 1e-4


def start(state: State) -> None:
    """Put each species' intercept near its mean response, with no factors yet."""
    problem, cells = state.problem, state.cells
    totals = np.nansum(problem.y, axis=1) if len(cells.y) == 0 else cells.y.sum(axis=1)
    intercept = state.regression.effects[:, 0]
    for j, (kind, seen) in enumerate(zip(cells.kind, cells.observed, strict=True)):
        if kind == PROBIT:
            intercept[j] = ndtri((totals[j] + 0.5) / (seen + 1))
        elif kind == COVER:
            present = np.count_nonzero(cells.y[j])
            intercept[j] = ndtri((present + 0.5) / (seen + 1))
            cells.size[j] = (1 + max(intercept[j], 0)) * (present + 1) / (totals[j] + 0.1)
        elif cells.likelihood[j] == BINOMIAL:
            intercept[j] = np.log(
                (totals[j] + 0.5) / (cells.sign[j] @ cells.trials - totals[j] + 0.5)
            )
        elif kind == COUNT:
            intercept[j] = np.log((totals[j] + 0.5) / (cells.sign[j] @ np.exp(cells.offset) + 0.5))
        elif kind == GAUSSIAN:
            intercept[j] = totals[j] / max(seen, 1)
    for group, scores in enumerate(state.scores):
        own = problem.group == group
        scores[own] = _scores_by_rank(intercept[own])
    state.guess_typical()
    if len(weights := state.gradient_weights):
        weights[...] = state.generator.normal(0, weights.shape[1] ** -0.5, weights.shape)
        c = problem.w.shape[1]
        state.regression.design[c - len(weights) : c] = weights @ state.components
    for level, settings in enumerate(problem.levels):
        if settings.prior == "custom":
            scales = settings.custom.draw_scales(state.generator, problem.sparsity_x)
            count = np.shape(settings.custom.variance(scales, problem.sparsity_x))[1]
            add_columns(state, level, count)
            dense_priors.set_custom(state, level, scales)
        elif settings.settings.get("n_factors"):
            add_columns(state, level, settings.settings["n_factors"])


def _scores_by_rank(intercepts: np.ndarray) -> np.ndarray:
    """Quantiles of Exp(1) - 1, with the long tail on the side where the intercepts have theirs."""
    side = np.copysign(1.0, np.mean((intercepts - intercepts.mean()) ** 3))
    ranks = np.argsort(np.argsort(side * intercepts, kind="stable")) + 0.5
    return -np.log1p(-ranks / len(ranks)) - 1


def learning_rate(sweeps: int, warmup: int) -> float:
    """How fast the gradient steps are tuned: less and less, and not at all after warm-up."""
    return max(0.02, 1 / (3 + sweeps / 10)) if sweeps < warmup else 0.0


class _Schedule(NamedTuple):
    """The sweeps after which each rule is due."""

    first: int
    offers: list[int]
    prunings: list[int]
    more_prunings: list[int]


@cache
def _schedule(warmup: int) -> _Schedule:
    """A short warm-up has room for fewer offers."""
    first = max(1, min(10, warmup // 20))

    def after_first(shares: tuple[float, ...]) -> list[int]:
        return [sweep for share in shares if (sweep := int(share * warmup)) > first]

    offers = [first]
    for sweep in after_first(_OFFERS):
        if sweep >= offers[-1] + _SETTLING:
            offers.append(sweep)
    return _Schedule(first, offers[1:], after_first(_PRUNINGS), after_first(_MORE_PRUNINGS))


def adapt(state: State, sweeps: int, warmup: int, start_factors: int | None) -> None:
    """Apply the rules that are due after this many sweeps. The cells must hold residuals."""
    due = _schedule(warmup)
    for level in _coarsest_first(state):
        settings = state.problem.levels[level]
        if settings.prior == "custom" or settings.settings.get("n_factors"):
            continue
        sparse = settings.prior == "SIS"
        if sweeps == due.first:
            _offer(state, level, start_factors, spare=4)
        elif sweeps in due.offers:
            if sparse or not _drop_idle(state, level):
                _offer(state, level, None, spare=1)
            near = _NEIGHBOURS[due.offers.index(sweeps) % len(_NEIGHBOURS)]
            if sparse and settings.points is not None and len(settings.points) > 3 * near:
                _offer(state, level, None, 1, directions.smoother(state, level, near))
        elif sparse:
            prunings = due.prunings if level in state.row_levels else due.more_prunings
            if sweeps in prunings and not settings.settings.get("b_theta_shape"):
                _drop(state, level, np.flatnonzero(_is_weak(state, level)))
        elif sweeps in due.prunings:
            _drop_idle(state, level)


def _coarsest_first(state: State) -> list[int]:
    """A fine level could take a coarse one's factors, and would be slow to give them back."""
    return sorted(range(len(state.fields)), key=lambda level: len(state.fields[level].row))


def _is_weak(state: State, level: int) -> np.ndarray:
    """Whether the associations that a column makes are worth less than a nat for each member.

    They are those between species, and those of a species with itself at near or repeated sites.
    """
    cells, field, columns = state.cells, state.fields[level], state.level_columns(level)
    m = len(field.row)
    weights = [directions.score_of(state, j)[1].sum() for j in range(len(cells.z))]
    information = cells.precision * weights / m
    signal = information[:, None] * state.regression.effects[:, columns] ** 2
    shares = signal / (1 + signal)
    pairs = (shares.sum(axis=0) ** 2 - (shares**2).sum(axis=0)) / 2
    foreseen = 1 - (field.scale[state.columns.range_index[columns]] ** -2).mean(axis=1)
    pairs += np.maximum(foreseen, 1 - m / cells.n) * (shares**2).sum(axis=0) / 2
    return m * pairs / 2 <= np.count_nonzero(shares, axis=0)


def _drop_idle(state: State, level: int) -> bool:
    """Keep one idle column, besides CUSP's last, which always is. Say whether there is one."""
    columns = state.level_columns(level)
    if state.problem.levels[level].prior == "CUSP":
        idle = np.flatnonzero(state.columns.active[columns][:-1] == 0)
    else:
        squares = (state.regression.effects[:, columns] ** 2).sum(axis=0)
        idle = np.flatnonzero(squares < _IDLE * (squares.sum() + (1 / state.cells.precision).sum()))
    _drop(state, level, idle[:-1])
    return len(idle) > 0


def _drop(state: State, level: int, positions: np.ndarray) -> None:
    for h in positions[::-1]:
        _remove(state.regression, state.columns, level, int(state.regression.bounds[level] + h))


def add_columns(state: State, level: int, count: int) -> slice:
    """Append columns with no loadings and independent factors, and return their places."""
    state.make_room(count)
    settings, field = state.problem.levels[level], state.fields[level]
    regression, columns, values = state.regression, state.columns, settings.settings
    regression.effects[:, -1] = regression.shift[-1] = columns.beta[-1] = columns.range_index[
        -1
    ] = 0
    regression.variance[:, -1] = columns.theta[-1] = columns.active[-1] = 1.0
    columns.stick[-1] = 1 / (1 + values.get("alpha", 1.0))
    regression.odds[:, -1] = (
        values["c_p"] / (2 - values["c_p"]) if settings.prior == "SIS" else np.inf
    )
    end = int(regression.bounds[level + 1])
    for d in range(end, end + count):
        values_by_unit = state.generator.normal(size=len(field.row))
        regression.design[-1, : state.cells.n] = field.by * values_by_unit[field.unit]
        _insert(regression, columns, level, d)
    return slice(end, end + count)


def _offer(
    state: State, level: int, count: int | None, spare: int, smooth: csr_array | None = None
) -> None:
    """Add `count` columns, or as many as the residuals suggest and some spare."""
    cells, field, settings = state.cells, state.fields[level], state.problem.levels[level]
    p, m, held = len(cells.z), len(field.row), state.level_columns(level)
    residuals, unit_scale = directions.unit_residuals(state, level)
    values, vectors = directions.leading(
        residuals if smooth is None else residuals @ smooth,
        min(max(count or 0, directions.MOST_FOUND), p, m),
        state.generator,
    )
    if count is None:
        count = directions.factors_suggested(state, residuals, values, smooth) + spare
        count = max(
            0, min(count, directions.MOST_FOUND, min(p + 1, m + 1) - (held.stop - held.start))
        )
    count = min(count, settings.most_factors - (held.stop - held.start))
    new = add_columns(state, level, count)
    found = min(count, len(values))
    if smooth is not None:
        state.columns.range_index[new] = len(field.scale) // 2
        vectors = np.linalg.qr(smooth.T @ (smooth @ vectors[:found].T))[0].T
    loadings = residuals @ vectors[:found].T
    turn = directions.varimax(loadings) if settings.prior == "SIS" else np.eye(found)
    loadings, factors = loadings @ turn, turn.T @ vectors[:found] * np.sqrt(m)
    if settings.prior == "SIS":
        loadings[np.abs(loadings) < 2 * np.median(np.abs(residuals), axis=1)[:, None] / 0.67] = 0
    loadings *= unit_scale[:, None] / np.sqrt(m)
    taken = slice(new.start, new.start + found)
    state.regression.design[taken, : cells.n] = field.by * factors[:, field.unit]
    state.regression.effects[:, taken] = loadings
    for j in np.flatnonzero(loadings.any(axis=1)):
        cells.z[j] -= loadings[j] @ state.regression.design[taken]


@sampler_kernel
def _insert(regression: Regression, columns: Columns, level: int, position: int) -> None:
    insert_column(regression, columns, level, position)


@sampler_kernel
def _remove(regression: Regression, columns: Columns, level: int, position: int) -> None:
    remove_column(regression, columns, level, position)
