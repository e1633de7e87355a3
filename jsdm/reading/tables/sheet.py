"""A table as it was written: a header and cells of text, with the rules for reading numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.labels import loose, match
from jsdm.common.numbers import Readings
from jsdm.common.wording import no_such_column
from jsdm.errors import InputError
from jsdm.reading.tables.grid import BLANK

NUMBERED = "row"
"""The name of labels that only count the rows."""
_SAMPLE = 300


@dataclass(frozen=True, eq=False)
class Sheet:
    """Rows of positions in `words`, under a header. Only the first name may be empty.

    `decimal` is the decimal mark where it is known, and `usual_decimal` the one to assume for
    this kind of file when no number in it tells. `classes` holds the types of the columns that
    the file itself calls factors. Without `has_header`, the names only count the columns.
    """

    source: str
    header: list[str]
    codes: np.ndarray
    words: np.ndarray
    readings: Readings
    lines: np.ndarray
    decimal: str | None = None
    usual_decimal: str | None = "."
    geometry: Any = None
    classes: dict[str, pd.CategoricalDtype] = field(default_factory=dict)
    has_header: bool = True

    def text(self, column: int) -> np.ndarray:
        """Give a column's cells."""
        return self.words[self.codes[:, column]]

    def position(self, name: str) -> int:
        """Find a column by name, forgiving its spelling."""
        found = int(match([str(name)], self.header)[0])
        if found < 0:
            raise InputError(no_such_column(str(name), self.header, self.source))
        return found

    def keep_rows(self, rows: np.ndarray) -> "Sheet":
        """Give the sheet with some of its rows."""
        geometry = None if self.geometry is None else self.geometry[rows]
        return replace(self, codes=self.codes[rows], lines=self.lines[rows], geometry=geometry)

    def is_distinct(self, column: int) -> bool:
        """Say whether every row has a value of its own in a column."""
        codes = self.codes[:, column]
        return all(p.all() and np.diff(np.sort(p)).all() for p in (codes[:_SAMPLE], codes))

    def is_measured(self, column: int) -> bool:
        """Say whether a column holds numbers with fractions, which are seldom labels."""
        codes = self.codes[:_SAMPLE, column]
        values = np.fmin(self.readings.point[codes], self.readings.comma[codes])
        return bool(not np.isnan(values).any() and (np.floor(values) != values).any())

    def is_numeric(self, column: int) -> bool:
        """Say whether most of a column's filled cells are numbers."""
        codes = self.codes[:, column]
        return bool(2 * self.readings.is_number[codes].sum() > (codes != BLANK).sum())

    def share_of(self, labels: Sequence[str] | np.ndarray, column: int) -> float:
        """Give the share of some labels that a column has, however they are spelled."""
        sample, own = labels[:: len(labels) // _SAMPLE + 1], set(self.text(column))
        if not own.issuperset(sample):
            own, sample = set(map(loose, own)), list(map(loose, sample))
        return sum(label in own for label in sample) / max(len(sample), 1)

    def labels(self, column: int | None) -> pd.Index:
        """Give a column as row labels, or number the rows if there is none."""
        if column is None:
            return pd.Index(np.arange(1, len(self.codes) + 1).astype(str), name=NUMBERED)
        if (empty := self.codes[:, column] == BLANK).any():
            raise InputError(
                f"{self.source}, line {self.lines[empty.argmax()]}: the row has no label in column "
                f"{self.header[column] or 1!r}. Fill it in, or remove the row if it is not data."
            )
        return pd.Index(self.text(column), name=self.header[column] or None)

    def numbers(self, columns: Sequence[int], notes: list[str]) -> np.ndarray:
        """Give every word's number under the decimal mark that these columns share, or NaN."""
        point, comma = self.readings.point, self.readings.comma
        if self.decimal is not None:
            return point if self.decimal == "." else comma
        differs = self.readings.is_number & (point != comma)
        if not differs.any():
            return point
        codes = self.codes.take(columns, axis=1)
        marks = self._marks(codes)
        if not marks and (unclear := (differs & ~np.isnan(point + comma))[codes]).any():
            marks = [self._unclear_mark(codes, unclear, columns, notes)]
        if len(marks) > 1:
            cells = [self._cell(only[codes], columns) for only in self._telling.values()]
            raise InputError(
                f"{self.source} mixes decimal points and decimal commas: {' and '.join(cells)}. "
                "Use one of them throughout."
            )
        return comma if marks == [","] else point

    @cached_property
    def _telling(self) -> dict[str, np.ndarray]:
        """Mark, for each decimal mark, the words that are numbers only under it."""
        point, comma = ~np.isnan(self.readings.point), ~np.isnan(self.readings.comma)
        return {".": point & ~comma, ",": comma & ~point}

    def _marks(self, codes: np.ndarray) -> list[str]:
        return [mark for mark, only in self._telling.items() if only.any() and only[codes].any()]

    def _unclear_mark(
        self, codes: np.ndarray, unclear: np.ndarray, columns: Sequence[int], notes: list[str]
    ) -> str:
        """Settle numbers such as 1.234 from the rest of the file, or refuse them."""
        marks = self._marks(self.codes[:, 1:]) or self._marks(self.codes)
        word, cell = self.words[codes[unclear][0]], self._cell(unclear, columns)
        if self.usual_decimal == "." and "." in word and marks != [","]:
            return "."
        if len(marks) != 1:
            raise InputError(
                f"{self.source}: {cell} could have a decimal mark or a thousands separator. "
                "Give the decimal mark, with decimal='.' or decimal=',' (--decimal), or save the "
                "table as .xlsx."
            )
        if marks[0] not in word:
            notes.append(
                f"{self.source}: {cell} is read as thousands, since decimals have {marks[0]!r}."
            )
        return marks[0]

    def _cell(self, chosen: np.ndarray, columns: Sequence[int]) -> str:
        row, position = divmod(int(chosen.argmax()), chosen.shape[1])
        column = columns[position]
        word = self.words[self.codes[row, column]]
        return f"{word!r} on line {self.lines[row]}, column {self.header[column]!r}"
