"""Random levels as users describe them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from enum import Enum
from typing import Any

from jsdm.common.arguments import whole_number
from jsdm.errors import InputError
from jsdm.model.distances import Distances
from jsdm.model.priors import Prior, as_prior, prior_from_record, prior_record


@dataclass(frozen=True)
class Level:
    """A random level: factors with one value per unit, and their own loadings.

    Parameters
    ----------
    column
        The site column that holds the units. With none, each row is a unit, or each location if the
        level is spatial.
    spatial
        Whether near units are alike, by the sites' two or three coordinates.
    temporal
        True if `column` holds numbers or dates, and near times are alike. A spatial level names
        the column of times here, and is then one field in space and time.
    within
        The column or columns in which the labels are nested, such as transect 1 of each site. A
        temporal level has a separate series in each of these groups.
    distances
        A square table or file of distances between the units, as along rivers, with their labels
        on both sides. It may include units that were not surveyed.
    by
        A covariate or term, such as "scale(Temp)", that multiplies the factors.
    max_factors
        The most factors that the level may have.
    neighbours
        Forces a nearest-neighbour process of this size.
    prior
        Replaces the model's prior on the loadings.

    Examples
    --------
    >>> jsdm.Level("Route", spatial=True, temporal="Year").name
    'Route and Year'
    >>> jsdm.Level("Plot", by="Temp").name
    'Plot by Temp'
    """

    column: str | None = None
    _: KW_ONLY
    spatial: bool = False
    temporal: bool | str = False
    within: str | Sequence[str] | None = None
    neighbours: int | None = None
    prior: Prior | None = None
    distances: Any = None
    by: str | None = None
    max_factors: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.temporal, str) and not self.spatial:
            raise InputError(
                f"temporal={self.temporal!r} is for a spatial level. For time alone, write "
                f"Level({self.temporal!r}, temporal=True)."
            )
        if self.spatial and self.temporal and not isinstance(self.temporal, str):
            raise InputError(
                "A level that is both spatial and temporal names its column of times, as in "
                'Level(spatial=True, temporal="Year"). Or give two levels.'
            )
        if self.distances is not None and (self.spatial or self.temporal or self.within):
            raise InputError("A level with distances= can't be spatial, temporal or nested too.")
        if self.column is None and (self.within or Kind.of(self) in (Kind.TIME, Kind.DISTANCES)):
            raise InputError(
                'A temporal or nested level, or one with distances, needs its column: Level("Year"'
                ", ...)."
            )
        if self.neighbours is not None and not Kind.of(self).placed:
            raise InputError("neighbours= applies to spatial and temporal levels only.")
        if self.by is not None and not isinstance(self.by, str):
            raise InputError(f'by= takes one covariate, as in by="Temp", and not {self.by!r}.')
        for name in ("neighbours", "max_factors"):
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(name, count))
        if self.prior is not None:
            object.__setattr__(self, "prior", as_prior(self.prior))
        if self.within is not None and not isinstance(self.within, str):
            object.__setattr__(self, "within", tuple(self.within))
        if self.distances is not None and not isinstance(self.distances, Distances):
            object.__setattr__(self, "distances", Distances.of(self.distances))

    @property
    def name(self) -> str:
        """The level's name in results: its column, or else "space" or "site", and what it adds."""
        own = str(self.column) if self.column is not None else "space" if self.spatial else "site"
        own += f" and {self.temporal}" if isinstance(self.temporal, str) else ""
        return own if self.by is None else f"{own} by {self.by}"

    @property
    def columns(self) -> tuple[str, ...]:
        """The site columns that together name a unit.

        :meta private:
        """
        outer = (self.within,) if isinstance(self.within, str) else tuple(self.within or ())
        return () if self.column is None else (*outer, self.column)


def time_column(level: Level) -> str | None:
    """The site column that places a level's units in time, if one does."""
    if isinstance(level.temporal, str):
        return level.temporal
    return level.column if level.temporal else None


def unit_columns(level: Level) -> tuple[str, ...]:
    """All site columns that say which unit a row is in."""
    return (*level.columns, *([level.temporal] if isinstance(level.temporal, str) else []))


def level_record(level: Level) -> dict[str, Any]:
    """A level as plain values and arrays. What format 1 lacked is left out unless it is used."""
    record = {**vars(level), "prior": level.prior and prior_record(level.prior)}
    record["distances"] = level.distances and vars(level.distances)
    later = ("distances", "by", "max_factors")
    return {key: value for key, value in record.items() if key not in later or value is not None}


def level_from_record(record: dict[str, Any]) -> Level:
    """The inverse of `level_record`."""
    made: dict[str, Any] = {"prior": record["prior"] and prior_from_record(record["prior"])}
    made["distances"] = Distances(**record["distances"]) if "distances" in record else None
    return Level(**(record | made))


class Kind(Enum):
    """What a level's units are."""

    ROWS = "plain"  #: each row alone, so that no factor need be kept
    GROUPS = "grouped"
    SPACE = "spatial"
    TIME = "temporal"
    SPACE_TIME = "space-time"
    DISTANCES = "distance-based"

    @classmethod
    def of(cls, level: Level) -> "Kind":
        """The one place in which a level's arguments decide its kind."""
        if level.spatial:
            return cls.SPACE_TIME if level.temporal else cls.SPACE
        if level.temporal or level.distances is not None:
            return cls.TIME if level.temporal else cls.DISTANCES
        return cls.ROWS if level.column is None else cls.GROUPS

    @property
    def placed(self) -> bool:
        """Whether the units have points, and the factors ranges."""
        return self not in (Kind.ROWS, Kind.GROUPS)

    @property
    def mapped(self) -> bool:
        """Whether the sites' coordinates place them."""
        return self in (Kind.SPACE, Kind.SPACE_TIME)

    @property
    def keeps_factors(self) -> bool:
        """Whether the posterior holds each unit's factors."""
        return self is not Kind.ROWS


def level_names(levels: Sequence[Level]) -> list[str]:
    """Name levels in results. One with no column makes way for a column of its usual name."""
    taken = {level.name for level in levels if level.column is not None}
    other = {False: ("site", "row"), True: ("space", "location")}
    return [
        level.name.replace(*other[bool(level.spatial)], 1)
        if level.column is None and level.name in taken
        else level.name
        for level in levels
    ]
