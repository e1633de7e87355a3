"""The loop that keeps the chains moving, abreast of each other, and saved."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from time import monotonic

from jsdm.fitting.checkpoint import Checkpoint
from jsdm.fitting.progress import Progress
from jsdm.fitting.settings import Settings
from jsdm.fitting.track import Track
from jsdm.fitting.workers import Block, Workers
from jsdm.parallel import stop_if_cancelled

#: A chain is saved this often, or less if saving would take over `SAVING_SHARE` of the time.
SAVE_SECONDS = 3.0
SAVING_SHARE = 0.01
#: No chain runs more blocks ahead of the slowest, so that all can soon stop at the same sweep.
_LEAD_BLOCKS = 6
_MOST_GROWTH = 8
_POLL_SECONDS = 0.2


@dataclass
class _Lane:
    """The pace of one chain."""

    track: Track
    #: The sweep at which the block under way ends.
    heading_for: int
    saved_sweeps: int
    block: int = 1
    save_at: float = field(default_factory=lambda: monotonic() + SAVE_SECONDS)


class Driver:
    """Hands out blocks of sweeps, always to the chain that is furthest behind."""

    def __init__(
        self,
        settings: Settings,
        tracks: list[Track],
        workers: Workers,
        progress: Progress,
        checkpoint: Checkpoint | None,
    ) -> None:
        self._settings = settings
        self._lanes = [_Lane(track, track.sweeps, track.sweeps) for track in tracks]
        self._workers = workers
        self._progress = progress
        self._checkpoint = checkpoint
        self._running: dict[Future[Block], _Lane] = {}

    @property
    def front(self) -> int:
        """The earliest sweep at which all the chains can stop together."""
        return max(lane.heading_for for lane in self._lanes)

    @property
    def rear(self) -> int:
        """The sweeps that every chain has completed."""
        return min(lane.track.sweeps for lane in self._lanes)

    def run_to(self, goal: int, early_stop: Callable[[], int | None]) -> None:
        """Advance every chain to sweep `goal`, or to the sweep that `early_stop` comes to name."""
        self._progress.restart()
        stop = goal
        while self.rear < stop or self._running:
            self._start_blocks(stop)
            done, _ = wait(self._running, _POLL_SECONDS, FIRST_COMPLETED)
            for future in done:
                self._take(self._running.pop(future), future.result())
            stop_if_cancelled()
            if (sooner := early_stop()) is not None:
                stop = min(stop, sooner)
            self._report(goal)
        self._progress.clear()
        for lane in self._lanes:
            self._save(lane)

    def _start_blocks(self, stop: int) -> None:
        rear = self.rear
        for lane in sorted(self._lanes, key=lambda lane: lane.heading_for):
            sweeps = lane.track.sweeps
            at_rest = lane.heading_for == sweeps
            may_go = sweeps < stop and sweeps - rear <= _LEAD_BLOCKS * lane.block
            if at_rest and may_go and len(self._running) < self._workers.slots:
                lane.heading_for = min(stop, sweeps + lane.block)
                self._running[self._workers.submit(lane.track.index, lane.heading_for)] = lane

    def _take(self, lane: _Lane, block: Block) -> None:
        track = lane.track
        for draw in block.draws:
            track.log.append(draw)
        rate = (block.sweeps - track.sweeps) / max(block.seconds, 1e-9)
        fitting = int(rate * self._workers.block_seconds)
        lane.block = max(1, min(fitting, _MOST_GROWTH * lane.block))
        track.sweeps = block.sweeps
        self._workers.accept(track.index, block)
        if monotonic() >= lane.save_at:
            self._save(lane)

    def _save(self, lane: _Lane) -> None:
        if self._checkpoint is None or lane.saved_sweeps == lane.track.sweeps:
            return
        started = monotonic()
        self._checkpoint.save(lane.track, self._workers.snapshot(lane.track.index))
        now = monotonic()
        lane.saved_sweeps = lane.track.sweeps
        lane.save_at = now + max(SAVE_SECONDS, (now - started) / SAVING_SHARE)

    def _report(self, goal: int) -> None:
        if any(lane.block == 1 and lane.track.sweeps < 2 for lane in self._lanes):
            return  # The first sweeps load or compile code, and say nothing of the speed.
        done = sum(lane.track.sweeps for lane in self._lanes)
        stage = "warming up" if self.rear < self._settings.warmup else "sampling"
        if self._settings.stages:
            stage = "to the next check"
        self._progress.update(done, goal * len(self._lanes), stage)
