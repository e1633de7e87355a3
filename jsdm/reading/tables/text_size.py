"""Follow a text file as it is read, to stop as soon as it is past the limits."""

import re
from collections.abc import Callable

import numpy as np

from jsdm.common.limits import MOST_SITES, check_cells
from jsdm.errors import InputError

_FILLED_LINE = re.compile(rb"[^\s,;\0][^\r\n]*")
_LONGEST_LINE = 50_000_000


class TextSize:
    """Counts lines and cells in the pieces of a file.

    Once there are more lines than there can be sites, `on_many` gets the file's first lines, and
    how many there are so far.
    """

    def __init__(self, source: str, on_many: Callable[[bytes, int], None]) -> None:
        self.source, self.on_many = source, on_many
        self.start = b""
        self.lines = self.width = self.run = self.run_cells = 0

    def __call__(self, piece: bytes) -> None:
        end = (piece.rfind(b"\n") + 1) or (piece.rfind(b"\r") + 1)
        if not self.start:
            self.start = piece[:end]
            self.width = _separators(self.start) // max(_line_ends(self.start), 1)
        if end:
            self.lines += self._filled_lines(piece[:end])
            self.run = self.run_cells = 0
        self.run += len(piece) - end
        self.run_cells += _separators(piece[end:])
        if self.run > _LONGEST_LINE:
            raise InputError(f"{self.source} has a line of over 50 MB, so it is not a table.")
        check_cells(self.lines, max(self.width, self.run_cells), 0, self.source)
        if self.lines > MOST_SITES:
            self.on_many(self.start, self.lines)

    def _filled_lines(self, text: bytes) -> int:
        """Short lines are looked at, since a spreadsheet may end with a million empty ones."""
        ends = _line_ends(text)
        if ends < 1_000 or self.lines > MOST_SITES + 1_000:
            return ends
        if ends > len(text) / 2 or not text.translate(None, b" \t\r\n,;\0"):
            return 0
        return len(_FILLED_LINE.findall(text))


def _line_ends(text: bytes) -> int:
    letters = np.frombuffer(text, np.uint8)
    return int(np.count_nonzero(letters == ord("\n")) or np.count_nonzero(letters == ord("\r")))


def _separators(text: bytes) -> int:
    """Commas count only where nothing else could separate cells, as they may be decimal marks."""
    return text.count(b"\t") or text.count(b";") or text.count(b",")
