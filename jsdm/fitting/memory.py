"""What a run will take in time, memory and disk, and an early refusal when that is too much."""

from __future__ import annotations

import math
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import psutil

from jsdm.common.limits import memory_cap
from jsdm.errors import InputError
from jsdm.fitting.backbone.axes import MOST_AXES
from jsdm.fitting.length import chain_bytes, sweep_seconds
from jsdm.fitting.resources import Resources
from jsdm.fitting.settings import Settings, choose_settings
from jsdm.model.specification import Specification
from jsdm.storage.arrays import LARGE_BYTES, is_large

#: Python with the libraries and the compiled sampler loaded.
_BASE_BYTES = 400e6
#: The number of factors is not known before the run. Few levels need more columns than this.
_FACTORS = 24


class Expected(NamedTuple):
    """Rough needs of a run, from the sizes of its model alone. `seconds` is for its longest."""

    seconds: float
    memory_bytes: float
    file_bytes: float
    settings: Settings


def expected(
    spec: Specification,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    chains: int | None = None,
    jobs: int | None = None,
) -> Expected:
    """Estimate a run with these settings, or with the default ones."""
    settings = choose_settings(spec, draws=draws, warmup=warmup, thin=thin, chains=chains, seed=0)
    return _expected(spec, settings, Resources(jobs))


def check_room(
    spec: Specification, settings: Settings, resources: Resources, kept_in: Path | None = None
) -> None:
    """Refuse a run that this machine's memory, or the disk for its draws, cannot hold."""
    needs = _expected(spec, settings, resources)
    if needs.memory_bytes > (room := memory_limit()):
        spare = room - (needs.memory_bytes - settings.chains * chain_bytes(spec))
        fitting = math.floor(spare / chain_bytes(spec))
        advice = (
            f"Lower chains from {settings.chains} to {fitting}, or use"
            if fitting >= 1
            else "Even one chain is too large: use"
        )
        raise InputError(
            f"This run needs about {size_text(needs.memory_bytes)} of memory, and there is room "
            f"for {size_text(room)}. {advice} fewer sites or species (min_occurrences), or a "
            "larger machine."
        )
    logs = len(settings.logged(0, settings.most_sweeps)) / settings.planned_draws or 1
    if not is_large(logs * needs.file_bytes):
        return
    folder = kept_in.parent if kept_in else Path(tempfile.gettempdir())
    # At the end there are the chains' logs, the posterior made from them and the saved file.
    disk_bytes = needs.file_bytes * (logs + (2 if kept_in else 1))
    if disk_bytes > (free := shutil.disk_usage(folder).free):
        fitting_draws = math.floor(settings.planned_draws * free / disk_bytes)
        raise InputError(
            f"The draws of this run need about {size_text(disk_bytes)} of disk, and {folder} has "
            f"{size_text(free)} free. Lower draws from {settings.planned_draws:,} to "
            f"{fitting_draws:,} and raise thin, or keep "
            "the run on a larger disk (checkpoint=, or --out)."
        )


def memory_limit() -> float:
    """Return the bytes that this process may grow to, within a container's limit if it has one."""
    free = psutil.virtual_memory().available + psutil.Process().memory_info().rss
    return min(free, memory_cap())


def size_text(size_in_bytes: float) -> str:
    """Write a size as "350 MB" or "1.2 GB"."""
    if size_in_bytes < 1e9:
        return f"{math.ceil(size_in_bytes / 1e6)} MB"
    return f"{size_in_bytes / 1e9:,.1f} GB"


def _expected(spec: Specification, settings: Settings, resources: Resources) -> Expected:
    chains = settings.chains
    sweeps = chains * settings.most_sweeps
    draws_bytes = chains * settings.planned_draws * _draw_bytes(spec)
    # The table as given, as encoded and as the sampler reads it, and one passing copy.
    data_bytes = 4 * _table_bytes(spec) + _rare_bytes(spec)
    draws_in_memory = min(2 * draws_bytes, (2 + chains / 4) * LARGE_BYTES)
    return Expected(
        seconds=sweeps * sweep_seconds(spec) / resources.chains_at_once(chains),
        memory_bytes=_BASE_BYTES + data_bytes + chains * chain_bytes(spec) + draws_in_memory,
        file_bytes=draws_bytes,
        settings=settings,
    )


def _table_bytes(spec: Specification) -> float:
    return 8.0 * len(spec.community.y) * len(spec.responses.labels)


def _rare_bytes(spec: Specification) -> float:
    """The normal laws of the species outside a backbone, a passing copy, and their labels."""
    size = len(spec.design.terms) + MOST_AXES
    return 0.0 if spec.rare is None else len(spec.rare) * (4.0 * size * (size + 6) + 3000)


def _draw_bytes(spec: Specification) -> float:
    columns, terms = len(spec.responses.labels), len(spec.design.terms)
    traits = len(spec.trait_design.terms)
    per_factor = columns + terms + len(spec.sparsity_design.terms) + 2
    units = sum(len(grouping.units) for grouping in spec.levels if grouping.kind.keeps_factors)
    values = (columns + traits + terms) * terms + _FACTORS * (len(spec.levels) * per_factor + units)
    detection = _draw_bytes(spec.detection) if spec.detection else 0
    return 8.0 * values + detection + 4.0 * columns * sum(map(len, spec.surfaces))
