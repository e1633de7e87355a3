"""How long a sweep takes on this machine, found by running a few."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from time import monotonic

from jsdm.fitting.chains import make_problem
from jsdm.fitting.compiling import compile_for
from jsdm.fitting.length import sweep_seconds
from jsdm.fitting.progress import Progress
from jsdm.fitting.resources import Resources
from jsdm.fitting.settings import Settings
from jsdm.fitting.workers import ChainRecipe, ThreadWorkers
from jsdm.model.specification import Specification
from jsdm.parallel import single_threaded_blas

#: A sweep's cost follows the number of factors, so a short warm-up finds them first.
_WARMUP_SECONDS, _LEAST_WARMUP, _MOST_WARMUP = 3.0, 32, 240
#: Every update has its turn in this many sweeps.
_ROUND = 8
#: With sweeps that are expected to take longer, even the shortest trial would last minutes.
_LONGEST_SWEEP_SECONDS = 2.0


def timed_sweep(model: Specification, settings: Settings, resources: Resources) -> float | None:
    """Return the seconds in which all chains advance by a sweep, or None if too slow to try.

    As many chains run side by side as would in the fit, since they slow each other.
    """
    guess = sweep_seconds(model)
    if guess > _LONGEST_SWEEP_SECONDS:
        return None
    warmup = max(_LEAST_WARMUP, min(_MOST_WARMUP, round(_WARMUP_SECONDS / guess)))
    timed = _ROUND * (warmup // (3 * _ROUND))
    trial = replace(settings, warmup=warmup, thin=timed, planned_draws=1, tuning=None, stages=())
    threads = resources.threads_per_chain(model, settings.chains)
    at_once = resources.chains_at_once(settings.chains)
    recipe, progress = ChainRecipe(make_problem(model), trial, threads), Progress()
    try:
        compile_for(recipe, resources, progress)
    finally:
        progress.clear()
    workers = ThreadWorkers(recipe, [None] * at_once, at_once)

    def seconds_to(stop: int) -> float:
        started = monotonic()
        for block in [workers.submit(index, stop) for index in range(at_once)]:
            block.result()
        return monotonic() - started

    with closing(workers), single_threaded_blas():
        seconds_to(warmup)
        return seconds_to(warmup + timed) / timed * settings.chains / at_once
