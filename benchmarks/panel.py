"""Fit a panel of real study designs by default, beside Hmsc where it is installed.

Each run has a process of its own, and its result is kept. Stop with Ctrl-C; the same command goes
on with the runs that are missing. Design 0 is the 2014 birds.

Effective samples are counted alike for both programs, on at most 100 species and 1,000 pairs, and
divided by all CPU time: set-up, warm-up and jsdm's checks of convergence too. Hmsc runs one chain,
so it never pays for chains that disagree, and spends about a fifth of its budget on warm-up.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jsdm
from benchmarks.communities import DESIGNS, NoData, design_model
from benchmarks.isolated import ROOT, machine, measure_apart, peak_megabytes, save
from benchmarks.marked import markdown_table
from benchmarks.speed import efficiency, peers

_WARMUP_SHARE, _LEAST_WARMUP, _MOST_WARMUP = 0.2, 20, 1000
#: Hmsc's warm-up is set in sweeps, so a trial of this share of the budget finds their cost.
_TRIAL_SHARE, _TRIAL_WARMUP = 0.02, 2
_HEADER = (
    *("Design", "Seed", "Verdict", "Sweeps", "Wall s", "CPU s", "Peak MB"),
    *("Coefficients, ESS/s", "Over Hmsc", "Correlations, ESS/s", "Over Hmsc", "Hmsc's run"),
)


class Run(NamedTuple):
    """One program on one design. `allowance` is jsdm's cores, or Hmsc's CPU seconds."""

    program: str
    design: int
    seed: int
    allowance: float

    @property
    def name(self) -> str:
        """The key under which its result is kept."""
        unit = "cores" if self.program == "jsdm" else "s"
        return f"design {self.design}, seed {self.seed}, {self.program}, {self.allowance:g} {unit}"


def fit_by_default(run: Run, folder: Path) -> dict[str, Any]:
    """Time the default fit, once its compiled code is loaded."""
    model, jobs = design_model(run.design), int(run.allowance)
    model.fit(draws=1, warmup=8, thin=1, chains=1, progress=False)
    wall, cpu = time.perf_counter(), time.process_time()
    fit = model.fit(seed=run.seed, jobs=jobs, progress=False)
    found = {
        "wall": time.perf_counter() - wall,
        "cpu": time.process_time() - cpu,
        "megabytes": peak_megabytes(),
        "sweeps": fit.settings["sweeps"],
        "converged": fit.settings["stopped"] == "converged",
        "message": fit.verdict().message,
    }
    watched = efficiency.watched_species(fit.posterior.sizes["species"])
    coef, loadings = (fit.posterior[name].values[:, :, watched] for name in ("coef", "loadings"))
    paths = [folder / f"draws-{chain}" for chain in range(len(coef))]
    for chain, path in enumerate(paths):
        with path.open("wb") as file:
            for draw in zip(coef[chain], loadings[chain], strict=True):
                efficiency.append_draw(file, *draw)
    return found | efficiency.effective_samples(paths, len(watched), coef.shape[-1])


def fit_in_hmsc(run: Run, folder: Path) -> dict[str, Any]:
    """Run Hmsc, with its own priors and the same levels, for about the seconds allowed."""
    peers.check_installed("hmsc")
    model = design_model(run.design, preset="hmsc")
    watched = peers.export(model, folder)
    trial = peers.call_hmsc(folder, _TRIAL_WARMUP, _TRIAL_SHARE * run.allowance, seed=run.seed)
    warmup = round(_WARMUP_SHARE * run.allowance * trial["sweeps"] / trial["seconds"])
    warmup = max(_LEAST_WARMUP, min(_MOST_WARMUP, warmup))
    found = peers.call_hmsc(folder, warmup, (1 - _WARMUP_SHARE) * run.allowance, seed=run.seed)
    found |= {"warmup": warmup, "cpu": found["seconds"] + found["warmup_seconds"]}
    return found | efficiency.effective_samples(
        [folder / "draws"], watched, len(model.design.terms)
    )


def work(run: Run) -> dict[str, Any]:
    """Do a run in this process, or say why it is skipped."""
    warnings.simplefilter("ignore", jsdm.Note)
    warnings.simplefilter("ignore", jsdm.ConvergenceWarning)
    try:
        with tempfile.TemporaryDirectory() as folder:
            return (fit_by_default if run.program == "jsdm" else fit_in_hmsc)(run, Path(folder))
    except (NoData, peers.NotInstalled) as reason:
        return {"skipped": str(reason)}


def table(pairs: list[tuple[Run, Run]], results: dict[str, Any]) -> str:
    """A row for each design and seed that has been run."""
    rows = [
        [f"{run.design} {DESIGNS[run.design].survey}", run.seed]
        + _cells(results[run.name], results.get(peer.name, {}))
        for run, peer in pairs
        if run.name in results
    ]
    legend = "Pairs of figures are the median and the 5th percentile, by CPU time."
    return f"{markdown_table(_HEADER, rows)}\n\n{legend}" if rows else "Nothing was measured."


def _cells(ours: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    if "cpu" not in ours:
        return [ours.get("skipped") or ours["failed"], *[""] * (len(_HEADER) - 3)]
    cells = ["converged" if ours["converged"] else "not converged"]
    cells += [f"{ours[key]:,.0f}" for key in ("sweeps", "wall", "cpu", "megabytes")]
    for kind in ("coef", "correlation"):
        own, other = list(_rates(ours, kind)), list(_rates(theirs, kind))
        ratios = [f"{a / b:.1f} x" for a, b in zip(own, other, strict=True)] if other else []
        cells += [", ".join(f"{rate:.3g}" for rate in own), ", ".join(ratios)]
    if "cpu" not in theirs:
        return [*cells, theirs.get("skipped") or theirs.get("failed") or "not run"]
    return [*cells, f"{theirs['warmup']:,} + {theirs['sweeps']:,} sweeps, {theirs['cpu']:,.0f} s"]


def _rates(measured: dict[str, Any], kind: str) -> Iterator[float]:
    if "ess" in measured and (sizes := measured["ess"][kind])["low"]:
        yield from (sizes[key] / measured["cpu"] for key in ("median", "low"))


def parse_arguments() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.panel", description=__doc__)
    add = parser.add_argument
    add("--designs", type=int, nargs="+", choices=list(DESIGNS), default=list(DESIGNS))
    add("--seeds", type=int, nargs="+", default=[1, 2])
    add("--jobs", type=int, default=2, help="the cores of jsdm's fit; by default 2")
    add("--hmsc-seconds", type=float, default=300, help="Hmsc's CPU budget a run; 0 leaves it out")
    add("--out", type=Path, default=ROOT / "benchmarks/results/panel.json", help="the kept results")
    add("--again", choices=("jsdm", "hmsc", "both"), help="drop these kept results first")
    add("--table", action="store_true", help="run nothing, and print the table of what is kept")
    add("--work", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.jobs < 1 or not options.hmsc_seconds >= 0 or min(options.seeds) < 0:
        parser.error("--jobs must be above 0, and --hmsc-seconds and --seeds at least 0")
    return options


def main() -> int:
    """Do the runs that are not yet kept, and print the table."""
    options = parse_arguments()
    if options.work:
        print(json.dumps(work(Run(*json.loads(options.work)))))
        return 0
    results = json.loads(options.out.read_text()) if options.out.exists() else {}
    pairs = [
        (Run("jsdm", design, seed, options.jobs), Run("hmsc", design, seed, options.hmsc_seconds))
        for design in options.designs
        for seed in options.seeds
    ]
    runs = [run for pair in pairs for run in pair if run.allowance and not options.table]
    for run in runs:
        if options.again in (run.program, "both"):
            results.pop(run.name, None)
    with suppress(KeyboardInterrupt):
        for run in (run for run in runs if "cpu" not in results.get(run.name, {})):
            measured = measure_apart(run.name, "benchmarks.panel", "--work", json.dumps(run))
            results[run.name] = measured | {"machine": machine(options.jobs)}
            save(results, options.out)
    print(table(pairs, results))
    if missing := sum(run.name not in results for run in runs):
        print(f"Stopped with {missing} to go. The same command, without --again, continues.")
        return 130
    return int(any("failed" in results[run.name] for run in runs))


if __name__ == "__main__":
    sys.exit(main())
