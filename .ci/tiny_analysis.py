"""A tiny fit, save, prediction and report on simulated data, with whatever is installed."""

import contextlib
import io
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import jsdm
from jsdm.cli.main import COMMANDS, main
from jsdm.numerics.logistic_weights import HAS_POLYAGAMMA


def run(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main(command.split())
    assert status == 0, f"jsdm {command} gave status {status}"
    return printed.getvalue()


def analyse():
    rng = np.random.default_rng(0)
    labels = pd.Index([f"s{i}" for i in range(60)], name="site")
    sites = pd.DataFrame(rng.uniform(-2, 2, (60, 3)), labels, ["warmth", "x", "y"])
    slopes = np.array([2.0, 2.0, 2.0, -2.0, -2.0, -2.0])
    latent = np.outer(sites.warmth, slopes) + rng.normal(size=(60, 1)) + rng.normal(size=(60, 6))
    y = pd.DataFrame(latent > 0, labels, list("abcdef")).astype(int)
    y.to_parquet("y.parquet")
    sites.to_excel("sites.xlsx")
    sites.to_csv("sites.csv")

    for command in ("", *COMMANDS):
        assert "Usage" in run(f"{command} --help")
    run(
        "fit y.parquet --sites sites.xlsx --formula warmth --coordinates x,y --crs EPSG:4326 "
        "--warmup 100 --draws 50 --thin 1 --chains 2 --seed 1 --quiet --out out"
    )
    assert Path("out/report.html").stat().st_size > 100_000
    fit = jsdm.load("out/fit.nc")
    found = fit.posterior["coef"].sel(term="warmth").mean(("chain", "draw"))
    np.testing.assert_array_equal(np.sign(found), np.sign(slopes))
    fit.save("copy.nc")
    assert jsdm.load("copy.nc").posterior.identical(fit.posterior)
    run("predict copy.nc sites.csv --out predicted.csv")
    assert len(pd.read_csv("predicted.csv")) == len(sites)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        analyse()
    names = ["numpy", "scipy", "pandas", "xarray", "numba", *["polyagamma"] * HAS_POLYAGAMMA]
    print(f"Python {sys.version.split()[0]}", *(f"{n} {version(n)}" for n in names), sep=", ")
