"""Write a table of predictions to CSV, GeoPackage or GeoTIFF, one chunk of sites after another."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jsdm.common.labels import distinct, free_name, label_text, repeated
from jsdm.common.wording import listing
from jsdm.errors import InputError
from jsdm.storage.names import note_respelled, respelled
from jsdm.storage.rasters import Grid, require_rasterio
from jsdm.storage.spreadsheet import guarded, unlike_sylk

_MOST_LAYER_COLUMNS = 1990  # SQLite allows 2000
_MOST_BANDS = 65_535
_CACHE_BYTES = 64 * 2**20


class Piece(NamedTuple):
    """Some sites of a map. Raster `cells` rise from one site, and one piece, to the next."""

    labels: pd.Index
    xy: np.ndarray | None
    cells: np.ndarray | None
    values: np.ndarray  #: (sites, columns)


@dataclass(frozen=True)
class Layout:
    """What a map's file holds, apart from the values."""

    columns: list[str]
    label: str
    coordinates: tuple[str, ...]  #: the names under which a CSV gives them, if it does
    crs: Any
    grid: Grid | None
    ascii_labels: bool


def write_table(path: Path, layout: Layout, pieces: Iterable[Piece]) -> None:
    """CSV with seven significant digits. NaN is an empty cell."""
    header = _csv_cells([layout.label, *layout.coordinates, *layout.columns])
    plain = layout.ascii_labels and all(cell.isascii() for cell in header)
    pattern = ",%.12g" * len(layout.coordinates) + ",%.7g" * len(layout.columns) + "\n"
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        file.write(unlike_sylk(",".join(header)) + "\n")
        for labels, xy, _, values in pieces:
            if xy is not None and layout.coordinates:
                values = np.hstack([xy, values])
            # Formatting a row at once is several times as fast as pandas' writer.
            for label, row in zip(_csv_cells(labels), values.tolist(), strict=True):
                file.write(label + (pattern % tuple(row)).replace("nan", ""))


def write_points(path: Path, layout: Layout, pieces: Iterable[Piece]) -> None:
    """A GeoPackage with one layer of points, "predictions"."""
    _check_width(layout, _MOST_LAYER_COLUMNS, "GeoPackage")
    if twice := repeated(name.lower() for name in layout.columns):
        raise InputError(
            f"A GeoPackage can't tell names apart by case, and two are {listing(twice)}. "
            "Write a .csv file instead."
        )
    columns = _column_names(layout, "GeoPackage")
    for number, (labels, xy, _, values) in enumerate(pieces):
        assert xy is not None
        table = pd.DataFrame(values, labels.map(label_text).rename(layout.label), columns)
        write_layer(path, "predictions", table, xy, layout.crs, append=number > 0)


def write_layer(
    path: Path,
    layer: str,
    table: pd.DataFrame,
    xy: np.ndarray,
    crs: Any,
    *,
    geometry: str = "geometry",
    append: bool = False,
) -> None:
    """Points in a GeoPackage, with the table's labels as their first column.

    The format's own two columns give way to the table's. A name that repeats an earlier one in all
    but case, which the format ignores, gets an underscore.
    """
    import geopandas
    import pyogrio

    # geopandas reads the points into a column "geometry", over any other of that name.
    wanted = [*map(str, table.columns), free_name(str(table.index.name or "index"), ["geometry"])]
    *columns, label, fid, geometry = distinct([*wanted, "fid", geometry])
    table = table.set_axis(columns, axis=1).rename_axis(label).reset_index()
    table[geometry] = geopandas.points_from_xy(*xy.T, crs=crs)
    points = geopandas.GeoDataFrame(table, geometry=geometry)
    options = {"FID": fid, "GEOMETRY_NAME": geometry}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_dataframe(points, path, layer, "GPKG", append=append, layer_options=options)


def write_raster(path: Path, layout: Layout, pieces: Iterable[Piece]) -> None:
    """A single-precision GeoTIFF with a named band for each column, and NaN for no data."""
    rasterio, grid, bands = require_rasterio(), layout.grid, len(layout.columns)
    assert grid is not None
    _check_width(layout, _MOST_BANDS, "GeoTIFF")
    profile = {"dtype": "float32", "nodata": np.nan, "interleave": "band", "blockysize": 1}
    with (
        rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
        rasterio.open(path, "w", "GTiff", count=bands, **vars(grid), **profile) as raster,
    ):
        raster.descriptions = _column_names(layout, "GeoTIFF")
        for row, runs in groupby(_runs(pieces, grid.width), key=lambda run: run[0]):
            line = np.full((bands, 1, grid.width), np.nan, np.float32)
            for _, columns, values in runs:
                line[:, 0, columns] = values.T.clip(max=np.finfo(np.float32).max)
            raster.write(line, window=((row, row + 1), (0, grid.width)))


def _runs(pieces: Iterable[Piece], width: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Cut pieces where a row of the raster ends: the row, its columns, and their values."""
    for _, _, cells, values in pieces:
        assert cells is not None
        ends = np.flatnonzero(np.diff(cells // width)) + 1
        for run, part in zip(np.split(cells, ends), np.split(values, ends), strict=True):
            yield int(run[0] // width), run % width, part


def _csv_cells(labels: Iterable[Any]) -> list[str]:
    texts = guarded(pd.DataFrame(index=pd.Index(map(label_text, labels), object))).index
    return [
        text if set(text).isdisjoint(',"\r\n') else '"' + text.replace('"', '""') + '"'
        for text in texts
    ]


def _column_names(layout: Layout, file: str) -> list[str]:
    spellings = respelled(layout.columns)
    note_respelled(spellings, file)
    return [spellings.get(name, name) for name in layout.columns]


def _check_width(layout: Layout, most: int, name: str) -> None:
    if len(layout.columns) > most:
        raise InputError(
            f"A {name} holds at most {most:,} columns, and this map has {len(layout.columns):,}. "
            "Write a .csv file instead."
        )
