"""The ``jsdm`` program: finds the command, and turns problems into one plain message."""

from __future__ import annotations

import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from jsdm.cli.console import print_any_text, say, show_warning
from jsdm.errors import InputError

#: Each is the function ``command`` in the module of the same name.
COMMANDS = ("demo", "check", "fit", "resume", "report", "predict", "cv", "compare", "export")

FAILED = 1
BAD_INPUT = 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    program = _program(words[:1] if words[0] in COMMANDS else COMMANDS)
    print_any_text()
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        warnings.filterwarnings("default", module=r"jsdm(\.|$)", category=UserWarning)
        try:
            program(words, prog_name="jsdm")
        except SystemExit as stop:
            return int(stop.code or 0)
        except InputError as error:
            return _fail(str(error), BAD_INPUT)
        except OSError as error:
            return _fail(_describe(error), FAILED)
        except MemoryError:
            return _fail("The machine ran out of memory. Try fewer --chains or --jobs.", FAILED)
    return 0


def _program(names: Sequence[str]) -> typer.Typer:
    program = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    program.callback()(_overview)
    for name in names:
        program.command(name)(importlib.import_module(f"jsdm.cli.{name}").command)
    return program


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"jsdm {version('jsdm')}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Show the version and exit."),
    ] = False,
) -> None:
    """Joint species distribution models. To see one at work: jsdm demo --out demo."""


def _describe(error: OSError) -> str:
    reason = os.strerror(error.errno) if error.errno else str(error)
    where = f"{error.filename}: " if error.filename else ""
    return " ".join([f"{where}{reason}.", *getattr(error, "__notes__", [])])


def _fail(message: str, status: int) -> int:
    say(f"Error: {message}")
    return status
