"""Give each column of covariates or traits its type: numbers, or classes."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.labels import label_text, look_alikes, loose, match
from jsdm.common.numbers import MISSING, stray_text
from jsdm.common.problems import Problems
from jsdm.common.wording import listing
from jsdm.errors import InputError
from jsdm.reading.tables.sheet import Sheet

_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")
"""Digits that a number would not keep: a leading zero, or more than a float holds."""
_NO_NUMBER = MISSING | {"", "-", ".", "\N{EN DASH}"}


def typed_table(
    sheet: Sheet,
    columns: Sequence[int],
    labels: pd.Index,
    notes: list[str],
    problems: Problems,
    *,
    text_columns: Collection[str] = (),
    like: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Make a DataFrame of some columns. With `like`, they follow its columns' names and types.

    A column with a bad cell is added to `problems` and stays text.
    """
    names = [sheet.header[column] or "row" for column in columns]
    models = _counterparts(names, like, sheet.source, notes)
    data: dict[str, Any] = {}
    for position, name, model in zip(columns, names, models, strict=True):
        column = _Column(sheet, position, labels, notes)
        with problems.collect():
            if model is not None:
                data[str(model.name)] = column.following(model)
            elif name in text_columns:
                data[name] = pd.Categorical(column.classes({""}))
            else:
                data[name] = column.guessed(strict=like is None)
            continue
        data[name] = column.classes({""})
    table = pd.DataFrame(data, index=labels)
    if sheet.geometry is not None:
        import geopandas

        table = geopandas.GeoDataFrame(table, geometry=sheet.geometry)
    table.attrs["source"] = sheet.source
    return table


def _counterparts(
    names: list[str], like: pd.DataFrame | None, source: str, notes: list[str]
) -> list[pd.Series | None]:
    if like is None:
        return [None] * len(names)
    models = [like.iloc[:, j] if j >= 0 else None for j in match(names, list(map(str, like)))]
    for name, model in zip(names, models, strict=True):
        if model is not None and name != str(model.name):
            notes.append(f"Took the column {name!r} of {source} as {model.name!r}.")
    return models


class _Column:
    """One column's distinct words, and the position of each row among them."""

    def __init__(self, sheet: Sheet, position: int, labels: pd.Index, notes: list[str]) -> None:
        self.sheet, self.position, self.labels, self.notes = sheet, position, labels, notes
        self.distinct, self.rows = np.unique(sheet.codes[:, position], return_inverse=True)
        self.words = sheet.words[self.distinct]
        self.known = np.array([word.casefold() not in _NO_NUMBER for word in self.words])
        self.text = self.known & ~sheet.readings.is_number[self.distinct]
        self.where = f"{sheet.source}: column {sheet.header[position]!r}"

    def guessed(self, strict: bool) -> Any:
        """Take the type from the cells. If strict, refuse text that has strayed among numbers."""
        known = self.words[self.known]
        if self.text.any():
            if strict and stray_text(self.words[self.rows[self.known[self.rows]]]) is not None:
                raise InputError(
                    f"{self._not_numbers(self.text)} If the column holds names, list it in "
                    "text_columns= (--text-columns)."
                )
            if alike := look_alikes(known):
                self.notes.append(f"{self.where} has classes that look alike: {listing(alike)}.")
            return self.classes(MISSING | {""})
        code = next(filter(_CODE.fullmatch, known), None)
        if code and not any(mark in word for word in known for mark in ".,"):
            self.notes.append(f"{self.where} has codes such as {code!r}, and is kept as text.")
            return pd.Categorical(self.classes(_NO_NUMBER))
        return self.numbers()

    def following(self, model: pd.Series) -> Any:
        """Take the type, and the spelling of the classes, from the fitted column."""
        if model.dtype.kind in "iuf":
            return self.numbers()
        levels = [label_text(level) for level in model.dropna().unique()]
        spellings = Counter(map(loose, levels))
        respelled = {loose(level): level for level in levels if spellings[loose(level)] == 1}
        for i in np.flatnonzero(self.known & ~pd.Series(self.words).isin(levels).to_numpy()):
            if level := respelled.get(loose(self.words[i])):
                self.notes.append(f"{self.where}: took {self.words[i]!r} as {level!r}.")
                self.words[i] = level
        return self.classes((MISSING | {""}) - {level.casefold() for level in levels})

    def numbers(self) -> np.ndarray:
        """Give floats, or integers where every row has a whole number."""
        values = self.sheet.numbers([self.position], self.notes)[self.distinct]
        if (bad := self.known & ~np.isfinite(values)).any():
            raise InputError(self._not_numbers(bad))
        whole = (np.floor(values) == values).all() and np.abs(values).max() < 2**53
        return values.astype(np.int64 if whole else float)[self.rows]

    def classes(self, missing: Collection[str]) -> np.ndarray:
        """Give text, with None for the words that mean a missing value."""
        words = [None if word.casefold() in missing else word for word in self.words]
        if all(word is None or word.upper() in ("TRUE", "FALSE") for word in words):
            words = [word and word.upper() for word in words]
        return np.array(words, dtype=object)[self.rows]

    def _not_numbers(self, bad: np.ndarray) -> str:
        rows = np.flatnonzero(bad[self.rows])
        cells = [
            f"{self.words[self.rows[i]]!r} in row {self.labels[i]!r} (line {self.sheet.lines[i]})"
            for i in rows[:3]
        ]
        rest = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
        return (
            f"{self.where} should hold numbers, but has {', '.join(cells)}{rest}. Write a plain "
            "number there, or leave the cell empty."
        )
