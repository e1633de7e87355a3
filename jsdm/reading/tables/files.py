"""Open any kind of table file as a Sheet."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import PurePosixPath

import pandas as pd

from jsdm.common.decoding import decode, read_text
from jsdm.common.limits import MOST_SITES
from jsdm.common.unpacking import File, split_path
from jsdm.common.wording import listing
from jsdm.community.coordinates import has_geometry, without_geometry
from jsdm.errors import InputError
from jsdm.reading.r_stream import SIGNATURE
from jsdm.reading.tables import parts
from jsdm.reading.tables.delimited import find_separator, split_text
from jsdm.reading.tables.frames import GLANCED_ROWS, Glance, frame_sheet, parquet_frame
from jsdm.reading.tables.header import find_table
from jsdm.reading.tables.r_tables import r_frame, r_tables
from jsdm.reading.tables.sheet import Sheet
from jsdm.reading.tables.text_size import TextSize
from jsdm.reading.tables.workbooks import Workbook

FilePath = str | os.PathLike[str]
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_LAYERS = (".gpkg", ".shp", ".geojson", ".json", ".fgb")
_R_FILES = (".rdata", ".rda", ".rds")
_BESIDE_TABLES = (".shx", ".dbf", ".prj", ".cpg", ".xml", ".md", ".pdf", ".r", ".nwk", ".tre")


@dataclass(frozen=True)
class _Holder:
    """A file of several tables: what they are called, and how to open one under a name."""

    kind: str
    names: Sequence[str]
    open: Callable[[str, str, Glance | None], Sheet] | None = None  #: not for an archive's files
    holds_table: Callable[[str], bool] | None = None  #: given where the first table is the default


@dataclass(frozen=True)
class Opener:
    """Opens files with the user's settings, and keeps the notes that arise."""

    encoding: str | None = None
    decimal: str | None = None
    header: bool = True
    notes: list[str] = field(default_factory=list)
    _holders: dict[File, _Holder | None] = field(default_factory=dict)
    _taken: dict[tuple[File, str], str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is '.' or ',', not {self.decimal!r}.")
        if not isinstance(self.header, bool):
            raise InputError(f"header is True or False, not {self.header!r}.")

    def open(self, given: FilePath, role: str, glance: Glance | None = None) -> list[Sheet]:
        """Read the table for a role. One file may hold several site tables.

        What follows a # names a sheet, a layer, an R object or a file in a zip archive.
        """
        if not isinstance(given, str | os.PathLike):
            raise InputError(
                f"Expected the path of a file or a DataFrame, not {type(given).__name__}."
            )
        path, part = split_path(given)
        return self._open(File(path), part, role, glance)

    def also_holds(self, given: object, role: str) -> bool:
        """Say whether a file that was given whole has a table named for another role."""
        if not isinstance(given, str | os.PathLike):
            return False
        path, part = split_path(given)
        holder = None if part else self._holders.get(File(path))
        names = parts.parts_for(role, holder.names) if holder else []
        return any(self._taken.get((File(path), name), role) == role for name in names)

    def _open(self, file: File, part: str | None, role: str, glance: Glance | None) -> list[Sheet]:
        if file not in self._holders:
            self._holders[file] = self._holder(file)
        holder = self._holders[file]
        if holder is None:
            if part is not None:
                raise InputError(f"{file.name} is one table. Leave out '#{part}'.")
            if file.start(4) == b"PAR1":
                return [frame_sheet(parquet_frame(file, glance), file.name, glance)]
            return [self._text(file, glance)]
        if holder.open is None:
            part, _, inner = (part or "").partition("#")
            members = self._choose(holder, file, part or None, role)
            opened = (self._open(File(file.path, m), inner or None, role, glance) for m in members)
            return [sheet for sheets in opened for sheet in sheets]
        names = self._choose(holder, file, part, role)
        several = part is not None or len(holder.names) > 1
        return [holder.open(n, f"{file.name}#{n}" if several else file.name, glance) for n in names]

    def _choose(self, holder: _Holder, file: File, part: str | None, role: str) -> list[str]:
        names, kind = holder.names, holder.kind
        if not names:
            raise InputError(f"{file.name} holds no table.")
        if part is not None or len(names) == 1:
            only = names[0] if part is None else parts.named_part(names, part, kind, file.name)
            self._taken.setdefault((file, only), role)
            return [only]
        free = [name for name in names if self._taken.get((file, name), role) == role]
        found = [name for name in parts.parts_for(role, names) if name in free]
        which = kind
        if not found and holder.holds_table and len(free) == len(names):
            found, which = [parts.unnamed_part(names, holder.holds_table)], f"first {kind}"
        elif not found and role == parts.RESPONSES:
            found = parts.species_part(names)
        if not found or (len(found) > 1 and role != parts.SITES and not holder.holds_table):
            taken = f" {listing(set(names) - set(free))} is in use already." * (free != list(names))
            raise InputError(
                f"{file.name} holds {listing(names, 20)}.{taken} Say which {kind} has the {role}, "
                f"as in '{file.name}#{(found or free or names)[0]}'."
            )
        found = found if role == parts.SITES else found[:1]
        which += "s" * (len(found) > 1)
        self._taken.update({(file, name): role for name in found})
        others = [name for name in parts.unclaimed(free) if name not in found]
        hint = f" For another, write a path such as '{file.name}#{others[0]}'." if others else ""
        self.notes.append(
            f"Read the {role} from the {which} {listing(found)} of {file.name}.{hint}"
        )
        return found

    def _holder(self, file: File) -> _Holder | None:
        start = file.start()
        if file.suffix in _WORKBOOKS:
            return self._workbook(file)
        if file.suffix in _LAYERS:
            return self._layers(file)
        if file.suffix in _R_FILES or SIGNATURE.match(start):
            return self._r_file(file)
        if not start.startswith(b"PK") or file.member is not None or start[2:3] > b"\5":
            return None
        members = file.members()
        if "xl/workbook.xml" in members:
            return self._workbook(file)
        tables = [m for m in members if PurePosixPath(m.lower()).suffix not in _BESIDE_TABLES]
        return _Holder("file", tables)

    def _text(self, file: File, glance: Glance | None) -> Sheet:
        @cache
        def first_rows(start: bytes) -> Sheet:
            lines = decode(start, file.name, self.encoding, []).splitlines(keepends=True)
            return self._split("".join(lines[:GLANCED_ROWS]), file.name, [])

        def on_many(start: bytes, lines: int) -> None:
            if glance is not None and b"\0" not in start[:200]:
                head = first_rows(start)
                if lines - int(head.lines[0]) >= MOST_SITES:
                    glance(head)

        watch = TextSize(file.name, on_many)
        return self._split(read_text(file, self.encoding, self.notes, watch), file.name, self.notes)

    def _split(self, text: str, source: str, notes: list[str]) -> Sheet:
        separator = find_separator(text)
        grid = split_text(text, separator, source)
        del text
        sheet = find_table(grid, source, notes, self.header)
        return replace(sheet, decimal=self.decimal, usual_decimal=None if separator == ";" else ".")

    def _workbook(self, file: File) -> _Holder:
        book = Workbook(file)

        def sheet(name: str, source: str, _: Glance | None) -> Sheet:
            grid, merged = book.cells(name, source)
            return replace(find_table(grid, source, self.notes, self.header, merged), decimal=".")

        return _Holder("sheet", book.names, sheet, book.holds_table)

    def _r_file(self, file: File) -> _Holder:
        tables = r_tables(file)

        def sheet(name: str, source: str, glance: Glance | None) -> Sheet:
            frame = r_frame(tables[name], source, self.notes)
            has_header = frame.attrs.pop("has_header", True)
            return replace(frame_sheet(frame, source, glance), has_header=has_header)

        return _Holder("table", list(tables), sheet)

    def _layers(self, file: File) -> _Holder:
        import pyogrio

        path = str(file.path)
        if file.member is not None:
            size, stem = 0, PurePosixPath(file.member).with_suffix("")
            for member in File(file.path).members():
                if PurePosixPath(member).with_suffix("") == stem:
                    size = File(file.path, member).measure(before=size)
            path = f"/vsizip/{{{file.path.resolve()}}}/{file.member}"
        elif file.path.suffix.lower() not in _LAYERS:
            raise InputError(f"{file.name} is a compressed map layer. Unpack it, or use a zip.")
        damage = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError)

        def sheet(name: str, source: str, _: Glance | None) -> Sheet:
            try:
                frame = pyogrio.read_dataframe(path, layer=name)
            except damage as error:
                raise InputError(f"Cannot read {file.name} as a map layer: {error}") from None
            table = without_geometry(frame)
            if table.columns.empty:
                table = pd.DataFrame({"row": range(1, len(frame) + 1)})
            geometry = frame.geometry.array if has_geometry(frame) else None
            return replace(frame_sheet(table, source), geometry=geometry)

        try:
            names = [str(name) for name, _ in pyogrio.list_layers(path)]
        except damage as error:
            raise InputError(f"Cannot read {file.name} as a map layer: {error}") from None
        return _Holder("layer", names, sheet, lambda _: True)
