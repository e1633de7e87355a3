"""Split large files with array operations, when no quoted cell holds a separator or a line end.

A cell of up to eight bytes is read as one integer, so that only the distinct cells of a block
ever become Python strings. Any other file goes to the csv module, with the same result.
"""

import re

import numpy as np
import pandas as pd

from jsdm.reading.tables.grid import Grid, GridBuilder

_BLOCK_LETTERS = 2_000_000
_NEWLINE = ord("\n")
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], dtype="<u8")
_NEEDS_CLEANING = re.compile(rb"[^!#-&(-~\n]")
_QUOTED = re.compile(r' *"([^"]*)"')


class _NotPlain(Exception):
    """A quotation mark does more than wrap one cell."""


def split_plain(text: str, separator: str, source: str) -> Grid | None:
    """Give the grid of a text without NUL characters, or None if it needs the full rules of CSV."""
    if separator == " " or not separator.isascii():
        return None
    builder, start, line = GridBuilder(source), 0, 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK_LETTERS) + 1 or len(text)
        block = text[start:end].replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n")
        try:
            widths, codes = _split_block(block.encode() + b"\n", ord(separator), builder)
        except _NotPlain:
            return None
        builder.add(line + np.arange(len(widths)), widths, codes)
        start, line = end, line + len(widths)
    return builder.grid()


def _split_block(
    data: bytes, separator: int, builder: GridBuilder
) -> tuple[np.ndarray, np.ndarray]:
    """Give the width of each line, and the codes of all cells in one run."""
    letters = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero((letters == separator) | (letters == _NEWLINE))
    starts = np.concatenate([[0], ends[:-1] + 1])
    long = np.flatnonzero(ends - starts > 8)
    eights = np.ndarray(len(data), "<u8", data + bytes(8), strides=(1,))
    keys = eights[starts] & _FIRST_BYTES[np.minimum(ends - starts, 8)]
    keys[long] = 0
    positions, distinct = pd.factorize(keys)
    codes = _encoded(distinct.view("S8").tolist(), builder)[positions]
    spans = zip(starts[long].tolist(), ends[long].tolist(), strict=True)
    positions, distinct = pd.factorize(np.array([data[a:b] for a, b in spans], dtype=object))
    codes[long] = _encoded(distinct.tolist(), builder)[positions]
    return np.diff(np.flatnonzero(letters[ends] == _NEWLINE), prepend=-1), codes


def _encoded(cells: list[bytes], builder: GridBuilder) -> np.ndarray:
    """Cells with no quotes, spaces or special letters need no cleaning, one by one."""
    joined = b"\n".join(cells)
    if cells and not _NEEDS_CLEANING.search(joined):
        return builder.codes_of(joined.decode().split("\n"))
    return builder.encode(map(_unquoted, cells))


def _unquoted(cell: bytes) -> str:
    text = cell.decode()
    if '"' not in text:
        return text
    if quoted := _QUOTED.fullmatch(text):
        return quoted[1]
    raise _NotPlain
