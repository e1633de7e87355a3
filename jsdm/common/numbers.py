"""Read numbers as people type them, and notice text or codes that stand among them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

MISSING = frozenset({"na", "nan", "n/a", "#n/a", "<na>", "null"})
"""Words for a missing value, in lower case."""

_CODES = (-99.0, -999.0, -999.9, -9999.0, -9999.9, -99999.0, -999999.0, -32768.0)
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([, '’])[0-9]{3}(?:\1[0-9]{3})*(?:\.[0-9]*)?")
_QUANTITY = re.compile(
    r"[<>≤≥~]=?\s*[+-]?[0-9][0-9.,]*.*|[+-]?[0-9][0-9.,]*(?:\s*[%°‰].*|\s+[^\W\d]\S{0,5})"
)
_SWAP_MARKS = str.maketrans(".,", ",.")


@dataclass(frozen=True)
class Readings:
    """Words as numbers under each decimal mark, with NaN where a word is not one."""

    point: np.ndarray
    comma: np.ndarray

    @classmethod
    def of(cls, words: Sequence[str] | np.ndarray) -> "Readings":
        """Read every word both ways."""
        point = np.fromiter(map(to_number, words), float, len(words))
        swapped = (
            to_number(word.translate(_SWAP_MARKS))
            if "," in word or word[-4:-3] == "."
            else (np.nan if "." in word else value)
            for word, value in zip(words, point.tolist(), strict=True)
        )
        return cls(point, np.fromiter(swapped, float, len(words)))

    @property
    def is_number(self) -> np.ndarray:
        """Which words are numbers under either mark."""
        return ~(np.isnan(self.point) & np.isnan(self.comma))


def to_number(word: str) -> float:
    """Read a number with a decimal point and perhaps grouped thousands; NaN if it is none."""
    if not word.isascii():
        if not all(letter.isdecimal() for letter in word if letter.isnumeric()):
            return np.nan
        word = unicodedata.normalize("NFKC", word).replace("\N{MINUS SIGN}", "-")
    if _PLAIN.fullmatch(word):
        return float(word)
    grouped = _GROUPED.fullmatch(word)
    return float(word.replace(grouped[1], "")) if grouped else np.nan


def stray_text(words: np.ndarray) -> np.ndarray | None:
    """Mark the text in a column that was meant to hold numbers; None if it holds classes.

    It was meant to if most cells are numbers, or if all the others are like `12 cm` or `<0.1`.
    """
    codes, distinct = pd.factorize(words)
    text = ~Readings.of(distinct).is_number
    measured = all(_QUANTITY.fullmatch(word) for word in distinct[text])
    if text[codes].mean() < 0.5 or (measured and (not text.all() or len(distinct) > 10)):
        return text[codes]
    return None


def missing_codes(values: np.ndarray) -> np.ndarray:
    """Mark values such as -9999 that lie far below all the others."""
    if not (values <= max(_CODES)).any():
        return np.zeros(values.shape, dtype=bool)
    coded = np.isin(values, _CODES)
    lowest = np.min(values, where=~coded & ~np.isnan(values), initial=0.0)
    return coded & (values < 5 * lowest)
