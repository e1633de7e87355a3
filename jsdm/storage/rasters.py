"""Covariates from GeoTIFF files, a band of rows at a time, and the grid that cells lie on."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jsdm.community.coordinates import same_crs
from jsdm.errors import InputError

SUFFIXES = (".tif", ".tiff")
RasterFiles = str | os.PathLike[str] | Mapping[str, str | os.PathLike[str]]

_MOST_CELLS_PER_SITE = 1000


@dataclass(frozen=True)
class Grid:
    """The shape of a raster, its affine transform and its CRS."""

    height: int
    width: int
    transform: Any
    crs: Any

    def centres(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of cells, which are numbered row by row."""
        row, column = (part + 0.5 for part in np.divmod(cells, self.width))
        a, b, c, d, e, f = self.transform[:6]
        return a * column + b * row + c, d * column + e * row + f

    def matches(self, other: Grid) -> bool:
        """Whether the two have the same cells, to a thousandth of a cell."""
        if (self.height, self.width) != (other.height, other.width):
            return False
        if not same_crs(self.crs, other.crs):
            return False
        corners = np.array([0, self.width - 1, self.height * self.width - 1])
        slack = 1e-3 * abs(self.transform.determinant) ** 0.5
        return np.allclose(self.centres(corners), other.centres(corners), rtol=0, atol=slack)


def require_rasterio() -> Any:
    """Import rasterio, or say how to install it."""
    try:
        import rasterio
    except ImportError as error:
        raise InputError(
            'GeoTIFF files need the rasters extra. Install it with: pip install "jsdm[rasters]"'
        ) from error
    return rasterio


def is_raster(source: object) -> bool:
    """Whether `source` names GeoTIFF files rather than a table."""
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in SUFFIXES
    return isinstance(source, Mapping)


class Rasters:
    """Named bands on one grid: those of one file, or one file for each name."""

    def __init__(self, files: RasterFiles, wanted: Sequence[str]) -> None:
        bands = _named_bands(files)
        lacking = [name for name in wanted if name not in bands]
        if lacking:
            raise InputError(
                f"No band is named {', '.join(map(repr, lacking))}; the bands are "
                f"{', '.join(map(repr, bands))}. Set each band's description to the name of its "
                "covariate, or give one file for each covariate."
            )
        self._bands = {name: bands[name] for name in wanted} or bands
        self.grid = _common_grid([path for path, _ in self._bands.values()])

    def chunks(self, cells: int) -> Iterator[pd.DataFrame]:
        """Tables of the cells that have every covariate, indexed by cell number."""
        rows = max(1, cells // self.grid.width)
        for top in range(0, self.grid.height, rows):
            bottom = min(top + rows, self.grid.height)
            window = ((top, bottom), (0, self.grid.width))
            table = pd.DataFrame(
                {name: _read_band(*band, window) for name, band in self._bands.items()},
                index=pd.RangeIndex(top * self.grid.width, bottom * self.grid.width, name="cell"),
            ).dropna()
            if len(table):
                yield table


def grid_of(xy: np.ndarray, crs: Any) -> tuple[Grid, np.ndarray]:
    """The regular grid that points lie on, and the cell of each."""
    (left, dx, column), (top, dy, row) = _lattice(xy[:, 0]), _lattice(-xy[:, 1])
    dx, dy = dx or dy or 1.0, dy or dx or 1.0
    height, width = int(row.max()) + 1, int(column.max()) + 1
    cells = row * width + column
    regular = np.allclose(xy, np.c_[left + column * dx, -top - row * dy], 0, 0.01 * min(dx, dy))
    if not regular or height * width > _MOST_CELLS_PER_SITE * len(xy):
        raise InputError(
            "The sites do not lie on a regular grid, so they cannot be written as GeoTIFF. "
            "Write a .gpkg or .csv file instead."
        )
    if len(np.unique(cells)) < len(cells):
        raise InputError(
            "Some sites share their coordinates, and a GeoTIFF holds one value for each cell. "
            "Keep one row for each place, or write a .gpkg or .csv file instead."
        )
    transform = require_rasterio().Affine(dx, 0, left - dx / 2, 0, -dy, dy / 2 - top)
    return Grid(height, width, transform, crs), cells


def _lattice(values: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The first value, the spacing (0 if there is only one value), and each value's step."""
    start, span = float(values.min()), float(np.ptp(values))
    if span == 0:
        return start, 0.0, np.zeros(len(values), dtype=int)
    gaps = np.diff(np.unique(values))
    smallest = gaps[gaps > 1e-7 * span].min()
    spacing = span / np.rint(gaps / smallest).sum()
    return start, spacing, np.rint((values - start) / spacing).astype(int)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    rasterio = require_rasterio()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check its name and folder.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            raster = rasterio.open(path, driver="GTiff")
        with raster:
            yield raster
    except rasterio.errors.RasterioIOError as error:
        raise InputError(f"{path} is damaged or is not a GeoTIFF. Export it again.") from error


def _named_bands(files: RasterFiles) -> dict[str, tuple[Path, int]]:
    if isinstance(files, Mapping):
        if not files:
            raise InputError("No GeoTIFF was given. Give one file for each covariate.")
        return {name: _only_band(Path(path)) for name, path in files.items()}
    path = Path(files)
    with _opened(path) as raster:
        names = [
            name or (path.stem if raster.count == 1 else f"band {number}")
            for number, name in enumerate(raster.descriptions, 1)
        ]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{path} has two bands named {name!r}. Rename one.")
    return {name: (path, number) for number, name in enumerate(names, 1)}


def _only_band(path: Path) -> tuple[Path, int]:
    with _opened(path) as raster:
        if raster.count != 1:
            raise InputError(
                f"{path} has {raster.count} bands, so it is unclear which holds the covariate. "
                "Give a file with one band."
            )
    return path, 1


def _common_grid(paths: Sequence[Path]) -> Grid:
    grids = []
    for path in paths:
        with _opened(path) as raster:
            grids.append(Grid(raster.height, raster.width, raster.transform, raster.crs))
        if not grids[0].matches(grids[-1]):
            raise InputError(
                f"{path} and {paths[0]} differ in extent, cell size or CRS. "
                "Resample them to one grid."
            )
    return grids[0]


def _read_band(path: Path, number: int, window: Any) -> np.ndarray:
    with _opened(path) as raster:
        values = raster.read(number, window=window, masked=True).astype(float).filled(np.nan)
        return values.ravel() * raster.scales[number - 1] + raster.offsets[number - 1]
