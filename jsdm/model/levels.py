"""Random levels: which rows share factors, and where their units lie."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from jsdm.common.arguments import whole_number
from jsdm.common.dates import ORDER_HINT, days, holds_dates, read_dates
from jsdm.common.labels import label_text
from jsdm.common.no_value import missing_codes
from jsdm.common.wording import listing
from jsdm.community.community import Community
from jsdm.community.coordinates import coordinates_of, embed, places_in
from jsdm.errors import InputError
from jsdm.model.priors import Prior, as_prior, prior_from_record, prior_record
from jsdm.numerics.geometry import along_surface

#: Up to this many units the Gaussian process is exact. Above, each unit has `NEIGHBOURS`.
MOST_EXACT_UNITS = 300
NEIGHBOURS = 10
_RANGES = 20


@dataclass(frozen=True)
class Level:
    """A random level: factors with one value per unit, and their own loadings.

    `column` names the site column that holds the units. With none, each row is a unit, or each
    location if the level is `spatial`. A `temporal` level's column holds numbers or dates. `within`
    names the column or columns in which the labels are nested, such as transect 1 of each site.
    `neighbours` forces a nearest-neighbour process of that size. `prior` replaces the model's.
    """

    column: str | None = None
    _: KW_ONLY
    spatial: bool = False
    temporal: bool = False
    within: str | Sequence[str] | None = None
    neighbours: int | None = None
    prior: Prior | None = None

    def __post_init__(self) -> None:
        if self.spatial and self.temporal:
            raise InputError("A level is spatial or temporal, not both. Give two levels.")
        if self.column is None and (self.temporal or self.within):
            raise InputError('A temporal or nested level needs its column: Level("Year", ...).')
        if self.temporal and self.within:
            raise InputError("A temporal level can't be nested. Leave out within=.")
        if self.neighbours is not None:
            if not (self.spatial or self.temporal):
                raise InputError("neighbours= applies to spatial and temporal levels only.")
            object.__setattr__(self, "neighbours", whole_number("neighbours", self.neighbours))
        if self.prior is not None:
            object.__setattr__(self, "prior", as_prior(self.prior))
        if self.within is not None and not isinstance(self.within, str):
            object.__setattr__(self, "within", tuple(self.within))

    @property
    def name(self) -> str:
        """The level's name in results: its column, or else "space" or "site"."""
        return str(self.column) if self.column is not None else "space" if self.spatial else "site"

    @property
    def columns(self) -> tuple[str, ...]:
        """The site columns that together name a unit."""
        outer = (self.within,) if isinstance(self.within, str) else tuple(self.within or ())
        return () if self.column is None else (*outer, self.column)


def level_record(level: Level) -> dict[str, Any]:
    """A level as plain values."""
    return {**vars(level), "prior": level.prior and prior_record(level.prior)}


def level_from_record(record: dict[str, Any]) -> Level:
    """The inverse of `level_record`."""
    return Level(**{**record, "prior": record["prior"] and prior_from_record(record["prior"])})


class Kind(Enum):
    """What a level's units are."""

    ROWS = "plain"  #: each row alone, so that no factor need be kept
    GROUPS = "grouped"
    SPACE = "spatial"
    TIME = "temporal"

    @classmethod
    def of(cls, level: Level) -> "Kind":
        """The one place in which a level's arguments decide its kind."""
        if level.spatial or level.temporal:
            return cls.SPACE if level.spatial else cls.TIME
        return cls.ROWS if level.column is None else cls.GROUPS

    @property
    def placed(self) -> bool:
        """Whether the units have points, and the factors ranges."""
        return self in (Kind.SPACE, Kind.TIME)

    @property
    def keeps_factors(self) -> bool:
        """Whether the posterior holds each unit's factors."""
        return self is not Kind.ROWS


