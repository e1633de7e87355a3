"""The sites to predict or score, as arrays: their terms, their effort and their units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jsdm.community.community import Community
from jsdm.errors import InputError
from jsdm.model.levels import Grouping, Kind
from jsdm.model.observations import Effort
from jsdm.model.specification import Specification
from jsdm.numerics.compiler.lanes import WIDTH
from jsdm.reading.read import read_sites


@dataclass(frozen=True, eq=False)
class Units:
    """Where some rows stand in one level."""

    known: np.ndarray  #: the fitted unit whose effect the row takes, or -1
    code: np.ndarray  #: equal for the rows of one unit, known or new
    points: np.ndarray | None  #: where the unit lies, if it can be kriged
    barred: np.ndarray  #: a fitted unit that the row must not be kriged from, or -1

    def __getitem__(self, rows: Any) -> Units:
        points = None if self.points is None else self.points[rows]
        return Units(self.known[rows], self.code[rows], points, self.barred[rows])


@dataclass(frozen=True, eq=False)
class Rows:
    """Sites as the model sees them. Those that are not `usable` hold zeros, and get NaN."""

    labels: pd.Index
    design: np.ndarray
    effort: Effort
    usable: np.ndarray
    units: tuple[Units, ...]

    def __len__(self) -> int:
        return len(self.design)

    def __getitem__(self, rows: Any) -> Rows:
        units = tuple(level[rows] for level in self.units)
        return Rows(
            self.labels[rows], self.design[rows], self.effort[rows], self.usable[rows], units
        )


def blocks(count: int, most: int) -> Iterator[slice]:
    """Cut `count` rows into runs of at most `most`, in whole lanes where that allows."""
    size = most - most % WIDTH or max(most, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def fitted_rows(model: Specification) -> Rows:
    """The fitted sites, each with the effects of its units."""
    count = len(model.community.y)
    units = tuple(_fitted_units(grouping) for grouping in model.levels)
    effort = model.observations.effort
    return Rows(model.community.y.index, model.design.matrix, effort, np.ones(count, bool), units)


def scored_rows(model: Specification) -> Rows:
    """The fitted sites, without the effects of units that hold one site alone.

    Such an effect was learned from the very records that are to be scored.
    """
    rows = fitted_rows(model)
    return replace(rows, units=tuple(_without_own_effect(level) for level in rows.units))


def rows_at(model: Specification, sites: Any, unknown: str = "error") -> Rows:
    """The sites of a table or file, or the fitted ones for None."""
    if unknown not in ("error", "nan"):
        raise InputError(f"unknown is 'error' or 'nan', not {unknown!r}.")
    if sites is None:
        return fitted_rows(model)
    table = site_table(model, sites)
    return _new_rows(model, table, table, unknown)


def held_out_rows(model: Specification, community: Community) -> Rows:
    """The sites of another part of the community that the model was fitted to."""
    return _new_rows(model, community.sites, with_coordinates(community), "error")


def unplaced_rows(model: Specification, table: pd.DataFrame) -> Rows:
    """Sites that belong to no fitted unit, and lie nowhere in particular."""
    return _new_rows(model, table, None, "error")


def site_table(model: Specification, sites: Any) -> pd.DataFrame:
    """A table of new sites, read from its file if need be."""
    table = sites if isinstance(sites, pd.DataFrame) else read_sites(sites, like=model.community)
    if not len(table):
        raise InputError("The table of sites has no rows. Give at least one site.")
    return table


def with_coordinates(community: Community) -> pd.DataFrame:
    """The site table, with the coordinates among its columns wherever they came from."""
    if community.coordinates is None or community.coordinate_names is None:
        return community.sites
    columns = zip(community.coordinate_names, community.coordinates.to_numpy().T, strict=True)
    return community.sites.assign(**dict(columns))


def conditions(model: Specification, *parts: Rows) -> str:
    """Say what a score of these rows takes as known, level by level."""
    said = [
        _condition(grouping, [part.units[position] for part in parts])
        for position, grouping in enumerate(model.levels)
    ]
    return " ".join(said) or "The model has no factors."


def _condition(grouping: Grouping, parts: list[Units]) -> str:
    known = np.concatenate([part.known >= 0 for part in parts])
    kept = f"Conditional on the fitted '{grouping.name}' effects"
    if known.all():
        return f"{kept}."
    kriged = any(part.points is not None for part in parts)
    how = "kriged from other units and integrated out" if kriged else "integrated out"
    if known.any():
        return f"{kept} at {known.sum():,} of {len(known):,} sites; elsewhere they are {how}."
    return f"The '{grouping.name}' factors are {how}."


def _fitted_units(grouping: Grouping) -> Units:
    none = np.full(len(grouping.index), -1)
    points = None if grouping.points is None else grouping.points[grouping.index]
    return Units(
        none if grouping.kind is Kind.ROWS else grouping.index, grouping.index, points, none
    )


def _without_own_effect(units: Units) -> Units:
    alone = np.bincount(units.code)[units.code] == 1
    known, barred = np.where(alone, -1, units.known), np.where(alone, units.known, -1)
    return replace(units, known=known, barred=barred)


def _new_rows(
    model: Specification, table: pd.DataFrame, places: pd.DataFrame | None, unknown: Any
) -> Rows:
    design = model.design.apply(table, unknown)
    usable = ~np.isnan(design).any(axis=1)
    design[~usable] = 0.0
    none = np.full(len(table), -1)
    units = tuple(
        Units(none, np.arange(len(table)), None, none)
        if places is None
        else Units(*grouping.locate(places, model.community), none)
        for grouping in model.levels
    )
    return Rows(table.index, design, model.observations.effort_at(table, usable), usable, units)
