"""Time the reader on simulated tables of 25,000 x 600 and a tenth of that, beside pandas.

Run it with `python benchmarks/reading.py`. Each reading has a process of its own, so that peak
memory is its alone. pandas.read_csv, which checks nothing, is the baseline.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from jsdm import read_community


def write_tables(folder: Path, sites: int, species: int, kind: str) -> None:
    """Save simulated counts, or cover with two decimals, and a site table in another order."""
    rng = np.random.default_rng(1)
    y = rng.negative_binomial(0.2, 0.1, (sites, species))
    if kind == "cover":
        y = (y > 0) * rng.uniform(0, 100, y.shape).round(2)
    labels = pd.Index([f"s{i}" for i in range(sites)], name="site")
    pd.DataFrame(y, labels, [f"species {j}" for j in range(species)]).to_csv(folder / "y.csv")
    covariates = pd.DataFrame(rng.normal(size=(sites, 5)).round(4), labels, list("abcde"))
    covariates.iloc[::-1].to_csv(folder / "sites.csv")


def measure(folder: Path, reader: str) -> tuple[float, float]:
    """Give the CPU seconds that a reading takes, and the process's peak memory in MB."""
    start = time.process_time()
    if reader == "jsdm":
        read_community(folder / "y.csv", folder / "sites.csv")
    else:
        y = pd.read_csv(folder / "y.csv", index_col=0)
        pd.read_csv(folder / "sites.csv", index_col=0).reindex(y.index)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    """Print a row for each kind and size of table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=25_000)
    parser.add_argument("--species", type=int, default=600)
    options = parser.parse_args()
    spawn = multiprocessing.get_context("spawn")
    print("| Table | Sites | CPU seconds | x pandas | Peak MB | x pandas |\n" + "| --- " * 6 + "|")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for kind in ("counts", "cover"):
            for sites in (options.sites // 10, options.sites):
                with tempfile.TemporaryDirectory() as name:
                    pool.submit(write_tables, Path(name), sites, options.species, kind).result()
                    ours, base = (
                        pool.submit(measure, Path(name), r).result() for r in ("jsdm", "pandas")
                    )
                print(
                    f"| {kind} | {sites:,} | {ours[0]:.2f} | {ours[0] / base[0]:.1f} "
                    f"| {ours[1]:.0f} | {ours[1] / base[1]:.1f} |"
                )


if __name__ == "__main__":
    main()
