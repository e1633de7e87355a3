"""A level laid over sites: which rows share factors, and where their units lie."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from jsdm.common.wording import listing
from jsdm.community.community import Community
from jsdm.community.coordinates import embed, places_in, positions_of
from jsdm.errors import InputError
from jsdm.model.distances import UNRELATED
from jsdm.model.level_columns import has_column, times_of, unit_labels
from jsdm.model.levels import Kind, Level, time_column
from jsdm.model.multipliers import Multiplier
from jsdm.model.priors import Prior
from jsdm.numerics.geometry import Metric, Search, along_surface

#: Up to this many units the Gaussian process is exact. Above, each unit has `NEIGHBOURS`.
MOST_EXACT_UNITS = 300
NEIGHBOURS = 10
_RANGES = 20
#: A field in space and time has a grid of both ranges.
_SPACE_RANGES, _TIME_RANGES = 10, 7


class Located(NamedTuple):
    """For each of some rows: its fitted unit or -1, a code for its unit, and its point if any."""

    known: np.ndarray
    unit: np.ndarray
    points: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Grouping:
    """A level laid over a community. `index` gives each row's position in `units`.

    Placed units lie at `points`, as the `metric` reads them. Units at one point are one unit.
    `unit_of` finds a unit from any of its labels. `span` is the distance across the survey.

    A field in space and time has its `places` as a spatial level. The time `series` of different
    groups follow each other on one line, so far apart as to be unrelated.
    """

    name: str
    level: Level
    prior: Prior
    units: pd.Index
    index: np.ndarray
    unit_of: dict[str, int]
    multiplier: Multiplier | None = None
    points: np.ndarray | None = None
    metric: Metric = field(default_factory=Metric)
    span: float = 0.0
    places: Grouping | None = None
    series: pd.Index | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def kind(self) -> Kind:
        return Kind.of(self.level)

    @property
    def neighbours(self) -> int:
        """How many earlier units each one depends on: all of them, when the process is exact."""
        earlier = len(self.units) - 1
        usual = earlier if len(self.units) <= MOST_EXACT_UNITS else NEIGHBOURS
        return min(self.level.neighbours or usual, earlier)

    @cached_property
    def ranges(self) -> np.ndarray:
        """The possible ranges: 0, then a geometric series from the units' spacing to their span."""
        if self.places is not None:
            low, high = self.places.ranges[[1, -1]] if len(self.places.units) > 1 else np.ones(2)
            return np.append(0.0, np.repeat(np.geomspace(low, high, _SPACE_RANGES), _TIME_RANGES))
        if self.points is None or len(self.points) < 2 or not self.span:
            return np.zeros(1)
        nearest = self.points[Search(self.points, self.metric).nearest(self.points, 2)[:, 1:]]
        gaps = replace(self.metric, radius=0.0).gaps(self.points[:, None], nearest)
        low, high = along_surface(
            np.array([min(float(np.median(gaps)), self.span / 10), self.span]), self.metric.radius
        )
        return np.append(0.0, np.geomspace(low, high, _RANGES))

    @cached_property
    def time_ranges(self) -> np.ndarray | None:
        """What goes with each range in space and time: from no memory to hardly any change."""
        if self.places is None or self.points is None:
            return None
        spacing, span = _spacing_and_span(self.points[:, -1:])
        grid = np.geomspace(min(spacing, span / 10) / 2, 10 * span, _TIME_RANGES)
        return np.append(0.0, np.tile(grid, _SPACE_RANGES))

    def locate(self, sites: pd.DataFrame, community: Community, whole: bool = False) -> Located:
        """Place new rows, each by itself. Rows without the level's column are each a new unit.

        In space, a row's coordinates outrank its label. But if the rows are `whole` units of the
        same survey, they are placed as in fitting.
        """
        rows, labels = np.arange(len(sites)), self._labels_in(sites)
        known, unit, points = self._known(labels, len(sites)), rows, None
        if labels is not None:
            unit = np.where(labels.isna(), len(sites) + rows, pd.factorize(labels)[0])
        if self.kind is Kind.SPACE and not whole:
            known[self._displaced(sites, community, known)] = -1
            unit = rows
        if self.places is not None:
            if has_column(sites, str(time_column(self.level))):
                places = np.asarray(self.places.locate(sites, community, whole).points)
                points = np.hstack([places, times_of(sites, self.level, like=community.sites)])
        elif self.points is not None and (labels is not None or self.kind is Kind.SPACE):
            points = self._new_points(sites, community, known, unit)
        if points is not None and self.points is not None:
            nearest = Search(self.points, self.metric).nearest(points, 1)[:, 0]
            known = np.where((self.points[nearest] == points).all(axis=1), nearest, known)
            if self.kind is not Kind.DISTANCES:  # There, all strangers have one point.
                unit = np.unique(points, axis=0, return_inverse=True)[1].ravel()
        return Located(known, pd.factorize(unit)[0], points)

    def unplaced(self, sites: pd.DataFrame, community: Community) -> np.ndarray:
        """Mark the new rows that lack the coordinates, or the time, that this level needs."""
        labels, time = self._labels_in(sites), str(time_column(self.level))
        if self.places is not None:
            timeless = has_column(sites, time) and unit_labels(sites, [time], False).isna()
            return self.places.unplaced(sites, community) | np.asarray(timeless)
        if self.kind is Kind.TIME and labels is not None:
            return labels.isna().to_numpy()
        if self.kind is Kind.SPACE and (xy := places_in(sites, community)) is not None:
            return np.asarray(np.isnan(xy[:, 0]) & (self._known(labels, len(sites)) < 0))
        return np.zeros(len(sites), bool)

    def recognition(self, sites: pd.DataFrame, community: Community) -> Iterator[str]:
        """Say which labels of new rows do not get the effects of fitted units."""
        if self.places is not None:
            if has_column(sites, time := str(time_column(self.level))):
                yield from self.places.recognition(sites, community)
            else:
                yield (
                    f"The sites have no column '{time}', so the level '{self.name}' is averaged "
                    "over, and their places add nothing. Give them a time to use it."
                )
        if (labels := self._labels_in(sites)) is None:
            return
        known = self._known(labels, len(sites))
        if len(new := labels[known < 0].dropna().unique()):
            given = labels.nunique()
            how = {
                Kind.SPACE: "placed by their coordinates",
                Kind.TIME: "placed in time",
                Kind.DISTANCES: "placed by the table of distances if it has them",
            }
            yield (
                f"Recognised {given - len(new):,} of {given:,} units of the level '{self.name}'. "
                f"The others are new, and are {how.get(self.kind, 'averaged over')}: "
                f"{listing(new, 3)}."
            )
        if self.kind is Kind.SPACE and (away := self._displaced(sites, community, known)).any():
            yield (
                f"Some rows have the label of a fitted unit of the level '{self.name}', but lie "
                f"elsewhere: {listing(sites.index[away], 3)}. Their coordinates are used."
            )

    def _labels_in(self, sites: pd.DataFrame) -> pd.Series | None:
        columns = self.level.columns if self.places is None else ()
        labelled = columns and all(has_column(sites, name) for name in columns)
        return unit_labels(sites, columns, complete=False) if labelled else None

    def _known(self, labels: pd.Series | None, count: int) -> np.ndarray:
        if labels is None:
            return np.full(count, -1)
        return np.array(labels.map(self.unit_of).fillna(-1), np.int64)

    def _displaced(
        self, sites: pd.DataFrame, community: Community, known: np.ndarray
    ) -> np.ndarray:
        """Mark the rows that lie further from their unit than its own rows and a GPS error do."""
        if (known < 0).all() or (xy := places_in(sites, community)) is None:
            return np.zeros(len(sites), bool)
        assert self.points is not None and community.coordinates is not None
        fitted = embed(community.coordinates.to_numpy(float), community.crs)[0]
        extent = np.zeros(len(self.points))
        np.maximum.at(extent, self.index, np.linalg.norm(fitted - self.points[self.index], axis=1))
        spacing = KDTree(self.points).query(self.points, k=2)[0][:, 1]
        distance = np.linalg.norm(embed(xy, community.crs)[0] - self.points[known], axis=1)
        return np.asarray((known >= 0) & (distance > (1.5 * extent + spacing / 4)[known]))

    def _new_points(
        self, sites: pd.DataFrame, community: Community, known: np.ndarray, unit: np.ndarray
    ) -> np.ndarray:
        assert self.points is not None
        points, new = self.points[known], known < 0
        if new.any() and self.kind is Kind.TIME:
            points[new] = self._in_series(
                sites[new], times_of(sites[new], self.level, community.sites)
            )
        elif new.any() and self.kind is Kind.DISTANCES:
            labels = unit_labels(sites[new], self.level.columns, complete=False)
            points[new] = self.level.distances.points_of(labels)
        elif new.any():
            given = embed(positions_of(sites[new], community), community.crs)[0]
            codes = pd.factorize(unit[new])[0]
            points[new] = _centres(given, codes, self.metric.radius)[codes]
        return points

    def _in_series(self, sites: pd.DataFrame, times: np.ndarray) -> np.ndarray:
        """Move each row's time to the stretch of its group. New groups get new stretches."""
        if self.series is None:
            return times
        groups = unit_labels(sites, self.level.columns[:-1], complete=True)
        stretch = pd.factorize(np.append(self.series, groups))[0][len(self.series) :]
        return times + UNRELATED * (self.span or 1.0) * stretch[:, None]


