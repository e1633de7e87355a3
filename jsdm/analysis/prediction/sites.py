"""The sites to predict or score, as arrays: their terms, their effort and their units."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.prediction.visits import Visits
from jsdm.common.no_value import missing_codes
from jsdm.common.wording import listing, source_of
from jsdm.community.community import Community
from jsdm.community.coordinates import embed, is_geographic, places_in, positions_of
from jsdm.community.incomplete import incomplete_rows
from jsdm.community.survey import Survey
from jsdm.errors import InputError, note
from jsdm.formula.design import parse_term
from jsdm.formula.evaluation import Evaluator
from jsdm.model.groupings import Grouping
from jsdm.model.levels import Kind, time_column, unit_columns
from jsdm.model.multipliers import Multiplier
from jsdm.model.observations import Effort, Observations
from jsdm.model.specification import Specification
from jsdm.model.surfaces import Surface, basis_of, surface_points
from jsdm.numerics.compiler.lanes import WIDTH
from jsdm.reading.new_sites import read_sites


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
    multipliers: np.ndarray  #: (levels, rows) of the factors
    surfaces: tuple[Surface, ...]
    #: For the surfaces; None if the rows lie nowhere in particular.
    points: np.ndarray | None = None
    #: If they are given, the rows' records say only whether a species was ever seen.
    visits: Visits | None = None
    #: Whether the records that go with these rows were fitted, so that the draws have seen them.
    were_fitted: bool = False

    @cached_property
    def regressors(self) -> np.ndarray:
        """The terms, and then the surfaces' functions."""
        if not self.surfaces:
            return self.design
        return np.hstack([self.design, basis_of(self.surfaces, self.design, self.points)])

    def __len__(self) -> int:
        return len(self.design)

    def __getitem__(self, rows: Any) -> Rows:
        units = tuple(level[rows] for level in self.units)
        by_row = self.labels[rows], self.design[rows], self.effort[rows], self.usable[rows]
        points = None if self.points is None else self.points[rows]
        visits = self.visits and self.visits[rows]
        by = self.multipliers[:, rows]
        return Rows(*by_row, units, by, self.surfaces, points, visits, self.were_fitted)


