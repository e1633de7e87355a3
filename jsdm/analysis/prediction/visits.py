"""The visits to some units, and their likelihood if a species is there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jsdm.numerics.normal_arrays import normal_cdf


@dataclass(frozen=True, eq=False)
class Visits:
    """Visits in the order of their units, each of which has at least one."""

    counts: np.ndarray  #: (units,)
    design: np.ndarray  #: (terms of detection, visits)
    signs: np.ndarray  #: (species, visits) 1 if seen, -1 if not, and 0 with no record

    @classmethod
    def of(cls, unit: np.ndarray, design: np.ndarray, y: pd.DataFrame) -> Visits:
        """From rows in any order."""
        order, signs = np.argsort(unit, kind="stable"), np.nan_to_num(2 * np.sign(y) - 1)
        return cls(np.bincount(unit), design[order].T, signs[order].T.astype(np.int8))

    def __getitem__(self, units: Any) -> Visits:
        counts, starts = self.counts[units], (np.cumsum(self.counts) - self.counts)[units]
        visits = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        return Visits(counts, self.design[:, visits], self.signs[:, visits])

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum (species, visits) over each unit's visits with a record."""
        starts = np.cumsum(self.counts) - self.counts
        return np.add.reduceat(values * np.abs(self.signs, dtype=float), starts, axis=1)

    def log_chance(self, coef: np.ndarray, signs: np.ndarray | int) -> np.ndarray:
        """(species, units) under one draw: that of these outcomes, where the species is."""
        return self.total(np.log(normal_cdf(signs * (coef @ self.design)) + 1e-300))

    def missed(self, coefs: np.ndarray) -> np.ndarray:
        """(draws, species, units): the chance that a species which is there is never seen."""
        return np.exp([self.log_chance(coef, -1) for coef in coefs])

    def sightings(self, coef: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(species, units): on how many visits a species that is there is seen, at random."""
        return self.total(rng.normal(coef @ self.design) > 0)
