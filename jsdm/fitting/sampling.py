"""One sitting of a run: from where it stood to its end, its time budget, or Ctrl-C."""

from __future__ import annotations

import math
import threading
from collections.abc import Container
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from time import monotonic

import xarray as xr

from jsdm.analysis.posterior.diagnostics import has_converged
from jsdm.analysis.posterior.result import Result
from jsdm.common.wording import counted
from jsdm.fitting.backbone.stage import fit_rare
from jsdm.fitting.chains import make_problem
from jsdm.fitting.checkpoint import Checkpoint
from jsdm.fitting.compiling import compile_for
from jsdm.fitting.draw_log import DrawLog
from jsdm.fitting.driver import Driver
from jsdm.fitting.held_draws import ChosenDraws, held_in, hold, without_held
from jsdm.fitting.interrupts import Interrupted, deferred_interrupt
from jsdm.fitting.posterior import build_posterior
from jsdm.fitting.progress import Progress, duration
from jsdm.fitting.resources import Resources
from jsdm.fitting.settings import Settings
from jsdm.fitting.track import Track
from jsdm.fitting.workers import ChainRecipe, ClusterWorkers, ThreadWorkers, Workers
from jsdm.parallel import single_threaded_blas
from jsdm.storage.arrays import scratch_file

#: The time budget ends no run before it has this many draws in each chain.
_FEWEST_DRAWS = 10


