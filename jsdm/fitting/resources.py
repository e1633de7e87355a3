"""What a run may use. None of it changes the draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from jsdm.common.arguments import whole_number
from jsdm.model.specification import Specification
from jsdm.parallel import check_client, count_jobs

#: Below this many cells of the response table, threads within a chain cost more than they save.
_THREADED_CELLS = 200_000


@dataclass(frozen=True)
class Resources:
    """The cores or the cluster that run the chains, and whether progress is shown."""

    jobs: int | None = None
    threads: int | None = None
    client: Any = None
    progress: bool = True

    def __post_init__(self) -> None:
        count_jobs(self.jobs)
        if self.threads is not None:
            whole_number("threads", self.threads, 1)
        if self.client is not None:
            check_client(self.client)

    def chains_at_once(self, chains: int) -> int:
        """Return how many chains run side by side on this machine."""
        return max(1, min(chains, count_jobs(self.jobs) // int(self.threads or 1)))

    def threads_per_chain(self, model: Specification, chains: int) -> int:
        """Return the threads asked for, or for large data a share of the cores left spare."""
        if self.threads is not None:
            return int(self.threads)
        if self.client is not None or model.community.y.size < _THREADED_CELLS:
            return 1
        return max(1, count_jobs(self.jobs) // chains)
