"""The bridge from a labelled model to a chain on arrays."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from jsdm.errors import InputError
from jsdm.model import presets
from jsdm.model.levels import Grouping
from jsdm.model.priors import SIS, prior_record
from jsdm.model.specification import Specification
from jsdm.sampler.problem import COUNT, GAUSSIAN, PROBIT, RANKED, LevelProblem, Problem

SAMPLERS = ("exact", "plain", "published")
_CODES = {
    "probit": PROBIT,
    "gaussian": GAUSSIAN,
    "amount": GAUSSIAN,
    "ranked": RANKED,
    "count": COUNT,
}


class AnyChain(Protocol):
    """What the driver needs of a chain."""

    sweeps: int

    def advance(self, sweeps: int) -> None: ...

    def draw(self) -> dict[str, np.ndarray]: ...

    def snapshot(self) -> dict[str, np.ndarray]: ...


def make_problem(model: Specification) -> Problem:
    """A model's data and priors as arrays."""
    responses, prior = model.responses, model.coefficient_prior
    y = np.array(responses.encode(model.community.y).T, order="C")
    offset = np.zeros(y.shape[1]) if model.offset is None else np.array(model.offset, float)
    y[responses.of_kind("amount")] -= offset
    for j in responses.classes:
        y[j] = model.community.y.iloc[:, j].to_numpy(float)
    center, scale = _standardise(y, model)
    poisson = np.array(responses.families)[responses.species] == "poisson"
    return Problem(
        y=y,
        kind=np.array([_CODES[kind] for kind in responses.kinds]),
        w=np.array(model.design.matrix, float, order="C"),
        x=_by_column(model.trait_design.matrix, model),
        sparsity_x=_by_column(model.sparsity_design.matrix, model),
        levels=tuple(_level_problem(grouping, len(y)) for grouping in model.levels),
        sigma_b=prior.sigma_b,
        learn_covariance=prior.learn_covariance,
        tau=prior.tau,
        center=center,
        scale=scale,
        noise_prior=presets.NOISE_PRIOR,
        offset=offset,
        fixed_size=np.where(poisson, presets.POISSON_SIZE, np.nan),
        log_size_prior=presets.LOG_SIZE_PRIOR,
        class_bounds={j: classes.bounds for j, classes in responses.classes.items()},
        relatedness=model.relatedness(),
        signals=presets.SIGNAL_GRID,
        signal_prior=presets.grid_prior(len(presets.SIGNAL_GRID)),
    )


def _by_column(traits: np.ndarray, model: Specification) -> np.ndarray:
    return np.array(traits[model.responses.species], float, order="C")


def _standardise(y: np.ndarray, model: Specification) -> tuple[np.ndarray, np.ndarray]:
    """Standardise the Gaussian columns in place, if the preset says so."""
    center, scale = np.zeros(len(y)), np.ones(len(y))
    if presets.find_preset(model.preset).standardise:
        for j in np.flatnonzero(model.responses.of_kind("gaussian", "amount")):
            seen = y[j][~np.isnan(y[j])]
            center[j] = seen.mean() if len(seen) else 0.0
            # Log amounts have a natural scale, which a rare species' few values estimate badly.
            if model.responses.kinds[j] == "gaussian" and len(np.unique(seen)) > 1:
                scale[j] = seen.std(ddof=1)
            y[j] = (y[j] - center[j]) / scale[j]
    return center, scale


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
        keep_factors=not grouping.per_row,
        points=grouping.points,
        radius=grouping.radius,
        neighbours=grouping.neighbours,
        ranges=grouping.ranges,
        range_prior=presets.grid_prior(len(grouping.ranges)),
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
