"""The folder that ``jsdm fit``, ``demo`` and ``resume`` fill.

A run lives in ``checkpoint.nc`` until every output is written. So an earlier result stays whole
until the new one is complete, and ``jsdm resume`` can finish a run that was killed at any step.
A lock keeps other runs out until then.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from jsdm.cli.console import say
from jsdm.cli.lock import writing_into
from jsdm.common.shell import shell_word
from jsdm.errors import InputError, note
from jsdm.storage.atomic import IN_USE, check_writable, replacing, unfinished_files

if TYPE_CHECKING:
    from jsdm.analysis.posterior.result import Result

FIT = "fit.nc"
REPORT = "report.html"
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
    "supported_network.graphml",
    "matched_factors.csv",
    "matched_loadings.csv",
    "sparsity_effects.csv",
    "matched_factors.gpkg",
    "factors.gpkg",
    REPORT,
    "figures/*",
    "levels/*/*",
)
#: Which of these a run writes depends on its model, and a user's own files may lie among them.
_NOT_ALWAYS_WRITTEN = ("factors.gpkg", "figures", "levels")
_INTERRUPTED = 130


class RunFolder:
    """The place of one run's checkpoint and results."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fit = path / FIT
        self.checkpoint = path / CHECKPOINT
        self._must_be_new = False
        self._held = False

    def claim(self, overwrite: bool) -> None:
        """Refuse a folder that cannot be written, is in use, or holds results not given up."""
        self._must_be_new = not overwrite
        with self.held():
            check_writable(self.fit, overwrite=True)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out, and clear away what a killed one left half written."""
        if self._held:
            yield
            return
        with writing_into(self.path, "fit"):
            if self._must_be_new:  # Another run may have come and gone since the claim.
                self._refuse_earlier()
            self._remove_leftovers()
            self._held = True
            try:
                yield
            finally:
                self._held = False

    def _refuse_earlier(self) -> None:
        if self.checkpoint.exists():
            raise InputError(
                f"{self.path} holds an unfinished run. Start afresh with --overwrite, choose "
                f"another --out, or continue it with: {resume_command(self.path)}"
            )
        if earlier := self._outputs():
            raise InputError(
                f"{self.path} already holds {earlier[0].relative_to(self.path)}. "
                "Choose another --out, or replace the results there with --overwrite."
            )

    def adopt_fit(self) -> None:
        """Make a saved fit that is unfinished the checkpoint of this folder."""
        with replacing(self.checkpoint) as temporary:
            _link_or_copy(self.fit, temporary)

    def complete(self, run: Callable[[], Result]) -> Result:
        """Do a run that keeps itself in the checkpoint, and write its results."""
        with self.held():
            return attend(lambda: self._publish(run()), self.checkpoint, self.path)

    def _publish(self, result: Result) -> Result:
        from jsdm.analysis.posterior.diagnostics import verdict
        from jsdm.cli.outputs import write_outputs
        from jsdm.fitting.convergence import report_ending

        self._remove_earlier()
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
        say(f"Done. Start with {self.path / REPORT}")
        return result

    def _remove_earlier(self) -> None:
        """If this run is killed, no earlier report or table may stand beside its fit."""
        for file in sorted(self._outputs(), key=lambda file: file.name != REPORT):
            stays = file.relative_to(self.path).parts[0] in (FIT, *_NOT_ALWAYS_WRITTEN)
            if not stays and not file.is_symlink():
                try:
                    file.unlink()
                except PermissionError as error:
                    error.add_note(IN_USE)
                    raise

    def _remove_leftovers(self) -> None:
        for folder in (self.path, self.path / "figures", *self.path.glob("levels/*")):
            for leftover in unfinished_files(folder):
                place = leftover.file.with_name(leftover.target).relative_to(self.path)
                if any(map(place.match, (CHECKPOINT, *_OUTPUTS))) or leftover.abandoned():
                    leftover.remove()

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
    return f"jsdm resume {shell_word(path)}"


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
