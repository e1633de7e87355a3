"""Where chains run: on this machine's threads, or on the workers of a dask cluster.

Either way a chain advances in blocks of sweeps, and its draws do not depend on where the blocks
begin and end.
"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from time import monotonic
from typing import Any, NamedTuple, Protocol

import numpy as np

from jsdm import parallel
from jsdm.fitting.chains import AnyChain, make_chain
from jsdm.fitting.draw_log import Arrays
from jsdm.fitting.settings import Settings
from jsdm.sampler.problem import Problem

#: On a cluster a chain's state travels with every block. Blocks last long enough to keep that
#: traffic to a few per cent of a gigabit link.
_SENT_BYTES_PER_SECOND = 2e6


class Block(NamedTuple):
    """What a chain gave in a stretch of sweeps, and where it then stood."""

    draws: list[Arrays]
    sweeps: int
    seconds: float
    snapshot: Arrays | None = None


@dataclass(frozen=True)
class ChainRecipe:
    """Everything needed to make any chain of a run, anywhere."""

    problem: Problem
    settings: Settings
    threads: int = 1

    def make(self, index: int, snapshot: Arrays | None) -> AnyChain:
        """Start chain `index`, or take it up again from a snapshot."""
        return make_chain(
            self.problem,
            seed=self.settings.seed,
            index=index,
            warmup=self.settings.tuning or self.settings.warmup,
            sampler=self.settings.sampler,
            start_factors=self.settings.start_factors,
            threads=self.threads,
            snapshot=snapshot,
        )

    def advance(self, chain: AnyChain, stop: int) -> Block:
        """Run `chain` up to sweep `stop`, taking each draw that falls due."""
        started, draws = monotonic(), []
        while chain.sweeps < stop:
            due = self.settings.next_draw(chain.sweeps)
            chain.advance(min(due, stop) - chain.sweeps)
            if chain.sweeps == due:
                draws.append({name: np.array(value) for name, value in chain.draw().items()})
        return Block(draws, stop, monotonic() - started)

    def run_from_snapshot(self, order: tuple[int, Arrays | None, int]) -> Block:
        """Run one block with no state of its own, so that a cluster may run it again if lost."""
        index, snapshot, stop = order
        chain = self.make(index, snapshot)
        return self.advance(chain, stop)._replace(snapshot=chain.snapshot())


class Workers(Protocol):
    """Advances chains. A chain has at most one block under way."""

    #: How many blocks to have under way at once.
    slots: int
    #: How long a block should take.
    block_seconds: float

    def submit(self, index: int, stop: int) -> Future[Block]:
        """Start advancing chain `index` to sweep `stop`."""

    def accept(self, index: int, block: Block) -> None:
        """Take note that a block has come back."""

    def snapshot(self, index: int) -> Arrays:
        """Return the state of a chain that is at rest."""

    def park(self, index: int) -> Arrays:
        """Return a chain's snapshot, and hold nothing else of it until it runs again."""

    def close(self) -> None:
        """Let go of threads and of work that is still waiting."""


class ThreadWorkers:
    """Keeps the chains alive in this process, and advances them on a pool of threads."""

    block_seconds = 0.2

    def __init__(self, recipe: ChainRecipe, states: Sequence[Arrays | None], jobs: int) -> None:
        self.slots = min(jobs, len(states))
        self._recipe = recipe
        self._states = list(states)
        self._chains: dict[int, AnyChain] = {}
        self._pool = ThreadPoolExecutor(self.slots, thread_name_prefix="jsdm-chain")

    def submit(self, index: int, stop: int) -> Future[Block]:
        """Start advancing chain `index` to sweep `stop`."""
        return self._pool.submit(lambda: self._recipe.advance(self._chain(index), stop))

    def accept(self, index: int, block: Block) -> None:
        """Do nothing: a live chain knows where it is."""

    def snapshot(self, index: int) -> Arrays:
        """Return the state of a chain that is at rest."""
        return self._states[index] or self._chain(index).snapshot()

    def park(self, index: int) -> Arrays:
        """Return a chain's snapshot, and free the live chain, which is larger."""
        state = self._states[index] = self.snapshot(index)
        self._chains.pop(index, None)
        return state

    def close(self) -> None:
        """Let go of the threads and the chains."""
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._chains = {}

    def _chain(self, index: int) -> AnyChain:
        if index not in self._chains:
            self._chains[index] = self._recipe.make(index, self._states[index])
            self._states[index] = None
        return self._chains[index]


class ClusterWorkers:
    """Keeps each chain as a snapshot here, so that a lost worker costs only its current block."""

    block_seconds = 10.0

    def __init__(self, recipe: ChainRecipe, states: Sequence[Arrays | None], client: Any) -> None:
        self.slots = len(states)
        self._states = list(states)
        self._run = parallel.share(client, recipe.run_from_snapshot)
        self._executor = client.get_executor(pure=False)

    def submit(self, index: int, stop: int) -> Future[Block]:
        """Start advancing chain `index` to sweep `stop`."""
        return parallel.submit_task(self._executor, self._run, (index, self._states[index], stop))

    def accept(self, index: int, block: Block) -> None:
        """Keep the snapshot that the chain's next block starts from."""
        self._states[index] = block.snapshot
        size = sum(values.nbytes for values in self.snapshot(index).values())
        self.block_seconds = max(self.block_seconds, size / _SENT_BYTES_PER_SECOND)

    def snapshot(self, index: int) -> Arrays:
        """Return the state of a chain that has run at least one block."""
        state = self._states[index]
        assert state is not None
        return state

    park = snapshot

    def close(self) -> None:
        """Cancel the blocks that are still under way."""
        self._executor.shutdown(wait=False)
