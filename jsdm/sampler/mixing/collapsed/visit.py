"""Visit the species in turn with their latent values, and the row factors, integrated out.

z and the factors hold a species' effects in place in the plain updates; here neither does. The
factors' conditional mean f stands in the design, and their covariance M beside it. A species is
taken out of both by a rank-one update, moved, given new latent values, and put back.
"""

import math
from dataclasses import dataclass

import numpy as np

from jsdm.numerics.cell_kinds import (
    BINOMIAL,
    COUNT,
    COVER,
    GAUSSIAN,
    LOGNORMAL,
    RANKED,
)
from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.elementwise import Value, elementwise, where
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, round_up, store
from jsdm.numerics.linear import dot, fill, set_scaled
from jsdm.numerics.products import combine, row_add, row_set, sweep_pivot
from jsdm.sampler.arrays import (
    Cells,
    Hierarchy,
    Regression,
    Scratch,
    add_surface,
    carried_prior,
    column_count,
    is_left_out,
    predictor,
    rescale_carried,
)
from jsdm.sampler.gibbs.latent import redraw_latents
from jsdm.sampler.gibbs.row_factors import factor_precision, row_columns, update_row_factors
from jsdm.sampler.gibbs.species_prior import (
    conditional_mean,
    own_part,
    record_change,
    shared_precision,
)
from jsdm.sampler.mixing.collapsed.density import (
    LINEAR,
    PRECISION,
    Target,
    factor_variance,
    mean_at,
)
from jsdm.sampler.mixing.collapsed.metric import fill_metric, learn_typical
from jsdm.sampler.mixing.collapsed.moves import FREE, POINT, move_point
from jsdm.sampler.state import State

_BEFORE, _MEAN, _GAIN, _PIVOT = range(12, 16)  # Work vectors, after those of the moves.
_PRIOR, _COVARIANCE, _METRIC = range(3)  # Scratch matrices.
_ROW, _OFFSET, _SECOND = range(3)  # Scratch rows.
_ACCEPTANCE = 0.7


@dataclass(frozen=True, eq=False)
class _Visit(ArrayGroup):
    species: np.ndarray
    has_latents: bool
    typical: np.ndarray
    step: np.ndarray
    noise_shape: float
    noise_rate: float


@inner
def _factor_covariance(
    cells: Cells, regression: Regression, listed: np.ndarray, scratch: Scratch, out: np.ndarray
) -> None:
    count, size, work = len(listed), column_count(regression), scratch.matrices[_METRIC]
    factor_precision(cells, regression, listed, work)
    for a in range(count):
        for b in range(a):
            work[b, a] = work[a, b]
        fill(work[a][count:], 0.0, round_up(count) - count)
    for a in range(count):
        sweep_pivot(work, count, a, 1.0, scratch.vectors[_PIVOT])
    for a in range(size):
        fill(out[a], 0.0, round_up(size))
    for a in range(count):
        for b in range(count):
            out[listed[a], listed[b]] = -work[a, b]


@inner
def _condition(
    cells: Cells, regression: Regression, listed: np.ndarray, target: Target, j: int, sign: float
) -> None:
    """Put species j into f and M (sign 1), or take it out (sign -1)."""
    effects, gain, row, size = regression.effects[j], target.work[_GAIN], target.row, target.size
    combine(target.covariance, size, effects, 0, round_up(size), gain)
    shared = dot(gain, effects, size)
    if shared == 0:
        return
    factor = sign / (1 / cells.precision[j] + sign * shared)
    combine(regression.design, size, effects, 0, len(row), row)
    row_add(row, -1.0, cells.z[j])
    for a in listed:
        row_add(regression.design[a], -factor * gain[a], row)
        row_add(target.covariance[a][: round_up(size)], -factor * gain[a], gain)


@elementwise
def _hold(
    value: Value, mean: Value, y: Value, offset: Value, precision: Value
) -> tuple[Value, Value]:
    """A log rate stays if its count says more than the noise does. Otherwise its noise stays."""
    held = y > precision
    return where(held, -value, offset + value - mean), where(held, precision, 0)


@elementwise
def _followed(value: Value, mean: Value, own_offset: Value, offset: Value, second: Value) -> Value:
    return where(second > 0, value, mean + own_offset - offset)


@inner
def _lay_out_counts(cells: Cells, regression: Regression, j: int, rows: np.ndarray) -> None:
    """Fill `Target.offset` and `Target.second`."""
    mean, size, log_size = rows[_ROW], cells.size[j], math.log(cells.size[j])
    if cells.likelihood[j] == LOGNORMAL:
        predictor(cells, regression, j, mean)
    for i in range(0, len(mean), WIDTH):
        y, offset, second = load(cells.y, (j, i)), load(cells.offset, i) - log_size, lanes(size)
        if cells.likelihood[j] == BINOMIAL:
            second = load(cells.trials, i) - y
        elif cells.likelihood[j] == LOGNORMAL:
            count = load(cells.counts, (j, i))
            offset, second = _hold(y, load(mean, i), count, offset, cells.precision[j])
        store(rows, (_OFFSET, i), offset)
        store(rows, (_SECOND, i), second)


@inner
def _move_log_rates(cells: Cells, j: int, target: Target, point: np.ndarray) -> None:
    """The log rates that were not held follow the new predictor."""
    mean_at(target, point, target.size)
    for i in range(0, len(target.row), WIDTH):
        offsets = load(target.offset, i), load(cells.offset, i)
        value = _followed(
            load(cells.y, (j, i)),
            load(target.row, i),
            offsets[0],
            offsets[1],
            load(target.second, i),
        )
        store(cells.y, (j, i), load(target.sign, i) * value)


