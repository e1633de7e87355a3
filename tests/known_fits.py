"""Fits whose draws are simulated, so that what they must predict can be worked out directly."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from jsdm.api.fit import Fit
from jsdm.community.community import Community
from jsdm.errors import Note
from jsdm.model.specification import Specification

FAMILIES = [
    *("probit", "gaussian", "ordinal", "copula", "negative_binomial", "poisson", "hurdle"),
    *("lognormal_poisson", "hurdle_negative_binomial", "cover", "binomial"),
]


def known_sites(count, seed=0):
    """Sites with every kind of column that a model can use."""
    rng = np.random.default_rng(seed)
    columns = {
        "temp": rng.normal(10, 3, count),
        "area": rng.lognormal(size=count),
        "habitat": np.resize(["bog", "fen", "wood"], count),
        "effort": rng.uniform(0.5, 2, count),
        "plot": [f"p{i % 5}" for i in range(count)],
        "year": 2000 + np.arange(count) % 4,
        "x": rng.uniform(0, 100, count),
        "y": rng.uniform(0, 100, count),
        "pins": 4 + np.arange(count) % 7,
    }
    return pd.DataFrame(columns, pd.Index([f"s{seed}-{i}" for i in range(count)], name="site"))


def known_model(families=("probit",) * 4, formula="temp", *, sites=None, place=(), **options):
    """A model of responses that suit their families, and follow no pattern."""
    rng = np.random.default_rng(1)
    sites = known_sites(20) if sites is None else sites
    n, names = len(sites), [f"sp{j}" for j in range(len(families))]
    makers = {
        "probit": lambda: rng.integers(0, 2, n),
        "gaussian": lambda: rng.normal(size=n),
        "ordinal": lambda: rng.permutation(np.resize([0, 1, 2, 5], n)),
        "copula": lambda: rng.lognormal(size=n),
        "negative_binomial": lambda: rng.poisson(2, n),
        "poisson": lambda: rng.poisson(2, n),
        "hurdle": lambda: rng.lognormal(size=n) * rng.integers(0, 2, n),
        "lognormal_poisson": lambda: rng.poisson(2, n),
        "hurdle_negative_binomial": lambda: rng.poisson(2, n),
        "cover": lambda: rng.normal(40, 50, n).clip(0, 100),
        "binomial": lambda: rng.integers(0, 5, n),
    }
    if "binomial" in families:
        options.setdefault("trials", "pins")
    y = pd.DataFrame(np.array([makers[name]() for name in families]).T, sites.index, names)
    diet = np.resize(["seed", "insect"], len(names))
    traits = pd.DataFrame({"mass": np.arange(len(names)) + 1.0, "diet": diet}, names)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Note)
        community = Community(y, sites, traits, ("x", "y"), **dict(place))
        return Specification(community, formula, family=list(families), **options)


def known_fit(model=None, *, draws=1, factors=2, spread=0.15, density=1.0, reach=40.0, seed=2):
    """One chain, scattered by `spread` around one set of values. `factors` is per level."""
    model = known_model() if model is None else model
    rng = np.random.default_rng(seed)
    responses, levels = model.responses, model.levels
    p, c, k = len(responses.labels), len(model.design.terms), factors * len(levels)

    def around(scale, *shape):
        return scale * (rng.normal(size=shape) + spread * rng.normal(size=(draws, *shape)))

    cutpoints = np.full((draws, p, 31), np.inf)
    for part in responses.layout.parts:
        for j, bounds in part.class_bounds().items():
            cutpoints[:, j, : len(bounds)] = np.linspace(-1, 1.5, len(bounds))
    placed = np.repeat([grouping.points is not None for grouping in levels], factors)
    noisy = responses.layout.estimates("noise_variance")
    counted = responses.layout.by_column(lambda family: "dispersion" in family.stored)
    variables = {
        "coef": (("species", "term"), around(0.5, p, c)),
        "loadings": (("species", "factor"), around(0.7, p, k) * (rng.random((p, k)) < density)),
        "trait_effect": (("term", "trait"), around(0.5, c, len(model.trait_design.terms))),
        "noise_variance": (("species",), np.where(noisy, np.exp(around(0.4, p)), 1.0)),
        "dispersion": (("species",), np.where(counted, 2 * np.exp(around(0.4, p)), np.nan)),
        "cutpoints": (("species", "cut"), cutpoints),
        "range": (("factor",), np.tile(reach * placed, (draws, 1))),
    }
    variables["dispersion"][1][:, np.flatnonzero(np.array(responses.families) == "cover")] /= 8
    if len(model.groups) > 1:
        shape = len(model.groups) - 1, c, len(model.trait_design.terms)
        variables["further_trait_effect"] = (
            ("group", "term", "trait"),
            0.5 * np.ones((draws, *shape)),
        )
    for i, grouping in enumerate(levels):
        if grouping.kind.keeps_factors:
            effects = around(1.0, len(grouping.units), factors)
            variables[f"unit_factors_{i}"] = ((f"unit_{i}", f"factor_{i}"), effects)
    posterior = xr.Dataset(
        {name: (("chain", "draw", *dims), data[None]) for name, (dims, data) in variables.items()},
        {"factor_level": ("factor", np.repeat([grouping.name for grouping in levels], factors))},
    )
    return Fit(model, posterior)


def first_draw(fit, name):
    """One posterior variable under the first draw."""
    return fit.posterior[name].to_numpy()[0, 0]


def with_responses(fit, y):
    """The same draws for other responses."""
    model = fit.model.take(np.arange(len(y)))
    model.community.y = y
    return Fit(model.take(np.arange(len(y))), fit.posterior)


def one_draw(fit, draw):
    """The fit with one of its draws alone."""
    return Fit(fit.model, fit.posterior.isel(draw=[draw]))


def moments(fit):
    """The latent values' mean at the fitted sites and their covariance, under the first draw."""
    loadings = first_draw(fit, "loadings")
    covariance = loadings @ loadings.T + np.diag(first_draw(fit, "noise_variance"))
    return fit.model.design.matrix @ first_draw(fit, "coef").T, covariance


def log_box(mean, covariance, lower, upper):
    """scipy's probability of a box. Its tolerance is absolute, so it is set from a first pass."""
    options = {"lower_limit": lower, "rng": np.random.default_rng(0), "maxpts": 200_000}
    rough = stats.multivariate_normal.cdf(upper, mean, covariance, abseps=1e-3, **options)
    return np.log(
        stats.multivariate_normal.cdf(upper, mean, covariance, abseps=rough * 2e-3, **options)
    )


def log_orthants(mean, covariance, y):
    """scipy's log probability of each row of presences, leaving out its gaps."""
    found = []
    for centre, row in zip(mean, y, strict=True):
        seen = ~np.isnan(row)
        lower, upper = np.where(row[seen] > 0, 0, -np.inf), np.where(row[seen] > 0, np.inf, 0)
        found.append(log_box(centre[seen], covariance[np.ix_(seen, seen)], lower, upper))
    return np.array(found)
