"""Carry spatial and temporal factors to new places and times."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from jsdm.analysis.posterior.draws import flatten, level_position
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.sites import Units, blocks, site_table
from jsdm.model.groupings import Grouping
from jsdm.numerics.geometry import Search, correlation

#: Under an exponential covariance the nearest units screen off nearly all that others could add.
NEIGHBOURS = 24
_SITES_AT_ONCE = 2000


class Field(Search):
    """The fitted units of a level that has a place for each."""

    def __init__(self, grouping: Grouping) -> None:
        super().__init__(np.asarray(grouping.points), grouping.metric)
        self.size = max(NEIGHBOURS, grouping.level.neighbours or 0)


def field_of(grouping: Grouping) -> Field | None:
    """A level's field, if it has units to krige from."""
    return None if grouping.points is None or len(grouping.points) < 2 else Field(grouping)


def effects_at(
    units: Units, effects: np.ndarray, ranges: np.ndarray, field: Field | None
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of a level's factors, each (draws, factors, rows).

    `effects` is (draws, fitted units, factors) and `ranges` is (draws, factors, 2). A known unit
    has its effect, a new one with a place is kriged, and any other keeps the prior.
    """
    known = units.known >= 0
    mean = np.zeros((*ranges.shape[:2], len(known)))
    spread = np.broadcast_to(~known, mean.shape).astype(float)
    mean[..., known] = effects[:, units.known[known]].transpose(0, 2, 1)
    new = np.flatnonzero(~known)
    if field is None or units.points is None or not len(new):
        return mean, spread
    nearby = _Neighbourhoods(field, units.points[new], units.barred[new])
    for reach in np.unique(ranges[ranges[..., 0] > 0], axis=0):
        draw, factor = (position[:, None] for position in np.nonzero((ranges == reach).all(axis=2)))
        weights, variance = nearby.weights(reach[reach > 0])
        mean[draw, factor, new] = (weights @ effects[draw, nearby.used, factor].T).T
        spread[draw, factor, new] = np.sqrt(variance)
    return mean, spread


def factor_surface(result: Result, draw: int, sites: Any, level: str) -> np.ndarray:
    """The mean of one level's factors at any sites under one draw, as (sites, its factors)."""
    model, position = result.model, level_position(result, level)
    draws, table = flatten(result, index=np.array([draw])), site_table(model, sites)
    ranges = draws.range[:, draws.factor_level == position]
    if position not in draws.unit_factors:
        return np.zeros((len(table), ranges.shape[1]))
    grouping = model.levels[position]
    units = Units(*grouping.locate(table, model.community), np.full(len(table), -1))
    effects, field = draws.unit_factors[position], field_of(grouping)
    parts = blocks(len(table), _SITES_AT_ONCE)
    return np.vstack([effects_at(units[part], effects, ranges, field)[0][0].T for part in parts])


class _Neighbourhoods:
    """The fitted units nearest to each target. Targets with the same ones share the work."""

    def __init__(self, field: Field, targets: np.ndarray, barred: np.ndarray) -> None:
        points = field.points
        size = min(field.size, len(points) - int((barred >= 0).any()))
        nearest = field.nearest(targets, min(size + 1, len(points)))
        allowed_first = np.argsort(nearest == barred[:, None], axis=1, kind="stable")[:, :size]
        members = np.sort(np.take_along_axis(nearest, allowed_first, axis=1), axis=1)
        sets, self._set_of = np.unique(members, axis=0, return_inverse=True)
        self._between = field.metric.gaps(points[sets], points[sets])
        self._to_target = field.metric.gaps(targets[:, None], points[members])[:, 0]
        self.used, self._columns = np.unique(members.ravel(), return_inverse=True)

    def weights(self, reach: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """For a range of `reach`: the weights (targets, used units), and the variance left."""
        targets, size = self._to_target.shape[:2]
        inverse = np.linalg.inv(correlation(self._between, reach) + 1e-12 * np.eye(size))
        covariance = correlation(self._to_target, reach)
        weights = np.einsum("ijk,ik->ij", inverse[self._set_of.ravel()], covariance)
        layout = (weights.ravel(), self._columns, np.arange(targets + 1) * size)
        variance = np.maximum(1.0 - (weights * covariance).sum(axis=1), 0.0)
        return sparse.csr_array(layout, shape=(targets, len(self.used))), variance
