"""netCDF files that end in a checksum of all that comes before it.

HDF5 ignores bytes past the end of its own data, so every netCDF reader opens such a file. We check
the seal before HDF5 sees the file, since it checks little itself and can crash on damage.
"""

from __future__ import annotations

import hashlib
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import xarray as xr

from jsdm.storage.atomic import replacing

_LABEL = b"\njsdm-sha256:"
_SEAL_BYTES = len(_LABEL) + 64
_READ_BYTES = 2**22
#: A longer write is an array's values, which HDF5 never reads back.
_LARGEST_STRUCTURE_BYTES = 2**26


def write_with_checksum(tree: xr.DataTree, encoding: dict[str, Any], path: Path) -> None:
    """Write `tree` to `path` atomically, with a seal."""
    with replacing(path) as temporary:
        with _QuietFile(temporary) as file:
            try:
                tree.to_netcdf(file, engine="h5netcdf", encoding=encoding)  # type: ignore[call-overload]
            finally:
                if file.failure is not None:
                    raise file.failure
        seal(temporary)


def seal(path: Path) -> None:
    """Append the checksum to a file."""
    with path.open("rb+") as file:
        file.write(_LABEL + _checksum(file, path.stat().st_size))


def checksum_holds(path: Path) -> bool | None:
    """Say whether a file matches its seal, or return None if it has none."""
    size = path.stat().st_size - _SEAL_BYTES
    with path.open("rb") as file:
        file.seek(max(size, 0))
        label, checksum = file.read(len(_LABEL)), file.read()
        return checksum == _checksum(file, size) if label == _LABEL else None


def _checksum(file: BinaryIO, size: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    while size > 0 and (block := file.read(min(size, _READ_BYTES))):
        digest.update(block)
        size -= len(block)
    return digest.hexdigest().encode()


class _QuietFile(io.FileIO):
    """Keeps a failed write to itself, since HDF5 crashes when it meets one.

    From then on writes go to memory, where HDF5 can read its own structures back until it is done.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start, whole = self.tell(), memoryview(data).cast("B")
        left = whole
        with self._keeping_failure():
            while left and self.failure is None:
                left = left[os.write(self.fileno(), left) :]
        if left and len(whole) <= _LARGEST_STRUCTURE_BYTES:
            self._unwritten.append((start, bytes(whole)))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for offset, data in self._unwritten:
            low, high = max(start, offset), min(start + len(view), offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        return count if self.failure is None else len(view)

    def truncate(self, size: int | None = None) -> int:
        with self._keeping_failure():
            return super().truncate(size)
        return size or 0

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or OSError(error.errno, error.strerror)
