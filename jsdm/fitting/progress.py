"""Progress and time left on standard error: in a terminal, a notebook or a log file."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TextIO

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Column, Table

_REDRAW_SECONDS = 0.25
_STEP_SECONDS = 2.0
_LOG_SECONDS = 60.0
_LOG_STEPS = 10
_BAR_WIDTH = 24
_NOTEBOOK_WIDTH = 64


def duration(seconds: float) -> str:
    """Write a span of time as people say it, such as "40 s" or "2 h 05 min"."""
    whole = round(seconds)
    if whole < 1:
        return "under 1 s"
    if whole < 90:
        return f"{whole} s"
    minutes = round(seconds / 60)
    if minutes < 90:
        return f"{minutes} min"
    if minutes < 48 * 60:
        return f"{minutes // 60} h {minutes % 60:02d} min"
    return f"{round(minutes / (24 * 60))} days"


class Progress:
    """Shows how far a run has come.

    A terminal or a notebook gets a bar that is redrawn. Anything else is taken for a log, and
    gets a whole line at every tenth of the run and at least once a minute.
    """

    def __init__(
        self,
        shown: bool = True,
        *,
        stream: TextIO | None = None,
        clock: Callable[[], float] = monotonic,
    ) -> None:
        stream = stream or sys.stderr
        self._in_notebook = any(c.__module__.startswith("ipykernel") for c in type(stream).__mro__)
        # FORCE_COLOR makes rich take a log for a terminal, and its notebook bar needs ipywidgets.
        at_terminal = stream is not None and stream.isatty() and not self._in_notebook
        self._console = _Console(
            file=stream,
            quiet=not shown or stream is None,
            force_terminal=None if at_terminal else False,
            force_jupyter=False,
            width=_NOTEBOOK_WIDTH if self._in_notebook else None,
        )
        self._redraws = self._in_notebook or self._console.is_interactive
        self._live = Live(
            console=self._console, auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._bar_in_notebook = False
        self._clock = clock
        self._lock = threading.Lock()
        self.restart()

    def restart(self) -> None:
        """Forget the speed so far, as when the time went into compiling."""
        self._first: tuple[float, int] | None = None
        self._shown_at = float("-inf")
        self._shown_step = -1

    def say(self, text: str) -> None:
        """Print a line that stays."""
        with self._writing():
            self._draw_in_notebook(None)
            self._console.out(text, highlight=False)

    def update(self, done: int, total: int, stage: str) -> None:
        """Report that `done` sweeps of `total` are complete."""
        now = self._clock()
        if self._first is None:
            self._first = now, done
        started, done_then = self._first
        step = _LOG_STEPS * done // total
        pause = _STEP_SECONDS if step > self._shown_step else _LOG_SECONDS
        due = now - self._shown_at >= (_REDRAW_SECONDS if self._redraws else pause)
        if due and done_then < done < total and not self._console.quiet:
            self._shown_at, self._shown_step = now, step
            left = (now - started) * (total - done) / (done - done_then)
            text = f"{100 * done // total:3d}%  {stage}, {duration(left)} left"
            if self._redraws:
                self._draw(ProgressBar(total, done), text)
            else:
                self.say(text)

    def clear(self) -> None:
        """Rub out the bar."""
        with self._writing():
            self._live.stop()
            self._draw_in_notebook(None)

    def _draw(self, bar: ProgressBar, text: str) -> None:
        row = Table.grid(Column(width=_BAR_WIDTH), Column(no_wrap=True), padding=(0, 1))
        row.add_row(bar, text)
        with self._writing():
            if self._in_notebook:
                self._draw_in_notebook(row)
            else:
                self._live.start()
                self._live.update(row, refresh=True)

    def _draw_in_notebook(self, row: Table | None) -> None:
        """Write over the last line. A notebook knows no cursor movement but the carriage return."""
        if row is not None or self._bar_in_notebook:
            with self._console.capture() as drawn:
                self._console.print(row or "")
            self._console.file.write(f"\r{drawn.get().rstrip():{_NOTEBOOK_WIDTH}}\r")
            self._console.file.flush()
            self._bar_in_notebook = row is not None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except OSError:  # A closed terminal or a full log must not cost the run.
                self._console.quiet = True


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Fall silent, where rich would end the program."""
        self.quiet = True
