"""Small models of simulated data, for tests of running, saving and resuming."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import jsdm

SHORT = {"warmup": 12, "thin": 2, "chains": 3, "seed": 7, "progress": False}
TREE = "(((a:1,b:1):1,c:2):1,((d:1,e:1):1,f:2):1);"


def tiny_community(sites=30, tree=None, counts=False):
    rng = np.random.default_rng(3)
    labels = pd.Index([f"s{i}" for i in range(sites)], name="Site")
    table = pd.DataFrame(
        {
            "Temp": rng.normal(size=sites).round(2),
            "Habitat": np.resize(["bog", "fen"], sites),
            "Plot": np.resize([f"p{i}" for i in range(5)], sites),
            "Year": np.repeat([2001, 2002, 2004], sites // 3),
            "Effort": rng.integers(1, 4, sites),
            "x": rng.uniform(0, 9, sites).round(2),
            "y": rng.uniform(0, 9, sites).round(2),
        },
        labels,
    )
    latent = rng.normal(size=(sites, 6)) + rng.normal(size=(sites, 1)) + table[["Temp"]].to_numpy()
    values = rng.poisson(np.exp(latent / 2)) if counts else (latent > 0).astype(int)
    y = pd.DataFrame(values, labels, list("abcdef"))
    traits = pd.DataFrame({"Mass": [3.0, 5, 8, 13, 21, 34]}, y.columns.rename("Species"))
    return jsdm.Community(y, table, traits, ("x", "y"), tree=tree)


def tiny_model(**options):
    return jsdm.Model(tiny_community(), "Temp + Habitat", "log(Mass)", **options)


def model_with_everything():
    """Every family, a tree, an offset, and plain, spatial and temporal levels."""
    families = ["probit", "gaussian", "ordinal", "negative_binomial", "hurdle", "poisson"]
    levels = [jsdm.Level("Plot", spatial=True), jsdm.Level("Year", temporal=True), jsdm.Level()]
    with warnings.catch_warnings(action="ignore", category=jsdm.Note):
        return jsdm.Model(
            tiny_community(tree=TREE, counts=True),
            "poly(Temp, 2) + Habitat",
            "log(Mass)",
            family=dict(zip("abcdef", families, strict=True)),
            levels=levels,
            offset="log(Effort)",
        )


def model_of_amounts():
    """The families for counts, cover and trials in one model, with a tree, levels and an offset."""
    families = ["hurdle_negative_binomial", "lognormal_poisson", "cover", "binomial", "hurdle"]
    community = tiny_community(tree=TREE, counts=True)
    community.y["c"] = (30 * community.y["c"]).clip(upper=100)
    community.sites["Pins"] = community.y["d"].astype(int).clip(lower=3) + np.arange(30) % 2
    with warnings.catch_warnings(action="ignore", category=jsdm.Note):
        return jsdm.Model(
            community,
            "Temp + Habitat",
            "log(Mass)",
            family=[*families, "cover"],
            levels=[jsdm.Level("Plot", spatial=True), jsdm.Level()],
            offset="log(Effort)",
            trials="Pins",
        )


def assert_same_run(result, expected):
    """The draws, their labels and the chains' states are equal bit for bit."""
    xr.testing.assert_identical(result.posterior, expected.posterior)
    assert len(result.states) == len(expected.states) > 0
    for state, other in zip(result.states, expected.states, strict=True):
        assert state.keys() == other.keys()
        for name in state:
            np.testing.assert_array_equal(state[name], other[name], err_msg=name, strict=True)
