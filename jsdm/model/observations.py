"""The seam between the rows that were observed and the units that the ecological model describes.

Designs, levels and factors belong to units. A unit is one row, with its offset and trials, or
several visits. Saving and cross-validation handle rows, and keep a unit's together.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jsdm.community.community import Community
from jsdm.errors import InputError, note
from jsdm.formula.design import evaluate_term
from jsdm.model.visits import units_of, varies_within


@dataclass(frozen=True, eq=False)
class Effort:
    """How hard each of some rows was sampled."""

    offset: np.ndarray
    trials: np.ndarray

    def __getitem__(self, rows: Any) -> "Effort":
        return Effort(self.offset[rows], self.trials[rows])


@dataclass(frozen=True, eq=False)
class Observations:
    """A community's `rows`. Those that agree in the columns `visits` are visits to one unit."""

    rows: Community
    visits: tuple[str, ...] = ()
    offset_term: str | None = None
    trials: str | int | None = None  #: a site column, or one number for all rows

    @cached_property
    def unit(self) -> np.ndarray:
        """Each row's unit, numbered from 0 in order of appearance."""
        sites = self.rows.sites
        return units_of(sites, self.visits)[0] if self.visits else np.arange(len(sites))

    @cached_property
    def units(self) -> Community:
        """A row per unit, with the columns that its visits share, and each species' largest."""
        if not self.visits:
            return self.rows
        sites, (unit, labels) = self.rows.sites, units_of(self.rows.sites, self.visits)
        units = self.rows.take(np.unique(unit, return_index=True)[1])
        units.y = self.rows.y.groupby(unit).max().set_axis(labels)
        steady = sites.loc[:, ~varies_within(sites, unit).any()]
        units.sites, units.notes = steady.groupby(unit).first().set_axis(labels), self.rows.notes
        if units.coordinates is not None:
            units.coordinates = units.coordinates.set_axis(labels)
        return units

    def rows_of(self, units: np.ndarray) -> Community:
        """The rows of the units at these positions, unit by unit."""
        order = np.argsort(self.unit, kind="stable")
        rows = np.split(order, np.cumsum(np.bincount(self.unit))[:-1])
        return self.rows.take(np.concatenate([rows[unit] for unit in units]))

    @cached_property
    def effort(self) -> Effort:
        """The effort of the fitted units."""
        return self.effort_at(self.units.sites)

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
