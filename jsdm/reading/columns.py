"""Give each column of a sheet its type: numbers, or classes."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.dates import read_dates
from jsdm.common.labels import look_alikes
from jsdm.common.numbers import DASHES, MISSING, stray_text, without_unit
from jsdm.common.wording import listing
from jsdm.community.columns import without_placeholders
from jsdm.reading.tables.sheet import NUMBERED, Sheet

_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")
"""Digits that a number would not keep: a leading zero, or more than a float holds."""
_NO_NUMBER = MISSING | DASHES


def typed_table(
    sheet: Sheet,
    columns: Sequence[int],
    labels: pd.Index,
    notes: list[str],
    text_columns: Collection[str] = (),
) -> pd.DataFrame:
    """Make a DataFrame of some columns.

    Text among numbers is kept beside them, and is an error once a model uses the column.
    """
    data: dict[str, Any] = {}
    for position in columns:
        column, name = _Column(sheet, position, labels, notes), sheet.header[position] or NUMBERED
        data[name] = (
            pd.Categorical(column.words_but({""})) if name in text_columns else column.typed()
        )
    table = pd.DataFrame(data, index=labels)
    if sheet.geometry is not None:
        import geopandas

        table = geopandas.GeoDataFrame(table, geometry=sheet.geometry)
    table.attrs["source"] = sheet.source
    return table


class _Column:
    """One column's distinct words, and the position of each row among them."""

    def __init__(self, sheet: Sheet, position: int, labels: pd.Index, notes: list[str]) -> None:
        self.sheet, self.position, self.labels, self.notes = sheet, position, labels, notes
        self.distinct, self.rows = np.unique(sheet.codes[:, position], return_inverse=True)
        self.words = sheet.words[self.distinct]
        self.is_number = sheet.readings.is_number[self.distinct]
        self.known = self.is_number.copy()
        self.known[~self.known] = [w.casefold() not in _NO_NUMBER for w in self.words[~self.known]]
        self.where = f"{sheet.source}: column {sheet.header[position]!r}"

    def typed(self) -> Any:
        """Take the type from the file if it has types, and else from the cells."""
        if (declared := self.sheet.classes.get(self.sheet.header[self.position])) is not None:
            return self._factor(declared)
        known = self.words[self.known]
        code = next(filter(_CODE.fullmatch, known), None)
        coded = code is not None and not any(mark in word for word in known for mark in ".,")
        if self.is_number[self.known].all():
            if not coded:
                return self._numbers()
            if self._are_dates():
                return self.words_but(_NO_NUMBER)
            self.notes.append(f"{self.where} has codes such as {code!r}, and is kept as text.")
            return pd.Categorical(self.words_but(_NO_NUMBER))
        if without_unit(known) or stray_text(self.words[self.rows[self.known[self.rows]]]) is None:
            if alike := look_alikes(known):
                self.notes.append(f"{self.where} has classes that look alike: {listing(alike)}.")
            return self.words_but(MISSING | {""})
        return self.words_but(_NO_NUMBER) if coded else self._numbers()

    def words_but(self, missing: Collection[str]) -> np.ndarray:
        """Give text, with None for the words that mean a missing value."""
        words = [None if word.casefold() in missing else word for word in self.words]
        if all(word is None or word.upper() in ("TRUE", "FALSE") for word in words):
            words = [word and word.upper() for word in words]
        return np.array(words, dtype=object)[self.rows]

    def _are_dates(self) -> bool:
        column = pd.Series(self.words_but(_NO_NUMBER), name=self.sheet.header[self.position])
        return read_dates(column) is not None

    def _factor(self, declared: pd.CategoricalDtype) -> Any:
        """Keep a factor's order of classes. R made factors of all text, so also of dates."""
        column = pd.Series(self.words_but({"na", ""}), self.labels)
        if not declared.ordered and (self.known & ~self.is_number).any() and read_dates(column):
            return column.to_numpy()
        column, held = without_placeholders(column)
        if held:
            self.notes.append(f"{self.where}: took {listing(held)} as no value.")
        given = set(column.dropna())
        used = [name for name in declared.categories if name in given]
        return pd.Categorical(column, used + sorted(given - set(used)), ordered=declared.ordered)

    def _numbers(self) -> np.ndarray:
        """Give floats, or integers where every row has a whole number."""
        values = self.sheet.numbers([self.position], self.notes)[self.distinct]
        if (bad := self.known & ~np.isfinite(values)).any():
            return self._with_text(values, bad)
        whole = (np.floor(values) == values).all() and np.abs(values).max() < 2**53
        return values.astype(np.int64 if whole else float)[self.rows]

    def _with_text(self, values: np.ndarray, bad: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(bad[self.rows])
        cells = [
            f"{self.words[self.rows[i]]!r} in row {str(self.labels[i])!r} "
            f"(line {self.sheet.lines[i]})"
            for i in rows[:3]
        ]
        rest = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
        self.notes.append(
            f"{self.where} cannot be used as numbers, since it has {', '.join(cells)}{rest}."
        )
        numbers = values[self.known & ~bad]
        if len(np.unique(numbers)) < len(numbers):  # As classes, 1.1 and 1.10 must stay apart.
            return self.words_but(_NO_NUMBER)
        return np.where(bad, self.words, values.astype(object))[self.rows]
