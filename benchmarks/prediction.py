"""Time cross-validation, LOO and large maps with the Finnish birds, each beside a baseline.

Run it with `python -m benchmarks.prediction`. It needs the birds under JSDM_DATA. Each step has a
process of its own, so that peak memory is its alone. The map's covariates are simulated.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

import jsdm
from benchmarks.communities import NoData, folder_of, survey_model
from benchmarks.marked import markdown_table, replace_marked
from jsdm.analysis.posterior.draws import flatten
from jsdm.analysis.prediction.predict import MOST_DRAWS

_WIDTH = 1000
_BASELINE_CELLS = 5000
_TINY = {"draws": 30, "warmup": 30, "thin": 1}


def simulated_cells(fit: jsdm.Fit, count: int) -> pd.DataFrame:
    """A grid of cells, each with a random habitat and a temperature from the fitted range."""
    rng, fitted = np.random.default_rng(1), fit.model.community.sites
    y, x = np.divmod(np.arange(count), _WIDTH)
    temperature = rng.uniform(fitted["AprMay"].min(), fitted["AprMay"].max(), count)
    habitat = fitted["Habitat"].to_numpy()[rng.integers(len(fitted), size=count)]
    return pd.DataFrame({"x": x, "y": y, "Habitat": habitat, "AprMay": temperature})


def fit_birds(path: Path, length: dict[str, int]) -> None:
    """The default fit."""
    survey_model("birds").fit(seed=1, progress=False, **length).save(path)


def compile_kernels(path: Path) -> None:
    """Leave every kernel in the cache, so that no timing includes compiling."""
    fit_birds(path, _TINY)
    fit = jsdm.load(path)
    fit.loo(), fit.predict(), fit.predict_interval()


def cross_validate(length: dict[str, int]) -> None:
    """Four folds, with the default settings."""
    jsdm.cross_validate(survey_model("birds"), 4, seed=1, progress=False, **length)


def loo(path: Path) -> None:
    """PSIS-LOO of the saved fit."""
    jsdm.load(path).loo()


def predict(path: Path, count: int, suffix: str | None) -> None:
    """Predict the cells into memory, or to a file."""
    fit = jsdm.load(path)
    if suffix is None:
        fit.predict(simulated_cells(fit, count))
    else:
        fit.predict_map(simulated_cells(fit, count), path.with_suffix(suffix), progress=False)


def predict_plainly(path: Path, count: int) -> float:
    """The seconds that numpy and scipy would take for `count` cells, scaled up from a few."""
    fit = jsdm.load(path)
    design = fit.model.design.apply(simulated_cells(fit, _BASELINE_CELLS))
    draws, start = flatten(fit, MOST_DRAWS), time.perf_counter()
    slopes = draws.coef / np.sqrt(1 + (draws.loadings**2).sum(axis=2, keepdims=True))
    sum(ndtr(design @ slope.T) for slope in slopes)
    return (time.perf_counter() - start) * count / _BASELINE_CELLS


def measure(step: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
    """The seconds that a step takes, or that it reports, and the process's peak memory in MB."""
    warnings.simplefilter("ignore", UserWarning)
    start = time.perf_counter()
    seconds = step(*arguments) or time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def timings(folder: Path, count: int, length: dict[str, int]) -> str:
    """Run every step, and give the table."""
    path = folder / "birds.nc"
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:

        def run(step: Callable[..., Any], *arguments: Any) -> tuple[float, float]:
            return pool.submit(measure, step, *arguments).result()

        def row(name: str, measured: tuple[float, float], base: float, what: str) -> list[str]:
            seconds, peak = measured
            return [name, f"{seconds:.1f}", f"{peak:.0f}", f"{seconds / base:.2f} x {what}"]

        run(compile_kernels, folder / "tiny.nc")
        fit, plain = run(fit_birds, path, length)[0], run(predict_plainly, path, count)[0]
        rows = [
            row("4-fold cross-validation", run(cross_validate, length), fit, "one fit"),
            row("Loading the fit, and LOO", run(loo, path), fit, "one fit"),
        ]
        for name, suffix in (("in memory", None), ("to GeoTIFF", ".tif"), ("to CSV", ".csv")):
            measured = run(predict, path, count, suffix)
            rows.append(row(f"{count:,} cells, {name}", measured, plain, "plain numpy"))
    return markdown_table(["Task", "Seconds", "Peak MB", "Time as a ratio"], rows)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser("python -m benchmarks.prediction", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to see that it works")
    parser.add_argument("--page", type=Path, help="a page of the docs to put the table in")
    arguments = parser.parse_args()
    try:
        folder_of("birds")
    except NoData as error:
        parser.exit(1, f"This benchmark {error}.\n")
    with tempfile.TemporaryDirectory() as folder:
        text = timings(Path(folder), *((5000, _TINY) if arguments.quick else (1_000_000, {})))
    print(text)
    if arguments.page:
        replace_marked(arguments.page, {"prediction-timings": text})


if __name__ == "__main__":
    main()
