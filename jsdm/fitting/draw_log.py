"""The draws of one chain, appended to a file as they come.

A draw is written once, however many checkpoints follow. Each record is a 4-byte length, a JSON
list of ``[name, dtype, shape]``, and then the bytes of those arrays.
"""

from __future__ import annotations

import json
import math
import os
import struct
import zlib
from collections.abc import Container, Iterator
from functools import lru_cache
from typing import IO, NamedTuple

import numpy as np

Arrays = dict[str, np.ndarray]
_Shape = tuple[int, ...]
_Layout = list[tuple[str, np.dtype, _Shape]]
_LENGTH = struct.Struct("<I")
_READ_BYTES = 2**22


class Mark(NamedTuple):
    """How much of a log is known to be whole."""

    draws: int = 0
    size: int = 0
    checksum: int = 0


class DrawLog:
    """An append-only sequence of draws in an open binary file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.mark = Mark()

    def __len__(self) -> int:
        return self.mark.draws

    def __iter__(self) -> Iterator[Arrays]:
        return self.read(range(len(self)))

    def read(self, positions: Container[int]) -> Iterator[Arrays]:
        """Yield the draws at these positions."""
        for layout in self._layouts(positions):
            yield {name: self._read(dtype, shape) for name, dtype, shape in layout}

    def append(self, draw: Arrays) -> None:
        """Add a draw."""
        layout = [(name, values.dtype.str, values.shape) for name, values in draw.items()]
        header = json.dumps(layout).encode()
        pieces = [_LENGTH.pack(len(header)), header, *(v.tobytes() for v in draw.values())]
        record = b"".join(pieces)
        draws, size, checksum = self.mark
        if self._file.tell() != size:
            self._file.seek(size)
        self._file.write(record)
        self.mark = Mark(draws + 1, size + len(record), zlib.crc32(record, checksum))

    def shapes(self, positions: Container[int] | None = None) -> Iterator[dict[str, _Shape]]:
        """Yield the shapes of each draw's arrays, without reading the arrays."""
        for layout in self._layouts(range(len(self)) if positions is None else positions):
            yield {name: shape for name, _, shape in layout}

    def sync(self) -> Mark:
        """Put everything appended on the disk itself, and return how much that is."""
        self._file.flush()
        os.fsync(self._file.fileno())
        return self.mark

    def recover(self, mark: Mark) -> bool:
        """Go back to `mark`, dropping what follows it. Return whether the log was whole so far."""
        self._file.seek(0)
        checksum, left = 0, mark.size
        while left and (block := self._file.read(min(left, _READ_BYTES))):
            checksum, left = zlib.crc32(block, checksum), left - len(block)
        if left or checksum != mark.checksum:
            return False
        self._file.truncate(mark.size)
        self.mark = mark
        return True

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def _layouts(self, positions: Container[int]) -> Iterator[_Layout]:
        """Yield the layout of each of these draws, with the file at the start of its arrays."""
        start = 0
        for position in range(len(self)):
            self._file.seek(start)
            (length,) = _LENGTH.unpack(self._file.read(_LENGTH.size))
            layout, size = _parsed(self._file.read(length))
            start += _LENGTH.size + length + size
            if position in positions:
                yield layout

    def _read(self, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
        raw = self._file.read(math.prod(shape) * dtype.itemsize)
        return np.frombuffer(raw, dtype).reshape(shape)


@lru_cache(maxsize=1024)
def _parsed(header: bytes) -> tuple[_Layout, int]:
    """A record's layout, and the bytes of its arrays. Most records share a few headers."""
    layout = [(name, np.dtype(dtype), tuple(shape)) for name, dtype, shape in json.loads(header)]
    return layout, sum(math.prod(shape) * dtype.itemsize for _, dtype, shape in layout)
