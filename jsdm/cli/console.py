"""What the command line says on standard error."""

from __future__ import annotations

import io
import sys

from jsdm.errors import Note


def say(text: str) -> None:
    """Print a line on standard error, leaving standard output to results."""
    print(text, file=sys.stderr, flush=True)


def print_any_text() -> None:
    """Escape what standard output cannot encode. Windows writes files and pipes as cp1252."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    """Print a note or a warning as a plain sentence, without Python's file and line."""
    say(f"{'Note' if issubclass(category, Note) else 'Warning'}: {message}")
