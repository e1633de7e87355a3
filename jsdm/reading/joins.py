"""Join site or trait tables to the responses: by label, by a column that they share, or by order.

Rows are chosen before their cells get types, so that a spare row stops nothing.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from jsdm.common.dates import holds_dates, read_dates
from jsdm.common.labels import (
    SAME_NAME,
    align,
    loose,
    match,
    mismatch,
    near,
    plain,
    repeated,
    texts,
)
from jsdm.common.wording import counted, joined, listing, source_of
from jsdm.community.columns import WRITTEN, as_quantity, settled
from jsdm.community.community import check_table
from jsdm.community.coordinates import has_geometry, without_geometry
from jsdm.errors import InputError
from jsdm.reading import label_columns
from jsdm.reading.columns import typed_table
from jsdm.reading.tables.frames import frame_sheet
from jsdm.reading.tables.sheet import Sheet

Opened: TypeAlias = Sheet | pd.DataFrame
Keys = dict[int, str]
"""Columns of a table to join, and the site columns that hold the same labels."""

INCIDENTAL = "incidental"
"""Marks, in `attrs`, the columns picked up from a list of records. Other tables outrank them."""
BY_ORDER = "by_order=True (--by-order)"


@dataclass(frozen=True)
class Rules:
    """What the user said about joining tables, and about their columns."""

    by_order: bool = False
    drop_incomplete: bool = False
    text_columns: Collection[str] = ()
    dates: str | None = None


class Side:
    """A table of "sites" or "traits", from a file or a DataFrame."""

    def __init__(self, table: Opened, what: str) -> None:
        self.table, self.what = table, what
        self.frame = table if isinstance(table, pd.DataFrame) else None
        if self.frame is not None:
            check_table(table, what, "site" if what == "sites" else "species")
        self.source = table.source if isinstance(table, Sheet) else source_of(table, what)

    def __len__(self) -> int:
        return len(self.table.codes if isinstance(self.table, Sheet) else self.table)

    @cached_property
    def sheet(self) -> Sheet:
        """The cells as text. Of a DataFrame: its index, and the columns that could be labels."""
        if isinstance(self.table, Sheet):
            return self.table
        frame = without_geometry(self.table)
        frame = frame.loc[:, [_could_be_labels(column) for _, column in frame.items()]]
        name = None if frame.index.name in frame.columns else frame.index.name
        return frame_sheet(frame.set_axis(pd.Index(frame.index.to_numpy(), name=name)), self.source)

    def label_column(self, wanted: pd.Index, notes: list[str]) -> int:
        """Find the column that holds the most of the wanted labels. An index comes first."""
        labels = texts(wanted)
        if self.frame is not None and self.sheet.share_of(labels, 0) >= 0.5:
            return 0
        found = label_columns.joining_column(self.sheet, labels, wanted.name, notes)
        return found if self.frame is None or self.sheet.share_of(labels, found) >= 0.5 else 0

    def sure_label_column(self) -> int | None:
        """Find a column that could be nothing but labels."""
        if self.frame is not None:
            return None if is_numbered(self.frame.index) else 0
        return label_columns.sure_column(self.sheet)

    def labels(self, column: int) -> pd.Index:
        """Give a column as labels, which may be empty or repeated."""
        if self.frame is not None and column == 0:
            return self.frame.index
        return pd.Index(self.sheet.text(column), name=self.sheet.header[column] or None)

    def take(
        self,
        rows: np.ndarray,
        labels: pd.Index,
        keys: Collection[int],
        rules: Rules,
        notes: list[str],
    ) -> pd.DataFrame:
        """Give some rows under new labels, without the columns that they were found by."""
        if self.frame is None:
            sheet = self.sheet.keep_rows(rows)
            columns = [j for j in label_columns.other_columns(self.sheet, None) if j not in keys]
            table = typed_table(sheet, columns, labels, notes, rules.text_columns)
        else:
            used = {self.sheet.header[j] for j in keys if j}
            table = self.frame.iloc[rows].set_axis(labels)
            table = table.drop(columns=[name for name in table.columns if str(name) in used])
            kept = {name: "category" for name in table.columns if name in rules.text_columns}
            table = table.astype(kept) if kept else table
            table.attrs["source"] = self.source
        return settled(table, self.what, notes, rules.dates)


class Joiner:
    """Gathers the columns of any number of tables under the responses' sites, or species.

    `labels` are those of the responses, and `kept` marks the ones that every table has a row for.
    Labels that are `made_up`, for a table that had none, match nothing.
    """

    def __init__(
        self,
        labels: pd.Index,
        what: str,
        responses: str,
        rules: Rules,
        notes: list[str],
        made_up: bool,
    ) -> None:
        self.labels, self.what, self.responses = labels, what, responses
        self.rules, self.notes = rules, notes
        self.noun = "site" if what == "sites" else "species"
        self.numbered = made_up or (rules.by_order and is_numbered(labels))
        self.kept = np.ones(len(labels), bool)
        self.names = labels
        self.parts: dict[int, pd.DataFrame] = {}

    def join(self, sides: Sequence[Side], own: pd.DataFrame | None) -> pd.DataFrame | None:
        """Join each table, and the responses' `own` columns. One may need another joined first."""
        if own is not None:
            self.parts[len(sides)] = own
        waiting = dict(enumerate(sides))
        while waiting:
            before = len(waiting)
            for place, side in list(waiting.items()):
                if (
                    part := self._joined(side, [s for s in waiting.values() if s is not side])
                ) is not None:
                    self.parts[place] = part
                    del waiting[place]
            if len(waiting) == before:
                place, side = waiting.popitem()
                self.parts[place] = self._by_label(side, side.label_column(self.labels, []))
        if not self.parts:
            return None
        table = _side_by_side([part for _, part in sorted(self.parts.items())], self.notes)
        table.attrs.pop(INCIDENTAL, None)
        return table.set_axis(self.names)

    def _joined(self, side: Side, others: list[Side]) -> pd.DataFrame | None:
        """Join a table if the columns so far allow it, and it need not wait for the `others`."""
        if side.frame is not None and side.frame.index.equals(self.labels) and not self.parts:
            return side.take(np.arange(len(side)), self.labels, (), self.rules, self.notes)
        found: list[str] = []
        if self.rules.by_order:
            column = side.sure_label_column()
        else:
            column = side.label_column(self.labels, found)
        fits = column is not None and side.sheet.share_of(texts(self.labels), column) >= 0.5
        fits = fits and not self.numbered
        keys = self._shared_columns(side)
        if keys and not (fits and column not in keys):
            return self._by_key(side, keys)
        if column is not None and any(self._names_units_in(o, side, column) for o in others):
            return None
        if self.rules.by_order and len(side) == len(self.labels):
            return self._by_order(side, column)
        if fits and column is not None:
            self.notes += found
            return self._by_label(side, column)
        keys = self._columns_with_its_labels(side)
        return self._by_key(side, keys) if keys else None

    def _names_units_in(self, other: Side, side: Side, column: int) -> bool:
        """Say whether a table's labels are plots in another, though sites may be numbered alike."""
        name = side.sheet.header[column]
        found = int(match([name], other.sheet.header)[0]) if name else -1
        if found < 0 or loose(name) == loose(str(self.labels.name)):
            return False
        own = other.sure_label_column() if self.numbered else other.label_column(self.labels, [])
        return found != own

    def _by_label(self, side: Side, column: int) -> pd.DataFrame:
        offered, wanted = side.labels(column), texts(self.labels)
        share = side.sheet.share_of(wanted, column)
        if self.numbered or (
            share < 0.5 and (self.rules.by_order or side.sure_label_column() is None)
        ):
            raise InputError(self._no_labels(side))
        rows = self._usable_rows(side, column, wanted)
        rows = rows[self._found(wanted, texts(offered[rows]), side, self.noun, self.kept)]
        self.names = self.names.rename(self.names.name or offered.name)
        return side.take(rows, self.labels, [column], self.rules, self.notes)

    def _by_order(self, side: Side, column: int | None) -> pd.DataFrame:
        if column is not None and not self.numbered:
            found = match(texts(self.labels), texts(side.labels(column)))
            if ((found >= 0) & (found != np.arange(len(side)))).any():
                self.notes.append(
                    f"{side.source} has the labels of {self.responses} in another order, so it is "
                    "joined by them."
                )
                return self._by_label(side, column)
        if column is not None and self.numbered and self.names.equals(self.labels):
            self.names = side.labels(column)
        self.notes.append(f"Joined {side.source} to {self.responses} by the order of its rows.")
        named = column is not None and label_columns.is_labels_by_name(side.sheet, column)
        keys = [column] if column is not None and (named or self.names is not self.labels) else []
        return side.take(np.arange(len(side)), self.labels, keys, self.rules, self.notes)

    def _by_key(self, side: Side, keys: Keys) -> pd.DataFrame:
        """Give each site the row of its plot. A site with no plot gets no values."""
        table, noun = self._so_far(), " and ".join(map(repr, keys.values()))
        complete = table[list(keys.values())].notna().all(axis=1).to_numpy()
        pairs = [self._key_labels(table[name][complete], side, j) for j, name in keys.items()]
        own, offered = (
            list(map("/".join, zip(*half, strict=True))) for half in zip(*pairs, strict=True)
        )
        units, distinct = pd.factorize(np.array(own, dtype=object))
        rows = np.arange(len(side))
        if len(keys) == 1:
            rows = self._usable_rows(side, next(iter(keys)), list(distinct))
        kept = np.ones(len(distinct), bool)
        rows = rows[self._found(list(distinct), [offered[i] for i in rows], side, "value", kept)]
        self.kept[complete] &= kept[units]
        self.notes.append(f"Joined {side.source} to the sites by {noun}.")
        part = side.take(rows, pd.Index(distinct), keys, self.rules, self.notes)
        unit_of = np.full(len(table), -1)
        unit_of[complete] = units
        return part.reset_index(drop=True).reindex(unit_of).set_axis(self.labels)

    def _key_labels(self, own: pd.Series, side: Side, column: int) -> tuple[list[str], list[str]]:
        offered = pd.Series(side.sheet.text(column), name=own.name)
        if holds_dates(own):
            order = self.rules.dates or self._so_far().attrs.get(WRITTEN, {}).get(str(own.name))
            dated = read_dates(offered, order, expected=True)
            offered = offered if dated is None or dated.values is None else dated.values
        elif own.dtype.kind == "f" and (quantity := as_quantity(offered)):
            offered = quantity[0]
        return texts(own), texts(offered)

    def _found(
        self, wanted: list[str], offered: list[str], side: Side, noun: str, kept: np.ndarray
    ) -> np.ndarray:
        """Give each wanted label's row. One with none is an error, or is unmarked in `kept`."""
        positions = match(wanted, offered)
        if (lost := positions < 0).any():
            spare = [offered[i] for i in np.setdiff1d(np.arange(len(offered)), positions)]
            unmatched = [wanted[i] for i in np.flatnonzero(lost)]
            problem = mismatch(unmatched, spare, noun, self.responses, side.source)
            if noun == "species" and not lost.all() and _look_misnamed(unmatched, spare):
                raise InputError(f"{problem} {SAME_NAME}")
            if lost.all() or not self.rules.drop_incomplete:
                raise InputError(f"{problem} {self._remedy(side, bool(lost.all()))}")
            self.notes.append(f"{problem} Each {self.noun} with no match is left out.")
            kept &= ~lost
        found = [label for label, position in zip(wanted, positions, strict=True) if position >= 0]
        self.notes += align(
            found, offered, noun=noun, wanted_in=self.responses, offered_in=side.source
        )[1]
        return np.where(lost, positions[~lost][0], positions)

    def _remedy(self, side: Side, none_match: bool) -> str:
        fix = SAME_NAME
        if not none_match:
            return (
                f"{fix} To leave out what has no row, use drop_incomplete=True (--drop-incomplete)."
            )
        if len(side) == len(self.labels):
            return f"{fix} If the rows are in the same order, join them with {BY_ORDER}."
        return fix

    def _no_labels(self, side: Side) -> str:
        problem = f"{side.source} has no labels in common with {self.responses}."
        if side.frame is not None and isinstance(side.frame.index, pd.RangeIndex):
            problem += f" Its index is only row numbers: use set_index on the {self.noun} column."
        if len(side) == len(self.labels):
            return (
                f"{problem} Add a column of {self.noun} labels to both or, if the rows are in the "
                f"same order, join them with {BY_ORDER}."
            )
        return (
            f"{problem} It has {counted(len(side), 'row')} for "
            f"{counted(len(self.labels), self.noun)}, so the two cannot be joined by order. "
            f"Add a column of {self.noun} labels to both."
        )

    def _usable_rows(self, side: Side, column: int, wanted: list[str]) -> np.ndarray:
        """Pass over spare rows whose labels are empty or repeated."""
        offered = pd.Index(texts(side.labels(column)), dtype=object)
        odd = np.asarray((offered == "") | offered.duplicated(keep=False))
        if not odd.any():
            return np.arange(len(side))
        needed = set(map(loose, wanted))
        if twice := [label for label in repeated(offered[odd]) if loose(label) in needed]:
            lines = ", ".join(map(str, side.sheet.lines[offered == twice[0]][:5]))
            raise InputError(
                f"{side.source} has more than one row called {listing(twice)} in column "
                f"{side.sheet.header[column] or 1!r} (lines {lines}). Keep one row for each."
            )
        self.notes.append(
            f"Left out {counted(int(odd.sum()), 'spare row')} of {side.source} whose label is "
            f"empty or repeated, from line {side.sheet.lines[odd][0]}."
        )
        return np.flatnonzero(~odd)

    def _so_far(self) -> pd.DataFrame:
        return _side_by_side([part for _, part in sorted(self.parts.items())], [])

    def _shared_columns(self, side: Side) -> Keys:
        """Find the column, or the several, that a table shares and that tells its rows apart."""
        if not self.parts:
            return {}
        sheet, table = side.sheet, self._so_far()
        names = [name for name, column in table.items() if _could_be_labels(column)]
        found = match(sheet.header, texts(names))
        shared = {
            j: names[at] for j, at in enumerate(found) if at >= 0 and not sheet.is_measured(j)
        }
        first = int(label_columns.has_row_numbers(sheet))
        for j, name in shared.items():
            if sheet.is_distinct(j):
                return {j: name}
        if len(shared) > 1 and not pd.DataFrame(sheet.codes[:, list(shared)]).duplicated().any():
            return shared
        by_unit = len(side) < len(self.labels) and first in shared and not self.rules.by_order
        return {first: shared[first]} if by_unit else {}

    def _columns_with_its_labels(self, side: Side) -> Keys:
        """Find the one site column whose classes are a table's labels, under another name."""
        column = side.sure_label_column()
        if not self.parts or column is None:
            return {}
        table = self._so_far()
        names = [
            name
            for name, own in table.items()
            if own.dtype.kind not in "iufb"
            and side.sheet.share_of(texts(own.dropna().unique()), column) > 0.5
        ]
        return {column: names[0]} if len(names) == 1 else {}


