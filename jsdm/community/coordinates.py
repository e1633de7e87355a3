"""Where the sites are: coordinates from columns or geometry, and their reference system."""

import re
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from jsdm.common.labels import align, split_names
from jsdm.common.no_value import far_values, missing_codes
from jsdm.common.wording import listing, no_such_column, source_of
from jsdm.errors import InputError

EARTH_RADIUS_KM = 6371.0088
_LONGITUDE = re.compile(r"(decimal)?_?(lon|long|lng|longitude)([_. ].*)?", re.IGNORECASE)
_LATITUDE = re.compile(r"(decimal)?_?(lat|latitude)([_. ].*)?", re.IGNORECASE)
_PLANAR = [
    (re.compile(east, re.IGNORECASE), re.compile(north, re.IGNORECASE))
    for east, north in (("x", "y"), ("east(ing)?", "north(ing)?"))
]


@dataclass(frozen=True)
class Places:
    """The sites' x, y and any z, the columns that they came from, their CRS, and notes."""

    table: pd.DataFrame | None = None
    names: tuple[str, ...] | None = None
    crs: str | None = None
    notes: tuple[str, ...] = ()


class Placed(Protocol):
    """What new sites need to know of a community."""

    coordinate_names: tuple[str, ...] | None
    crs: str | None


def locate(sites: pd.DataFrame, coordinates: Any, crs: Any) -> Places:
    """Take coordinates from named columns, a table of their own, or the sites' geometry."""
    crs, source = crs_text(crs), source_of(sites, "sites")
    notes: list[str] = []
    if coordinates is None and not has_geometry(sites):
        if crs is not None:
            raise InputError("A CRS needs coordinates. Name them, as in coordinates=('x', 'y').")
        return Places()
    if coordinates is None:
        names: tuple[str, ...] = ("x", "y")
        xy = _from_geometry(sites, crs)
        crs = crs or crs_text(sites.crs)
        if (sites.geom_type != "Point").any():
            notes.append(f"The shapes in {source} are represented by their centroids.")
    else:
        table, names = _coordinate_columns(sites, coordinates, notes)
        xy = _from_columns(table, names, source)
        _check_codes(xy, names, crs, sites.index, source)
        crs = crs or _implied_crs(names, xy, notes)
    if len(names) > 2 and is_geographic(crs):
        raise InputError(
            f"Three coordinates must share one unit, and {listing(names[:2])} are degrees. Project "
            f"them, or keep two coordinates and put {names[2]!r} in the formula."
        )
    _check_range(xy, crs, sites.index, source)
    notes += _far_sites(xy, crs, sites.index, source)
    return Places(
        pd.DataFrame(xy, sites.index, list("xyz"[: len(names)])), names, crs, tuple(notes)
    )


def coordinates_of(table: pd.DataFrame, community: Placed) -> np.ndarray:
    """Give the x and y of new sites, in the community's reference system."""
    source = source_of(table, "new sites")
    names = (community.coordinate_names or ("x", "y"))[:2]
    named = set(names) <= set(map(str, table.columns))
    if has_geometry(table) and not (named and None in (community.crs, table.crs)):
        xy = _from_geometry(table, community.crs)
    elif not named:
        absent = next(name for name in names if name not in map(str, table.columns))
        raise InputError(
            f"{no_such_column(absent, table.columns, source)} The coordinates were called "
            f"{listing(names)} in fitting. Rename yours, or name them in predict_map with "
            "coordinates= (--coordinates)."
        )
    else:
        xy = _from_columns(table, names, source)
    _check_range(xy, community.crs, table.index, source)
    return xy


def positions_of(table: pd.DataFrame, community: Placed) -> np.ndarray:
    """Give those with the third coordinate too, if the community has one."""
    xy, third = coordinates_of(table, community), (community.coordinate_names or ())[2:]
    return (
        np.hstack([xy, _from_columns(table, third, source_of(table, "new sites"))]) if third else xy
    )


