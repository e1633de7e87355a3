"""Find the table in a grid of cells: below any title, and without empty columns."""

import numpy as np

from jsdm.common.labels import repeated
from jsdm.common.numbers import Readings
from jsdm.common.wording import counted, listing
from jsdm.errors import InputError
from jsdm.reading.tables.grid import BLANK, Grid
from jsdm.reading.tables.sheet import Sheet

_TOP = 60
"""The rows in which the header is looked for."""


def find_table(grid: Grid, source: str, notes: list[str]) -> Sheet:
    """Split a grid into header and rows, and refuse rows that do not fit the header."""
    readings = Readings.of(grid.words)
    start, short = _header_row(grid, readings.is_number)
    header, body = grid.codes[start], grid.codes[start + 1 :]
    if short:
        header = np.roll(header, 1)
    if start:
        first = " ".join(grid.words[grid.codes[0]]).strip()[:60]
        notes.append(f"Skipped {counted(start, 'line')} above the header of {source}: {first!r}.")
    if not len(body):
        raise InputError(f"{source} has a header and no rows of data.")
    used = (header != BLANK) | body.any(axis=0)
    lines = grid.lines[start + 1 :]
    _check_widths(header, body, grid.widths[start + 1 :], lines, source)
    names = list(grid.words[header[used]])
    if twice := repeated(names):
        raise InputError(
            f"{source} has more than one column called {listing(twice)} on line "
            f"{grid.lines[start]}. Give each column a name of its own, in one header row."
        )
    return Sheet(source, names, body if used.all() else body[:, used], grid.words, readings, lines)


def _header_row(grid: Grid, is_number: np.ndarray) -> tuple[int, bool]:
    """Give the header's position, and whether it lacks its first cell, as from R's write.table."""
    top = grid.codes[:_TOP]
    several = (top != BLANK).sum(axis=1) > 1
    top = top[:, top[several].any(axis=0)] if several.any() else top[:, top.any(axis=0)]
    width, filled = top.shape[1], (top != BLANK).sum(axis=1)
    complete = (top[:, 1:] != BLANK).all(axis=1)

    def is_data(row: int) -> bool:
        recurs = (top[row] == top[row + 1 :]).any(axis=0) & (top[row] != BLANK)
        return bool(is_number[top[row]].any() or recurs.any())

    def is_short(row: int) -> bool:
        fits = filled[row] == grid.widths[row] == width - 1 and row + 1 < len(top)
        return bool(fits and np.median(grid.widths[row + 1 :]) == width and is_data(row + 1))

    def is_clean(row: int) -> bool:
        return bool(complete[row]) and len(set(top[row])) == width

    dense = (
        row
        for row in range(len(top))
        if complete[row] or filled[row] >= max(2, width / 2) or is_short(row)
    )
    first = next(dense, 0)
    if is_short(first) or is_clean(first):
        return first, is_short(first)
    names = next((row for row in range(first + 1, len(top)) if complete[row]), first)
    only_titles_above = width <= 3 or (filled[first:names] >= width - 1).sum() <= 1
    return names if is_clean(names) and not is_data(names) and only_titles_above else first, False


def _check_widths(
    header: np.ndarray, body: np.ndarray, widths: np.ndarray, lines: np.ndarray, source: str
) -> None:
    named = np.flatnonzero(header)
    if (short := widths <= named[-1]).any():
        row = short.argmax()
        raise InputError(
            f"{source}, line {lines[row]}: the row has {counted(int(widths[row]), 'cell')} and the "
            f"header {named[-1] + 1}. Complete the row, or remove it if it is not data."
        )
    unnamed = np.flatnonzero((header == BLANK) & body.any(axis=0))
    if len(unnamed) and unnamed[0] < named[0]:
        unnamed = unnamed[1:]
    if len(unnamed):
        row = (body[:, unnamed[0]] != BLANK).argmax()
        raise InputError(
            f"{source}, line {lines[row]}: column {unnamed[0] + 1} has a value and no name in the "
            "header. Name the column, or put quotes around a cell that holds the separator."
        )
