"""Compile the kernels that a run will need before it starts, on several cores.

Numba compiles on one thread of a process. So other processes take a share, and leave their code in
the cache on disk. Run as a program, this module is one of them.
"""

import os
import pickle
import pkgutil
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import numba
from numba.core import event

#: A process takes about as long to start as two kernels take to compile.
_KERNELS_A_PROCESS = 3
_MOST_PROCESSES = 6


class Version(NamedTuple):
    """A kernel, by the name that imports it, and the types of its arguments."""

    name: str
    types: tuple[Any, ...]

    @property
    def kernel(self) -> Any:
        """The function itself."""
        return pkgutil.resolve_name(self.name)

    def compile(self) -> None:
        """Load its code from the cache, or make it."""
        self.kernel.compile(self.types)


_asked_for: ContextVar[list[Version] | None] = ContextVar("asked_for", default=None)


def version_for(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """A kernel's code for arguments of these very types. It does not check them again."""
    types = tuple(map(numba.typeof, arguments))
    if (asked_for := _asked_for.get()) is None:
        return kernel.compile(types)
    asked_for.append(Version(f"{kernel.__module__}:{kernel.__name__}", types))
    return lambda *_: None


@contextmanager
def rehearsal() -> Iterator[list[Version]]:
    """List what `version_for` is asked for in this thread. What it then gives does nothing."""
    asked_for: list[Version] = []
    token = _asked_for.set(asked_for)
    try:
        yield asked_for
    finally:
        _asked_for.reset(token)


class _NotCached(Exception):
    pass


class _Refusal(event.Listener):
    """Stops this thread from compiling."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, _: event.Event) -> None:
        if threading.get_ident() == self._thread:
            raise _NotCached

    def on_end(self, _: event.Event) -> None:
        pass


def not_cached(versions: Sequence[Version]) -> list[Version]:
    """Load those that are in the cache, and give the others."""
    missing = []
    with event.install_listener("numba:compile", _Refusal()):
        for version in dict.fromkeys(versions):
            try:
                version.compile()
            except _NotCached:
                missing.append(version)
    return missing


def compile_all(versions: Sequence[Version], cores: int, tell: Callable[[int], None]) -> None:
    """Compile here and in other processes. `tell` hears how many are done, after each."""
    waiting, done = iter(versions), []

    def work(compile_one: Callable[[Version], None]) -> None:
        for version in waiting:
            compile_one(version)
            done.append(version)
            tell(len(done))

    def share(process: subprocess.Popen[bytes]) -> None:
        with suppress(OSError):  # It has died, which is reported below.
            work(lambda version: _ask(process, version))

    count = min(cores, _MOST_PROCESSES, len(versions) // _KERNELS_A_PROCESS)
    if any(version.kernel.stats.cache_path is None for version in versions):
        count = 1
    with ExitStack() as stack:
        threads = [
            threading.Thread(target=share, args=(process,), daemon=True)
            for _ in range(count - 1)
            for process in _started(stack)
        ]
        for thread in threads:
            thread.start()
        work(Version.compile)
        for thread in threads:
            thread.join()
    if len(done) < len(versions):
        _warn("it ended early")
    for version in versions:
        version.compile()


def _started(stack: ExitStack) -> Iterator[subprocess.Popen[bytes]]:
    """A process that compiles until the stack closes, if one can be had."""
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # A kernel that fails there fails here too, and says why.
            bufsize=0,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
    except OSError as error:
        _warn(str(error))
    else:
        stack.enter_context(process)
        stack.callback(process.kill)
        yield process


def _ask(process: Any, version: Version) -> None:
    process.stdin.write(pickle.dumps(tuple(version)))
    if not process.stdout.readline():
        raise BrokenPipeError


def _warn(reason: str) -> None:
    text = f"jsdm compiles on fewer cores, because another process could not help: {reason}."
    warnings.warn(text, RuntimeWarning, stacklevel=2)


if __name__ == "__main__":
    with suppress(EOFError):
        while True:
            Version(*pickle.load(sys.stdin.buffer)).compile()
            print(flush=True)
