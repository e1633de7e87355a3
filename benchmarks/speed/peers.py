"""Measurements of Hmsc and Hmsc-HPC, on the files that `jsdm.export_hmsc` writes."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

import jsdm
from benchmarks.speed import cases, efficiency
from benchmarks.speed.plan import Run

_HERE = Path(__file__).parent


class NotInstalled(Exception):
    """A peer is not on this machine."""


def time_peer(run: Run, folder: Path) -> dict[str, Any]:
    """Time one chain with the peer's defaults, and count its effective samples."""
    python = check_installed(run.program)
    model = cases.build(run.case, run.quick, preset="hmsc")
    watched = export(model, folder)
    shape, terms = model.community.y.shape, len(model.design.terms)
    del model
    thin = efficiency.THIN if run.mixing else 1
    if run.program == "hpc":
        settings = [str(value) for value in (run.warmup, run.seconds, thin, efficiency.MOST_DRAWS)]
        _call(["Rscript", str(_HERE / "hmsc.R"), "hpc", *settings, "1"], folder)
        _call([python, str(_HERE / "hmsc_hpc.py"), *settings], folder)
        found = json.loads((folder / "measured.json").read_text())
    else:
        found = call_hmsc(folder, run.warmup, run.seconds, thin=thin)
    if run.mixing:
        found |= efficiency.effective_samples([folder / "draws"], watched, terms)
    return {"shape": shape, **found}


def export(model: jsdm.Model, folder: Path) -> int:
    """Write a model for a peer, and give the number of species whose draws it is to keep."""
    jsdm.export_hmsc(model, folder)
    watched = efficiency.watched_species(len(model.responses.labels))
    (folder / "watched").write_text("".join(f"{position}\n" for position in watched))
    return len(watched)


def call_hmsc(
    folder: Path, warmup: int | None, seconds: float, *, thin: int = efficiency.THIN, seed: int = 1
) -> dict[str, Any]:
    """Run one chain of the exported model: `warmup` sweeps, and then `seconds` of CPU time."""
    settings = map(str, (warmup, seconds, thin, efficiency.MOST_DRAWS, seed))
    _call(["Rscript", str(_HERE / "hmsc.R"), "hmsc", *settings], folder)
    return json.loads((folder / "measured.json").read_text())


def check_installed(program: str) -> str:
    """Refuse if the peer is absent. Give the Python of Hmsc-HPC, which needs Hmsc to start it."""
    python = os.environ.get("JSDM_HMSC_HPC", "")
    if program == "hpc" and not shutil.which(python):
        raise NotInstalled("needs a Python with Hmsc-HPC: give --hmsc-hpc, or set JSDM_HMSC_HPC")
    if not shutil.which("Rscript"):
        raise NotInstalled("needs Rscript on the PATH")
    look = ["Rscript", "-e", 'quit(status = !nzchar(system.file(package = "Hmsc")))']
    if subprocess.run(look, check=False).returncode:
        raise NotInstalled("needs the R package Hmsc: install it, or set R_LIBS to its library")
    return os.path.abspath(shutil.which(python) or "")


def _call(command: list[str], folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(
            f"{command[1]} ended with status {done.returncode}: {done.stderr[-1500:]}"
        )
