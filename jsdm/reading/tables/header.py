"""Find the table in a grid of cells: below any title, and without empty columns."""

import re
from collections.abc import Sequence

import numpy as np

from jsdm.common.labels import repeated
from jsdm.common.numbers import DASHES, Readings, is_unit
from jsdm.common.wording import counted, listing
from jsdm.community.responses import is_response_word
from jsdm.errors import InputError
from jsdm.reading.tables.grid import BLANK, Grid
from jsdm.reading.tables.sheet import Sheet

Merged = Sequence[tuple[tuple[int, int], tuple[int, int]]]
"""The first and last (row, column) of each block of merged cells, counted from 0."""

NO_HEADER = "Add a line of names, or number the columns with header=False (--no-header)."
_TOP = 60
"""The rows in which the header is looked for."""
_NOT_A_LABEL = re.compile(r"|#.*|\W*(units?|types?|codes?|description)\W*", re.IGNORECASE)


def find_table(
    grid: Grid, source: str, notes: list[str], has_header: bool = True, merged: Merged = ()
) -> Sheet:
    """Split a grid into header and rows, and refuse rows that do not fit the header."""
    readings = Readings.of(grid.words)
    if not has_header:
        start = _titles(grid, readings.is_number)
        if not _names_above_numbers(grid, start, readings.is_number):
            notes += [_skipped(grid, start, source)] * bool(start)
            return _numbered(grid, start, readings, source)
        notes.append(f"{source} does start with a line of names, which is kept as its header.")
    start, short = _header_row(grid, readings.is_number)
    header = np.roll(grid.codes[start], 1) if short else grid.codes[start]
    notes += [_skipped(grid, start, source)] * bool(start)
    first = start + 1
    while first < start + 4 and _is_second_header(grid, first, readings.is_number):
        notes.append(
            f"Skipped line {grid.lines[first]} of {source}, which looks like a second header: "
            f"{_line(grid, first)!r}."
        )
        first += 1
    body, lines = grid.codes[first:], grid.lines[first:]
    if not len(body):
        raise InputError(f"{source} has a header and no rows of data.")
    used = (header != BLANK) | body.any(axis=0)
    _check_widths(header, body, grid.widths[first:], lines, source)
    _check_names(list(grid.words[header[used]]), grid.lines[start], source)
    if filled := _fill_merged(body, lines, merged):
        notes.append(f"Gave each cell of {counted(filled, 'merged block')} in {source} its value.")
    names = list(grid.words[header[used]])
    return Sheet(source, names, body if used.all() else body[:, used], grid.words, readings, lines)


def are_values(names: Sequence[str]) -> bool:
    """Say whether the cells of a line could all be data."""
    numbers = Readings.of(names).is_number
    return all(known or is_response_word(name) for name, known in zip(names, numbers, strict=True))


def numbered_names(count: int, before: int = 0) -> list[str]:
    """Name columns as R does: V1, V2, ..."""
    return [f"V{before + j + 1}" for j in range(count)]


def _skipped(grid: Grid, lines: int, source: str) -> str:
    return f"Skipped {counted(lines, 'line')} above the table in {source}: {_line(grid, 0)!r}."


def _titles(grid: Grid, is_number: np.ndarray) -> int:
    """Count the lines at the top that start with text and fill only a cell or two."""
    top = grid.codes[:_TOP]
    filled = (top != BLANK).sum(axis=1)
    text = ~is_number[top[:, 0]] & [not is_response_word(word) for word in grid.words[top[:, 0]]]
    could_be_a_site = text.all() & (grid.widths[:_TOP] == grid.widths[:_TOP].max())
    return int((text & ~could_be_a_site & (filled <= 2) & (filled < filled.max())).argmin())


def _numbered(grid: Grid, start: int, readings: Readings, source: str) -> Sheet:
    codes, lines = grid.codes[start:], grid.lines[start:]
    width = int(np.flatnonzero(codes.any(axis=0))[-1]) + 1
    if (short := grid.widths[start:] < width).any():
        raise InputError(
            f"{source}, line {lines[short.argmax()]}: the row has fewer cells than the {width} of "
            "others. Complete the row, or remove it if it is not data."
        )
    names = numbered_names(width)
    return Sheet(source, names, codes[:, :width], grid.words, readings, lines, has_header=False)


def _words_above_numbers(grid: Grid, row: int, is_number: np.ndarray) -> list[str] | None:
    """Give a row's text in the columns that have numbers below it; None if it has a number too."""
    below = grid.codes[row + 1 : row + _TOP]
    numeric = 2 * is_number[below].sum(axis=0) > (below != BLANK).sum(axis=0)
    cells = grid.codes[row, numeric]
    if is_number[cells].any():
        return None
    return [word for word in grid.words[cells] if not is_response_word(word)]


def _names_above_numbers(grid: Grid, row: int, is_number: np.ndarray) -> bool:
    words = _words_above_numbers(grid, row, is_number)
    return bool(words) and not is_number[grid.codes[row]].any()


def _is_second_header(grid: Grid, row: int, is_number: np.ndarray) -> bool:
    """Recognise a line of units or short names. A site whose cells all say "ND" is none."""
    if row >= len(grid.codes) - 1:
        return False
    if not grid.codes[row, 0] and DASHES.issuperset(grid.words[grid.codes[row]]):
        return bool(grid.codes[row + 1, 0])
    if not (words := _words_above_numbers(grid, row, is_number)):
        return False
    label = grid.words[grid.codes[row, grid.codes[row:][:_TOP].any(axis=0).argmax()]]
    names = {word for word in words if word[0] not in "0123456789<>+-.~"}
    told = len(names) >= 3 or _NOT_A_LABEL.fullmatch(label) or all(map(is_unit, words))
    return bool(names and told)


def _line(grid: Grid, row: int) -> str:
    return " ".join(grid.words[grid.codes[row]]).strip()[:60]


def _check_names(names: list[str], line: int, source: str) -> None:
    twice = repeated(names)
    measured = names[0] and all(re.fullmatch(r"-?[0-9]*[.,][0-9e-]*|-?[0-9]+", n) for n in names)
    if (twice and are_values(names[1:])) or (measured and not all(map(str.isdecimal, names))):
        raise InputError(
            f"{source} seems to have no header: its first line holds {listing(names, 4)}. "
            + NO_HEADER
        )
    if twice:
        raise InputError(
            f"{source} has more than one column called {listing(twice)} on line {line}. "
            "Give each column a name of its own, in one header row."
        )


def _fill_merged(body: np.ndarray, lines: np.ndarray, merged: Merged) -> int:
    filled = 0
    for (top, left), (bottom, right) in merged:
        first, end = np.searchsorted(lines, [top + 1, bottom + 2])
        if first < end and lines[first] == top + 1 and left < body.shape[1] and body[first, left]:
            body[first:end, left : right + 1] = body[first, left]
            filled += 1
    return filled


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
