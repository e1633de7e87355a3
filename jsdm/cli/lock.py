"""One run at a time for a folder of outputs, so that they never come from two."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jsdm.errors import InputError
from jsdm.storage.atomic import check_writable


@contextmanager
def writing_into(folder: Path | None, command: str) -> Iterator[None]:
    """Refuse others who would write this command's files in `folder`. None locks nothing.

    The system drops the lock of a process that is killed. A folder that was made for the lock, and
    is still empty, goes with it.
    """
    from filelock import FileLock, Timeout

    if folder is None:
        yield
        return
    file, existed = folder / f".jsdm-{command}.lock", folder.exists()
    check_writable(file, overwrite=True)
    lock = FileLock(file)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another process is writing results in {folder}. Wait for it to finish, or stop it "
            "first, or use another folder."
        ) from None
    try:
        yield
    finally:
        # After the release this could delete the next run's lock. Windows refuses to delete an
        # open file, and there filelock does it.
        with suppress(OSError):
            file.unlink()
        lock.release()
        if not existed:
            with suppress(OSError):
                folder.rmdir()