def group(
    level: Level,
    prior: Prior,
    community: Community,
    name: str | None = None,
    multiplier: Multiplier | None = None,
) -> Grouping:
    """Find a level's units among a community's sites."""
    sites, name = community.sites, name or level.name
    if Kind.of(level) is Kind.SPACE_TIME:
        places = group(replace(level, temporal=False), prior, community, name, multiplier)
        return _in_space_and_time(places, level, sites)
    units, index, unit_of = sites.index, np.arange(len(sites)), {}
    if level.column is not None:
        index, labels = pd.factorize(unit_labels(sites, level.columns, complete=True))
        units, unit_of = pd.Index(labels, name=name), {text: k for k, text in enumerate(labels)}
    grouping = Grouping(name, level, prior, units, index, unit_of, multiplier)
    if grouping.kind is Kind.TIME:
        times = times_of(sites, level)
        if level.within:
            series = pd.Index(unit_labels(sites, level.columns[:-1], complete=True).unique())
            grouping = replace(grouping, series=series)
        grouping = replace(grouping, span=float(np.ptp(times)))
        return _placed(grouping, grouping._in_series(sites, times))
    if grouping.kind is Kind.DISTANCES:
        points, span = level.distances.fitted(units, name)
        metric, notes = Metric(table=level.distances.values), tuple(level.distances.notes)
        return _placed(replace(grouping, metric=metric, span=span, notes=notes), points[index])
    if not grouping.kind.placed:
        return grouping
    points, radius = site_points(community, f"The level '{name}' is spatial")
    grouping = _placed(replace(grouping, metric=Metric(radius)), points)
    return replace(
        grouping, span=float(np.linalg.norm(np.ptp(np.asarray(grouping.points), axis=0)))
    )