class Sampling:
    """Takes the run in `base`, which may have no draws yet, as far as its settings ask."""

    def __init__(self, base: Result, resources: Resources, checkpoint: Checkpoint | None) -> None:
        self._base = base
        self._planned = Settings.from_record(base.settings)
        #: Those of the present stage.
        self._settings = self._planned
        self._resources = resources
        self._checkpoint = checkpoint
        self._progress = Progress(resources.progress)
        self._started = monotonic()
        self._deadline = self._started + 60 * (self._settings.max_minutes or math.inf)
        self._interrupt = threading.Event()
        self._stopped_by: str | None = None

    def run(self) -> Result:
        """Sample, and return the result. Ctrl-C raises `Interrupted` with what was drawn."""
        with ExitStack() as stack:
            stack.callback(self._progress.clear)
            stack.enter_context(single_threaded_blas())
            self._tracks = [self._open_track(stack, i) for i in range(self._settings.chains)]
            self._announce()
            self._workers = stack.enter_context(closing(self._make_workers()))
            self._driver = Driver(
                self._settings, self._tracks, self._workers, self._progress, self._checkpoint
            )
            self._interrupt = stack.enter_context(deferred_interrupt())
            result = self._sample()
        if result is None:
            raise Interrupted(None)
        if result.model.rare is not None and result.settings["stopped"] != "interrupted":
            self._add_rare(result)
        if self._checkpoint is not None:
            self._checkpoint.write(result)
        if result.settings["stopped"] == "interrupted":
            raise Interrupted(result)
        self._progress.say(f"Sampled in {duration(monotonic() - self._started)}.")
        return result

    def _add_rare(self, result: Result) -> None:
        """Fit the species outside the backbone. Ctrl-C here must not cost the backbone's draws."""
        started = monotonic()
        try:
            with single_threaded_blas():
                result.rare = fit_rare(result, self._resources, self._progress)
        except KeyboardInterrupt:
            self._progress.clear()
            result.settings["stopped"] = "interrupted"
        result.settings["seconds"] = round(result.settings["seconds"] + monotonic() - started, 3)

    def _sample(self) -> Result | None:
        goal = self._planned.next_check(self._driver.front)
        while True:
            self._settings = self._planned.at(goal)
            self._driver.run_to(goal, self._early_stop)
            if self._settings.draws_in(self._driver.rear) == 0:
                return None
            result = Result(self._base.model, self._posterior())
            if (stopped := self._reason_to_stop(result, goal)) is not None:
                return self._close(result, stopped)
            del result  # Its draws would stay in memory beside the next stage's.
            reached, goal = goal, self._planned.next_check(goal + 1)
            self._progress.say(self._going_on(reached, goal))

    def _going_on(self, reached: int, goal: int) -> str:
        if self._planned.stages:
            return f"Not converged after {reached:,} sweeps; going on to {goal:,}."
        now, then = map(self._planned.draws_in, (reached, goal))
        return f"Not converged at {now:,} draws a chain; going on to {then:,}."

    def _early_stop(self) -> int | None:
        """Name the sweep at which to stop short, once there is a reason to."""
        front = self._driver.front
        if self._interrupt.is_set():
            if self._stopped_by != "interrupted":
                self._progress.say("Stopping. Press Ctrl-C again to quit at once.")
            self._stopped_by = "interrupted"
            return front if self._settings.draws_in(front) else 0
        if monotonic() >= self._deadline:
            self._stopped_by = "time"
            return max(front, self._settings.sweeps_for(_FEWEST_DRAWS))
        return None

    def _reason_to_stop(self, result: Result, goal: int) -> str | None:
        if self._driver.rear < goal:
            return self._stopped_by
        if self._settings.until is None and not self._settings.stages:
            return "finished"
        if has_converged(result):
            return "converged"
        if len(self._settings.stages) == 1:
            return "cap"
        self._early_stop()
        return self._stopped_by

    def _posterior(self) -> xr.Dataset:
        model, settings = self._base.model, self._settings
        folder = self._checkpoint.folder.parent if self._checkpoint else None
        if not settings.stages:
            logs = [track.log for track in self._tracks]
            return build_posterior(model, self._base.posterior, logs, folder)
        kept = range(settings.sweeps_for(1), self._driver.rear + 1, settings.thin)
        return build_posterior(model, xr.Dataset(), self._chosen(kept), folder)

    def _chosen(self, sweeps: Container[int]) -> list[ChosenDraws]:
        """Each chain's draws at these sweeps, in a run that goes in stages."""
        logged = self._planned.logged(self._base.settings["sweeps"], self._driver.rear)
        states = self._base.states or tuple({} for _ in self._tracks)
        return [
            ChosenDraws([held_in(state), (track.log, logged)], sweeps)
            for state, track in zip(states, self._tracks, strict=True)
        ]

    def _close(self, result: Result, stopped: str) -> Result:
        """Add the chains' states and the record of the run."""
        settings, sweeps = self._settings, self._driver.rear
        states = [self._workers.park(track.index) for track in self._tracks]
        if stopped != "interrupted":
            settings = replace(settings, stages=())
        elif settings.stages:
            needed = self._chosen(set(settings.logged(0, sweeps)))
            states = [state | hold(draws) for state, draws in zip(states, needed, strict=True)]
        seconds = self._base.settings["seconds"] + monotonic() - self._started
        result.settings = settings.record(sweeps=sweeps, stopped=stopped, seconds=seconds)
        result.states = tuple(states)
        return result

    def _open_track(self, stack: ExitStack, index: int) -> Track:
        sweeps = self._base.settings["sweeps"]
        start = without_held(self._base.states[index]) if self._base.states else None
        if self._checkpoint is None:
            track = Track(index, DrawLog(scratch_file()), sweeps, start)
        else:
            track = self._checkpoint.track(index, sweeps, start)
        stack.callback(_close_quietly, track.log)
        return track

    def _make_workers(self) -> Workers:
        model, chains, resources = self._base.model, self._settings.chains, self._resources
        threads = resources.threads_per_chain(model, chains)
        recipe = ChainRecipe(make_problem(model), self._settings, threads)
        states = [track.start for track in self._tracks]
        for track in self._tracks:
            track.start = None
        if resources.client is not None:
            return ClusterWorkers(recipe, states, resources.client)
        compile_for(recipe, resources, self._progress)
        return ThreadWorkers(recipe, states, resources.chains_at_once(chains))

    def _announce(self) -> None:
        settings = self._settings
        done = min(track.sweeps for track in self._tracks)
        thinned = f" thinned by {settings.thin:,}" if settings.thin > 1 else ""
        draws = counted(settings.planned_draws, "draw")
        plan = f"{counted(settings.warmup, 'sweep')} of warm-up, then {draws}{thinned}"
        if settings.stages:
            plan = f"{draws} each, until they converge or reach {settings.most_sweeps:,} sweeps"
        self._progress.say(
            f"Sampling {counted(settings.chains, 'chain')} with seed {settings.seed}: {plan}."
            + (f" Going on from sweep {done:,}." if done else "")
        )


def _close_quietly(log: DrawLog) -> None:
    """Close a log. A full disk refuses its last bytes, which no checkpoint counts."""
    with suppress(OSError):
        log.close()
