"""Run a study's tasks in parallel and keep each result, so that a stopped study can continue."""

import argparse
import hashlib
import json
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import jsdm
from jsdm.api.stored import as_fit
from jsdm.fitting.run import fit_model
from jsdm.parallel import map_tasks
from jsdm.storage.atomic import replacing

Scores = dict[str, float]


def options(description: str | None, name: str) -> argparse.ArgumentParser:
    """Return a parser with the options that every study has."""
    parser = argparse.ArgumentParser(f"python -m benchmarks.paper.{name}", description=description)
    folder = Path("benchmarks/results/paper") / name
    parser.add_argument("--out", type=Path, default=folder, help="where the results are kept")
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    parser.add_argument("--jobs", type=int, help="cores to use; by default all")
    parser.add_argument("--scheduler", help="the address of a dask scheduler")
    return parser


def fit(model: jsdm.Model, **settings: Any) -> jsdm.Fit:
    """Fit without progress or a verdict, since the studies record their own diagnostics."""
    return as_fit(fit_model(model, progress=False, **settings))


def run(
    function: Callable[[Any], Scores], tasks: Sequence[Any], arguments: argparse.Namespace
) -> pd.DataFrame:
    """Return a row for each task, of its fields and scores. Only those not yet kept are run.

    A task is a dataclass of plain values, which are all that its result depends on.
    """
    warnings.simplefilter("ignore", jsdm.Note)
    arguments.out.mkdir(parents=True, exist_ok=True)
    path_of = partial(_path, arguments.out)
    waiting = [task for task in tasks if not path_of(task).exists()]
    print(f"{len(tasks) - len(waiting)} of {len(tasks)} tasks are already done.", file=sys.stderr)
    try:
        with _client(arguments.scheduler) as client:
            rows = map_tasks(partial(_row, function), waiting, jobs=arguments.jobs, client=client)
            for number, (task, row) in enumerate(zip(waiting, rows, strict=True), 1):
                with replacing(path_of(task)) as temporary:
                    temporary.write_text(json.dumps(row))
                print(f"{number}/{len(waiting)} {task}", file=sys.stderr)
    except KeyboardInterrupt:
        print("Stopped. The same command continues the study.", file=sys.stderr)
        raise SystemExit(130) from None
    return pd.DataFrame([json.loads(path_of(task).read_text()) for task in tasks])


def report(table: pd.DataFrame, name: str, arguments: argparse.Namespace) -> None:
    """Print a table, and write it beside the results."""
    table.to_csv(arguments.out / f"{name}.csv")
    print(f"\n{name}\n{table.to_string(float_format='{:.3f}'.format)}")


def _row(function: Callable[[Any], Scores], task: Any) -> dict[str, Any]:
    start = time.perf_counter()
    scores = {name: float(value) for name, value in function(task).items()}
    return {**asdict(task), **scores, "seconds": time.perf_counter() - start}


def _path(folder: Path, task: Any) -> Path:
    return folder / f"{hashlib.sha256(repr(task).encode()).hexdigest()[:16]}.json"


def _client(scheduler: str | None) -> Any:
    if scheduler is None:
        return nullcontext()
    from dask.distributed import Client

    return Client(scheduler)
