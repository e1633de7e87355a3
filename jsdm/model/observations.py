"""The seam between the rows that were observed and the units that the ecological model describes.

Designs, levels and factors belong to units. What says how hard a row was sampled, its offset
and trials, belongs to rows. Saving and cross-validation handle rows, and keep a unit's together.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jsdm.community.community import Community
from jsdm.errors import InputError, note
from jsdm.formula.design import evaluate_term


@dataclass(frozen=True, eq=False)
class Effort:
    """How hard each of some rows was sampled."""

    offset: np.ndarray
    trials: np.ndarray

    def __getitem__(self, rows: Any) -> "Effort":
        return Effort(self.offset[rows], self.trials[rows])


@dataclass(frozen=True, eq=False)
class Observations:
    """A community's `rows`, and the `unit` of each, numbered from 0 in order of appearance."""

    rows: Community
    unit: np.ndarray
    offset_term: str | None = None
    trials: str | int | None = None  #: a site column, or one number for all rows

    @cached_property
    def units(self) -> Community:
        """A row per unit, with the columns of its first row and each species' largest record."""
        first = np.unique(self.unit, return_index=True)[1]
        if len(first) == len(self.unit):
            return self.rows
        units = self.rows.take(first)
        units.y = self.rows.y.groupby(self.unit).max().set_axis(units.y.index)
        return units

    def rows_of(self, units: np.ndarray) -> Community:
        """The rows of the units at these positions, unit by unit."""
        order = np.argsort(self.unit, kind="stable")
        rows = np.split(order, np.cumsum(np.bincount(self.unit))[:-1])
        return self.rows.take(np.concatenate([rows[unit] for unit in units]))

    @cached_property
    def effort(self) -> Effort:
        """The effort of the fitted rows."""
        return self.effort_at(self.rows.sites)

    def effort_at(self, sites: pd.DataFrame, usable: np.ndarray | None = None) -> Effort:
        """The effort of any rows. Those that are not `usable` get that of a plain row."""
        usable = np.ones(len(sites), bool) if usable is None else usable
        offset = np.zeros(len(sites))
        if self.offset_term is not None and usable.any():
            offset[usable] = evaluate_term(sites[usable], self.offset_term)
        trials = np.full(len(sites), float(self.trials if isinstance(self.trials, int) else 1))
        if isinstance(self.trials, str) and usable.any():
            trials[usable] = _trials(sites[usable], self.trials)
        return Effort(offset, trials)


def _trials(sites: pd.DataFrame, column: str) -> np.ndarray:
    if column not in sites.columns:
        note(f"The sites have no column '{column}', so binomial species are given for one trial.")
        return np.ones(len(sites))
    trials = pd.to_numeric(sites[column].astype(object), errors="coerce").to_numpy(float)
    if (wrong := ~(np.isfinite(trials) & (trials >= 0) & (trials == np.floor(trials)))).any():
        row = int(wrong.argmax())
        raise InputError(
            f"Sites, row '{sites.index[row]}', column '{column}': '{sites[column].iloc[row]}' is "
            "no number of trials. Give a whole number, or 0 for a site that was not surveyed."
        )
    return trials
