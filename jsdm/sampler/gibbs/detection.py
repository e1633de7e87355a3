"""Occupancy and detection: two probit models, each of which hides some cells from the other.

Where a species was never seen, it is absent, or it was missed on every visit, which has the chance
q. Given occupancy, detection is a plain probit on the occupied units' visits. Occupancy's updates
are not given that, since the two would hold each other in place. They are given whether the species
would have been missed if present. If so the cell is missing, and otherwise it is an absence.
"""

import math
from dataclasses import dataclass

import numpy as np

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, softplus, where
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, store, total
from jsdm.numerics.linear import fill
from jsdm.numerics.normal import cdf, log_cdf, quantile
from jsdm.numerics.products import row_dot
from jsdm.numerics.random import accept, normal, uniform, uniforms_at
from jsdm.sampler.arrays import Cells, Hierarchy, Regression, Scratch, predictor
from jsdm.sampler.gibbs.species_prior import add_to_contrasts, intercept_prior
from jsdm.sampler.state import State

_MEAN, _LOG_RECORDS, _DRAWN, _PROPOSED = range(4)  # Scratch rows.
_OWN, _WORK = range(2)  # Scratch vectors.
#: The ridge's step is at most this, over the root of one more than the units with a sighting.
_STEP = 4.0


@dataclass(frozen=True, eq=False)
class Records(ArrayGroup):
    """What was observed. The signs in the two models' cells change from sweep to sweep."""

    unit: np.ndarray  #: (visits,)
    by_visit: np.ndarray  #: (p, visits) 1 if seen, -1 if not, and 0 with no record
    by_unit: np.ndarray  #: (p, units) 1 if ever seen, -1 if never, and 0 with no record
    missed: np.ndarray  #: (p, units) q, under the present coefficients of detection


@inner
def _log_records(
    records: Records, j: int, rows: np.ndarray, shift: float, unseen: bool, out: np.ndarray
) -> None:
    """Each occupied unit's log-probability of its visits' records, or of being `unseen` on all."""
    for v in range(0, rows.shape[1], WIDTH):
        sign = load(records.by_visit, (j, v))
        mean = (-1.0 * sign * sign if unseen else sign) * (load(rows, (_MEAN, v)) + shift)
        store(rows, (_DRAWN, v), sign * sign * log_cdf(mean))
    fill(out, 0.0, len(out))
    for v in range(len(records.unit)):
        out[records.unit[v]] += rows[_DRAWN, v]


@elementwise
def _unit_terms(mean: Value, log_records: Value, seen: Value) -> tuple[Value, Value]:
    """A unit's log-likelihood with occupancy summed out, and its chance of being occupied."""
    present = log_cdf.formula(mean) + log_records
    more, absent = softplus.formula(log_cdf.formula(-mean) - present)
    return abs(seen) * present + where(seen < 0, more, 0), where(seen > 0, 1, 1 - absent)


@inner
def _log_likelihood(
    records: Records, j: int, rows: np.ndarray, visit_rows: np.ndarray, shifts: tuple[float, float]
) -> float:
    """With both intercepts shifted. The chances of occupancy are left in a row."""
    _log_records(records, j, visit_rows, shifts[1], False, rows[_LOG_RECORDS])
    summed = lanes(0.0)
    for i in range(0, rows.shape[1], WIDTH):
        mean, seen = load(rows, (_MEAN, i)) + shifts[0], load(records.by_unit, (j, i))
        value, chance = _unit_terms(mean, load(rows, (_LOG_RECORDS, i)), seen)
        summed += value
        store(rows, (_DRAWN, i), chance)
    return total(summed)


@inner
def _along_ridge(
    mean: np.ndarray, n: int, visit_mean: np.ndarray, visits: int, shift: float
) -> tuple[float, float]:
    """The shift of occupancy that about keeps the chance of a sighting, and its log Jacobian."""
    centre, visit_centre = mean[:n].mean(), visit_mean[:visits].mean()
    spread = math.sqrt(1 + max(row_dot(mean, mean) / n - centre * centre, 0.0))
    before = 1 - cdf(-visit_centre) ** (visits / n)
    after = 1 - cdf(-visit_centre - shift) ** (visits / n)
    share = cdf(centre / spread)
    moved = share * before / (after + 1e-300)
    if not (min(before, after, share, moved) > 1e-6 and max(share, moved) < 1 - 1e-6):
        return 0.0, -math.inf
    old, new = centre / spread, quantile(moved)
    return spread * (new - old), math.log(before / after) + (new * new - old * old) / 2


@inner
def _shift_prior(
    regression: Regression, hierarchy: Hierarchy, scratch: Scratch, j: int, shift: float
) -> float:
    own, work = scratch.vectors[_OWN], scratch.vectors[_WORK]
    slope, curvature = intercept_prior(regression, hierarchy, j, own, work)
    return shift * (slope - 0.5 * curvature * shift)


