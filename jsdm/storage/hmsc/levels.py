"""Hmsc's random levels as ours, with the site columns and coordinates that they need."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jsdm.common.labels import label_text
from jsdm.common.wording import listing
from jsdm.community.coordinates import embed
from jsdm.errors import InputError
from jsdm.model.levels import Level
from jsdm.model.priors import MGP
from jsdm.model.specification import Specification
from jsdm.reading.r_values import RValue
from jsdm.storage.hmsc.refusals import unrepresentable


class Place(NamedTuple):
    """The coordinates that a spatial level gives each row."""

    rows: pd.DataFrame
    longlat: bool


def read_levels(
    hmsc: RValue, sites: pd.DataFrame, covariates: Collection[str], notes: list[str]
) -> tuple[list[Level], dict[str, Place]]:
    """Give the levels in Hmsc's order, and add the column of each to `sites`."""
    plain = _plain_level(hmsc)
    reserved = [] if plain is None else [Level().name]
    levels, places = [], {}
    for name, theirs in hmsc["rL"].items:
        units, most = hmsc["dfPi"][name].strings(), theirs["nfMax"].number(np.inf)
        limited = theirs["nfMin"].number(2) < most < len(hmsc["spNames"])
        level = Level(prior=_prior(theirs), max_factors=int(most) if limited else None)
        if theirs["xDim"].number():
            label, values = _multiplier(theirs, units)
            level = replace(level, by=_add_column(sites, label, values, covariates, reserved))
        place = _place(theirs, units, sites.index)
        if name != plain:
            temporal = place is not None and place.rows.shape[1] == 1
            values = place.rows.iloc[:, 0].tolist() if place and temporal else units
            column = _add_column(sites, name, values, covariates, reserved)
            if place is not None and not temporal:
                places[column] = place
            level = replace(
                level,
                column=column,
                spatial=column in places,
                temporal=temporal,
                neighbours=_neighbours(theirs) if theirs["sDim"].number() else None,
                distances=_distances(theirs),
            )
        if level.name != name:
            notes.append(f"Hmsc's level {name!r} is called {level.name!r} here.")
        levels.append(level)
    return levels, places


def coordinates_for(places: dict[str, Place]) -> tuple[pd.DataFrame | None, str | None]:
    """The sites' coordinates and CRS: those of the finest spatial level."""
    if not places:
        return None, None
    finest = max(places.values(), key=lambda place: len(place.rows.drop_duplicates()))
    if finest.longlat:
        return finest.rows.set_axis(["longitude", "latitude"], axis=1), "EPSG:4326"
    # Under names like these we would measure great circles, where Hmsc measured on a plane.
    named_as_degrees = any(
        name.lower().startswith(("lon", "lng", "lat", "decimal")) for name in finest.rows
    )
    axes = list("xyz")[: finest.rows.shape[1]]
    return finest.rows.set_axis(axes, axis=1) if named_as_degrees else finest.rows, None


def check_places(model: Specification, places: dict[str, Place]) -> None:
    """Refuse spatial levels that the one set of coordinates in a community cannot serve."""
    for grouping in model.levels:
        if (column := str(grouping.level.column)) in places and grouping.points is not None:
            given = embed(places[column].rows.to_numpy(), model.community.crs)[0]
            same_axes = given.shape[1] == grouping.points.shape[1]
            error = np.abs(grouping.points[grouping.index] - given).max() if same_axes else np.inf
            if error > 1e-6 * np.ptp(given, axis=0).max():
                feature = f"units of {grouping.name!r} away from the centres of their sites (sData)"
                raise InputError(unrepresentable(feature))


def spare_name(name: str, taken: Collection[str]) -> str:
    """The name, with a suffix as R's `make.unique` gives if it is taken."""
    candidates = [name, *(f"{name}.{number + 1}" for number in range(len(taken)))]
    return next(candidate for candidate in candidates if candidate not in taken)


def _plain_level(hmsc: RValue) -> str | None:
    """The name of the first level that has an independent unit for each row."""
    for name, level in hmsc["rL"].items:
        units = hmsc["dfPi"][name].strings()
        if len(set(units)) == len(units) and not level["sDim"].number():
            return name
    return None


def _prior(level: RValue) -> MGP:
    nu, a1, b1, a2, b2 = (level[key].number() for key in ("nu", "a1", "b1", "a2", "b2"))
    fewest, most = level["nfMin"].number(2), level["nfMax"].number(np.inf)
    return MGP(nu, a1, b1, a2, b2, n_factors=int(most) if 1 <= most <= fewest else None)


def _place(level: RValue, units: list[str], sites: pd.Index) -> Place | None:
    if not level["sDim"].number() or not level["distMat"].is_null:
        return None
    longlat = not level["s"].attribute("coords").is_null  # Hmsc keeps sp's class only for these.
    given = level["s"].attribute("coords") if longlat else level["s"]
    values = given.array()
    rows = given.labels(0) or [str(row + 1) for row in range(len(values))]
    table = pd.DataFrame(values, rows, given.labels(1) or list("xyz")[: values.shape[1]])
    if absent := [unit for unit in dict.fromkeys(units) if unit not in table.index]:
        raise InputError(
            f"the units {listing(absent, 3)} of the study design have no coordinates. Make them "
            "the row names of the level's sData."
        )
    return Place(table.reindex(units).set_axis(sites), longlat)


def _distances(level: RValue) -> pd.DataFrame | None:
    if (given := level["distMat"]).is_null:
        return None
    return pd.DataFrame(given.array(), given.labels(0), given.labels(0))


def _multiplier(level: RValue, units: list[str]) -> tuple[str, list[Any]]:
    """The name of the one column of a level's xData, and its value in each row."""
    given = level["x"]
    by_unit = pd.Series(given.array().ravel(), given.labels(0))
    return (given.labels(1) or ["xData"])[0], by_unit[units].tolist()


def _neighbours(level: RValue) -> int | None:
    is_nearest = level["spatialMethod"].strings() == ["NNGP"]
    return int(level["nNeighbours"].number(10)) if is_nearest else None


def _add_column(
    sites: pd.DataFrame,
    name: str,
    values: list[Any],
    covariates: Collection[str],
    reserved: list[str],
) -> str:
    """Add a level's units under its name, unless that would change a covariate."""
    shared = name in covariates and name not in reserved
    if shared and list(map(label_text, sites[name])) == list(map(label_text, values)):
        return name
    if name in covariates or name in reserved:
        name = spare_name(name, [*sites.columns, *reserved])
    sites[name] = pd.Categorical(values) if isinstance(values[0], str) else values
    return name
