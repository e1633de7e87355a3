"""Run independent tasks on this machine's cores or on a dask cluster.

Local tasks run on threads: the compiled kernels release the GIL, data need no copying, and a
script needs no ``if __name__ == "__main__"``. BLAS is held to one thread wherever a task runs, so
that it does not compete with the tasks and a result does not depend on where it was computed.
"""

from __future__ import annotations

import os
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from jsdm.common.arguments import whole_number
from jsdm.errors import InputError

Item = TypeVar("Item")
Value = TypeVar("Value")


class _Task(threading.local):
    """What a thread knows of the task that it is running."""

    cores: int | None = None
    cancelled: threading.Event | None = None


class _BlasLimit:
    """A limit on the whole process, lifted when the last thread that needs it is done."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        import scipy.linalg  # noqa: F401  (threadpoolctl sees only libraries that are loaded)
        from threadpoolctl import threadpool_limits

        with self._lock:
            if self._holders == 0:
                self._limit = threadpool_limits(limits=1, user_api="blas")
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._limit.restore_original_limits()


_task = _Task()
_blas_limit = _BlasLimit()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread. Safe to nest, and to enter from several threads."""
    with _blas_limit:
        yield


def count_jobs(jobs: int | None = None) -> int:
    """Return `jobs`, or by default the cores that this process, or this task, may use."""
    if jobs is None:
        if _task.cores is not None:
            return _task.cores
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    return whole_number("jobs", jobs)


def stop_if_cancelled() -> None:
    """Leave a long task early when nobody waits for it any more, as after Ctrl-C."""
    if _task.cancelled is not None and _task.cancelled.is_set():
        raise CancelledError


def map_tasks(
    function: Callable[[Item], Value],
    items: Iterable[Item],
    *,
    jobs: int | None = None,
    client: Any = None,
) -> Iterator[Value]:
    """Yield ``function(item)`` for each item, in order.

    Tasks run on `jobs` threads, or on the workers of a ``dask.distributed`` `client`, to which
    `function` is sent once. Items are taken as workers come free, so only a few items and results
    are in memory at a time. A task that is itself parallel gets its share of the cores by default.
    """
    cores = count_jobs(jobs)
    if client is not None:
        return _map_on_cluster(function, items, client)
    threads = min(cores, max(1, len(items))) if isinstance(items, Sized) else cores
    return _map_on_threads(function, items, threads, cores // threads)


def check_client(client: Any) -> None:
    """Refuse anything but a ``dask.distributed.Client``."""
    if not all(hasattr(client, name) for name in ("submit", "get_executor", "nthreads")):
        raise InputError(
            f"client must be a dask.distributed.Client, not {client!r}. "
            "Connect with Client(address) or Client(cluster), and pass that."
        )


def share(client: Any, value: object) -> Any:
    """Send `value` to a cluster once, as a future that tasks can take as an argument.

    The scheduler keeps a copy. Scattered data would be lost with the worker that held it.
    """
    check_client(client)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_Parcel(value).unwrap, pure=False)


def run_task(
    function: Callable[[Item], Value],
    item: Item,
    cores: int = 1,
    cancelled: threading.Event | None = None,
) -> Value:
    """Call `function` as one of several tasks, with `cores` as its share of the machine."""
    before = _task.cores, _task.cancelled
    _task.cores, _task.cancelled = cores, cancelled or _task.cancelled
    try:
        with single_threaded_blas():
            return function(item)
    finally:
        _task.cores, _task.cancelled = before


class _Parcel:
    """Hides a value from dask, which would otherwise take containers apart to look for tasks."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def unwrap(self) -> Any:
        return self._value


def _run_parcel(function: Callable[[Any], Value], parcel: _Parcel) -> Value:
    return run_task(function, parcel.unwrap())


def submit_task(executor: Any, shared_function: Any, item: object) -> Any:
    """Start ``function(item)`` on a cluster, for a function that was sent with `share`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return executor.submit(_run_parcel, shared_function, _Parcel(item))


def _map_on_threads(
    function: Callable[[Item], Value], items: Iterable[Item], threads: int, cores: int
) -> Iterator[Value]:
    with single_threaded_blas():
        if threads == 1:
            yield from (run_task(function, item, cores) for item in items)
            return
        cancelled = threading.Event()
        with ThreadPoolExecutor(threads, thread_name_prefix="jsdm") as pool:
            submit = partial(pool.submit, run_task, function, cores=cores, cancelled=cancelled)
            try:
                yield from _in_order(submit, items, lambda: 2 * threads)
            finally:
                cancelled.set()


def _map_on_cluster(
    function: Callable[[Item], Value], items: Iterable[Item], client: Any
) -> Iterator[Value]:
    shared = share(client, function)
    submit = partial(submit_task, client.get_executor(pure=False), shared)
    yield from _in_order(submit, items, lambda: max(8, 2 * sum(client.nthreads().values())))


def _in_order(
    submit: Callable[[Item], Any], items: Iterable[Item], window: Callable[[], int]
) -> Iterator[Any]:
    """Yield the results of `submit`'s futures, with at most ``window()`` of them outstanding."""
    pending: deque[Any] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) >= window():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