def site_points(community: Community, need: str) -> tuple[np.ndarray, float]:
    """What `embed` gives for the sites. `need` begins the sentence that asks for coordinates."""
    if community.coordinates is None:
        raise InputError(
            f"{need}, but the sites have no coordinates. "
            'Name their columns, as in coordinates=("x", "y").'
        )
    xy = community.coordinates.to_numpy(float)
    if np.isnan(xy).any():
        row = community.sites.index[np.isnan(xy).any(axis=1)][0]
        raise InputError(f"{need}, but site '{row}' has no coordinates.")
    return embed(xy, community.crs)


def _in_space_and_time(places: Grouping, level: Level, sites: pd.DataFrame) -> Grouping:
    """Each place is a unit at each time at which it has a row."""
    assert places.points is not None
    times = times_of(sites, level)
    index = pd.factorize(pd.MultiIndex.from_arrays([places.index, times[:, 0]]))[0]
    first = np.unique(index, return_index=True)[1]
    when = unit_labels(sites, [str(time_column(level))], complete=True)[first]
    where = places.units[places.index[first]]
    # Neighbours are as near in time as in space, by a measure between their spacings and spans.
    pace = np.sqrt(np.divide(_spacing_and_span(places.points), _spacing_and_span(times)).prod())
    return replace(
        places,
        level=level,
        units=pd.Index([f"{a}/{b}" for a, b in zip(where, when, strict=True)], name=places.name),
        index=index,
        unit_of={},
        points=np.hstack([places.points[places.index], times])[first],
        metric=replace(places.metric, pace=float(pace)),
        places=places,
    )


def _spacing_and_span(points: np.ndarray) -> tuple[float, float]:
    if len(points := np.unique(points, axis=0)) < 2:
        return 1.0, 1.0
    spacing = np.median(KDTree(points).query(points, k=2)[0][:, 1])
    return float(spacing), float(np.linalg.norm(np.ptp(points, axis=0)))


def _placed(grouping: Grouping, row_points: np.ndarray) -> Grouping:
    """Put each unit at the centre of its rows, and join the units that coincide."""
    centres = _centres(row_points, grouping.index, grouping.metric.radius)
    notes = list(grouping.notes)
    if moved := len(np.unique(grouping.index[(centres[grouping.index] != row_points).any(axis=1)])):
        notes.append(
            f"{moved} units of the level '{grouping.name}' have rows at different coordinates. "
            "Each is placed at the centre of its rows."
        )
    joined = pd.factorize(np.unique(centres, axis=0, return_inverse=True)[1].ravel())[0]
    first = np.unique(joined, return_index=True)[1]
    if len(first) < len(centres):
        notes.append(
            f"The {len(centres)} units of the level '{grouping.name}' lie at {len(first)} "
            "different points. Those at one point share one effect."
        )
    return replace(
        grouping,
        units=grouping.units[first],
        index=joined[grouping.index],
        unit_of={label: int(joined[unit]) for label, unit in grouping.unit_of.items()},
        points=centres[first],
        notes=tuple(notes),
    )


def _centres(points: np.ndarray, index: np.ndarray, radius: float) -> np.ndarray:
    """The mean point of each unit. It is exactly the rows' own point when they agree."""
    first = points[np.unique(index, return_index=True)[1]]
    shift = pd.DataFrame(points - first[index]).groupby(index).mean().to_numpy()
    centres, moved = first + shift, shift.any(axis=1)
    if radius:
        centres[moved] *= radius / np.linalg.norm(centres[moved], axis=1, keepdims=True)
    return centres
