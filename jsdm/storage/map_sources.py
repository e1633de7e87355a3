"""Where a map's sites come from: a table, or the cells of GeoTIFF files."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jsdm.analysis.prediction.sites import needed_columns, site_table, trial_columns
from jsdm.common.arguments import check_fixed
from jsdm.common.labels import label_text
from jsdm.common.wording import listing
from jsdm.community.coordinates import coordinates_of, has_geometry
from jsdm.errors import InputError, note
from jsdm.model.levels import unit_columns
from jsdm.model.specification import Specification
from jsdm.storage.rasters import Grid, Rasters, grid_of

_CELLS_READ_AT_ONCE = 200_000
Categories = Mapping[str, Mapping[float, str]]


class Patch(NamedTuple):
    """Sites, with their coordinates and raster cells where the output needs them."""

    table: pd.DataFrame
    xy: np.ndarray | None
    cells: np.ndarray | None


@dataclass(frozen=True)
class Source:
    """The sites of a map. Those without labels of their own are known by their coordinates."""

    patches: Iterable[Patch]
    labels: pd.Index
    coordinates: tuple[str, ...]
    crs: Any
    grid: Grid | None


def from_table(
    model: Specification,
    sites: Any,
    at: Any,
    categories: Categories | None,
    suffix: str,
    coordinates: Any = None,
) -> Source:
    """All sites of a table as one patch, in the raster's order if one is to be written."""
    table, community = site_table(model, sites, coordinates), model.community
    table = site_table(model, _completed(table, _fixed(model, at), _legends(model, categories)))
    names = (community.coordinate_names or ("x", "y"))[:2]
    placed = has_geometry(table) or set(names) <= set(map(str, table.columns))
    unlabelled = placed and table.index.name == "row"
    xy = coordinates_of(table, community) if unlabelled or suffix != ".csv" else None
    crs = community.crs or (table.crs if has_geometry(table) else None)
    grid = cells = None
    if xy is not None and suffix not in (".csv", ".gpkg"):
        if has_geometry(table) and table.crs is not None:  # Reprojected, a grid would be none.
            centres = table.geometry.representative_point()
            xy, crs = centres.get_coordinates().to_numpy(), table.crs
        grid, cells = grid_of(xy, crs)
        order = cells.argsort()
        table, xy, cells = table.iloc[order], xy[order], cells[order]
    return Source([Patch(table, xy, cells)], table.index, names if unlabelled else (), crs, grid)


def from_rasters(
    model: Specification, files: Any, at: Any, categories: Categories | None
) -> Source:
    """The cells that have every covariate, some rows at a time."""
    fixed, legends = _fixed(model, at), _legends(model, categories)
    given = {*fixed, *(model.community.coordinate_names or ())[:2]}
    wanted = [name for name in needed_columns(model) if name not in given]
    rasters = Rasters(files, wanted)
    for name in set(wanted) - set(legends):
        fitted = model.community.sites.rename(columns=str)[name]
        if pd.to_numeric(fitted.astype(object), errors="coerce").isna().any():
            raise InputError(
                f"{name!r} has the classes {listing(fitted.unique())}, and a band holds numbers. "
                f"Name them, as in categories={{{name!r}: {{1: {str(fitted.iloc[0])!r}}}}} "
                f"(--category '{name}:1={fitted.iloc[0]}')."
            )
    patches = _raster_patches(model, rasters, fixed, legends)
    crs = rasters.grid.crs and rasters.grid.crs.to_wkt()
    return Source(patches, pd.RangeIndex(0, name="cell"), ("x", "y"), crs, rasters.grid)


def _raster_patches(
    model: Specification, rasters: Rasters, fixed: dict[str, Any], legends: Categories
) -> Iterator[Patch]:
    names, found = (model.community.coordinate_names or ())[:2], False
    needs_place = model.needs_coordinates or set(names) & set(needed_columns(model))
    if needs_place and (rasters.grid.crs is None) != (model.community.crs is None):
        note("Only one of the raster and the fit has a CRS, so they are taken to share it.")
    for table in rasters.chunks(_CELLS_READ_AT_ONCE):
        cells, found = table.index.to_numpy(), True
        xy = np.column_stack(rasters.grid.centres(cells))
        if needs_place:
            table[list(names)] = _reprojected(xy, rasters.grid.crs, model.community.crs)
        table.attrs["source"] = "The raster"
        yield Patch(site_table(model, _completed(table, fixed, legends)), xy, cells)
    if not found:
        raise InputError("No cell of the raster has a value for every covariate. Check its nodata.")


def _reprojected(xy: np.ndarray, source: Any, target: str | None) -> np.ndarray:
    if source is None or target is None:
        return xy
    from pyproj import Transformer

    transformer = Transformer.from_crs(source.to_wkt(), target, always_xy=True)
    return np.column_stack(transformer.transform(*xy.T))


def _fixed(model: Specification, at: Any) -> dict[str, Any]:
    units = [name for grouping in model.levels for name in unit_columns(grouping.level)]
    units += (model.community.coordinate_names or ())[2:]
    return check_fixed(at, [*needed_columns(model), *trial_columns(model), *units])


def _legends(model: Specification, categories: Categories | None) -> Categories:
    for name, legend in (categories or {}).items():
        if name not in model.design.columns or not isinstance(legend, Mapping):
            raise InputError(
                f"categories gives the classes of a covariate ({listing(model.design.columns)}), "
                f"as in {{'Habitat': {{1: 'Br'}}}}, and not {name!r}: {legend!r}."
            )
    return categories or {}


def _completed(table: pd.DataFrame, fixed: dict[str, Any], legends: Categories) -> pd.DataFrame:
    """A code that no legend explains stays as it is, and is then a class that was not fitted."""
    classes = {}
    for name in set(legends) & set(table.columns):
        legend = {label_text(code): label for code, label in legends[name].items()}
        codes = {code: label_text(code) for code in table[name].dropna().unique()}
        classes[name] = table[name].map({k: legend.get(text, text) for k, text in codes.items()})
    return table.assign(**{**classes, **fixed})
