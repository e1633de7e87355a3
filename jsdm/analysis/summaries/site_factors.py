"""What each draw says of its factors at the sites: given their records, or from their units."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.draws import pick
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.kriging import effects_at, field_of
from jsdm.analysis.prediction.likelihood import factor_samples
from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.sites import Units, blocks, fitted_rows

MOST_DRAWS = 200
_FEWEST_DRAWS = 24
_CELLS = 8_000_000
_POINTS = 32

Moments = tuple[int, slice, np.ndarray, np.ndarray]
"""A draw's position, a run of sites, and the mean and covariance of the factors at each site."""


def draws_to_integrate(result: Result) -> int:
    """How many draws `given_records` can afford."""
    return int(np.clip(_CELLS // result.model.responses.values.size, _FEWEST_DRAWS, MOST_DRAWS))


def given_records(result: Result, index: np.ndarray) -> Iterator[Moments]:
    """All factors at the fitted sites. Those that the fit does not keep are integrated anew."""
    predictor = Predictor.of(result, index=index)
    rows, values = fitted_rows(result.model), result.model.responses.values
    for block in blocks(len(rows), 160):
        factors = predictor.factors(rows[block])
        samples = factor_samples(
            predictor, rows[block], factors, values[block], _POINTS, spread=True
        )
        for draw, sample in enumerate(samples):
            mean, weights = np.array(factors.mean[draw].T), sample.weights.T[:, None]
            points = sample.deviations.T
            shift = (points * weights).sum(axis=2)
            mean[:, sample.free] += shift
            centred = points - shift[..., None]
            covariance = np.zeros((*mean.shape, mean.shape[1]))
            covariance[:, sample.free[:, None], sample.free] = (centred * weights) @ centred.mT
            yield draw, block, mean, covariance


def from_units(
    result: Result, position: int, index: np.ndarray, ranges: np.ndarray, sites: pd.DataFrame | None
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """One level's kept factors at any sites: their mean and sd, each as (draws, factors, sites)."""
    model = result.model
    grouping, effects = model.levels[position], pick(result, f"unit_factors_{position}", index)
    if sites is None:
        units = fitted_rows(model).units[position]
    else:
        units = Units(*grouping.locate(sites, model.community), np.full(len(sites), -1))
    field = field_of(grouping)
    for block in blocks(len(units.known), 1000):
        yield block, *effects_at(units[block], effects, ranges, field)
