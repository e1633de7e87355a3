"""Read new sites, or folds, so that their columns mean what they meant in fitting."""

from collections.abc import Collection, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from jsdm.common.dates import ORDERS, holds_dates, read_dates
from jsdm.common.labels import label_text, match, split_names, texts
from jsdm.common.numbers import MISSING, Readings
from jsdm.common.problems import Problems
from jsdm.common.wording import listing, no_such_column, source_of
from jsdm.community.columns import NO_CLASS, WRITTEN, as_quantity
from jsdm.community.community import Community
from jsdm.community.coordinates import has_geometry, is_geographic, usual_pair
from jsdm.errors import InputError, note
from jsdm.reading import label_columns
from jsdm.reading.columns import typed_table
from jsdm.reading.tables.files import Opener
from jsdm.reading.tables.header import NO_HEADER, numbered_names
from jsdm.reading.tables.parts import SITES, TRAITS


def read_sites(
    sites: Any,
    like: Community | None = None,
    *,
    needed: Collection[str] | None = None,
    units: Collection[str] = (),
    coordinates: str | Sequence[str] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a file or take a DataFrame. Rows of a file with no label column are numbered from 1.

    Columns take the names, types and spellings that they have in the community `like`. It is an
    error if one that is `needed` cannot; by default all are. Those that only name `units` may
    hold any label. `coordinates` names the columns that stand for the community's own.
    """
    notes: list[str] = []
    given = [] if coordinates is None else split_names(coordinates)
    if not isinstance(sites, pd.DataFrame):
        sites = _from_file(sites, like, given, Opener(encoding, decimal, _has_header(like), notes))
    if like is not None:
        sites = _placed(sites, like, given, notes)
        sites = _following(sites, like.sites, needed, units, notes)
    for text in dict.fromkeys(notes):
        note(text)
    return sites  # type: ignore[no-any-return]


def read_traits(traits: Any, like: Community, needed: Collection[str]) -> pd.DataFrame:
    """Read the traits of new species in the same way."""
    notes: list[str] = []
    table = _following(read_sites(traits), like.traits, needed, (), notes)
    for text in notes:
        note(text)
    return table


def read_square(path: Any) -> pd.DataFrame:
    """Read a table of units by units, whose first column holds their labels."""
    notes: list[str] = []
    sheet = Opener(None, None, True, notes).open(path, TRAITS)[0]
    columns = label_columns.other_columns(sheet, 0)
    return typed_table(sheet, columns, sheet.labels(0), notes, [])


def _has_header(like: Community | None) -> bool:
    """New sites for a fit to files with no header need none either."""
    names = [] if like is None else texts(like.sites.columns)
    return not names or names != numbered_names(len(names))


def _from_file(
    path: Any, like: Community | None, places: list[str], opener: Opener
) -> pd.DataFrame:
    try:
        sheet = opener.open(path, TRAITS if like is None else SITES)[0]
    except InputError as error:
        raise InputError(str(error).replace(NO_HEADER, "Add a line of names.")) from None
    fitted = None if like is None else like.sites
    places = places or usual_pair(sheet.header, False) or usual_pair(sheet.header, True) or []
    label = label_columns.optional_column(sheet, fitted, places)
    classes = []
    if fitted is not None:
        found = match(sheet.header, texts(fitted.columns))
        is_text = [dtype.kind not in "iuf" for dtype in fitted.dtypes]
        classes = [
            name for name, j in zip(sheet.header, found, strict=True) if j >= 0 and is_text[j]
        ]
    columns = label_columns.other_columns(sheet, label)
    return typed_table(sheet, columns, sheet.labels(label), opener.notes, classes)


def _placed(table: pd.DataFrame, like: Community, given: list[str], notes: list[str]) -> Any:
    """Copy the table's coordinates to columns with the names that they had in fitting."""
    names, columns, source = like.coordinate_names, texts(table.columns), source_of(table, "sites")
    if given and (names is None or len(given) not in (2, len(names))):
        raise InputError("coordinates takes two columns, east then north, for a fit that has them.")
    if absent := [name for name in given if name not in columns]:
        raise InputError(*(no_such_column(name, columns, source) for name in absent))
    if names is None or not given and (has_geometry(table) or (match(names, columns) >= 0).any()):
        return table
    if not given:
        free = [name for name in columns if name not in texts(like.sites.columns)]
        given = usual_pair(free, is_geographic(like.crs)) or []
        notes += [f"Took {listing(given)} of {source} as the coordinates."] * bool(given)
    own = (table.iloc[:, columns.index(name)] for name in given)
    return table.assign(**dict(zip(names, own, strict=False)))


def _following(
    table: pd.DataFrame,
    fitted: pd.DataFrame,
    needed: Collection[str] | None,
    units: Collection[str],
    notes: list[str],
) -> pd.DataFrame:
    source, written = source_of(table, "sites"), fitted.attrs.get(WRITTEN, {})
    table = table.copy(deep=False)
    if fitted.index.name in units and fitted.index.name not in fitted.columns:
        fitted = fitted.reset_index()
    for name in set(units) & {table.index.name} - set(table.columns):
        table[name] = table.index
    names, problems = list(table.columns), Problems()
    for position, j in enumerate(match(texts(names), texts(fitted.columns))):
        if j < 0:
            continue
        model = fitted.iloc[:, j]
        name, is_unit = str(model.name), str(model.name) in units
        is_needed = needed is None or name in needed
        if not (is_needed or is_unit):
            continue
        if name != str(names[position]):
            notes.append(f"Took the column {names[position]!r} of {source} as {name!r}.")
            names[position] = model.name
        column = _Column(table.iloc[:, position], f"{source}: column {name!r}", notes)
        with problems.collect():
            table.isetitem(position, column.like(model, written.get(name), is_needed))
    problems.raise_any()
    table.columns = pd.Index(names)
    return table


class _Column:
    """A column of new sites."""

    def __init__(self, cells: pd.Series, where: str, notes: list[str]) -> None:
        self.cells, self.where, self.notes = cells, where, notes

    def like(self, model: pd.Series, written: str | None, strict: bool) -> Any:
        """Give the cells in the fitted column's type. If not `strict`, any label will do."""
        if self.cells.isna().all():
            return self.cells
        if holds_dates(model) or ((strict or written) and model.dtype.kind in "iuf"):
            if self.cells.dtype.kind not in "iufbM":
                self.cells = _emptied(self.cells.astype(object), ())
            return self._dates(written, strict) if holds_dates(model) else self._numbers(written)
        return self._classes(texts(model.dropna().unique()))

    def _dates(self, order: str | None, strict: bool) -> Any:
        dated = read_dates(self.cells, order, expected=True)
        if dated is not None and dated.values is not None:
            if dated.order:
                self.notes.append(f"{self.where} is read as dates, {ORDERS[dated.order]}.")
            return dated.values
        is_text = not Readings.of(texts(self.cells.dropna().iloc[:50])).is_number.any()
        if dated is None and not strict and is_text or self.cells.isna().all():
            return self.cells
        problem = dated.problem if dated else f"has {self._named(self.cells.notna().to_numpy())}"
        raise InputError(
            f"{self.where} held dates in fitting, and here {problem}. Write dates as 2014-05-31."
        )

    def _numbers(self, unit: str | None) -> Any:
        if self.cells.dtype.kind in "iufb":
            return self.cells
        quantity = as_quantity(self.cells)
        if quantity is not None and quantity[1] == unit:
            return quantity[0]
        rows, distinct = pd.factorize(self.cells)
        values = np.append(Readings.of(texts(distinct)).point, np.nan)[rows]
        if (bad := (rows >= 0) & ~np.isfinite(values)).any():
            raise InputError(
                f"{self.where} should hold numbers{f' in {unit!r}' * bool(unit)}, but has "
                f"{self._named(bad)}. Write a plain number there, or leave the cell empty."
            )
        return values

    def _classes(self, known: list[str]) -> Any:
        """Spell each class as in fitting, where one fitted class alone could be meant."""
        cells = self.cells
        if cells.dtype.kind not in "iufbM":
            cells = _emptied(cells.astype(object), known)
        rows, distinct = pd.factorize(cells)
        words = texts(distinct)
        found = match(words, known, once=False)
        spelled = [known[j] if j >= 0 else word for word, j in zip(words, found, strict=True)]
        if pairs := [(a, b) for a, b in zip(words, spelled, strict=True) if a != b]:
            examples = ", ".join(f"{a!r} as {b!r}" for a, b in pairs[:3])
            self.notes.append(f"{self.where}: took {examples}{' and so on' * (len(pairs) > 3)}.")
        elif cells.dtype.kind in "iufbM":
            return cells
        return np.array([*spelled, None], dtype=object)[rows]

    def _named(self, chosen: np.ndarray) -> str:
        row = int(chosen.argmax())
        rest = f" and {chosen.sum() - 1:,} more" if chosen.sum() > 1 else ""
        return f"{label_text(self.cells.iloc[row])!r} in row {str(self.cells.index[row])!r}{rest}"


def _emptied(cells: pd.Series, classes: Collection[str]) -> pd.Series:
    """Empty the cells that say "no value", unless that was a class in fitting."""
    words = [word for word in cells.dropna().unique() if isinstance(word, str)]
    empty = {word for word in words if word.strip().casefold() in MISSING | NO_CLASS} - set(classes)
    return cells.mask(cells.isin(empty)) if empty else cells