@inner
def _prepare(
    regression: Regression, hierarchy: Hierarchy, prior: np.ndarray, j: int, work: np.ndarray
) -> float:
    """Lay out species j's effects and prior as work vectors, and return the prior's weight."""
    c, size = regression.bounds[0], column_count(regression)
    own_part(regression, j, work[_BEFORE])
    weight = conditional_mean(hierarchy, j, work[_BEFORE], work[_MEAN])
    set_scaled(work[_MEAN], weight, work[_MEAN], c)
    combine(prior, c, work[_MEAN], 0, round_up(size), work[LINEAR])
    for d in range(round_up(size)):
        work[POINT, d] = regression.effects[j, d] if d < size else 0.0
        work[PRECISION, d] = 1 / regression.variance[j, d] if c <= d < size else 0.0
        if d < c:
            work[FREE, d] = not is_left_out(hierarchy, j, d)
        else:
            work[FREE, d] = d < size and (work[POINT, d] != 0 or regression.odds[j, d] == math.inf)
    return weight


@sampler_kernel
def _visit_species(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    scratch: Scratch,
    visit: _Visit,
    listed: np.ndarray,
    adapt: float,
) -> None:
    c, size, width = regression.bounds[0], column_count(regression), cells.z.shape[1]
    prior, covariance, metric, work = (
        scratch.matrices[_PRIOR],
        scratch.matrices[_COVARIANCE],
        scratch.matrices[_METRIC],
        scratch.vectors,
    )
    rows, group = scratch.rows, -1
    _factor_covariance(cells, regression, listed, scratch, covariance)
    for j in visit.species:
        kind = cells.kind[j] if visit.has_latents else cells.likelihood[j]
        z, point, y = cells.z[j], work[POINT], cells.z[j]
        if hierarchy.group[j] != group:
            group = hierarchy.group[j]
            shared_precision(regression, hierarchy.precision[group], prior)
        if kind == LOGNORMAL or cells.kind[j] == COUNT:
            _lay_out_counts(cells, regression, j, rows)
        if kind == LOGNORMAL:
            y = cells.counts[j]
        elif cells.kind[j] in (COUNT, COVER):
            y = cells.y[j]
        weight = _prepare(regression, hierarchy, prior, j, work)
        surface = rows[_ROW][:0]
        if len(cells.surface) and kind not in (GAUSSIAN, RANKED):
            surface = cells.surface[j]
        priors = (weight, visit.noise_shape, visit.noise_rate)
        data = (regression.design, surface, cells.sign[j], y, rows[_OFFSET], rows[_SECOND])
        given = (*data, covariance, prior, work, rows[_ROW])
        target = Target(kind, size, 1.0, *priors, (0, 0.0), *given)
        _condition(cells, regression, listed, target, j, -1.0)
        variance = 1 / cells.precision[j] + factor_variance(target, point)
        if kind == GAUSSIAN:
            target = Target(kind, size, variance, *priors, (0, 0.0), *given)
        elif kind != LOGNORMAL:
            set_scaled(point, 1 / math.sqrt(variance), point, size)
            rescale_carried(cells, j, 1 / math.sqrt(variance))
            top = cells.size[j] if kind == COVER else 1.0
            target = Target(kind, size, top, *priors, carried_prior(cells, j), *given)
        if kind == RANKED:
            row_set(z, 1 / math.sqrt(variance), z)

        fill_metric(target, visit.typical[j], metric)
        chance = move_point(stream, target, metric, regression.odds[j], c, visit.step[j])
        if adapt and kind == cells.likelihood[j]:
            visit.step[j] = min(visit.step[j] * math.exp(2 * adapt * (chance - _ACCEPTANCE)), 1.0)
            if kind not in (GAUSSIAN, RANKED):
                learn_typical(target, point, adapt, visit.typical[j])

        s = 1.0 if kind == GAUSSIAN else 1 / math.sqrt(1 - factor_variance(target, point))
        set_scaled(regression.effects[j], s, point, size)
        if kind == GAUSSIAN:
            cells.precision[j] = 1 / (variance - factor_variance(target, point))
        elif kind == LOGNORMAL:
            _move_log_rates(cells, j, target, point)
        elif visit.has_latents:
            if kind != RANKED:
                mean_at(target, point, size)
                redraw_latents(stream, cells, j, target.row)
                add_surface(cells, j, -1.0, 0, width, target.row)
            row_set(z, s, z if kind == RANKED else target.row)
            rescale_carried(cells, j, s)
        _condition(cells, regression, listed, target, j, 1.0)
        record_change(regression, hierarchy, j, work[_BEFORE], work[_MEAN])


class CollapsedUpdate:
    """Moves some species with their latent values integrated out.

    With `has_latents`, z must be current, and the row factors must be drawn next. Without, the
    factors stay as they are, the species must not be GAUSSIAN or RANKED ones, and z must be drawn
    afresh after this.
    """

    def __init__(self, state: State, species: np.ndarray, has_latents: bool) -> None:
        shape, rate = state.problem.noise_prior
        self._visit = _Visit(species, has_latents, state.typical, state.step, shape, rate)

    def __call__(self, state: State) -> None:
        listed = row_columns(state)[: None if self._visit.has_latents else 0]
        if self._visit.has_latents:
            update_row_factors(state, draw=False)
        groups = (state.cells, state.regression, state.hierarchy, state.scratch)
        state.call(_visit_species, state.stream, *groups, self._visit, listed, state.adapting)
