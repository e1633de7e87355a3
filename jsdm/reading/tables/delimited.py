"""Split text into rows of cells, finding the separator from the text."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import Any

from jsdm.errors import InputError
from jsdm.reading.tables.grid import Grid, Row, make_grid
from jsdm.reading.tables.plain_text import split_plain

_SEPARATORS = "\t;|,"
"""In order of preference: a comma is the likeliest to stand inside a cell."""
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_NOT_DATA = re.compile(r'^```\w*(?=\s*$)|\A"?sep=."?', re.IGNORECASE | re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+(,[0-9]+)?\s*")
_WRAPPED = re.compile(r'^"([^"]*)"$')
_SAMPLE_LINES = 60


class _Unclosed(InputError):
    """A quotation mark has swallowed rows."""


def find_separator(text: str) -> str:
    """Choose the separator that splits the first lines most evenly."""
    sample = list(islice((line for line in _lines(text) if line.strip()), _SAMPLE_LINES))
    if sample and (declared := _DECLARED.fullmatch(sample[0])):
        return declared[1]
    if _is_one_column(sample):
        return ";"
    scores = {separator: _evenness(sample, separator) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator])
    if scores[best] < 0.7 * len(sample) and _evenness(sample, " ") > max(scores[best], len(sample)):
        return " "
    return best if scores[best] else ","


def split_text(text: str, separator: str, source: str) -> Grid:
    """Split a whole file. A code fence around it, or Excel's line `sep=;`, is passed over."""
    text = text.replace("\0", "")
    if "```" in text or "sep=" in text[:200].lower():
        text = _NOT_DATA.sub("", text)
    try:
        return split_plain(text, separator, source) or make_grid(
            split_rows(text, separator, source), source
        )
    except _Unclosed:
        if (
            separator != "\t"
            or len({line.count("\t") for line in _lines(text) if line.strip()}) > 1
        ):
            raise
    # Darwin Core and other tab-separated files quote nothing, so the marks are part of the text.
    rows = (line.rstrip("\r\n").split("\t") for line in _lines(text))
    cells = ([_WRAPPED.sub(r"\1", cell) for cell in row] for row in rows)
    return make_grid(enumerate(cells, start=1), source)


def split_rows(text: str, separator: str, source: str) -> Iterator[Row]:
    """Give each row with the line on which it starts, by the full rules of CSV."""
    reader = _reader(_lines(text), separator)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line:
                _check_quotes(row, separator, line, source)
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise _Unclosed(_unclosed(line, source)) from None


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _evenness(sample: list[str], separator: str) -> float:
    """Score the longest run of lines that split, most for those of the commonest width."""
    try:
        widths = [len(row) for row in _reader(sample, separator)]
    except csv.Error:
        return 0.0
    runs = [Counter(run) for splits, run in groupby(widths, lambda width: width > 1) if splits]
    return max((max(run.values()) + 0.4 * run.total() for run in runs), default=0.0)


def _is_one_column(sample: list[str]) -> bool:
    """Recognise one name above numbers, whose decimal commas are then no separators."""
    named = bool(sample) and not re.search(r'[\t;|,"]', sample[0])
    return named and len(sample) > 1 and all(map(_DECIMAL_COMMA.fullmatch, sample[1:]))


def _check_quotes(row: list[str], separator: str, line: int, source: str) -> None:
    """Refuse a cell of several lines that has swallowed whole rows."""
    gaps = max(len(row) - 1, 1)
    for before, cell in enumerate(row):
        first, *later = [text.count(separator) for text in cell.splitlines()] or [0]
        if later and (max(later) >= gaps or (before + first, later[-1]) == (gaps, before)):
            raise _Unclosed(_unclosed(line, source))


def _unclosed(line: int, source: str) -> str:
    return f"{source}, line {line}: a quotation mark is opened and not closed. Close or remove it."
