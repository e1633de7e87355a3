"""``jsdm compare``: two fits side by side, from jsdm or from Hmsc."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from jsdm.cli.console import say
from jsdm.cli.folder import FIT
from jsdm.cli.lock import writing_into
from jsdm.cli.options import Overwrite, option, switch
from jsdm.errors import InputError

_NETCDF_START = b"\x89HDF"


def command(
    first: Annotated[
        Path,
        typer.Argument(metavar="FIRST", help="A fit file, its folder, or an Hmsc model from R."),
    ],
    second: Annotated[Path, typer.Argument(metavar="SECOND", help="Another, of either kind.")],
    name: Annotated[
        list[str] | None,
        option("MODEL", "The model to take from an R file with several. Repeat it for two files."),
    ] = None,
    no_scores: Annotated[
        bool, switch("--no-scores", "Leave out the scores, which are slow.")
    ] = False,
    out: Annotated[Path | None, option("DIR", "Write the full tables and a figure here.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare two fits' coefficients, correlations, networks and scores."""
    from jsdm.api.hmsc import check_comparison_folder, compare, read_hmsc
    from jsdm.api.stored import load

    paths = [path / FIT if path.is_dir() else path for path in (first, second)]
    from_r = [not _is_fit_file(path) for path in paths]
    if len(name or ()) > sum(from_r):
        raise InputError("--name picks a model in a file from R. Give it at most once for each.")
    names = iter(name or ())
    a, b = (
        read_hmsc(path, name=next(names, None) or None) if in_r else load(path)
        for path, in_r in zip(paths, from_r, strict=True)
    )
    with writing_into(out, "compare"):
        if out is not None:
            check_comparison_folder(out, overwrite=overwrite)
        comparison = compare(a, b, scores=not no_scores)
        print(comparison)
        if out is not None:
            comparison.save(out, overwrite=overwrite)
            say(f"Wrote the tables and the figure to {out}")


def _is_fit_file(path: Path) -> bool:
    if path.suffix == ".nc" or not path.is_file():
        return path.suffix == ".nc"
    with path.open("rb") as file:
        return file.read(len(_NETCDF_START)) == _NETCDF_START
