"""Arrays of draws that live in memory when they are small, and on disk when they are large."""

from __future__ import annotations

import io
import math
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from jsdm.storage.atomic import temporary_name

#: An array of more bytes than this is mapped from a file, so the system can page it out.
LARGE_BYTES = 256 * 2**20
_COPY_BYTES = 2**24


def is_large(size_in_bytes: float) -> bool:
    """Say whether that many bytes of draws belong on disk."""
    return size_in_bytes > LARGE_BYTES


def scratch_file() -> IO[bytes]:
    """Open a nameless file that stays in memory until it is large."""
    return tempfile.SpooledTemporaryFile(max_size=LARGE_BYTES // 4)


class ArrayBuilder:
    """Fills an array in row-major order, a piece at a time.

    A large array goes to a nameless file in `folder` through plain writes. Writing through a memory
    map would keep the pages resident, and would crash on a full disk where a write raises an error.
    """

    def __init__(self, shape: tuple[int, ...], dtype: Any, folder: Path | None = None) -> None:
        self._shape = shape
        self._dtype = np.dtype(dtype)
        large = is_large(math.prod(shape) * self._dtype.itemsize)
        self._file: IO[bytes] = tempfile.TemporaryFile(dir=folder) if large else io.BytesIO()  # noqa: SIM115

    def append(self, piece: np.ndarray) -> None:
        """Add the next values."""
        self._file.write(np.asarray(piece, self._dtype).tobytes())

    def finish(self) -> np.ndarray:
        """Return the array. Changing it changes nothing on disk."""
        if isinstance(self._file, io.BytesIO):
            return np.frombuffer(self._file.getbuffer(), self._dtype).reshape(self._shape)
        with self._file:
            self._file.flush()
            return map_array(self._file, self._shape, self._dtype)


def stored_array(path: Path, shape: tuple[int, ...], dtype: Any, offset: int) -> np.ndarray:
    """Return a large array in a file, without taking up memory or tying up the file.

    On Windows, and on its disks and shares wherever they are mounted, a mapped file cannot be
    replaced or deleted. There the array is mapped from a nameless copy.
    """
    if not _mapping_blocks_replacing(path):
        return map_array(path, shape, dtype, offset)
    builder, left = ArrayBuilder(shape, dtype), math.prod(shape) * np.dtype(dtype).itemsize
    with path.open("rb") as file:
        file.seek(offset)
        while left and (piece := file.read(min(left, _COPY_BYTES))):
            builder.append(np.frombuffer(piece, dtype))
            left -= len(piece)
    return builder.finish()


def _mapping_blocks_replacing(path: Path) -> bool:
    """Try it on two small files beside `path`."""
    old, new = (temporary_name(path.resolve()) for _ in range(2))
    mapped = None
    try:
        old.write_bytes(b"0")
        new.write_bytes(b"1")
        mapped = map_array(old, (1,), np.uint8)
        os.replace(new, old)
    except OSError:
        return mapped is not None  # Where nothing can be written, nothing will be replaced.
    finally:
        del mapped
        for file in (old, new):
            with suppress(OSError):
                file.unlink()
    return False


def map_array(
    file: IO[bytes] | Path, shape: tuple[int, ...], dtype: Any, offset: int = 0
) -> np.ndarray:
    """Return a plain array whose values are read from `file` as they are used."""
    return np.asarray(np.memmap(file, dtype=dtype, mode="c", offset=offset, shape=shape))
