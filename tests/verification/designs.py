"""Small surveys for `Model.simulate` to fill in, and the quantities that checks compare."""

import numpy as np
import pandas as pd

import jsdm
from jsdm.fitting.run import fit_model


def survey(sites, species, *, plots=10, years=5, tree=False, values=2):
    """Sites with a covariate, effort, plot, year and place, and species with a trait.

    Each species' responses are 0 to `values` - 1 in equal numbers.
    """
    rng = np.random.default_rng(0)
    names = [f"species{j}" for j in range(species)]
    rows = np.arange(sites)
    places = rng.uniform(0, 100, (plots, 2))[rows % plots]
    columns = {
        "warmth": rng.standard_normal(sites),
        "effort": rng.uniform(0.5, 2, sites),
        "plot": [f"plot{i}" for i in rows % plots],
        "year": 2000 + (rows // plots + rows % plots) % years,
        "x": places[:, 0],
        "y": places[:, 1],
    }
    table = pd.DataFrame(columns, index=[f"site{i}" for i in rows])
    y = rng.permuted(np.tile(rows[:, None] % values, species), axis=0)
    return jsdm.Community(
        pd.DataFrame(y, table.index, names),
        table,
        pd.DataFrame({"mass": rng.standard_normal(species)}, names),
        coordinates=("x", "y"),
        tree=f"{_balanced(names, 1.0)};" if tree else None,
    )


def revisited(units, species, visits=3, tree=False):
    """Rows are visits to plots. Only `effort` and `year` differ between a plot's visits."""
    community = survey(units * visits, species, plots=units, tree=tree)
    community.sites["warmth"] = community.sites.groupby("plot")["warmth"].transform("first")
    return community


def _balanced(names, height):
    """Newick for a clade that splits in two halfway to the tips, again and again."""
    if len(names) == 1:
        return f"{names[0]}:{height}"
    half = len(names) // 2
    left, right = (_balanced(part, height / 2) for part in (names[:half], names[half:]))
    return f"({left},{right}):{height / 2}"


def posterior(model, **settings):
    """The posterior of a seeded fit, without progress or a verdict."""
    return fit_model(model, **{"seed": 1, "progress": False, **settings}).posterior


def correlations(loadings, noise_variance=1.0):
    """The residual correlation of each pair of species, from (..., species, factor) loadings."""
    loadings = np.asarray(loadings)
    scaled = loadings / np.sqrt((loadings**2).sum(axis=-1) + np.asarray(noise_variance))[..., None]
    first, second = np.triu_indices(scaled.shape[-2], 1)
    return (scaled[..., first, :] * scaled[..., second, :]).sum(axis=-1)


def identified(values):
    """The coefficients, correlations and number of factors in a posterior or a simulation's truth.

    Each has the leading axes of `values`, and then one axis of quantities.
    """
    leading = values.n_factors.shape
    return {
        "coefficients": values.coef.to_numpy().reshape(*leading, -1),
        "correlations": correlations(values.loadings, values.get("noise_variance", 1.0)),
        "number of factors": values.n_factors.to_numpy()[..., None],
    }
