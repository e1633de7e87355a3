"""Fit a panel of real study designs by default, beside Hmsc and Hmsc-HPC where they are installed.

Each run has a process of its own, and its result is kept. Stop with Ctrl-C; the same command goes
on with the runs that are missing. docs/speed.md gives the method.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jsdm
from benchmarks import efficiency, peers
from benchmarks.communities import DESIGNS, NoData, design_model
from benchmarks.isolated import ROOT, machine, measure_apart, peak_megabytes, save
from benchmarks.marked import markdown_table, replace_marked

DEFAULT = "default"
#: Our other programs: the options of the model, and of its fit.
_OURS: dict[str, tuple[dict[str, str], dict[str, str]]] = {
    DEFAULT: ({}, {}),
    "hmsc-preset": ({"preset": "hmsc"}, {}),
    "plain-sampler": ({}, {"sampler": "plain"}),
}
PROGRAMS = (*_OURS, peers.HMSC, peers.HPC)
#: An effective sample size below this is itself a rough estimate.
_ROUGH = 50


class Run(NamedTuple):
    """One program on one design."""

    program: str
    design: int
    seed: int

    @property
    def name(self) -> str:
        """The key under which its result is kept."""
        return f"design {self.design}, seed {self.seed}, {self.program}"


def time_ours(run: Run, folder: Path, options: argparse.Namespace) -> dict[str, Any]:
    """Time a fit of the default length, once its compiled code is loaded."""
    of_model, of_fit = _OURS[run.program]
    model = design_model(run.design, **of_model)
    model.fit(draws=1, warmup=8, thin=1, chains=1, progress=False, **of_fit)
    wall, cpu = time.perf_counter(), time.process_time()
    fit = model.fit(seed=run.seed, jobs=options.jobs, progress=False, **of_fit)
    found = {
        "wall": time.perf_counter() - wall,
        "cpu": time.process_time() - cpu,
        "megabytes": peak_megabytes(),
        "sweeps": fit.settings["sweeps"],
        "converged": fit.settings["stopped"] == "converged",
        "message": fit.verdict().message,
    }
    if options.fits:
        options.fits.mkdir(parents=True, exist_ok=True)
        fit.save(options.fits / f"{run.design}-{run.program}-{run.seed}.nc", overwrite=True)
    watched = efficiency.watched_species(fit.posterior.sizes["species"])
    coef, loadings = (fit.posterior[name].values[:, :, watched] for name in ("coef", "loadings"))
    paths = [folder / f"draws-{chain}" for chain in range(len(coef))]
    for chain, path in enumerate(paths):
        with path.open("wb") as file:
            for draw in zip(coef[chain], loadings[chain], strict=True):
                efficiency.append_draw(file, *draw)
    return found | efficiency.effective_samples(paths, len(watched), coef.shape[-1])


def work(run: Run, options: argparse.Namespace) -> dict[str, Any]:
    """Do a run in this process, or say why it is skipped."""
    warnings.simplefilter("ignore", jsdm.Note)
    warnings.simplefilter("ignore", jsdm.ConvergenceWarning)
    try:
        with tempfile.TemporaryDirectory() as folder:
            if run.program in _OURS:
                return time_ours(run, Path(folder), options)
            model = design_model(run.design, preset="hmsc")
            return peers.time_peer(run.program, model, Path(folder), options.peer_seconds, run.seed)
    except (NoData, peers.NotInstalled) as reason:
        return {"skipped": str(reason)}


def tables(results: dict[str, Any]) -> dict[str, str]:
    """The default fits, and their effective samples a second over those of the other programs."""
    done = {Run(*found["run"]): found for found in results.values() if "cpu" in found}
    fits, ratios = [], []
    for run in sorted(done, key=lambda run: (run.design, PROGRAMS.index(run.program), run.seed)):
        design, found = DESIGNS[run.design], done[run]
        title = f"{design.survey}, `{design.family}`"
        if run.program == DEFAULT:
            verdict = "converged" if found["converged"] else "**not converged**"
            sizes = (f"{found[key]:,.0f}" for key in ("sweeps", "cpu", "megabytes"))
            fits.append([title, run.seed, verdict, *sizes])
        elif ours := done.get(run._replace(program=DEFAULT)):
            cells = (_ratios(ours, found, kind) for kind in ("coef", "correlation"))
            ratios.append([title, run.program, f"{found['sweeps']:,}", *cells])
    return {
        "fits": markdown_table(["Design", "Seed", "Verdict", "Sweeps", "CPU s", "Peak MB"], fits),
        "ratios": markdown_table(
            ["Design", "Compared with", "Its sweeps", "Coefficients", "Correlations"], ratios
        ),
    }


def _ratios(ours: dict[str, Any], theirs: dict[str, Any], kind: str) -> str:
    """The median, and in brackets the 5th percentile. A tilde marks a rough figure."""
    if "ess" not in theirs or not theirs["ess"][kind]["low"]:
        return "too few draws"
    own, other = ours["ess"][kind], theirs["ess"][kind]
    ratios = {key: own[key] / other[key] * theirs["cpu"] / ours["cpu"] for key in ("median", "low")}
    median, low = (
        "~" * (other[key] < _ROUGH) + f"{ratio:.{int(ratio < 10)}f}"
        for key, ratio in ratios.items()
    )
    return f"{median} x ({low} x)"


def parse_arguments() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.panel", description=__doc__)
    add = parser.add_argument
    add("--designs", type=int, nargs="+", choices=list(DESIGNS), default=list(DESIGNS))
    add("--programs", nargs="*", choices=PROGRAMS, default=[DEFAULT, peers.HMSC, peers.HPC])
    add("--seeds", type=int, nargs="+", default=[1, 2])
    add("--jobs", type=int, default=2, help="the cores of jsdm's fit; by default 2")
    add("--peer-seconds", type=float, default=300, help="a peer's CPU time for each run")
    add("--out", type=Path, default=ROOT / "benchmarks/results/panel.json", help="the kept results")
    add("--fits", type=Path, help="a folder in which to save jsdm's fits")
    add("--page", type=Path, help="a page of the docs to put the tables in")
    add("--work", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.jobs < 1 or not options.peer_seconds > 0 or min(options.seeds) < 0:
        parser.error("--jobs and --peer-seconds must be above 0, and --seeds at least 0")
    return options


def main() -> int:
    """Do the runs that are not yet kept, and print the tables of all that are."""
    options = parse_arguments()
    if options.work:
        print(json.dumps(work(Run(*json.loads(options.work)), options)))
        return 0
    results = json.loads(options.out.read_text()) if options.out.exists() else {}
    runs = [
        Run(program, design, seed)
        for design in options.designs
        for seed in options.seeds
        for program in options.programs
    ]
    with suppress(KeyboardInterrupt):
        for run in (run for run in runs if "cpu" not in results.get(run.name, {})):
            words = *sys.argv[1:], "--work", json.dumps(run)
            measured = measure_apart(run.name, "benchmarks.panel", *words)
            results[run.name] = measured | {"run": run, "machine": machine(options.jobs)}
            save(results, options.out)
    print(*(made := tables(results)).values(), sep="\n\n")
    if options.page:
        replace_marked(options.page, made)
    if missing := sum(run.name not in results for run in runs):
        print(f"Stopped with {missing} to go. The same command continues.")
        return 130
    return int(any("failed" in results[run.name] for run in runs))


if __name__ == "__main__":
    sys.exit(main())