class Located(NamedTuple):
    """For each of some rows: its fitted unit or -1, a code for its unit, and its point if any."""

    known: np.ndarray
    unit: np.ndarray
    points: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Grouping:
    """A level laid over a community. `index` gives each row's position in `units`.

    Spatial and temporal units lie at `points`, on a sphere of `radius` unless that is 0. Units at
    one point are one unit. `unit_of` finds a unit from any of its labels.
    """

    name: str
    level: Level
    prior: Prior
    units: pd.Index
    index: np.ndarray
    unit_of: dict[str, int]
    points: np.ndarray | None = None
    radius: float = 0.0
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
        if self.points is None or len(self.points) < 2:
            return np.zeros(1)
        spacing = np.median(KDTree(self.points).query(self.points, k=2)[0][:, 1])
        span = np.linalg.norm(np.ptp(self.points, axis=0))
        ends = along_surface(np.array([min(spacing, span / 10), span]), self.radius)
        return np.append(0.0, np.geomspace(ends[0], ends[1], _RANGES))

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
        if self.points is not None and (labels is not None or self.kind is Kind.SPACE):
            points = self._new_points(sites, community, known, unit)
            distance, nearest = KDTree(self.points).query(points)
            known = np.where(distance == 0, nearest, known)
            unit = np.unique(points, axis=0, return_inverse=True)[1].ravel()
        return Located(known, pd.factorize(unit)[0], points)

    def unplaced(self, sites: pd.DataFrame, community: Community) -> np.ndarray:
        """Mark the new rows that lack the coordinates, or the time, that this level needs."""
        labels = self._labels_in(sites)
        if self.kind is Kind.TIME and labels is not None:
            return labels.isna().to_numpy()
        if self.kind is Kind.SPACE and (xy := places_in(sites, community)) is not None:
            return np.asarray(np.isnan(xy[:, 0]) & (self._known(labels, len(sites)) < 0))
        return np.zeros(len(sites), bool)

    def recognition(self, sites: pd.DataFrame, community: Community) -> Iterator[str]:
        """Say which labels of new rows do not get the effects of fitted units."""
        if (labels := self._labels_in(sites)) is None:
            return
        known = self._known(labels, len(sites))
        if len(new := labels[known < 0].dropna().unique()):
            given = labels.nunique()
            how = {Kind.SPACE: "placed by their coordinates", Kind.TIME: "placed in time"}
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
        columns = self.level.columns
        labelled = columns and all(_has(sites, name) for name in columns)
        return _labels(sites, self.level, complete=False) if labelled else None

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
            points[new] = _times(sites[new], self.level, like=community.sites)
        elif new.any():
            given = embed(coordinates_of(sites[new], community), community.crs)[0]
            codes = pd.factorize(unit[new])[0]
            points[new] = _centres(given, codes, self.radius)[codes]
        return points


def level_names(levels: Sequence[Level]) -> list[str]:
    """Name levels in results. One with no column makes way for a column of its usual name."""
    columns = {level.name for level in levels if level.column is not None}
    other = {"site": "row", "space": "location"}
    return [
        other[level.name] if level.column is None and level.name in columns else level.name
        for level in levels
    ]


def check_level(level: Level, sites: pd.DataFrame) -> None:
    """Refuse a level's column that holds a code for no value, or times that are not yet dates."""
    for name in level.columns:
        column = _column(sites, name, complete=False).set_axis(sites.index)
        if column.dtype.kind in "if":
            values = column.to_numpy(float, na_value=np.nan)
            if (coded := missing_codes(values) & (level.temporal | (values < 0))).any():
                raise InputError(
                    f"Sites, column '{name}' is {values[coded][0]:g} in row "
                    f"{listing(sites.index[coded])}, which looks like a code for a missing value. "
                    "Leave such cells empty, and those rows out with drop_incomplete=True."
                )
        if level.temporal and not holds_dates(column) and (dated := read_dates(column, None, True)):
            if dated.problem:
                fix = ORDER_HINT if dated.is_ambiguous else "Correct it."
                raise InputError(f"Sites, column '{name}' {dated.problem}. {fix}")
            if not np.isnan(_as_numbers(column)).all():
                raise InputError(
                    f"Sites, column '{name}' seems to hold dates as digits, such as "
                    f"{label_text(column.iloc[0])}. Call the column 'date', or write them as "
                    "2014-05-31."
                )


