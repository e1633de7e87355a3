"""Run Hmsc and Hmsc-HPC on the files that `jsdm.export_hmsc` writes."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import jsdm
from benchmarks import efficiency

HERE = Path(__file__).parent
HMSC, HPC = "Hmsc", "Hmsc-HPC"
_WARMUP_SHARE, _LEAST_WARMUP, _MOST_WARMUP = 0.2, 20, 1000
#: Warm-up is set in sweeps, so a trial of this share of the budget finds their cost.
_TRIAL_SHARE, _TRIAL_WARMUP = 0.02, 2


class NotInstalled(Exception):
    """A peer is not on this machine."""


def check_installed(program: str) -> None:
    """Refuse if the peer is absent. Hmsc-HPC needs Hmsc to start it."""
    if program == HPC and not shutil.which(os.environ.get("JSDM_HMSC_HPC", "")):
        raise NotInstalled("needs JSDM_HMSC_HPC to name a Python with Hmsc-HPC")
    if not shutil.which("Rscript"):
        raise NotInstalled("needs Rscript on the PATH")
    look = ["Rscript", "-e", 'quit(status = !nzchar(system.file(package = "Hmsc")))']
    if subprocess.run(look, check=False).returncode:
        raise NotInstalled("needs the R package Hmsc: install it, or set R_LIBS to its library")


def fit_in_hmsc(model: jsdm.Model, *, draws: int, warmup: int, thin: int, chains: int) -> jsdm.Fit:
    """Fit a model in Hmsc, and read the result, so that both programs are scored by one code."""
    check_installed(HMSC)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _call(["Rscript", jsdm.export_hmsc(model, folder), draws, warmup, thin, chains], folder)
        return jsdm.read_hmsc(folder / "hmsc.rds")


def time_peer(
    program: str, model: jsdm.Model, folder: Path, seconds: float, seed: int
) -> dict[str, Any]:
    """Run one chain for about `seconds` of CPU time, and count its effective samples."""
    check_installed(program)
    jsdm.export_hmsc(model, folder)
    watched = efficiency.watched_species(len(model.responses.labels))
    (folder / "watched").write_text("".join(f"{position}\n" for position in watched))
    trial = _time_chain(HMSC, folder, _TRIAL_WARMUP, _TRIAL_SHARE * seconds, seed)
    warmup = round(_WARMUP_SHARE * seconds * trial["sweeps"] / trial["seconds"])
    warmup = max(_LEAST_WARMUP, min(_MOST_WARMUP, warmup))
    found = _time_chain(program, folder, warmup, (1 - _WARMUP_SHARE) * seconds, seed)
    found |= {"sweeps": warmup + found["sweeps"], "cpu": found["seconds"] + found["warmup_seconds"]}
    terms = len(model.design.terms)
    return found | efficiency.effective_samples([folder / "draws"], len(watched), terms)


def _time_chain(
    program: str, folder: Path, warmup: int, seconds: float, seed: int
) -> dict[str, Any]:
    settings = warmup, seconds, efficiency.THIN, efficiency.MOST_DRAWS
    _call(["Rscript", HERE / "hmsc.R", program, *settings, seed], folder)
    if program == HPC:
        _call([os.environ["JSDM_HMSC_HPC"], HERE / "hmsc_hpc.py", *settings], folder)
    return json.loads((folder / "measured.json").read_text())


def _call(command: list[Any], folder: Path) -> None:
    words = list(map(str, command))
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(
            f"{command[1]} ended with status {done.returncode}: {done.stderr[-1500:]}"
        )
