"""Write files so that a crash or a full disk leaves either the old file or the whole new one."""

from __future__ import annotations

import os
import re
import secrets
import socket
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from jsdm.errors import InputError

_PREFIX = ".unfinished-"
#: After the prefix: the writer's machine and process, a random part, the name of the target, and
#: perhaps the ending of a file that SQLite or GDAL keeps beside it.
_UNFINISHED = re.compile(r"(?:(\w{4})_(\d{1,9})_)?\w+-(.+?)(?:-journal|-wal|-shm|\.aux\.xml)?")
_MACHINE = f"{zlib.crc32(socket.gethostname().encode()) % 2**16:04x}"
#: On Windows, virus scanners and indexers hold a new file for a moment, and it cannot be replaced.
_PAUSES = (0.01, 0.05, 0.2, 0.7)
IN_USE = "If another program has the file open, close it there."


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path, with the same suffix, that becomes `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    for leftover in unfinished_files(target.parent):
        if leftover.target == target.name and leftover.abandoned():
            leftover.remove()
    temporary = temporary_name(target)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        _replace(temporary, target)
    except OSError as error:
        if error.errno is not None and error.filename in (None, str(temporary), temporary):
            error.filename = os.fspath(path)
        raise
    finally:
        with suppress(FileNotFoundError, PermissionError):  # A failed writer may still hold it.
            temporary.unlink()


def temporary_name(target: Path) -> Path:
    """A hidden name beside `target`, which says who writes it."""
    writer = f"{_MACHINE}_{os.getpid()}_{secrets.token_hex(3)}"
    return target.with_name(f"{_PREFIX}{writer}-{target.name}")


def _replace(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
    try:
        os.replace(source, target)
    except PermissionError as error:
        error.add_note(IN_USE)
        raise


class Unfinished(NamedTuple):
    """A file that is being written, or that a killed process left."""

    file: Path
    machine: str | None
    process: str | None
    target: str

    def abandoned(self) -> bool:
        """Say whether its writer is known to be gone. One on another machine may be at work."""
        import psutil

        if self.process is None:
            return True
        return self.machine == _MACHINE and not psutil.pid_exists(int(self.process))

    def remove(self) -> None:
        """Delete it, unless it is another user's."""
        with suppress(FileNotFoundError, PermissionError):
            self.file.unlink()


def unfinished_files(folder: Path) -> Iterator[Unfinished]:
    """The temporary files of `replacing` in a folder."""
    for file in list(folder.glob(f"{_PREFIX}*")):
        if parts := _UNFINISHED.fullmatch(file.name.removeprefix(_PREFIX)):
            yield Unfinished(file, parts[1], parts[2], parts[3])


def remove_leftovers(path: Path) -> None:
    """Delete all attempts to write `path`. The caller's lock says that none is under way."""
    for leftover in unfinished_files(path.parent):
        if leftover.target == path.name:
            leftover.remove()


def check_writable(path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Make the folder of the file `path`, and refuse now if writing the file would fail later."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file to write.")
    if target.exists() and not overwrite:
        raise InputError(
            f"{target} already exists. Choose another name, or ask to replace it with "
            "overwrite=True (--overwrite on the command line)."
        )
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        reason = "a file has that name" if target.parent.is_file() else error.strerror
        raise InputError(
            f"Cannot write in the folder {target.parent}: {reason}. Choose another place."
        ) from error
