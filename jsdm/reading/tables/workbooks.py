"""The sheets of a workbook, as grids of cells."""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

from jsdm.common.limits import check_cells, check_unpacked
from jsdm.common.unpacking import File
from jsdm.errors import InputError
from jsdm.reading.tables.frames import cell_text
from jsdm.reading.tables.grid import Grid, make_grid
from jsdm.reading.tables.header import Merged

_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c (?:[^>]* )?r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_FEW_CELLS = 500_000
_PIECE = 1_000_000


class Workbook:
    """An open workbook. A sheet is loaded only when it is asked for."""

    def __init__(self, file: File) -> None:
        from python_calamine import CalamineWorkbook

        self.name, self._data = file.name, file.read()
        self._loaded: tuple[str, Any] | None = None
        with self._reading():
            self._archive = None
            if self._data.startswith(b"PK"):
                self._archive = zipfile.ZipFile(io.BytesIO(self._data))
                self._check_packing(self._archive)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(self._data))
        self.names: list[str] = self._book.sheet_names

    def holds_table(self, name: str) -> bool:
        """Say whether a sheet has more than one row and column, which a cover page has not."""
        return bool(min(self._sheet(name).end or (0, 0)) > 0)

    def cells(self, name: str, source: str) -> tuple[Grid, Merged]:
        """Give a sheet's cells, and the blocks of them that are merged."""
        sheet = self._sheet(name)
        check_cells(sheet.height, sheet.width, 0, source)
        rows = enumerate(sheet.to_python(skip_empty_area=False), start=1)
        filled = ((n, list(map(cell_text, row))) for n, row in rows if row.count("") < len(row))
        return make_grid(filled, source), sheet.merged_cell_ranges or ()

    def _sheet(self, name: str) -> Any:
        if self._loaded is None or self._loaded[0] != name:
            with self._reading():
                if self._archive is not None and "xl/workbook.xml" in self._archive.namelist():
                    _check_extent(self._archive, name, f"{self.name}#{name}")
                self._loaded = name, self._book.get_sheet_by_name(name)
        return self._loaded[1]

    def _check_packing(self, archive: zipfile.ZipFile) -> None:
        """Hold the declared sizes to the limits, and then the members to their declared sizes."""
        check_unpacked(sum(m.file_size for m in archive.infolist()), len(self._data), self.name)
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(f"{damaged} is damaged")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        from python_calamine import CalamineError

        damage = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, EOFError)
        try:
            yield
        except (CalamineError, OSError, RuntimeError, *damage) as error:
            raise InputError(
                f"Cannot read {self.name} as a workbook ({error}). Save it again as .xlsx or CSV."
            ) from None


def _check_extent(archive: zipfile.ZipFile, name: str, source: str) -> None:
    """Refuse a sheet with a stray far cell, since everything up to it would be laid out."""
    member = archive.getinfo(_member_of(archive, name))
    rows: set[bytes] = set()
    columns: set[bytes] = set()
    lowest = rightmost = (b"A", b"1")
    with archive.open(member) as stream:
        text = stream.read(_PIECE)
        if declared := _DIMENSION.search(text):
            height, width = int(declared[2]), _column_number(declared[1])
            if height * width <= max(_FEW_CELLS, member.file_size / 10):
                return check_cells(height, width, 0, source)
        while text:
            more = stream.read(_PIECE)
            if cells := _FILLED_CELL.findall(text + more[:200]):
                columns.update(letters := dict(cells))
                rows.update(row for _, row in cells)
                lowest = max(lowest, cells[-1], key=lambda cell: int(cell[1]))
                rightmost = max(rightmost, *letters.items(), key=lambda c: _column_number(c[0]))
            text = more
    height, width = int(lowest[1]), _column_number(rightmost[0])
    if height * width > max(_FEW_CELLS, 10 * len(rows) * len(columns)):
        stray = lowest if height * len(columns) > width * len(rows) else rightmost
        raise InputError(
            f"{source} has a value in cell {b''.join(stray).decode()}, far from the rest of the "
            "sheet. Delete it, or copy the table to a new sheet."
        )
    return check_cells(height, width, 0, source)


def _member_of(archive: zipfile.ZipFile, name: str) -> str:
    book, links = (
        ElementTree.fromstring(archive.read(part))
        for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    sheet = {entry.get("name"): entry for entry in book.iterfind(".//{*}sheet")}[name]
    link = {key.rpartition("}")[2]: value for key, value in sheet.items()}["id"]
    return posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
