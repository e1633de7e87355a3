"""The draws of a run that goes in stages: which of them a stage keeps, and which must be held.

A chain logs every sweep that any stage would keep. A run that is interrupted puts those that later
stages need among its chains' states, so that the fit file alone is enough to go on from.
"""

from __future__ import annotations

import io
from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import chain

import numpy as np

from jsdm.fitting.draw_log import Arrays, DrawLog, Mark

_LOG, _SWEEPS = "held_draws", "held_sweeps"


class ChosenDraws:
    """Some of the draws in a chain's logs. Each log comes with the sweeps of its draws."""

    def __init__(
        self, logs: Sequence[tuple[DrawLog, Sequence[int]]], wanted: Container[int]
    ) -> None:
        self.sweeps = [sweep for _, sweeps in logs for sweep in sweeps if sweep in wanted]
        self._parts = [
            (log, {i for i, sweep in enumerate(sweeps) if sweep in wanted}) for log, sweeps in logs
        ]

    def __len__(self) -> int:
        return len(self.sweeps)

    def __iter__(self) -> Iterator[Arrays]:
        return chain.from_iterable(log.read(positions) for log, positions in self._parts)

    def shapes(self) -> Iterator[dict[str, tuple[int, ...]]]:
        """Yield the shapes of each draw's arrays."""
        return chain.from_iterable(log.shapes(positions) for log, positions in self._parts)


def hold(draws: ChosenDraws) -> Arrays:
    """Return draws as entries of a chain's state."""
    file = io.BytesIO()
    log = DrawLog(file)
    for draw in draws:
        log.append(draw)
    return {_LOG: np.frombuffer(file.getbuffer(), np.uint8), _SWEEPS: np.array(draws.sweeps, int)}


def held_in(state: Mapping[str, np.ndarray]) -> tuple[DrawLog, list[int]]:
    """Return the draws that a chain's state holds, if any, and their sweeps."""
    raw, sweeps = (state.get(name, np.empty(0, int)) for name in (_LOG, _SWEEPS))
    log = DrawLog(io.BytesIO(raw.tobytes()))
    log.mark = Mark(len(sweeps), raw.size)
    return log, sweeps.tolist()


def without_held(state: Mapping[str, np.ndarray]) -> Arrays:
    """Return the chain's own snapshot."""
    return {name: values for name, values in state.items() if name not in (_LOG, _SWEEPS)}
