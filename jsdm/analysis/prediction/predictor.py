"""A posterior reduced to the arrays that prediction needs, ready to send to another worker."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jsdm.analysis.posterior.draws import Draws, flatten
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.kriging import Field, effects_at, field_of
from jsdm.analysis.prediction.sites import Rows
from jsdm.common.arguments import whole_number
from jsdm.model.families.base import Law
from jsdm.model.responses import Layout


class Factors(NamedTuple):
    """Independent normal laws for the factors before any record is seen: (draws, factors, rows)."""

    mean: np.ndarray
    deviation: np.ndarray


@dataclass(frozen=True, eq=False)
class Predictor:
    """Some draws, and what each column is. Arrays that it gives have the rows last."""

    draws: Draws
    layout: Layout
    fields: tuple[Field | None, ...]  #: per level
    multiplied: bool  #: whether some level's factors are multiplied by a covariate

    @classmethod
    def of(
        cls, result: Result, most: int | None = None, *, index: np.ndarray | None = None
    ) -> Predictor:
        """At most `most` evenly spread draws of a result, or those at the flat `index`."""
        if most is not None:
            most = whole_number("draws", most)
        fields = tuple(field_of(grouping) for grouping in result.model.levels)
        draws, model = flatten(result, most, index=index), result.model
        return cls(draws, model.responses.layout, fields, bool(model.multipliers))

    @property
    def is_uniform(self) -> bool:
        """Whether every factor is N(0, 1) at every site."""
        return not (self.draws.unit_factors or self.multiplied)

    def factors(self, rows: Rows) -> Factors:
        """Known units keep their effects, placed ones are kriged, and the rest keep the prior."""
        draws = self.draws
        shape = (*draws.range.shape[:2], len(rows))
        if self.is_uniform:
            return Factors(np.broadcast_to(0.0, shape), np.broadcast_to(1.0, shape))
        mean, deviation = np.zeros(shape), np.ones(shape)
        for level, effects in draws.unit_factors.items():
            own = draws.factor_level == level
            mean[:, own], deviation[:, own] = effects_at(
                rows.units[level], effects, draws.range[:, own], self.fields[level]
            )
        if self.multiplied:
            by = rows.multipliers[draws.factor_level]
            mean, deviation = mean * by, deviation * np.abs(by)
        return Factors(mean, deviation)

    def linear(self, rows: Rows, factors: Factors, draws: slice = slice(None)) -> np.ndarray:
        """The linear predictor with the factors at their mean, as (draws, columns, rows)."""
        linear = self.draws.coef[draws] @ np.ascontiguousarray(rows.regressors.T)
        if self.draws.unit_factors:
            linear += self.draws.loadings[draws] @ factors.mean[draws]
        if rows.effort.offset.any():
            linear[:, self.layout.by_column(lambda family: family.takes_offset)] += (
                rows.effort.offset
            )
        return linear

    def law(
        self,
        rows: Rows,
        linear: np.ndarray,
        draws: slice = slice(None),
        moments: np.ndarray | None = None,
    ) -> Law:
        """The law of all columns. `moments` are as `loading_products`, and 0 for known factors."""
        columns, own = len(self.layout.species), self.draws
        if moments is None:
            moments = np.zeros((1, 2 * columns - self.layout.n_species, 1))
        variance, shared = np.split(moments, [columns], axis=1)
        noise, dispersion = own.noise_variance[draws, :, None], own.dispersion[draws, :, None]
        return Law(linear, variance, noise, dispersion, own.cutpoints[draws], rows.effort, shared)

    def marginal_law(self, rows: Rows) -> Law:
        """The law under every draw, before any record is seen."""
        factors, moments = self.factors(rows), self.loading_products
        if not self.is_uniform:
            moments = moments @ np.square(factors.deviation)
        return self.law(rows, self.linear(rows, factors), moments=moments)

    @cached_property
    def loading_products(self) -> np.ndarray:
        """Each column's squared loadings, then each amount's times those of its presence.

        If the predictor `is_uniform`, they are already summed over factors.
        """
        loadings, count = self.draws.loadings, self.layout.n_species
        shared = loadings[:, count:] * loadings[:, self.layout.species[count:]]
        products = np.concatenate([np.square(loadings), shared], axis=1)
        return products.sum(axis=2, keepdims=True) if self.is_uniform else products
