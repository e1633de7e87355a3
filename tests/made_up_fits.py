"""Fits of any shape without sampling: a simulated community, and draws around its truth."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from jsdm.api.fit import Fit
from jsdm.community.community import Community
from jsdm.model.levels import Level
from jsdm.model.priors import SIS
from jsdm.model.specification import Specification
from tests.known_fits import FAMILIES

WIDTH, TRIALS = 4, 5
FORMULA = "habitat + temp + I(temp^2)"
AWKWARD = ["<b>x</b>", "=1+1", "$x_$", "_under", "</script><script>alert(1)</script>", "Pöllö & co"]


def made_up_fit(
    species=12,
    *,
    sites=40,
    chains=2,
    draws=60,
    factors=3,
    names=(),
    formula=FORMULA,
    traits=True,
    coordinates=True,
    tree=False,
    bare=False,
    **options,
):
    """Species j loads on factor j % 4, if that is below `factors`. `bare` leaves out the extras."""
    rng = np.random.default_rng(0)
    labels = [*names, *(f"Genus species{j}" for j in range(len(names), species))]
    loadings = np.zeros((species, WIDTH))
    for factor in range(factors):
        loadings[factor::WIDTH, factor] = 1.3 - 0.3 * factor
    latent = rng.normal(size=(sites, WIDTH)) @ loadings.T + rng.normal(size=(sites, species))
    index = pd.Index([f"plot {i}" for i in range(sites)], name="plot")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        community = Community(
            pd.DataFrame(_responses(latent, options.get("family", "probit")), index, labels),
            _sites(rng, index),
            _traits(rng, labels) if traits else None,
            ("east", "north") if coordinates else None,
            "EPSG:3035" if coordinates else None,
            _newick(labels) + ";" if tree else None,
        )
        model = Specification(community, formula, "diet + mass" if traits else None, **options)
    posterior = _posterior(rng, model, loadings, (chains, draws))
    if bare:
        posterior = posterior[["coef", "trait_effect", "loadings", "n_factors", "level_n_factors"]]
    settings = {"draws": draws, "chains": chains, "warmup": 100, "thin": 2, "seed": 1}
    return Fit(model, posterior, {**settings, **({"source": "hmsc"} if bare else {})})


def with_posterior(fit, **variables):
    """The same fit with other values for some variables."""
    posterior = fit.posterior.assign(
        {name: fit.posterior[name].copy(data=values) for name, values in variables.items()}
    )
    return Fit(fit.model, posterior, fit.settings)


def _responses(latent, family):
    families = np.broadcast_to(family, latent.shape[1])
    counts = np.floor(np.exp(latent.clip(max=4)))
    choices = {"probit": latent > 0, "gaussian": latent, "ordinal": counts.clip(max=2)}
    choices |= {"cover": 100 * (latent / 3).clip(0, 1) ** 2, "binomial": counts.clip(max=TRIALS)}
    return np.column_stack([choices.get(f, counts)[:, j] for j, f in enumerate(families)]) * 1.0


def _sites(rng, index):
    rows = np.arange(len(index))
    places = rng.random((len(index) // 2 + 1, 2))[rows // 2] * (400, 700) + (4800, 4100)
    columns = {
        "habitat": np.array(["bog", "field", "wood"])[rows % 3],
        "temp": rng.normal(10, 3, len(rows)),
        "rain": rng.normal(600, 90, len(rows)),
        "route": [f"r{row // 2}" for row in rows],
        "year": 2001 + rows % 5,
        "east": places[:, 0] * 1000,
        "north": places[:, 1] * 1000,
    }
    return pd.DataFrame(columns, index)


def _traits(rng, labels):
    diet = np.array(["insects", "seeds"])[np.arange(len(labels)) % 2]
    return pd.DataFrame({"diet": diet, "mass": rng.lognormal(3, 1, len(labels))}, labels)


def _newick(labels):
    if len(labels) == 1:
        return f"'{labels[0]}'"
    return f"({_newick(labels[::2])}:1,{_newick(labels[1::2])}:1)"


def _posterior(rng, model, loadings, size):
    def around(truth, sd=0.1):
        return truth + rng.normal(0, sd, size + np.shape(truth))

    responses, levels = model.responses, model.levels
    p, c = len(responses.labels), len(model.design.terms)
    q, k = len(model.trait_design.terms), WIDTH * len(levels)
    truth = np.zeros((p, k))
    for position in range(len(levels)):
        own = slice(position * WIDTH, (position + 1) * WIDTH)
        truth[:, own] = np.roll(loadings, position, axis=0)[responses.species]
    used = truth.any(axis=0)
    counts = np.broadcast_to(used.reshape(-1, WIDTH).sum(axis=1), (*size, len(levels)))
    variables = {
        "coef": (("species", "term"), around(rng.normal(0, 0.4, (p, c)))),
        "trait_effect": (("term", "trait"), around(rng.normal(0, 0.2, (c, q)))),
        "loadings": (("species", "factor"), around(truth) * (truth != 0)),
        "n_factors": ((), counts.sum(axis=-1)),
        "level_n_factors": (("level",), counts),
        **_of_families(model, around),
    }
    if any(isinstance(level.prior, SIS) for level in levels):
        beta = around(rng.normal(size=(q, k))) * used
        variables["sparsity_effect"] = (("sparsity_trait", "factor"), beta)
        variables["factor_shift"] = (("term", "factor"), around(np.zeros((c, k))) * used)
    if any(level.points is not None for level in levels):
        ranges = [rng.choice(level.ranges[-8:], (*size, WIDTH)) for level in levels]
        variables["range"] = (("factor",), np.concatenate(ranges, axis=-1) * used)
    if model.uses_phylogeny:
        variables["phylogenetic_signal"] = ((), around(0.5))
    for i, level in enumerate(levels):
        if level.kind.keeps_factors:
            effects = around(rng.normal(size=(len(level.units), WIDTH)))
            variables[f"unit_factors_{i}"] = ((f"unit_{i}", f"factor_{i}"), effects)
    for name in ("trait_effect", "phylogenetic_signal") if len(model.groups) > 1 else ():
        if name in variables:
            dims, first = variables[name]
            further = [around(first.mean(axis=(0, 1)) / 2, 0.05) for _ in model.groups.names[1:]]
            variables[f"further_{name}"] = (("group", *dims), np.stack(further, axis=2))
    names = np.repeat([level.name for level in levels], WIDTH)
    return xr.Dataset(
        {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()},
        {"factor_level": ("factor", names), "chain": range(size[0]), "draw": range(size[1])},
    )


def _of_families(model, around):
    responses, variables = model.responses, {}
    ones = np.ones(len(responses.labels))
    free, counted, ranked = (
        responses.layout.by_column(lambda family, name=name: name in family.stored)
        for name in ("noise_variance", "dispersion", "cutpoints")
    )
    if free.any():
        variables["noise_variance"] = (("species",), np.where(free, np.exp(around(ones / 2)), 1))
    if counted.any():
        variables["dispersion"] = (("species",), np.where(counted, np.exp(around(ones)), np.nan))
    if ranked.any():
        cuts = np.full((len(ones), 31), np.inf)
        for part in responses.layout.parts:
            for j, bounds in part.class_bounds().items():
                cuts[j, : len(bounds)] = 0.4 * np.arange(len(bounds))
        variables["cutpoints"] = (("species", "cut"), around(cuts, 0.02))
    return variables


LEVELS = [Level("route", spatial=True), Level("year", temporal=True), Level()]

SHAPES = {
    "one species": {"species": 1, "traits": False},
    "two species": {"species": 2, "traits": False},
    "no factors": {"factors": 0},
    "no levels": {"levels": []},
    "nothing but responses": {"formula": None, "traits": False, "coordinates": False},
    "from Hmsc": {"bare": True, "prior": "MGP"},
    "everything": {
        "species": 14,
        "family": [*FAMILIES, "probit", "negative_binomial", "hurdle"],
        "trials": TRIALS,
        "levels": LEVELS,
        "tree": True,
    },
}
"""The corners that every summary, figure and report must handle."""
