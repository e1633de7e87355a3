"""Simulate a community from known parameters, on a model's own sites, species and levels."""

import copy
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jsdm.analysis.prior.draws import Factors, Parameters, label_draws
from jsdm.community.community import Community
from jsdm.model.families.base import Law
from jsdm.model.groupings import Grouping
from jsdm.model.specification import Specification
from jsdm.numerics.geometry import correlation

#: Above this many units, a spatial or temporal factor is a sum of `_WAVES` random waves.
_MOST_EXACT_UNITS = 2000
_WAVES = 2000


class Simulation(NamedTuple):
    """A simulated community, and the values behind it under the names of `Fit.posterior`."""

    community: Community
    truth: xr.Dataset


def simulate(model: Specification, truth: Parameters, rng: np.random.Generator) -> Simulation:
    """Draw new responses. Cells that are missing in the model's community stay missing."""
    linear = model.regressors @ np.hstack([truth.coef, truth.surface_weights]).T
    factors = [np.empty((len(linear), 0))]
    for grouping, level in zip(model.levels, truth.levels, strict=True):
        factors.append(_unit_factors(grouping, level, rng)[grouping.index])
        by = grouping.multiplier.fitted[:, None] if grouping.multiplier else 1.0
        linear += by * factors[-1] @ level.loadings.T
    if model.offset is not None:
        linear[:, model.responses.layout.by_column(lambda f: f.takes_offset)] += model.offset[
            :, None
        ]
    community, y = copy.copy(model.observations.rows), _responses(model, truth, linear, rng)
    labelled = label_draws(model, [truth]).isel(draw=0)
    if model.detection is not None and truth.detection is not None:
        labelled["occupied"] = (("site", "species"), y.to_numpy())
        seen = simulate(model.detection, truth.detection, rng).community.y
        y = seen * y.to_numpy()[model.observations.unit]
    community.y = y
    community.source, community.notes = "the simulated responses", ("The responses are simulated.",)
    labelled["factors"] = (("site", "factor"), np.hstack(factors))
    sites = model.community.y.index.rename("site")
    return Simulation(community, labelled.assign_coords(site=sites))


def _unit_factors(grouping: Grouping, level: Factors, rng: np.random.Generator) -> np.ndarray:
    factors = rng.standard_normal((len(grouping.units), len(level.range)))
    if (points := grouping.points) is None:
        return factors
    ranges = np.column_stack([level.range, level.time_range])[:, : 1 + bool(grouping.places)]
    for reach in np.unique(ranges[level.range > 0], axis=0):
        columns = np.flatnonzero((ranges == reach).all(axis=1))
        if len(points) > _MOST_EXACT_UNITS and grouping.metric.table is None:
            parts = np.split(points, [-1], axis=1) if grouping.places else [points]
            scaled = [part / own for part, own in zip(parts, reach, strict=True)]
            factors[:, columns] = np.column_stack([_waves(scaled, rng) for _ in columns])
        else:
            covariance = correlation(grouping.metric.gaps(points, points), reach)
            root = np.linalg.cholesky(covariance + 1e-10 * np.eye(len(points)))
            factors[:, columns] = root @ factors[:, columns]
    return factors


def _waves(parts: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Draw a nearly Gaussian field with correlation exp(-distance), whose spectrum is Cauchy.

    The distance is the sum of those in the `parts` of the points.
    """
    points = np.hstack(parts)
    centred, total = points - points.mean(axis=0), np.zeros(len(points))
    for _ in range(_WAVES):
        frequency = np.hstack(
            [rng.standard_normal(part.shape[1]) / rng.standard_normal() for part in parts]
        )
        total += np.cos(centred @ frequency + rng.uniform(0, 2 * np.pi))
    return total * np.sqrt(2 / _WAVES)


def _responses(
    model: Specification, truth: Parameters, linear: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    given, responses = model.community.y, model.responses
    new, known = np.empty(linear.T.shape), np.zeros((1, linear.shape[1], 1))
    noise, dispersion = truth.noise_variance[None, :, None], truth.dispersion[None, :, None]
    law = Law(linear.T[None], known, noise, dispersion, known, model.observations.effort, known)
    for part, own in responses.layout.laws(law):
        new[part.columns] = part.simulate_afresh(own, rng, responses.records(part.columns))
    records = np.where(given.isna(), np.nan, responses.layout.join(new).T)
    return pd.DataFrame(records, given.index, given.columns)