@inner
def _shift_intercept(regression: Regression, hierarchy: Hierarchy, j: int, shift: float) -> None:
    regression.effects[j, 0] += shift
    add_to_contrasts(hierarchy, hierarchy.deviation[0], j, shift)


@inner
def _keep_occupied(
    stream: np.ndarray, records: Records, j: int, chance: np.ndarray, sign: np.ndarray
) -> None:
    """Draw occupancy, and mark the visits to other units as missing."""
    for i in range(0, len(chance), WIDTH):
        store(chance, i, load(chance, i) - uniforms_at(stream[0] + i))
    stream[0] += len(chance)
    for v in range(len(records.unit)):
        sign[v] = records.by_visit[j, v] * (chance[records.unit[v]] > 0)


@sampler_kernel
def _draw_occupancy(
    stream: np.ndarray,
    records: Records,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    scratch: Scratch,
    visit_cells: Cells,
    visit_regression: Regression,
    visit_hierarchy: Hierarchy,
    visit_scratch: Scratch,
    ridge: bool,
) -> None:
    rows, visit_rows = scratch.rows, visit_scratch.rows
    for j in range(len(records.by_unit)):
        predictor(cells, regression, j, rows[_MEAN])
        predictor(visit_cells, visit_regression, j, visit_rows[_MEAN])
        shifts, ratio, sightings = (0.0, 0.0), -math.inf, 0
        for i in range(cells.n):
            sightings += records.by_unit[j, i] > 0
        if ridge:
            step = _STEP * uniform(stream) * normal(stream) / math.sqrt(1 + sightings)
            slide, ratio = _along_ridge(
                rows[_MEAN], cells.n, visit_rows[_MEAN], visit_cells.n, step
            )
            shifts = (slide, step)
        if ratio > -math.inf:
            ratio += _shift_prior(regression, hierarchy, scratch, j, shifts[0])
            ratio += _shift_prior(visit_regression, visit_hierarchy, visit_scratch, j, shifts[1])
            ratio += _log_likelihood(records, j, rows, visit_rows, shifts)
            for i in range(0, rows.shape[1], WIDTH):
                store(rows, (_PROPOSED, i), load(rows, (_DRAWN, i)))
        ratio -= _log_likelihood(records, j, rows, visit_rows, (0.0, 0.0))
        moved = ridge and accept(stream, ratio)
        if moved:
            _shift_intercept(regression, hierarchy, j, shifts[0])
            _shift_intercept(visit_regression, visit_hierarchy, j, shifts[1])
        _keep_occupied(
            stream, records, j, rows[_PROPOSED if moved else _DRAWN], visit_cells.sign[j]
        )


@sampler_kernel
def _tabulate_misses(
    records: Records, cells: Cells, regression: Regression, rows: np.ndarray
) -> None:
    for j in range(len(records.missed)):
        missed = records.missed[j]
        predictor(cells, regression, j, rows[_MEAN])
        _log_records(records, j, rows, 0.0, True, missed)
        for i in range(0, len(missed), WIDTH):
            store(missed, i, exp(load(missed, i)))


@sampler_kernel
def _draw_misses(
    stream: np.ndarray, records: Records, cells: Cells, regression: Regression, rows: np.ndarray
) -> None:
    for j in range(len(records.by_unit)):
        predictor(cells, regression, j, rows[_MEAN])
        for i in range(0, rows.shape[1], WIDTH):
            missed = load(records.missed, (j, i))
            unseen = missed + (1 - missed) * cdf(-1.0 * load(rows, (_MEAN, i)))
            store(rows, (_DRAWN, i), missed - unseen * uniforms_at(stream[0] + i))
        stream[0] += rows.shape[1]
        for i in range(cells.n):
            seen = records.by_unit[j, i]
            cells.sign[j, i] = 0 if seen < 0 and rows[_DRAWN, i] > 0 else seen


def draw_occupancy(state: State, visits: State, records: Records, ridge: bool) -> None:
    """Draw which visits count for detection. With `ridge`, first trade it against occupancy."""
    both = (g for s in (state, visits) for g in (s.cells, s.regression, s.hierarchy, s.scratch))
    state.call(_draw_occupancy, state.stream, records, *both, ridge)


def tabulate_misses(visits: State, records: Records) -> None:
    """Work out q, whenever the coefficients of detection have changed."""
    visits.call(_tabulate_misses, records, visits.cells, visits.regression, visits.scratch.rows)


def draw_misses(state: State, records: Records) -> None:
    """Draw which of the cells with no sighting count as absences."""
    groups = (records, state.cells, state.regression, state.scratch.rows)
    state.call(_draw_misses, state.stream, *groups)
