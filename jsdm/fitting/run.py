"""Start, extend or resume a run, and return its result."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from jsdm.analysis.posterior.result import Result
from jsdm.common.arguments import whole_number
from jsdm.errors import InputError, note
from jsdm.fitting.checkpoint import Checkpoint
from jsdm.fitting.held_draws import without_held
from jsdm.fitting.memory import check_room
from jsdm.fitting.resources import Resources
from jsdm.fitting.sampling import Sampling
from jsdm.fitting.settings import Settings, choose_settings, time_budget
from jsdm.model.specification import Specification
from jsdm.storage.fit_file import check_exists

PathName = str | os.PathLike[str]


def fit_model(
    spec: Specification,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool = True,
    checkpoint: PathName | None = None,
    overwrite: bool = False,
    until: str | None = None,
    max_minutes: float | None = None,
    sampler: str = "exact",
    start_factors: int | None = None,
    threads: int | None = None,
    client: Any = None,
) -> Result:
    """Sample the posterior of `spec`. The arguments are those of `jsdm.Model.fit`.

    `overwrite` lets the run replace an earlier checkpoint. Ctrl-C raises `Interrupted`, which holds
    what was drawn.
    """
    settings = choose_settings(
        spec,
        draws=draws,
        warmup=warmup,
        thin=thin,
        chains=chains,
        seed=seed,
        sampler=sampler,
        start_factors=start_factors,
        until=until,
        max_minutes=max_minutes,
    )
    empty = Result(spec, xr.Dataset(), settings.record(sweeps=0, stopped="running", seconds=0))
    return _start(empty, Resources(jobs, threads, client, progress), checkpoint, overwrite)


def extend_result(
    result: Result,
    draws: int,
    resources: Resources,
    *,
    checkpoint: PathName | None = None,
    until: str | None = None,
    max_minutes: float | None = None,
) -> Result:
    """Return `result` with `draws` more draws in each chain, or with as many as `until` needs."""
    if not result.states:
        raise InputError(
            "This fit holds no state of its chains, so it cannot be extended. "
            "Only a run of jsdm's own sampler can; fit the model with Model.fit."
        )
    more = whole_number("draws", draws, 0 if until else 1)
    settings = replace(
        Settings.from_record(result.settings),
        planned_draws=result.settings["draws"] + more,
        until=until,
        max_minutes=time_budget(until, max_minutes),
        stages=(),
    )
    record = settings.record(
        sweeps=result.settings["sweeps"], stopped="running", seconds=result.settings["seconds"]
    )
    base = Result(result.model, result.posterior, record, [*map(without_held, result.states)])
    return _start(base, resources, checkpoint, overwrite=False)


def resume_run(path: PathName, resources: Resources) -> Result:
    """Finish the run that is kept in `path`, and keep the finished fit there."""
    check_exists(Path(path))
    with Checkpoint(path) as checkpoint:
        base = checkpoint.read()
        if is_finished(base):
            note(f"The run in {path} had already finished.")
            checkpoint.clear()
            return base
        check_room(base.model, Settings.from_record(base.settings), resources, checkpoint.path)
        return Sampling(base, resources, checkpoint).run()


def is_finished(result: Result) -> bool:
    """Say whether a run did all that was asked of it."""
    return result.settings.get("stopped", "finished") in ("finished", "converged", "cap")


def _start(base: Result, resources: Resources, path: PathName | None, overwrite: bool) -> Result:
    with _new_checkpoint(path, overwrite) as checkpoint:
        kept_in = checkpoint.path if checkpoint else None
        check_room(base.model, Settings.from_record(base.settings), resources, kept_in)
        if checkpoint is None:
            return Sampling(base, resources, None).run()
        checkpoint.write(base)
        try:
            return Sampling(base, resources, checkpoint).run()
        except InputError:  # The sampler refused the model, and would refuse it again.
            if not checkpoint.holds_chains():
                checkpoint.path.unlink()
            raise


@contextmanager
def _new_checkpoint(path: PathName | None, overwrite: bool) -> Iterator[Checkpoint | None]:
    if path is None:
        yield None
        return
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise InputError(f'checkpoint must be the name of a file, such as "fit.nc", not {path!r}.')
    with Checkpoint(path) as checkpoint:
        if checkpoint.path.exists() and not overwrite:
            raise InputError(
                f"{path} already exists. Continue that run with jsdm.resume({os.fspath(path)!r}), "
                "or delete the file, or choose another name for the checkpoint."
            )
        yield checkpoint
