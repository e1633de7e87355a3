"""Time jsdm beside whichever of Hmsc and Hmsc-HPC are installed, and write docs/speed.md's tables.

Every run has a process of its own with one thread. Results are saved as they come, and Ctrl-C
writes the tables so far. A part that is run again replaces all of its earlier results, so both
sides of a ratio come from one sitting.
"""

import argparse
import json
import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from benchmarks.isolated import ROOT, machine, measure_apart, save
from benchmarks.marked import replace_marked
from benchmarks.speed.plan import PARTS, Run, runs_of
from benchmarks.speed.tables import all_tables

RESULTS, PAGE = ROOT / "benchmarks/results/speed.json", ROOT / "docs/speed.md"


def parse_arguments() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    add("--jobs", type=int, default=1, help="runs at a time; at most one for each core")
    add("--scale", type=float, default=1.0, help="multiply every run's CPU time by this")
    add("--only", metavar="PATTERN", help="only runs whose case/program matches, as in 'plain$'")
    add("--quick", action="store_true", help="check that all runs work; the figures mean nothing")
    add("--hmsc-hpc", metavar="PYTHON", help="a Python with Hmsc-HPC; by default $JSDM_HMSC_HPC")
    add("--out", type=Path, help="another JSON file for the results; the docs are then left alone")
    add("--tables", action="store_true", help="run nothing, and write the tables of saved results")
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if options.jobs < 1 or not options.scale > 0:
        parser.error("--jobs and --scale must be above 0")
    return options


def launch(run: Run) -> dict[str, Any]:
    """Do a run in a new process. A failure is reported, and the other runs go on."""
    return measure_apart(run.name, "benchmarks.speed.worker", json.dumps(asdict(run)))


def measure(runs: list[Run], jobs: int, results: dict[str, Any], out: Path | None) -> None:
    """Do the runs that need the whole machine one by one, and then the rest."""
    launch(Run("kernels", "compile"))
    for alone in (True, False):
        chosen = sorted((run for run in runs if run.alone == alone), key=lambda run: not run.long)
        pool = ThreadPoolExecutor(1 if alone else jobs)
        try:
            pending = {pool.submit(launch, run): run for run in chosen}
            for finished in as_completed(pending):
                results["runs"][pending[finished].name] = finished.result()
                save(results, out)
        finally:
            pool.shutdown(cancel_futures=True)


def main() -> int:
    """Measure, print the tables, and put them in the docs."""
    options = parse_arguments()
    if options.hmsc_hpc:
        os.environ["JSDM_HMSC_HPC"] = options.hmsc_hpc
    out = options.out or (None if options.quick or options.only else RESULTS)
    results = json.loads(out.read_text()) if out and out.exists() else {"runs": {}, "machine": {}}
    if not options.tables:
        runs = []
        for part in dict.fromkeys(options.parts or PARTS):
            results["machine"][part] = machine(options.jobs)
            for run in runs_of(part, options.scale, options.quick):
                results["runs"].pop(run.name, None)
                runs += [run] if re.search(options.only or "", run.name) else []
        with suppress(KeyboardInterrupt):
            measure(runs, options.jobs, results, out)
    tables = all_tables(results)
    print("\n\n".join(filter(None, tables.values())))
    if out == RESULTS:
        replace_marked(PAGE, tables)
    return int(any("failed" in measured for measured in results["runs"].values()))


if __name__ == "__main__":
    sys.exit(main())
