"""A file's cells, held as positions in the list of its distinct words.

A response table has millions of cells and few distinct words, so every decision about a cell is
taken once per word, and the text of every cell stays at hand for messages.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from jsdm.common.limits import check_cells
from jsdm.errors import InputError

Row = tuple[int, Sequence[str]]
"""A line number, and the cells on that line."""

BLANK = 0
"""The code of an empty cell."""
_BLOCK_CELLS = 100_000
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u00ad\u200b\u2060\ufeff]")
_GUARDED = re.compile(r"'+[=+\-@]")


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows that are not empty, padded to one width, with their lines and widths as written."""

    codes: np.ndarray
    words: np.ndarray
    lines: np.ndarray
    widths: np.ndarray


class GridBuilder:
    """Collects blocks of rows. Cells that are the same once cleaned share a code."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.vocabulary = {"": BLANK}
        self.blocks: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.rows = self.widest = 0

    def encode(self, cells: Iterable[str]) -> np.ndarray:
        """Give the code of each cell."""
        return self.codes_of(map(clean, cells))

    def codes_of(self, words: Iterable[str]) -> np.ndarray:
        """The same, for cells that are clean already."""
        known = self.vocabulary
        return np.array([known.setdefault(word, len(known)) for word in words], np.int32)

    def add(self, lines: np.ndarray, widths: np.ndarray, codes: np.ndarray) -> None:
        """Add rows from their line numbers, their widths, and all their codes in one run."""
        filled = np.add.reduceat(codes != BLANK, np.cumsum(widths) - widths, dtype=int) > 0
        if filled.any():
            kept = codes if filled.all() else codes[np.repeat(filled, widths)]
            self.blocks.append((lines[filled], widths[filled], kept))
            self.rows += int(filled.sum())
            self.widest = max(self.widest, int(widths[filled].max()))
            check_cells(self.rows, self.widest, len(self.vocabulary), self.source)

    def grid(self) -> Grid:
        """Lay the rows out as one array."""
        if not self.blocks:
            raise InputError(f"{self.source} is empty. Export the table again.")
        lines, widths, run = map(np.concatenate, zip(*self.blocks, strict=True))
        if len(run) == self.rows * self.widest:
            codes = run.reshape(self.rows, self.widest)
        else:
            codes = np.zeros((self.rows, self.widest), dtype=np.int32)
            codes[np.arange(self.widest) < widths[:, None]] = run
        return Grid(codes, np.array(list(self.vocabulary), dtype=object), lines, widths)


def make_grid(rows: Iterable[Row], source: str) -> Grid:
    """Encode rows of text, a block at a time."""
    builder = GridBuilder(source)
    for lines, block in _blocks(rows):
        widths = np.array([len(row) for row in block])
        cells, distinct = pd.factorize(
            np.fromiter(chain.from_iterable(block), object, widths.sum())
        )
        builder.add(np.array(lines), widths, builder.encode(distinct)[cells])
    return builder.grid()


def clean(word: str) -> str:
    """Drop what cannot be seen, and the apostrophe that keeps a spreadsheet from computing."""
    if not (word.isascii() and word.isprintable()):
        word = unicodedata.normalize("NFC", _INVISIBLE.sub("", word)).replace("\u00a0", " ")
    word = word.strip()
    return word[1:] if word[:1] == "'" and _GUARDED.match(word) else word


def _blocks(rows: Iterable[Row]) -> Iterator[tuple[list[int], list[Sequence[str]]]]:
    numbers: list[int] = []
    block: list[Sequence[str]] = []
    cells = 0
    for number, row in rows:
        if row:
            numbers.append(number)
            block.append(row)
            cells += len(row)
        if cells >= _BLOCK_CELLS:
            yield numbers, block
            numbers, block, cells = [], [], 0
    if block:
        yield numbers, block
