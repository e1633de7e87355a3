"""``jsdm fit``: from files to a folder of results."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jsdm.cli.console import say
from jsdm.cli.folder import RunFolder
from jsdm.cli.from_hmsc import model_from
from jsdm.cli.options import (
    ComputeOptions,
    DataOptions,
    LengthOptions,
    ModelOptions,
    Overwrite,
    SamplerOptions,
    option,
    with_groups,
)

if TYPE_CHECKING:
    from jsdm.analysis.posterior.result import Result
    from jsdm.api.model import Model


@dataclass
class StopOptions:
    """When to stop, if not after a set number of draws."""

    until: Annotated[
        str | None, option("converged", "Sample on until the chains have converged.")
    ] = None
    max_minutes: Annotated[
        float | None, option("M", "The time budget of --until; by default 60.")
    ] = None


@with_groups
def command(
    context: typer.Context,
    data: DataOptions,
    model: ModelOptions,
    length: LengthOptions,
    sampling: SamplerOptions,
    stop: StopOptions,
    compute: ComputeOptions,
    out: Annotated[Path, option("DIR", "The folder for results; by default jsdm-fit.")] = Path(
        "jsdm-fit"
    ),
    overwrite: Overwrite = False,
) -> None:
    """Fit a model, and write its tables, figures and report."""
    folder = RunFolder(out)
    folder.claim(overwrite)
    fit_into(folder, model_from(context, data, model), length, sampling, stop, compute, overwrite)


def fit_into(
    folder: RunFolder,
    model: Model,
    length: LengthOptions,
    sampling: SamplerOptions,
    stop: StopOptions,
    compute: ComputeOptions,
    overwrite: bool,
) -> Result:
    """Fit `model`, and fill a folder that has been claimed."""
    from jsdm.fitting.run import fit_model

    if not compute.quiet:
        say(repr(model))
    with compute.client() as client:
        return folder.complete(
            lambda: fit_model(
                model,
                **length.keywords(),
                **sampling.keywords(),
                until=stop.until,
                max_minutes=stop.max_minutes,
                jobs=compute.jobs,
                progress=not compute.quiet,
                client=client,
                checkpoint=folder.checkpoint,
                overwrite=overwrite,
            )
        )
