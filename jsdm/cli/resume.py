"""``jsdm resume``: finish a run that was cut short, or make a finished one longer."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jsdm.cli.console import say
from jsdm.cli.fit import StopOptions
from jsdm.cli.folder import CHECKPOINT, FIT, RunFolder, attend, resume_command
from jsdm.cli.options import ComputeOptions, option, with_groups
from jsdm.errors import InputError

if TYPE_CHECKING:
    from jsdm.fitting.resources import Resources


@with_groups
def command(
    run: Annotated[
        Path, typer.Argument(metavar="RUN", help="The --out folder of a run, or a checkpoint file.")
    ],
    stop: StopOptions,
    compute: ComputeOptions,
    draws: Annotated[
        int | None, option("N", "Add N draws to each chain of a finished run.", "--extend")
    ] = None,
) -> None:
    """Finish a run that was cut short, or extend one."""
    from jsdm.fitting.resources import Resources

    lengthen = draws is not None or stop != StopOptions()
    with compute.client() as client:
        resources = Resources(compute.jobs, None, client, not compute.quiet)
        if not run.is_dir() and run.name not in (FIT, CHECKPOINT):
            _resume_file(run, resources, lengthen)
            return
        folder = RunFolder(run if run.is_dir() else run.parent)
        if not (folder.checkpoint.exists() or folder.fit.exists()):
            raise InputError(
                f"{folder.path} holds no run: there is no {CHECKPOINT} or {FIT}. "
                "Give the --out folder of jsdm fit, or start with jsdm fit."
            )
        with folder.held():
            if lengthen:
                _extend(folder, draws or 0, stop, resources)
            else:
                _finish(folder, resources)


def _finish(folder: RunFolder, resources: Resources) -> None:
    from jsdm.fitting.run import is_finished, resume_run
    from jsdm.storage.fit_file import read_fit

    if folder.checkpoint.exists():
        folder.complete(lambda: resume_run(folder.checkpoint, resources))
    elif is_finished(read_fit(folder.fit)):
        say(
            f"The run in {folder.path} has finished. To make it longer, add --extend N or "
            "--until converged."
        )
    else:
        folder.adopt_fit()
        folder.complete(lambda: resume_run(folder.checkpoint, resources))


def _extend(folder: RunFolder, draws: int, stop: StopOptions, resources: Resources) -> None:
    from jsdm.fitting.run import extend_result
    from jsdm.storage.fit_file import read_fit

    if folder.checkpoint.exists():
        raise InputError(
            f"The run in {folder.path} is unfinished. First run: {resume_command(folder.path)}"
        )
    folder.complete(
        lambda: extend_result(
            read_fit(folder.fit),
            draws,
            resources,
            checkpoint=folder.checkpoint,
            until=stop.until,
            max_minutes=stop.max_minutes,
        )
    )


def _resume_file(path: Path, resources: Resources, lengthen: bool) -> None:
    """Finish a checkpoint made in Python, where it is, and write nothing else."""
    from jsdm.fitting.convergence import report_ending
    from jsdm.fitting.run import resume_run

    if lengthen:
        raise InputError(
            f"--extend and --until take a folder of results. Copy {path} to a new folder as {FIT} "
            "and give that folder, or use fit.extend in Python."
        )
    report_ending(attend(lambda: resume_run(path, resources), path, path))
    say(f"Done. {path} holds the fit.")