def blocks(count: int, most: int) -> Iterator[slice]:
    """Cut `count` rows into runs of at most `most`, in whole lanes where that allows."""
    size = most - most % WIDTH or max(most, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def fitted_rows(model: Specification) -> Rows:
    """The fitted sites, each with the effects of its units."""
    count = len(model.community.y)
    units = tuple(_fitted_units(grouping) for grouping in model.levels)
    by_row = model.community.y.index, model.design.matrix, model.observations.effort
    multipliers = _multipliers(model, count, lambda own: own.fitted)
    points = surface_points(model.surfaces, model.community)
    usable, visits = np.ones(count, bool), visits_of(model, model.observations)
    return Rows(*by_row, usable, units, multipliers, model.surfaces, points, visits)


def visits_of(model: Specification, observed: Observations) -> Visits | None:
    """The visits to some units, if the model has them."""
    if model.detection is None:
        return None
    design, rows = model.detection.design, observed.rows
    matrix = design.matrix if observed is model.observations else design.apply(rows.sites)
    return Visits.of(observed.unit, matrix, rows.y)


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
    usable = ~_without_values(model, table, unknown)
    rows = _new_rows(model, table, unknown, usable)
    if (fitted := surface_points(model.surfaces, model.community)) is not None:
        points = np.tile(fitted[0], (len(table), 1))
        given = positions_of(table[rows.usable], model.community)
        points[rows.usable] = embed(given, model.community.crs)[0]
        rows = replace(rows, points=points)
    if rows.usable.all():
        return replace(rows, units=_located(model, table))
    placed = np.flatnonzero(rows.usable)
    if not len(placed):
        return rows
    stand_ins = np.where(rows.usable, np.cumsum(rows.usable) - 1, 0)
    return replace(rows, units=tuple(u[stand_ins] for u in _located(model, table.iloc[placed])))


def held_out_rows(model: Specification, observed: Observations) -> Rows:
    """The sites of another part of the community that the model was fitted to."""
    community = observed.units
    places, none = with_coordinates(community), np.full(len(community.sites), -1)
    units = (Units(*level.locate(places, model.community, True), none) for level in model.levels)
    rows, points = (
        _new_rows(model, community.sites, "error"),
        surface_points(model.surfaces, community),
    )
    return replace(rows, units=tuple(units), points=points, visits=visits_of(model, observed))


def unplaced_rows(model: Specification, table: pd.DataFrame) -> Rows:
    """Sites that belong to no fitted unit, and lie nowhere in particular."""
    return _new_rows(model, table, "error")


def needed_columns(model: Specification) -> list[str]:
    """The site columns that the formula, the offset and the levels' multipliers use."""
    multiplying = [name for own in model.multipliers.values() for name in own.design.columns]
    return list(dict.fromkeys([*model.design.columns, *_effort_columns(model), *multiplying]))


def trial_columns(model: Specification) -> list[str]:
    """The column of trials, if there is one. Sites that lack it are predicted for one trial."""
    return [model.trials] if isinstance(model.trials, str) else []


def site_table(model: Specification, sites: Any, coordinates: Any = None) -> pd.DataFrame:
    """A table of new sites, read from its file if need be, with its columns as in fitting."""
    needed = needed_columns(model)
    needed += _time_columns(model)
    needed += model.community.coordinate_names or ()
    needed += [name for name in [model.observations.trials] if isinstance(name, str)]
    units = [str(name) for level in model.levels for name in unit_columns(level.level)]
    table = read_sites(sites, model.community, needed=needed, units=units, coordinates=coordinates)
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


def _time_columns(model: Specification) -> list[str]:
    return [name for grouping in model.levels if (name := time_column(grouping.level))]


def _multipliers(
    model: Specification, count: int, values_of: Callable[[Multiplier], np.ndarray]
) -> np.ndarray:
    multipliers = np.ones((len(model.levels), count))
    for own, grouping in zip(multipliers, model.levels, strict=True):
        if grouping.multiplier is not None:
            own[:] = values_of(grouping.multiplier)
    return multipliers


def _effort_columns(model: Specification) -> tuple[str, ...]:
    if model.offset_term is None:
        return ()
    evaluator = Evaluator(model.community.sites, "sites")
    return evaluator.used(parse_term(model.offset_term, evaluator))


def _without_values(model: Specification, table: pd.DataFrame, unknown: str) -> np.ndarray:
    """Mark the rows with a code for no value; and, for NaN, those with no effort, place or time."""
    lacking, problems = np.zeros(len(table), bool), []
    own, fitted = table.rename(columns=str), with_coordinates(model.community).rename(columns=str)
    names = [*needed_columns(model), *_time_columns(model)]
    if model.needs_coordinates:
        names += model.community.coordinate_names or ()
    degrees = is_geographic(model.community.crs) and model.community.coordinate_names or ()
    for name in dict.fromkeys(name for name in names if name in own and name in fitted):
        if own[name].dtype.kind in "if" and fitted[name].dtype.kind in "if":
            values = own[name].to_numpy(float, na_value=np.nan)
            known = fitted[name].to_numpy(float, na_value=np.nan)
            coded = missing_codes(np.append(values, known))[: len(values)] & ~np.isin(values, known)
            if (coded := coded & (np.abs(values) > 360 * (name in degrees))).any():
                lacking |= coded
                problems.append(
                    f"{source_of(table, 'sites')}: column {name!r} is {values[coded][0]:g} in row "
                    f"{listing(table.index[coded])}, which looks like a code for a missing value. "
                    "Correct it, or pass unknown='nan' (--unknown nan) to get NaN in such rows."
                )
    if unknown == "error":
        if problems:
            raise InputError(*problems)
        return lacking
    if model.offset_term is not None:
        term = parse_term(model.offset_term, Evaluator(model.community.sites, "sites"))
        lacking |= incomplete_rows(table, None, "sites", [term])
    for name in set(trial_columns(model)) & set(own):
        lacking |= own[name].isna().to_numpy()
    if (
        any(s.reach for s in model.surfaces)
        and (xy := places_in(table, model.community)) is not None
    ):
        lacking |= np.isnan(xy[:, 0])
    for level in model.levels:
        lacking[~lacking] = level.unplaced(table[~lacking], model.community)
    return lacking


def _new_rows(
    model: Specification, table: pd.DataFrame, unknown: Any, usable: np.ndarray | bool = True
) -> Rows:
    """Rows that belong to no fitted unit."""
    design = model.design.apply(table, unknown)
    multipliers = _multipliers(model, len(table), lambda own: own.at(table, unknown))
    usable = usable & ~np.isnan(design).any(axis=1) & ~np.isnan(multipliers).any(axis=0)
    design[~usable] = multipliers[:, ~usable] = 0.0
    none = np.full(len(table), -1)
    units = tuple(Units(none, np.arange(len(table)), None, none) for _ in model.levels)
    effort = model.observations.effort_at(table, usable)
    return Rows(table.index, design, effort, usable, units, multipliers, model.surfaces)


def _located(model: Specification, table: pd.DataFrame) -> tuple[Units, ...]:
    community, none = model.community, np.full(len(table), -1)
    units = tuple(Units(*level.locate(table, community), none) for level in model.levels)
    notes = [text for level in model.levels for text in level.recognition(table, community)]
    if model.needs_coordinates:
        notes += Survey(community).doubts(table)
    for text in notes:
        note(text)
    return units
