"""``jsdm report``: one HTML page from a saved fit."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from jsdm.cli.console import say
from jsdm.cli.folder import FIT, REPORT
from jsdm.cli.lock import writing_into
from jsdm.cli.options import Overwrite, option
from jsdm.errors import InputError
from jsdm.storage.atomic import check_writable


def command(
    fit: Annotated[Path, typer.Argument(metavar="FIT", help="A fit file, or the folder of one.")],
    out: Annotated[
        Path | None, option("FILE", "The page to write; by default report.html beside the fit.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write the report of a saved fit, as one HTML file."""
    from jsdm.api.stored import load
    from jsdm.report.html import write_report

    path = fit / FIT if fit.is_dir() else fit
    page = out or path.with_name(REPORT)
    in_a_run = page.name == REPORT and page.with_name(FIT).exists()
    with writing_into(page.parent if in_a_run else None, "fit"):
        loaded = load(path)
        if page.exists() and page.samefile(path):
            raise InputError(f"--out {page} is the fit itself. Choose another name.")
        check_writable(page, overwrite=overwrite)
        say(f"Wrote {write_report(loaded, page)}")
