"""Settle what the text in site and trait columns stands for: dates, numbers, or no value.

A column that cannot be settled stays as it is, with a note. It is an error once a model uses it.
"""

from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.dates import ORDERS, read_dates
from jsdm.common.labels import label_text, texts
from jsdm.common.no_value import missing_codes
from jsdm.common.numbers import DASHES, to_number, without_unit
from jsdm.common.wording import counted, listing, source_of

WRITTEN = "written"
"""The key in a table's `attrs` for each column's order of dates or unit, as the file had it."""
NO_CLASS = DASHES | {"?", "??", "???"}


def settled(table: pd.DataFrame, what: str, notes: list[str], dates: str | None = None) -> Any:
    """Give the table with its dates and quantities read. A Categorical is taken at its word."""
    source, written = source_of(table, what), dict(table.attrs.get(WRITTEN, {}))
    changed = {}
    for position, (name, column) in enumerate(table.items()):
        if could_hide_a_type(column):
            better, form = _settled(column, f"{source}: column {str(name)!r}", notes, dates)
            if better is not column:
                changed[position] = better
                written |= {str(name): form} if form else {}
    if not changed:
        return table
    table = table.copy()
    for position, column in changed.items():
        table.isetitem(position, column)
    table.attrs |= {WRITTEN: written} if written else {}
    return table


def could_hide_a_type(column: pd.Series) -> bool:
    """Say whether a column holds text, or whole numbers as long as dates."""
    if column.dtype.kind in "iuf":
        return bool(column.notna().any() and 1e6 < column.min() <= column.max() < 1e8)
    if column.dtype == object:
        return all(map(pd.api.types.is_scalar, column.iloc[:1000]))
    return isinstance(column.dtype, pd.StringDtype)


def without_placeholders(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """Empty the cells that hold a dash or a code among classes, and list what they held.

    A dash is a class beside "+", or beside one other class such as "x".
    """
    rows, distinct = pd.factorize(column)
    words = np.array([word.strip() for word in texts(distinct)], dtype=object)
    numbers = np.array([to_number(word) for word in words])
    empty = np.isin(words, list(NO_CLASS))
    if "+" in words or (~empty).sum() < 2:
        empty &= ~np.isin(words, ("-", "--", "---"))
    if np.isnan(numbers[~empty]).any():
        empty |= missing_codes(numbers) & (numbers < 0)
    if not empty.any():
        return column, []
    return column.mask(np.append(empty, False)[rows]).infer_objects(), list(words[empty])


def as_quantity(column: pd.Series) -> tuple[pd.Series, str] | None:
    """Give the numbers and the unit of a column whose cells all have one unit."""
    rows, distinct = pd.factorize(column)
    if (found := without_unit(texts(distinct))) is None:
        return None
    return pd.Series(np.append(found[0], np.nan)[rows], column.index, name=column.name), found[1]


def _settled(
    column: pd.Series, where: str, notes: list[str], order: str | None
) -> tuple[pd.Series, str | None]:
    if column.dtype.kind not in "iuf":
        given = int(column.count())
        column, held = without_placeholders(column)
        if held:
            notes.append(
                f"{where}: took {listing(held)} as no value, in "
                f"{counted(given - int(column.count()), 'row')}. If that is a class, list the "
                "column in text_columns= (--text-columns)."
            )
        if quantity := as_quantity(column):
            notes.append(f"{where} is read as numbers, in {quantity[1]!r}.")
            return quantity
    dated = read_dates(column, order)
    if dated is None:
        return column, None
    if dated.values is None:
        notes.append(f"{where} {dated.problem}, so it is not read as dates.")
        return column, None
    first = column.notna().argmax()
    as_written, as_read = label_text(column.iloc[first]), label_text(dated.values.iloc[first])
    if not as_written.startswith(as_read[:10]):
        how = f", {ORDERS[dated.order]}" if dated.order else ""
        notes.append(f"{where} is read as dates{how}: {as_written!r} is {as_read}.")
    return dated.values, dated.order
