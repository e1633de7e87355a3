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


class Factors(NamedTuple):
    """Independent normal laws for the factors before any record is seen: (draws, factors, rows)."""

    mean: np.ndarray
    spread: np.ndarray


@dataclass(frozen=True, eq=False)
class Predictor:
    """Some draws, and what each column is. Arrays that it gives have the rows last."""

    draws: Draws
    kinds: np.ndarray  #: per column, as in `Responses`
    species: np.ndarray  #: each column's species
    class_means: dict[int, np.ndarray]  #: the value of each class, by ranked column
    fields: tuple[Field | None, ...]  #: per level

    @classmethod
    def of(
        cls, result: Result, most: int | None = None, *, index: np.ndarray | None = None
    ) -> Predictor:
        """At most `most` evenly spread draws of a result, or those at the flat `index`."""
        if most is not None:
            most = whole_number("draws", most)
        responses = result.model.responses
        return cls(
            flatten(result, most, index=index),
            np.array(responses.kinds),
            responses.species,
            {column: classes.means for column, classes in responses.classes.items()},
            tuple(field_of(grouping) for grouping in result.model.levels),
        )

    @property
    def n_species(self) -> int:
        """The number of species. Columns past it are the amounts of hurdles."""
        return int((self.kinds != "amount").sum())

    def factors(self, rows: Rows) -> Factors:
        """Known units keep their effects, placed ones are kriged, and the rest keep the prior."""
        draws = self.draws
        shape = (*draws.range.shape, len(rows))
        if not draws.unit_factors:
            return Factors(np.broadcast_to(0.0, shape), np.broadcast_to(1.0, shape))
        mean, spread = np.zeros(shape), np.ones(shape)
        for level, effects in draws.unit_factors.items():
            own = draws.factor_level == level
            mean[:, own], spread[:, own] = effects_at(
                rows.units[level], effects, draws.range[:, own], self.fields[level]
            )
        return Factors(mean, spread)

    def linear(self, rows: Rows, factors: Factors, draws: slice = slice(None)) -> np.ndarray:
        """The linear predictor with the factors at their mean, as (draws, columns, rows)."""
        linear = self.draws.coef[draws] @ np.ascontiguousarray(rows.design.T)
        if self.draws.unit_factors:
            linear += self.draws.loadings[draws] @ factors.mean[draws]
        if rows.offset.any():
            linear[:, (self.kinds == "count") | (self.kinds == "amount")] += rows.offset
        return linear

    @cached_property
    def loading_products(self) -> np.ndarray:
        """Each column's squared loadings, then each amount's times those of its presence.

        With no unit effects every factor has variance 1, and they are already summed over factors.
        """
        loadings, count = self.draws.loadings, self.n_species
        shared = loadings[:, count:] * loadings[:, self.species[count:]]
        products = np.concatenate([np.square(loadings), shared], axis=1)
        return products if self.draws.unit_factors else products.sum(axis=2, keepdims=True)