def group(level: Level, prior: Prior, community: Community, name: str | None = None) -> Grouping:
    """Find a level's units among a community's sites."""
    sites, name = community.sites, name or level.name
    if level.column is None:
        grouping = Grouping(name, level, prior, sites.index, np.arange(len(sites)), {})
    else:
        index, units = pd.factorize(_labels(sites, level, complete=True))
        unit_of = {label: position for position, label in enumerate(units)}
        grouping = Grouping(name, level, prior, pd.Index(units, name=name), index, unit_of)
    if grouping.kind is Kind.TIME:
        return _placed(grouping, _times(sites, level), 0.0)
    if not grouping.kind.placed:
        return grouping
    if community.coordinates is None:
        raise InputError(
            f"The level '{level.name}' is spatial, but the sites have no coordinates. "
            'Name their columns, as in coordinates=("x", "y").'
        )
    xy = community.coordinates.to_numpy(float)
    if np.isnan(xy).any():
        row = sites.index[np.isnan(xy).any(axis=1)][0]
        raise InputError(f"Site '{row}' has no coordinates, which a spatial level needs.")
    return _placed(grouping, *embed(xy, community.crs))


def _placed(grouping: Grouping, row_points: np.ndarray, radius: float) -> Grouping:
    """Put each unit at the centre of its rows, and join the units that coincide."""
    centres = _centres(row_points, grouping.index, radius)
    notes = []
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
        radius=radius,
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


def _has(sites: pd.DataFrame, name: str) -> bool:
    return name in sites.columns or name == sites.index.name


def _column(sites: pd.DataFrame, name: str, complete: bool) -> pd.Series:
    if not _has(sites, name):
        listed = ", ".join(map(str, sites.columns)) or "none"
        raise InputError(f"The level's column '{name}' is not among the site columns ({listed}).")
    values = sites[name] if name in sites.columns else sites.index.to_series()
    if complete and values.isna().any():
        raise InputError(
            f"Sites, row '{sites.index[values.isna().to_numpy()][0]}', column '{name}': the "
            "level's unit is missing. Fill it in, or leave such rows out with drop_incomplete=True."
        )
    return values.reset_index(drop=True)


def _labels(sites: pd.DataFrame, level: Level, complete: bool) -> pd.Series:
    """Each row's unit as text, or NaN where a part of it is missing."""
    parts = [
        _column(sites, name, complete).astype(object).map(label_text, na_action="ignore")
        for name in level.columns
    ]
    if len(parts) == 1:
        return parts[0]
    escaped = [part.astype("string").str.replace("/", r"\/") for part in parts]
    return escaped[0].str.cat(escaped[1:], sep="/").astype(object)


def _as_numbers(values: pd.Series) -> np.ndarray:
    """Numbers, also those written as text, and NaN for dates and all else."""
    cells = values.astype(object)
    cells = cells.mask(cells.map(lambda value: hasattr(value, "year")))
    return pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)


def _times(sites: pd.DataFrame, level: Level, like: pd.DataFrame | None = None) -> np.ndarray:
    """A temporal level's column as points on a line. Dates count in days.

    New rows must have dates if the fitted ones, `like`, had, and else numbers.
    """
    values = _column(sites, level.name, complete=True)
    model = values if like is None else _column(like, level.name, complete=True)
    times = _as_numbers(values)
    wanted = "numbers" if like is not None else "numbers, or dates written like 2014-05-31"
    if np.isnan(_as_numbers(model)).all():
        written = values.astype(str).where(np.isnan(times))
        times = days(pd.to_datetime(written, errors="coerce", format="ISO8601", utc=True))
        wanted = "dates written like 2014-05-31" if like is not None else wanted
    if np.isnan(times).any():
        row = int(np.isnan(times).argmax())
        raise InputError(
            f"Sites, row '{sites.index[row]}', column '{level.name}': '{label_text(values[row])}' "
            f"is no time. This temporal level needs {wanted}."
        )
    return times[:, None]