def places_in(table: pd.DataFrame, community: Placed) -> np.ndarray | None:
    """Give the same with NaN where a row has none, or None if the table has no coordinates."""
    names = community.coordinate_names or ("x", "y")
    named = set(names) <= set(map(str, table.columns))
    if has_geometry(table) and not (named and None in (community.crs, table.crs)):
        placed = ~_lacks_geometry(table)
    elif named:
        placed = table.rename(columns=str)[list(names)].notna().all(axis=1).to_numpy()
    else:
        return None
    xy = np.full((len(table), len(names)), np.nan)
    xy[placed] = positions_of(table if placed.all() else table[placed], community)
    return xy


def usual_pair(columns: list[str], geographic: bool) -> list[str] | None:
    """Find two columns whose names say that they are coordinates of this kind."""
    for east, north in _PLANAR[:1] + [(_LONGITUDE, _LATITUDE)] if geographic else _PLANAR:
        pair = [name for axis in (east, north) for name in columns if axis.fullmatch(name)]
        if len(pair) == 2 and east.fullmatch(pair[0]) and north.fullmatch(pair[1]):
            return pair
    return None


def embed(xy: np.ndarray, crs: str | None) -> tuple[np.ndarray, float]:
    """Give points to measure between: planar with radius 0, or on a sphere, in kilometres."""
    xy = np.ascontiguousarray(xy, dtype=float)
    if not is_geographic(crs):
        return xy, 0.0
    longitude, latitude = np.radians((xy[:, 0] + 180) % 360 - 180), np.radians(xy[:, 1])
    ring = np.cos(latitude)
    unit = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return EARTH_RADIUS_KM * unit, EARTH_RADIUS_KM


def is_geographic(crs: str | None) -> bool:
    """Say whether a reference system is longitude and latitude."""
    return crs is not None and bool(_parse_crs(crs).is_geographic)


def crs_text(crs: Any) -> str | None:
    """Check a reference system, and write it as text such as 'EPSG:3035'."""
    return None if crs is None else str(_parse_crs(crs).to_string())


def same_crs(first: Any, second: Any) -> bool:
    """Say whether two reference systems are one, however each is spelled: by code, WKT or PROJ."""
    if first is None or second is None or first == second:
        return bool(first == second)
    from pyproj import Transformer

    a, b = _parse_crs(first), _parse_crs(second)
    if a.equals(b, ignore_axis_order=True):
        return True
    if not all(crs.is_geographic or crs.is_projected for crs in (a, b)):
        return False
    # Names and axes may differ freely. What counts is that points stay where they are.
    x, y = ([10.0, 25.0], [45.0, 60.0]) if a.is_geographic else ([4e5, 6e5], [1e6, 5e6])
    moved = Transformer.from_crs(a, b, always_xy=True).transform(x, y)
    return bool(np.allclose(moved, (x, y), rtol=0, atol=1e-7 if a.is_geographic else 0.01))


def has_geometry(table: pd.DataFrame) -> bool:
    """Say whether a table is a GeoDataFrame with a geometry, without importing geopandas."""
    return getattr(table, "active_geometry_name", None) in list(table.columns)


def without_geometry(table: pd.DataFrame) -> pd.DataFrame:
    """Give the plain columns of a table."""
    plain = pd.DataFrame(table.loc[:, [dtype.name != "geometry" for dtype in table.dtypes]])
    plain.attrs = dict(table.attrs)
    return plain


def _parse_crs(crs: Any) -> Any:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{crs!r} is not a known reference system. Give one such as 'EPSG:4326'."
        ) from None


