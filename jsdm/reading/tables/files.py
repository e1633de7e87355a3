"""Open any kind of table file as a Sheet: text, a workbook, or a layer of geometries."""

import datetime
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from jsdm.common.decoding import read_text
from jsdm.common.labels import label_text
from jsdm.common.unpacking import check_file
from jsdm.common.wording import listing
from jsdm.community.coordinates import has_geometry, without_geometry
from jsdm.errors import InputError
from jsdm.reading.tables.delimited import find_separator, split_text
from jsdm.reading.tables.grid import Row, make_grid
from jsdm.reading.tables.header import find_table
from jsdm.reading.tables.sheet import Sheet

FilePath = str | os.PathLike[str]
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_LAYERS = (".gpkg", ".shp", ".geojson", ".json", ".fgb")


@dataclass(frozen=True)
class Opener:
    """Opens files with the user's settings, and keeps the notes that arise."""

    encoding: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is '.' or ',', not {self.decimal!r}.")

    def open(self, given: FilePath) -> Sheet:
        """Read a file. `book.xlsx#sites` names a workbook's sheet or a GeoPackage's layer."""
        path, part = _split_path(given)
        if path.suffix.lower() in _WORKBOOKS:
            return self._workbook(path, part)
        if path.suffix.lower() in _LAYERS:
            return self._layer(path, part)
        text = read_text(path, self.encoding, self.notes)
        separator = find_separator(text)
        grid = split_text(text, separator, path.name)
        del text
        sheet = find_table(grid, path.name, self.notes)
        return replace(sheet, decimal=self.decimal, usual_decimal=None if separator == ";" else ".")

    def from_frame(self, frame: pd.DataFrame, source: str) -> Sheet:
        """Treat a DataFrame as a file. Its index is a column, unless it only counts the rows."""
        if not isinstance(frame.index, pd.RangeIndex):
            frame = frame.rename_axis(frame.index.name or "").reset_index(allow_duplicates=True)
        rows = [list(frame.columns), *frame.itertuples(index=False)]
        return replace(
            find_table(make_grid(_as_text(rows), source), source, self.notes), decimal="."
        )

    def _workbook(self, path: Path, part: str | None) -> Sheet:
        from python_calamine import CalamineError, CalamineWorkbook

        check_file(path)
        try:
            with path.open("rb") as file:
                book = CalamineWorkbook.from_filelike(file)
            ends = {name: book.get_sheet_by_name(name).end or (0, 0) for name in book.sheet_names}
            tables = [name for name, end in ends.items() if min(end) > 0 or name == part]
            name = self._choose(tables or book.sheet_names, part, "sheet", path)
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        except (CalamineError, OSError) as error:
            raise InputError(
                f"Cannot read {path.name} as a workbook ({error}). Save it again as .xlsx or CSV."
            ) from None
        source = f"{path.name}#{part}" if part else path.name
        sheet = find_table(make_grid(_as_text(rows), source), source, self.notes)
        return replace(sheet, decimal=".")

    def _layer(self, path: Path, part: str | None) -> Sheet:
        import pyogrio

        check_file(path)
        try:
            layers = [str(name) for name, _ in pyogrio.list_layers(path)]
            frame = pyogrio.read_dataframe(path, layer=self._choose(layers, part, "layer", path))
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise InputError(f"Cannot read {path.name} as a map layer: {error}") from None
        table = without_geometry(frame)
        if table.columns.empty:
            table = pd.DataFrame({"row": range(1, len(frame) + 1)})
        sheet = self.from_frame(table, path.name)
        if not has_geometry(frame):
            return sheet
        return replace(sheet, geometry=frame.geometry.array[sheet.lines - 2])

    def _choose(self, names: Sequence[str], part: str | None, kind: str, path: Path) -> str:
        if not names or (part is not None and part not in names):
            raise InputError(f"{path.name} has no {kind} {part!r}. It has {listing(names, 20)}.")
        if part is None and len(names) > 1:
            self.notes.append(
                f"Read the first {kind} of {path.name}, {names[0]!r}. For another, write a path "
                f"such as '{path.name}#{names[1]}'."
            )
        return names[0] if part is None else part


def _split_path(given: FilePath) -> tuple[Path, str | None]:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"Expected the path of a file or a DataFrame, not {type(given).__name__}.")
    whole = os.path.expanduser(given)
    file, _, part = whole.rpartition("#")
    if file.lower().endswith(_WORKBOOKS + _LAYERS) and not os.path.exists(whole):
        return Path(file), part
    return Path(whole), None


def _as_text(rows: Iterable[Sequence[Any]]) -> Iterator[Row]:
    for number, row in enumerate(rows, start=1):
        yield number, [_cell_text(cell) for cell in row]


def _cell_text(cell: Any) -> str:
    if cell is None or cell is pd.NA or cell != cell:
        return "NA"
    if isinstance(cell, datetime.date):
        return cell.isoformat().removesuffix("T00:00:00")
    return label_text(cell)
