"""The folder that ``jsdm fit``, ``demo`` and ``resume`` fill.

A run lives in ``checkpoint.nc`` until every output is written. So an earlier result stays whole
until the new one is complete, and ``jsdm resume`` can finish a run that was killed at any step.
"""

from __future__ import annotations

import os
import shlex
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from jsdm.cli.console import say
from jsdm.errors import InputError, note
from jsdm.storage.atomic import check_writable, remove_leftovers, replacing

if TYPE_CHECKING:
    from jsdm.analysis.posterior.result import Result

FIT = "fit.nc"
CHECKPOINT = "checkpoint.nc"
_OUTPUTS = (
    FIT,
    "coefficients.csv",
    "trait_effects.csv",
    "trait_share.csv",
    "contrasts.csv",
    "variance_partitioning.csv",
    "explanatory_power.csv",
    "associations.csv",
    "correlation.csv",
    "partial_correlation.csv",
    "diagnostics.csv",
    "network.graphml",
    "factors.gpkg",
    "report.html",
    "figures/*",
    "levels/*/*",
)
_INTERRUPTED = 130


class RunFolder:
    """The place of one run's checkpoint and results."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fit = path / FIT
        self.checkpoint = path / CHECKPOINT

    def claim(self, overwrite: bool) -> None:
        """Refuse a folder that cannot be written, or that holds results which were not given up."""
        if not overwrite and self.checkpoint.exists():
            raise InputError(
                f"{self.path} holds an unfinished run. Start afresh with --overwrite, choose "
                f"another --out, or continue it with: {resume_command(self.path)}"
            )
        if not overwrite and (earlier := self._outputs()):
            raise InputError(
                f"{self.path} already holds {earlier[0].relative_to(self.path)}. "
                "Choose another --out, or replace the results there with --overwrite."
            )
        existed = self.path.exists()
        check_writable(self.fit, overwrite=True)
        if not existed:
            self.path.rmdir()  # So that a run refused for its input leaves nothing behind.

    def adopt_fit(self) -> None:
        """Make a saved fit that is unfinished the checkpoint of this folder."""
        with replacing(self.checkpoint) as temporary:
            _link_or_copy(self.fit, temporary)

    def complete(self, run: Callable[[], Result]) -> Result:
        """Do a run that keeps itself in the checkpoint, and write its results."""
        return attend(lambda: self._publish(run()), self.checkpoint, self.path)

    def _publish(self, result: Result) -> Result:
        from jsdm.analysis.posterior.diagnostics import verdict
        from jsdm.cli.outputs import write_outputs
        from jsdm.fitting.convergence import report_ending

        remove_leftovers(self.fit)
        with replacing(self.fit) as temporary:
            _link_or_copy(self.checkpoint, temporary)
        say(f"Saved {self.fit}. Writing the tables, figures and report.")
        written = {self.fit, *write_outputs(result, self.path)}
        self.checkpoint.unlink()
        if older := [str(file) for file in self._outputs() if file not in written]:
            note(f"These files are not from this run, and were left alone: {', '.join(older)}.")
        report_ending(result)
        if not verdict(result).converged:
            say(f"To sample on from here: {resume_command(self.path)} --until converged")
        say(f"Done. Start with {self.path / 'report.html'}")
        return result

    def _outputs(self) -> list[Path]:
        found = (file for pattern in _OUTPUTS for file in sorted(self.path.glob(pattern)))
        return [file for file in found if not file.name.startswith(".")]


def attend(run: Callable[[], Result], checkpoint: Path, resume_from: Path) -> Result:
    """Do a run, and if Ctrl-C or the disk cuts it short, say how to go on."""
    advice = f"The run is kept in {checkpoint}. Continue it with: {resume_command(resume_from)}"
    try:
        return run()
    except KeyboardInterrupt:
        say(f"Interrupted. {advice}" if checkpoint.exists() else "Interrupted.")
        raise typer.Exit(_INTERRUPTED) from None
    except OSError as error:
        if checkpoint.exists():
            error.add_note(advice)
        raise


def resume_command(path: Path) -> str:
    """Return the command that continues the run at `path`."""
    return f"jsdm resume {shlex.quote(str(path))}"


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
