"""Read the bytes of a file that may be compressed, or inside a zip archive.

A small file can unpack to more than memory holds. So a large one is first run through without
being kept, and is refused as soon as it passes a limit.
"""

import bz2
import gzip
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from jsdm.common.limits import check_memory, check_unpacked
from jsdm.errors import InputError

PACKED = (".gz", ".bz2", ".xz")
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_DAMAGE = (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_SMALL = 32_000_000
_PIECE = 1_000_000

Watch = Callable[[bytes], None]
"""Sees each piece of a file in turn, and may refuse the file."""


@dataclass(frozen=True)
class File:
    """A file, or one member of a zip archive."""

    path: Path
    member: str | None = None

    @property
    def name(self) -> str:
        """The name for messages."""
        return self.path.name if self.member is None else f"{self.path.name}#{self.member}"

    @property
    def suffix(self) -> str:
        """The ending that tells the format: ".csv" for "Y.CSV.gz"."""
        name = PurePosixPath((self.member or self.path.name).lower())
        return (name.with_suffix("") if name.suffix in PACKED else name).suffix

    def start(self, length: int = 16) -> bytes:
        """Give the first bytes, unpacked."""
        with self._open() as (stream, _):
            return stream.read(length)

    def read(self, watch: Watch | None = None) -> bytes:
        """Give all the bytes, unpacked."""
        with self._open() as (stream, _):
            start = stream.read(_SMALL)
        if len(start) < _SMALL:
            for at in range(0, len(start), _PIECE) if watch else ():
                watch(start[at : at + _PIECE])  # type: ignore[misc]
            return start
        del start
        size = self.measure(watch)
        with self._open() as (stream, _):
            return stream.read(size)

    def measure(self, watch: Watch | None = None, before: int = 0) -> int:
        """Count the unpacked bytes, on top of those of the archive's members `before` this one."""
        size = before
        with self._open() as (stream, raw):
            first = raw.tell() if self.member else 0
            while piece := stream.read(_PIECE):
                size += len(piece)
                check_unpacked(size, raw.tell() - (0 if before else first), self.name)
                if watch is not None:
                    watch(piece)
        return size

    def members(self) -> list[str]:
        """List the files in a zip archive, without those that operating systems leave there."""
        with self._open() as (stream, _), zipfile.ZipFile(stream) as archive:
            return [
                name
                for name in archive.namelist()
                if not name.endswith("/")
                and not any(part.startswith((".", "__MACOSX")) for part in name.split("/"))
            ]

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """Give the unpacked stream, and the file on disk beneath it."""
        check_file(self.path)
        with ExitStack() as stack:
            try:
                raw: IO[bytes] = stack.enter_context(self.path.open("rb"))
            except OSError as error:
                raise InputError(f"Cannot open {self.path}: {error.strerror}.") from None
            try:
                stream = raw
                if self.member is not None:
                    archive = stack.enter_context(zipfile.ZipFile(raw))
                    if self.member not in archive.namelist():
                        raise InputError(f"{self.path.name} holds no file {self.member!r}.")
                    stream = stack.enter_context(archive.open(self.member))
                yield stack.enter_context(_unpacking(stream)), raw
            except _DAMAGE as error:
                raise InputError(
                    f"{self.name}: not readable, as it is cut short, damaged or locked with a "
                    f"password ({error}). Copy or save it again."
                ) from None


def split_path(given: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Tell the file from the part of it that follows a #. A file's own name may hold one too."""
    whole = os.path.expanduser(given)
    if not os.path.exists(whole):
        cuts = [at for at, letter in enumerate(whole) if letter == "#"]
        for at in [at for at in cuts if os.path.isfile(whole[:at])] or cuts[-1:]:
            if os.path.isfile(whole[:at]) or Path(whole[:at]).suffix:
                return Path(whole[:at]), whole[at + 1 :]
    return Path(whole), None


def check_file(path: Path) -> None:
    """Refuse a path that is not a file, or a file that memory cannot hold."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file.")
        check_memory(3 * path.stat().st_size, f"Reading {path.name}")
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from None


def _unpacking(stream: Any) -> Any:
    """Recognise compression from the first bytes, since R's files do not show it in their names."""
    start = stream.peek(10)[:10]
    if start.startswith(b"BZh") and start[4:] != b"1AY&SY":
        return stream
    opener = next((opener for mark, opener in _OPENERS.items() if start.startswith(mark)), None)
    return stream if opener is None else opener(stream)
