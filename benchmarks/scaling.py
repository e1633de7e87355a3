"""How the CPU time of sampling and of the standard outputs grows with the number of species.

The communities are simulated. Outputs are timed on a fit of the default size, 4 x 500 draws, which
are those of a short chain repeated in random order, so that no long run is needed.
"""

import argparse
import io
import json
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import jsdm
from benchmarks.isolated import measure_apart, peak_megabytes
from benchmarks.marked import markdown_table
from jsdm.analysis.posterior.result import Result
from jsdm.cli.outputs import write_outputs
from jsdm.fitting.chains import make_chain, make_problem
from jsdm.fitting.draw_log import DrawLog
from jsdm.fitting.posterior import build_posterior

#: The warm-up is a default fit's shortest. After less, a sweep still pays for spare factors.
_FACTORS, _WARMUP, _SWEEPS, _CHAINS, _DRAWS = 8, 500, 48, 4, 500
_PARTS = {
    "sweep": "A sweep",
    "tree": "A sweep with a tree",
    "outputs": "Tables, figures and report",
}


def simulated(sites: int, species: int, tree: bool) -> jsdm.Model:
    """Presences that follow three covariates and some sparse factors. Genera have five species."""
    rng = np.random.default_rng(1)
    values = rng.normal(size=(sites, 3 + _FACTORS))
    loadings = rng.normal(0, 0.7, (species, _FACTORS)) * (rng.random((species, _FACTORS)) < 0.3)
    effects = np.hstack([rng.normal(0, 0.4, (species, 3)), loadings])
    linear = rng.normal(-1, 0.5, species) + values @ effects.T
    y = pd.DataFrame((linear > rng.normal(size=linear.shape)) * 1.0).add_prefix("species")
    ranks = {"order": 125, "family": 25, "genus": 5}
    taxa = pd.DataFrame({rank: np.arange(species) // n for rank, n in ranks.items()}, y.columns)
    table = pd.DataFrame(values[:, :3], columns=list("abc"))
    community = jsdm.Community(y, table, taxa.map("t{}".format), tree=list(ranks) if tree else None)
    return jsdm.Model(community, "a + b + c")


def short_run(model: jsdm.Model) -> tuple[float, Result]:
    """Give the CPU seconds of a sweep after warm-up, and a fit made of that chain's draws."""
    chain = make_chain(make_problem(model), seed=1, index=0, warmup=_WARMUP)
    chain.advance(_WARMUP)
    log, start = DrawLog(io.BytesIO()), time.process_time()
    for _ in range(_SWEEPS):
        chain.advance(1)
        log.append(chain.draw())
    seconds = (time.process_time() - start) / _SWEEPS
    return seconds, Result(model, build_posterior(model, xr.Dataset(), [log]))


def full_size(short: Result) -> Result:
    """Repeat a short chain's draws up to the size of a default fit."""
    picks = np.random.default_rng(1).integers(_SWEEPS, size=(_CHAINS, _DRAWS))
    draws = short.posterior.isel(chain=0, drop=True).drop_vars("draw").rename(draw="sweep")
    posterior = draws.isel(sweep=xr.DataArray(picks, dims=("chain", "draw")))
    return Result(short.model, posterior.assign_coords(chain=range(_CHAINS), draw=range(_DRAWS)))


def measure(sites: int, species: int) -> dict[str, Any]:
    """Time every part at one size, once the compiled code is loaded."""
    warnings.simplefilter("ignore", jsdm.Note)
    found = {"tree": short_run(simulated(sites, species, tree=True))[0]}
    found["sweep"], short = short_run(simulated(sites, species, tree=False))
    with tempfile.TemporaryDirectory() as folder:
        write_outputs(short_run(simulated(30, 10, tree=False))[1], Path(folder))
        result, start = full_size(short), time.process_time()
        write_outputs(result, Path(folder))
        found["outputs"] = time.process_time() - start
    return found | {"megabytes": peak_megabytes()}


def main() -> int:
    """Measure each size in a process of its own, and print the times with their ratios."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scaling", description=__doc__)
    parser.add_argument("--species", type=int, nargs="+", default=[500, 5000])
    parser.add_argument("--sites", type=int, default=130)
    parser.add_argument("--work", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work:
        print(json.dumps(measure(options.sites, options.species[0])))
        return 0
    command = "benchmarks.scaling", "--work", f"--sites={options.sites}"
    runs = [measure_apart(f"{p} species", *command, f"--species={p}") for p in options.species]
    if any("failed" in run for run in runs):
        return 1
    rows = [
        [title, *(f"{run[part]:.3g} s ({run[part] / runs[0][part]:.1f} x)" for run in runs)]
        for part, title in _PARTS.items()
    ]
    rows.append(["Peak memory", *(f"{run['megabytes']:,.0f} MB" for run in runs)])
    print(markdown_table(["CPU time", *(f"{p:,} species" for p in options.species)], rows))
    return 0


if __name__ == "__main__":
    sys.exit(main())