def _coordinate_columns(
    sites: pd.DataFrame, coordinates: Any, notes: list[str]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if isinstance(coordinates, pd.DataFrame):
        rows, joined = align(sites.index, coordinates.index, offered_in="the coordinates table")
        notes += joined
        sites, coordinates = coordinates.iloc[rows], list(coordinates.columns)
    names = (
        []
        if isinstance(coordinates, np.ndarray) and coordinates.ndim > 1
        else split_names(coordinates)
    )
    if len(names) not in (2, 3) or len(set(names)) < len(names):
        raise InputError(
            "coordinates takes two columns, east then north, as in ('x', 'y'). A third may follow."
        )
    east, north = names[:2]
    if _LATITUDE.fullmatch(east) and _LONGITUDE.fullmatch(north):
        raise InputError(f"Give longitude first: coordinates=({north!r}, {east!r}).")
    return sites, tuple(names)


def _from_columns(table: pd.DataFrame, names: tuple[str, ...], source: str) -> np.ndarray:
    table = table.rename(columns=str)
    if absent := [name for name in names if name not in table.columns]:
        raise InputError(*(no_such_column(name, table.columns, source) for name in absent))
    numbers = table[list(names)].astype(object).apply(pd.to_numeric, errors="coerce")
    xy = numbers.to_numpy(dtype=float, na_value=np.nan).reshape(len(table), len(names))
    problems = [
        f"{source}: the coordinate {name!r} is missing or not a number in row "
        f"{listing(table.index[bad])}. Fill it in, or remove the row."
        for name, bad in zip(names, ~np.isfinite(xy.T), strict=True)
        if bad.any()
    ]
    if problems:
        raise InputError(*problems)
    return xy


def _lacks_geometry(table: Any) -> np.ndarray:
    import shapely

    shapes = table.geometry.to_numpy()
    return np.asarray(shapely.is_empty(shapes) | shapely.is_missing(shapes))


def _from_geometry(table: Any, crs: str | None) -> np.ndarray:
    import shapely

    shapes = table.geometry
    if (empty := _lacks_geometry(table)).any():
        raise InputError(
            f"{source_of(table, 'sites')} has no geometry in row {listing(table.index[empty])}. "
            "Fill it in, or remove the row."
        )
    if crs is not None and shapes.crs is not None:
        shapes = shapes.to_crs(crs)
    return np.asarray(shapely.get_coordinates(shapely.centroid(shapes.to_numpy())))


def _check_codes(
    xy: np.ndarray, names: tuple[str, ...], crs: str | None, labels: pd.Index, source: str
) -> None:
    """A longitude of -99 is in Mexico, so only what is off the globe can be a code there."""
    for name, values in zip(names, xy.T, strict=True):
        coded = missing_codes(values)
        if coded.any() and name == names[0] and (_LONGITUDE.fullmatch(name) or is_geographic(crs)):
            coded &= np.abs(values) > 360
        if coded.any():
            raise InputError(
                f"{source}: the coordinate {name!r} is {values[coded][0]:g} in row "
                f"{listing(labels[coded])}, which looks like a code for a missing value. "
                "Fill it in, or remove the row."
            )


def _far_sites(xy: np.ndarray, crs: str | None, labels: pd.Index, source: str) -> list[str]:
    """Point out a few sites far from the rest, as at (0, 0). Regions far apart are no fault."""
    points = embed(xy, crs)[0]
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    far = far_values(distance)
    if not 0 < len(np.unique(xy[far], axis=0)) <= 3:
        return []
    x, y = xy[far][0, :2]
    return [
        f"{source}: row {listing(labels[far], 3)} lies far from all the other sites (at {x:g}, "
        f"{y:g}). Correct it if that is a slip, or a code for a missing value."
    ]


def _implied_crs(names: tuple[str, ...], xy: np.ndarray, notes: list[str]) -> str | None:
    if (
        not (_LONGITUDE.fullmatch(names[0]) and _LATITUDE.fullmatch(names[1]))
        or _off_globe(xy).any()
    ):
        return None
    notes.append(f"Took {listing(names)} as degrees in EPSG:4326. Give crs if they are not.")
    return "EPSG:4326"


def _off_globe(xy: np.ndarray) -> np.ndarray:
    return (xy[:, 0] < -180) | (xy[:, 0] > 360) | (np.abs(xy[:, 1]) > 90)


def _check_range(xy: np.ndarray, crs: str | None, labels: pd.Index, source: str) -> None:
    outside = ~np.isfinite(xy).all(axis=1) | (_off_globe(xy) & is_geographic(crs))
    if outside.any():
        x, y = xy[outside][0, :2]
        raise InputError(
            f"{source}: row {listing(labels[outside], 3)} lies outside {crs} (at {x:g}, {y:g}). "
            "Check the CRS, and that longitude comes before latitude."
        )
