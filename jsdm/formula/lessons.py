"""What a call such as scale(x) learns from the fitted rows, and uses again for new ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Memory = dict[str, Any]
"""One call's constants, as plain values that JSON can hold."""


@dataclass(frozen=True)
class Lesson:
    """One call's place in a design's memory.

    With no `memory`, as for an offset, nothing can be learned, since new rows could not be treated
    alike. Once the memory is `frozen`, the rows are new ones and nothing more is learned.
    """

    call: str
    memory: dict[str, Memory] | None
    frozen: bool

    @property
    def is_known(self) -> bool:
        """Whether the call has learned something already."""
        return bool(self.memory and self.memory.get(self.call))

    def learn(self, work: Callable[[], Memory]) -> Memory:
        """Give what was learned, and do the `work` of learning it only the first time."""
        if self.memory is None:
            raise ValueError(
                "it learns from the rows, which can be done only in a formula. Write out the "
                "numbers or classes, or add the result to the table as a column"
            )
        if not self.is_known:
            if self.frozen:
                raise ValueError("its column is of another type than in fitting")
            self.memory[self.call] = work()
        return self.memory[self.call]
