"""Ctrl-C as a request to stop at the next safe moment."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jsdm.analysis.posterior.result import Result


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `result` holds what was drawn, or None if that is nothing yet."""

    def __init__(self, result: Result | None) -> None:
        super().__init__()
        self.result = result


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into an event. A second one interrupts at once, as usual.

    Off the main thread, or where the program has a handler of its own, nothing changes.
    """
    pressed = threading.Event()
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        pressed.set()

    signal.signal(signal.SIGINT, handle)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
