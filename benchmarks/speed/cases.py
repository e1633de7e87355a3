"""The models that are timed: real communities, and simulated ones of any size."""

import re
from typing import Any

import numpy as np
import pandas as pd

import jsdm
from benchmarks.communities import SURVEYS, folder_of, survey_model

_SIMULATED = re.compile(r"(space-)?(\d+)x(\d+)")
_QUICK_SHRINK = 10
_BLOCK = 2000
_COUNTS = {"counts": "negative_binomial", "lognormal": "lognormal_poisson"}
FACTORS, GAUSSIAN_FACTORS, SPATIAL_FACTORS = 10, 16, 3


def build(case: str, quick: bool, **options: Any) -> jsdm.Model:
    """The model of a case. The options are those of `jsdm.Model`."""
    if case in SURVEYS:
        return survey_model(case, **options)
    if case in _COUNTS:
        return survey_model("beetles", family=_COUNTS[case], **options)
    if case in ("levels", "phylogeny"):
        return _birds(case, options)
    if case == "gaussian":
        return jsdm.Model(_gaussian(250, 128), None, family="gaussian", **options)
    size = _SIMULATED.fullmatch("space-1000x20" if case == "neighbours" else case)
    assert size is not None
    sites, species = int(size[2]) // (_QUICK_SHRINK if quick else 1), int(size[3])
    if size[1]:
        options["levels"] = [jsdm.Level(spatial=True, neighbours=10)]
    return jsdm.Model(_presences(sites, species, bool(size[1])), "a + b + c + d", **options)


def true_factors(case: str) -> int | None:
    """The number of factors behind a simulated case, with which its short chains start."""
    if case == "gaussian":
        return GAUSSIAN_FACTORS
    if case == "neighbours" or case.startswith("space-"):
        return SPATIAL_FACTORS
    return FACTORS if _SIMULATED.fullmatch(case) else None


def _birds(case: str, options: dict[str, Any]) -> jsdm.Model:
    folder_of("birds")  # Benchmarks download nothing.
    birds = jsdm.datasets.finnish_birds_all_years()
    if case == "phylogeny":
        return survey_model("birds", birds.filter(rows="Year == 2014"), **options)
    levels = [jsdm.Level("Route"), jsdm.Level("Year"), jsdm.Level()]
    return survey_model("birds", birds, levels=levels, phylogeny=False, **options)


def _sparse_loadings(rng: np.random.Generator, species: int, factors: int) -> np.ndarray:
    return rng.normal(size=(species, factors)) * (rng.random((species, factors)) < 0.25)


def _presences(n: int, p: int, spatial: bool) -> jsdm.Community:
    """Probit responses to four covariates and some factors, which may be smooth in space."""
    rng = np.random.default_rng(1)
    sites = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("abcd"))
    sites[["x", "y"]] = rng.random((n, 2))
    if spatial:
        # Hmsc factorises a sparse matrix in the order of the sites, so a random one is unfair.
        sites = sites.sort_values("x", ignore_index=True)
        waves = 8 * rng.normal(size=(2, 50, SPATIAL_FACTORS))
        phases = np.tensordot(sites[["x", "y"]], waves, 1) + rng.uniform(
            0, 2 * np.pi, waves.shape[1:]
        )
        factors = np.sqrt(2 / 50) * np.cos(phases).sum(axis=1)
        loadings = rng.normal(0, 0.7, (p, SPATIAL_FACTORS))
    else:
        factors, loadings = rng.normal(size=(n, FACTORS)), _sparse_loadings(rng, p, FACTORS)
    terms = np.column_stack([np.ones(n), sites[list("abcd")], factors])
    effects = np.column_stack([rng.normal(-1, 0.7, p), rng.normal(0, 0.4, (p, 4)), loadings])
    y = np.empty((n, p), dtype=np.int8)
    for start in range(0, n, _BLOCK):
        linear = terms[start : start + _BLOCK] @ effects.T
        y[start : start + _BLOCK] = linear > rng.normal(size=linear.shape)
    return jsdm.Community(pd.DataFrame(y).add_prefix("species"), sites, coordinates=("x", "y"))


def _gaussian(n: int, p: int) -> jsdm.Community:
    rng = np.random.default_rng(1)
    y = rng.normal(size=(n, GAUSSIAN_FACTORS)) @ _sparse_loadings(rng, p, GAUSSIAN_FACTORS).T
    return jsdm.Community(pd.DataFrame(y + rng.normal(size=(n, p))).add_prefix("species"))
