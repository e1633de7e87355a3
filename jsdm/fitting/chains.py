"""The bridge from a labelled model to a chain on arrays."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from jsdm.errors import InputError
from jsdm.model import presets
from jsdm.model.groupings import Grouping
from jsdm.model.priors import CUSP, SIS, prior_record
from jsdm.model.specification import Specification, prior_units
from jsdm.model.surfaces import shared_shapes
from jsdm.sampler.problem import (
    NO_LIMIT,
    Detection,
    Kinship,
    LevelProblem,
    Problem,
    Reduction,
    Selection,
    Surfaces,
)

SAMPLERS = ("exact", "plain", "published")


class AnyChain(Protocol):
    """What the driver needs of a chain."""

    sweeps: int

    def advance(self, sweeps: int) -> None: ...

    def draw(self) -> dict[str, np.ndarray]: ...

    def snapshot(self) -> dict[str, np.ndarray]: ...


def make_problem(model: Specification) -> Problem:
    """A model's data and priors as arrays."""
    responses, prior = model.responses, model.coefficient_prior
    effort, layout, (center, scale) = (
        model.observations.effort,
        responses.layout,
        prior_units(model),
    )
    y = responses.for_sampler(effort)
    y -= center[:, None]
    y /= scale[:, None]
    w, reduction = _terms(model)
    return Problem(
        y=y,
        kind=layout.by_column(lambda family: family.kind),
        w=np.array(w, float, order="C"),
        x=_by_column(model.trait_design.prior_matrix, model),
        sparsity_x=_by_column(model.sparsity_design.prior_matrix, model),
        levels=tuple(_level_problem(grouping, len(y)) for grouping in model.levels),
        sigma_b=prior.sigma_b,
        learn_covariance=prior.learn_covariance,
        tau=prior.tau,
        skewed=prior.skewed,
        center=center,
        scale=scale,
        noise_prior=presets.NOISE_PRIOR,
        offset=np.array(effort.offset, float),
        fixed_size=layout.by_column(lambda family: family.fixed_size),
        log_size_prior=presets.LOG_SIZE_PRIOR,
        class_bounds={j: own for part in layout.parts for j, own in part.class_bounds().items()},
        group=model.groups.index,
        trials=np.array(effort.trials, float),
        cover_rate=presets.COVER_RATE,
        kinship=_kinship(model),
        signals=presets.SIGNAL_GRID,
        signal_prior=presets.grid_prior(len(presets.SIGNAL_GRID)),
        surfaces=_surfaces(model),
        selection=_selection(model),
        reduction=reduction,
        detection=(
            Detection(make_problem(model.detection), np.array(model.observations.unit, np.int64))
            if model.detection
            else None
        ),
    )


def _terms(model: Specification) -> tuple[np.ndarray, Reduction | None]:
    """The terms that are not reduced, with room after them for any gradients."""
    matrix = model.design.prior_matrix
    if (own := model.reduction) is None:
        return matrix, None
    w = np.pad(np.delete(matrix, own.terms, axis=1), ((0, 0), (0, own.count)))
    return w, Reduction(matrix[:, own.terms], own.count, own.places(model.design))


def _surfaces(model: Specification) -> Surfaces | None:
    if not model.surfaces:
        return None
    bounds, shared = model.surface_bounds, shared_shapes(len(model.responses.labels))
    return Surfaces(model.regressors[:, bounds[0] :], bounds - bounds[0], shared)


def _selection(model: Specification) -> Selection | None:
    if model.selection is None:
        return None
    set_of = model.selection.set_of(model.design)
    if model.reduction is not None:
        set_of = np.append(np.delete(set_of, model.reduction.terms), [-1] * model.reduction.count)
    return Selection(set_of, np.array(model.selection.chance, float))


def _kinship(model: Specification) -> Kinship | None:
    if not model.uses_phylogeny or (tree := model.community.tree) is None:
        return None
    tips = tree.tips[model.responses.species]
    return Kinship(tree.parents, tree.depths, tips, model.groups.blocks)


def _by_column(traits: np.ndarray, model: Specification) -> np.ndarray:
    return np.array(traits[model.responses.species], float, order="C")


def _level_problem(grouping: Grouping, n_columns: int) -> LevelProblem:
    settings = prior_record(grouping.prior)
    name = settings.pop("name")
    if isinstance(grouping.prior, SIS):
        settings["c_p"] = grouping.prior.ceiling(n_columns)
    return LevelProblem(
        unit=np.array(grouping.index, np.int64),
        prior=name,
        settings=settings,
        custom=grouping.prior if name == "custom" else None,
        keep_factors=grouping.kind.keeps_factors,
        points=grouping.points,
        metric=grouping.metric,
        neighbours=grouping.neighbours,
        ranges=grouping.ranges,
        range_prior=presets.grid_prior(len(grouping.ranges)),
        time_ranges=grouping.time_ranges,
        by=grouping.multiplier.fitted if grouping.multiplier else None,
        # CUSP's last column is never active.
        most_factors=(grouping.level.max_factors or NO_LIMIT) + isinstance(grouping.prior, CUSP),
    )


def make_chain(
    problem: Problem,
    *,
    seed: int,
    index: int,
    warmup: int,
    sampler: str = "exact",
    start_factors: int | None = None,
    threads: int = 1,
    snapshot: Mapping[str, np.ndarray] | None = None,
) -> AnyChain:
    """Chain number `index` of a run, new or continued from a snapshot."""
    if sampler not in SAMPLERS:
        raise InputError(f"There is no sampler {sampler!r}. Choose from {', '.join(SAMPLERS)}.")
    start = {"seed": seed, "index": index, "warmup": warmup, "start_factors": start_factors}
    if sampler == "published":
        from jsdm.sampler.published.chain import PublishedChain

        return PublishedChain(problem, **start, snapshot=snapshot)  # type: ignore[arg-type]
    from jsdm.sampler.chain import Chain

    plain = sampler == "plain"
    return Chain(problem, **start, plain=plain, threads=threads, snapshot=snapshot)  # type: ignore[arg-type]
