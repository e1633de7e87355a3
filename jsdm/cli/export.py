"""``jsdm export``: a community and its model, ready for Hmsc."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from jsdm.cli.console import say
from jsdm.cli.from_hmsc import model_from
from jsdm.cli.lock import writing_into
from jsdm.cli.options import DataOptions, ModelOptions, Overwrite, option, with_groups
from jsdm.common.shell import shell_word


@with_groups
def command(
    context: typer.Context,
    data: DataOptions,
    model: ModelOptions,
    out: Annotated[Path, option("DIR", "The folder to write; by default jsdm-export.")] = Path(
        "jsdm-export"
    ),
    overwrite: Overwrite = False,
) -> None:
    """Write the data with an R script that fits the same model in Hmsc."""
    from jsdm.api.hmsc import export_hmsc

    with writing_into(out, "export"):
        script = export_hmsc(model_from(context, data, model), out, overwrite=overwrite)
    say(f"Wrote {out}. To fit it in Hmsc: Rscript {shell_word(script)}")
