"""Which updates make up a sweep, in what order, and how often.

The schedule follows from the model's structure and size alone, and every update leaves the
posterior unchanged. A sweep has three parts. Updates that integrate z out come first. Then z is
drawn and used. Then it is turned into residuals, for the factors and their number.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from jsdm.numerics.cell_kinds import COUNT, COVER, GAUSSIAN, LOGNORMAL, RANKED
from jsdm.sampler.gibbs import dense_priors, sis
from jsdm.sampler.gibbs.births import update_column_count
from jsdm.sampler.gibbs.counts import update_counts
from jsdm.sampler.gibbs.cover import update_tops
from jsdm.sampler.gibbs.gradients import update_gradients
from jsdm.sampler.gibbs.hierarchy import HierarchyUpdate
from jsdm.sampler.gibbs.latent import update_latents
from jsdm.sampler.gibbs.log_rates import update_log_rates
from jsdm.sampler.gibbs.ranks import RankUpdate
from jsdm.sampler.gibbs.realign import update_alignment
from jsdm.sampler.gibbs.row_factors import update_row_factors
from jsdm.sampler.gibbs.selection import SelectionUpdate
from jsdm.sampler.gibbs.skew import update_scores
from jsdm.sampler.gibbs.species import update_species
from jsdm.sampler.gibbs.surfaces import SurfaceUpdate
from jsdm.sampler.gibbs.unit_factors import update_unit_factors
from jsdm.sampler.mixing.collapsed.visit import CollapsedUpdate
from jsdm.sampler.mixing.direct_factors import update_direct_factors
from jsdm.sampler.mixing.interweave import InterweavingUpdate
from jsdm.sampler.mixing.pairs import PairUpdate
from jsdm.sampler.mixing.small_columns import update_small_columns
from jsdm.sampler.state import State

#: From this many cells on, moves that need their own pass over them run less often.
_MANY_CELLS = 2_000_000


class Step(NamedTuple):
    """An update that runs in one sweep of every `period`."""

    name: str
    update: Callable[[State], None]
    period: int = 1


def plan_sweep(state: State, ranks: RankUpdate | None, plain: bool) -> list[Step]:
    """The steps of a sweep. `plain` leaves out the moves that serve only to mix faster."""
    levels, weighted = range(len(state.problem.levels)), state.cells.weighted.any()
    problem, hierarchy = state.problem, HierarchyUpdate(state)
    steps = [Step("contrasts", hierarchy.lay_out), *([] if plain else _direct_steps(state))]
    if ranks is not None:
        steps.append(Step("ranks", ranks))
    if (state.cells.kind == COUNT).any():
        steps.append(Step("counts", update_counts))
    if (state.cells.kind == COVER).any():
        steps.append(Step("tops", update_tops))
    if (state.cells.likelihood == LOGNORMAL).any():
        steps.append(Step("log rates", update_log_rates))
    steps += [Step("latents", update_latents), Step("species", update_species)]
    if problem.selection is not None:
        steps.append(Step("selection", SelectionUpdate(state)))
    if not plain and problem.selection is None and problem.reduction is None:
        steps.append(Step("interweaving", InterweavingUpdate(state)))
    if not plain:
        steps += [Step("pairs", PairUpdate(state, level)) for level in levels]
    if not weighted and not plain:
        collapsed = CollapsedUpdate(state, np.arange(len(state.problem.y)), has_latents=True)
        steps.append(Step("collapsed", collapsed, _costly_period(state)))
    steps.append(Step("row factors", update_row_factors))
    for level in levels:
        if level not in state.row_levels or len(state.fields[level].scale) > 1:
            steps.append(Step("unit factors", partial(update_unit_factors, level=level)))
        steps += _prior_steps(state, level, plain)
        steps.append(Step("alignment", partial(update_alignment, level=level)))
    if problem.reduction is not None:
        steps.append(Step("gradients", update_gradients))
    if problem.surfaces is not None:
        steps.append(Step("surfaces", SurfaceUpdate(state)))
    if problem.skewed:
        steps.append(Step("skew", update_scores))
    return [*steps, Step("hierarchy", hierarchy)]


def _costly_period(state: State) -> int:
    """A visit to every species costs about five plain sweeps.

    It pays most where it frees sparse loadings from latent values. It pays less where factors may
    be dense, and where it cannot integrate them out.
    """
    if np.isin(state.cells.kind, (GAUSSIAN, RANKED)).all():
        return 5
    if state.cells.z.size >= _MANY_CELLS:
        return 4
    levels = state.problem.levels
    if not any(level.prior == "SIS" for level in levels):
        return 3
    learned = any(level.settings.get("b_theta_shape") for level in levels)
    return 1 + learned + any(level.keep_factors for level in levels)


def _direct_steps(state: State) -> list[Step]:
    """Moves against the responses themselves, where the collapsed update can't make them."""
    cells, steps = state.cells, []
    hidden = ~np.isin(cells.kind, (GAUSSIAN, RANKED)) & cells.weighted.any()
    species = np.flatnonzero(hidden | (cells.likelihood == LOGNORMAL))
    if len(species):
        direct = CollapsedUpdate(state, species, has_latents=False)
        period = 2 + any(level.keep_factors for level in state.problem.levels)
        period = period if cells.z.size < _MANY_CELLS else 4
        steps.append(Step("direct species", direct, period))
    if (cells.kind == COUNT).any():
        for level in range(len(state.problem.levels)):
            steps.append(Step("direct factors", partial(update_direct_factors, level=level)))
    return steps


def _prior_steps(state: State, level: int, plain: bool) -> list[Step]:
    name = state.problem.levels[level].prior
    if name != "SIS":
        updates = {"MGP": dense_priors.update_mgp, "CUSP": dense_priors.update_cusp}
        return [Step("scales", partial(updates.get(name, dense_priors.update_custom), level=level))]
    prior = sis.make_sparsity(state, level)

    def step(name: str, update: Callable[..., None], period: int = 1) -> Step:
        return Step(name, partial(update, level=level, prior=prior), period)

    steps = [step("births", update_column_count, 1 if state.cells.z.size < _MANY_CELLS else 8)]
    if not plain and level in state.row_levels:
        steps.append(step("small columns", update_small_columns))
    steps.append(step("scales", sis.update_variances))
    if not plain:
        steps.append(step("sparsity walk", sis.walk_betas))
    return [*steps, step("sparsity effects", sis.update_betas, 8)]