def is_numbered(labels: pd.Index) -> bool:
    """Say whether labels only count the rows, or the columns of a file with no header."""
    if isinstance(labels, pd.RangeIndex):
        return True
    numbers = [label.removeprefix("V") for label in texts(labels)]
    if labels.name is not None or not all(map(str.isdecimal, numbers)):
        return False
    return bool((np.diff(list(map(int, numbers))) == 1).all())


def _look_misnamed(unmatched: list[str], spare: list[str]) -> bool:
    """Say whether every spare row could be one of the species that lack a row, renamed."""
    genera = {plain(name).partition(" ")[0] for name in unmatched}
    return 0 < len(spare) <= len(unmatched) and all(
        plain(name).partition(" ")[0] in genera or near(name, unmatched) for name in spare[:20]
    )


def _could_be_labels(column: pd.Series) -> bool:
    return column.dtype.kind != "f" or bool((column.dropna() % 1 == 0).all())


def _side_by_side(parts: list[pd.DataFrame], notes: list[str]) -> pd.DataFrame:
    """Put tables with the same rows together. A column that two have must be the same in both."""
    if len(parts) == 1:
        return parts[0]
    columns: dict[object, pd.Series] = {}
    sources: dict[object, str] = {}
    for part in parts:
        for name, column in without_geometry(part).items():
            if name not in columns:
                columns[name], sources[name] = column, part.attrs["source"]
            else:
                try:
                    both = sources[name], part.attrs["source"]
                    columns[name] = _agreed(columns[name], column, *both)
                except InputError as error:
                    if not part.attrs.get(INCIDENTAL):
                        raise
                    notes.append(f"{error} Until then, the one in {sources[name]} is used.")
    table = pd.DataFrame(columns, index=parts[0].index)
    if layers := [part for part in parts if has_geometry(part)]:
        table = type(layers[0])(table, geometry=layers[0].geometry.array)
        notes += [f"The coordinates are those of {layers[0].attrs['source']}."] * (len(layers) > 1)
    table.attrs["source"] = joined(dict.fromkeys(part.attrs["source"] for part in parts))
    if written := {k: v for part in parts for k, v in part.attrs.get(WRITTEN, {}).items()}:
        table.attrs[WRITTEN] = written
    return table


def _agreed(first: pd.Series, second: pd.Series, *sources: str) -> pd.Series:
    both = (first.notna() & second.notna()).to_numpy()
    a, b = (np.array(texts(column[both]), dtype=object) for column in (first, second))
    for row in np.flatnonzero(a != b):
        if loose(a[row]) != loose(b[row]):
            raise InputError(
                f"{joined(sources)} both have {str(first.name)!r}, and it is {a[row]!r} in one and "
                f"{b[row]!r} in the other for {str(first.index[both][row])!r}. Keep one, or "
                "rename one."
            )
    return first if first.count() >= second.count() else second
