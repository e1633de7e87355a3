"""Simulate a community from known parameters, on a model's own sites, species and levels."""

import copy
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jsdm.analysis.prior.draws import Factors, Parameters, label_draws
from jsdm.community.community import Community
from jsdm.model.levels import Grouping
from jsdm.model.specification import Specification
from jsdm.numerics.geometry import distances

#: Above this many units, a spatial or temporal factor is a sum of `_WAVES` random waves.
_MOST_EXACT_UNITS = 2000
_WAVES = 2000
#: numpy draws no Poisson count with a mean much larger, and the count is then its mean anyway.
_LARGEST_RATE = 1e18


class Simulation(NamedTuple):
    """A simulated community, and the values behind it under the names of `Fit.posterior`."""

    community: Community
    truth: xr.Dataset


def simulate(model: Specification, truth: Parameters, rng: np.random.Generator) -> Simulation:
    """Draw new responses. Cells that are missing in the model's community stay missing."""
    linear = model.design.matrix @ truth.coef.T
    factors = [np.empty((len(linear), 0))]
    for grouping, level in zip(model.levels, truth.levels, strict=True):
        factors.append(_unit_factors(grouping, level, rng)[grouping.index])
        linear += factors[-1] @ level.loadings.T
    if model.offset is not None:
        linear[:, model.responses.of_kind("count", "amount")] += model.offset[:, None]
    community = copy.copy(model.community)
    community.y = _responses(model, truth, linear, rng)
    community.source, community.notes = "the simulated responses", ("The responses are simulated.",)
    labelled = label_draws(model, [truth]).isel(draw=0)
    labelled["factors"] = (("site", "factor"), np.hstack(factors))
    return Simulation(community, labelled.assign_coords(site=community.y.index.rename("site")))


def _unit_factors(grouping: Grouping, level: Factors, rng: np.random.Generator) -> np.ndarray:
    factors = rng.standard_normal((len(grouping.units), len(level.range)))
    if (points := grouping.points) is None:
        return factors
    for reach in np.unique(level.range[level.range > 0]):
        columns = np.flatnonzero(level.range == reach)
        if len(points) > _MOST_EXACT_UNITS:
            factors[:, columns] = np.column_stack([_waves(points / reach, rng) for _ in columns])
        else:
            correlation = np.exp(-distances(points, points, grouping.radius) / reach)
            root = np.linalg.cholesky(correlation + 1e-10 * np.eye(len(points)))
            factors[:, columns] = root @ factors[:, columns]
    return factors


def _waves(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a nearly Gaussian field with correlation exp(-distance), whose spectrum is Cauchy."""
    centred, total = points - points.mean(axis=0), np.zeros(len(points))
    for _ in range(_WAVES):
        frequency = rng.standard_normal(points.shape[1]) / rng.standard_normal()
        total += np.cos(centred @ frequency + rng.uniform(0, 2 * np.pi))
    return total * np.sqrt(2 / _WAVES)


def _responses(
    model: Specification, truth: Parameters, linear: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    given = model.community.y
    old, new = given.to_numpy(float), np.empty(given.shape)
    for j, kind in enumerate(model.responses.kinds):
        species = model.responses.species[j]
        if kind == "count":
            new[:, species] = _counts(linear[:, j], truth.dispersion[j], rng)
            continue
        latent = rng.normal(linear[:, j], np.sqrt(truth.noise_variance[j]))
        if kind == "amount":
            new[:, species] *= np.exp(latent)
        elif kind == "ranked":
            new[:, species] = _reordered(old[:, species], latent)
        else:
            new[:, species] = latent > 0 if kind == "probit" else latent
    return pd.DataFrame(np.where(np.isnan(old), np.nan, new), given.index, given.columns)


def _counts(log_mean: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    rate = np.exp(log_mean) * rng.gamma(size, 1 / size, len(log_mean))
    return np.where(rate > _LARGEST_RATE, rate, rng.poisson(np.minimum(rate, _LARGEST_RATE)))


def _reordered(values: np.ndarray, latent: np.ndarray) -> np.ndarray:
    """Deal out a species' observed values in the order of its latent ones."""
    seen, dealt = np.flatnonzero(~np.isnan(values)), values.copy()
    dealt[seen[np.argsort(latent[seen])]] = np.sort(values[seen])
    return dealt
