import io
import re
import sys

import pytest

from jsdm.fitting.progress import Progress, duration


class Terminal(io.StringIO):
    def isatty(self):
        return True


class NotebookStream(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture(autouse=True)
def a_colour_terminal(monkeypatch):
    for name, value in {"TERM": "xterm", "FORCE_COLOR": "1", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)


def shown_by(stream, seconds_a_sweep=1.0, sweeps=100, shown=True):
    now = [0.0]
    progress = Progress(shown, stream=stream, clock=lambda: now[0])
    for done in range(sweeps + 1):
        now[0] = 500 + done * seconds_a_sweep
        progress.update(done, sweeps, "sampling")
    progress.clear()
    progress.say("Sampled [a].")
    return stream.getvalue()


def test_a_terminal_gets_one_bar_that_is_redrawn_and_then_erased():
    stderr, text = sys.stderr, shown_by(Terminal())
    assert re.search(r"\r\x1b\[2K[^\r]*━━━━━━[^\r]* 25%  sampling, 75 s left\r", text)
    assert text.count("\n") == 2
    assert text.endswith("\x1b[?25h\r\x1b[1A\x1b[2KSampled [a].\n")
    assert sys.stderr is stderr


def test_a_notebook_gets_one_bar_by_carriage_returns_alone():
    text = shown_by(NotebookStream())
    assert re.search(r"\r━{6} +25%  sampling, 75 s left *\r", text)
    assert text.count("\n") == 1 and "\x1b" not in text
    assert re.search(r"\r +\rSampled \[a]\.\n$", text)


def test_a_terminal_without_unicode_gets_a_plain_bar():
    class Narrow(Terminal):
        encoding = "cp1252"

    text = shown_by(Narrow())
    assert "------" in text and text.isascii()


def test_a_dumb_terminal_is_a_log(monkeypatch):
    monkeypatch.setenv("TERM", "dumb")
    assert shown_by(Terminal()) == shown_by(io.StringIO())


def test_a_log_gets_a_whole_line_for_each_tenth():
    lines = shown_by(io.StringIO()).split("\n")
    assert lines[5] == " 50%  sampling, 50 s left"
    assert len(lines) == 12
    assert "\r" not in "".join(lines) and "\x1b" not in "".join(lines)


def test_a_slow_run_writes_to_its_log_every_minute():
    assert shown_by(io.StringIO(), seconds_a_sweep=30, sweeps=200).count("left") >= 100


def test_nothing_is_shown_when_progress_is_off():
    assert shown_by(Terminal(), shown=False) == shown_by(NotebookStream(), shown=False) == ""


@pytest.mark.parametrize("kind", [Terminal, NotebookStream, io.StringIO])
@pytest.mark.parametrize("error", [BrokenPipeError, OSError])
def test_a_closed_terminal_or_full_log_does_not_end_the_run(kind, error):
    class Gone(kind):
        def write(self, text):
            if self.tell() > 100:
                raise error
            return super().write(text)

    stderr = sys.stderr
    assert "Sampled" not in shown_by(Gone())
    assert sys.stderr is stderr


def test_durations_read_as_people_say_them():
    spans = [duration(seconds) for seconds in (0.2, 89, 600, 7500, 3e5)]
    assert spans == ["under 1 s", "89 s", "10 min", "2 h 05 min", "3 days"]
