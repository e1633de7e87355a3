"""Read numbers as people type them, and notice text that stands among them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

MISSING = frozenset({"na", "nan", "n/a", "#n/a", "<na>", "null"})
"""Words for a missing value, in lower case."""

DASHES = frozenset({"", "-", "--", "---", ".", "\N{EN DASH}", "\N{EM DASH}"})
"""What people put in a cell that they have nothing for."""

SPREADSHEET_ERROR = re.compile(r"#.+[!?]")
"""Such as #DIV/0! and #NAME?."""

_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([, '’])[0-9]{3}(?:\1[0-9]{3})*(?:\.[0-9]*)?")
_QUANTITY = re.compile(
    r"[<>≤≥~]=?\s*[+-]?[0-9][0-9.,]*.*|[+-]?[0-9][0-9.,]*(?:\s*[%°‰].*|\s+[^\W\d]\S{0,5})"
)
_SYMBOL = (
    r"(?:[kcdmnµμu]?(?:m|g|l|s|mol|pa|w|v)|sq ?k?m|ha|h|hrs?|hours?|mins?|d|days?|wks?|weeks?|"
    r"months?|yrs?|years?|ft|in|mi|lbs?|oz|pp[mbt]|psu|ntu|lux|masl|ind|deg ?c?|pct|percent)"
    r"\.?(?:\^?-?[23²³]|-1)?"
)
_UNIT = re.compile(rf"(?![A-KM-Z]$)(?i:[%‰$€£]|[°º] ?[cf]?|{_SYMBOL}(?:[/ ]{_SYMBOL})*)")
"""A usual unit. A lone capital, as in 3S, is more often part of a name."""
_WITH_UNIT = re.compile(r"([$€£]?)\s*([+\-−]?[0-9.,]*[0-9])(\s*)([^0-9.,+\-\s].{0,15})?")
_NOT_MEASURED = re.compile(
    r"[<>≤≥].*|n[./]?[dm]\.?|b\.?d\.?l?\.?|b?lo[dq]|tr(ace)?\.?|\?+|missing|unknown|no ?data|"
    rf"not (measured|detected|recorded)|{SPREADSHEET_ERROR.pattern}",
    re.IGNORECASE,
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

    It was meant to if most cells are numbers, if the others are like `12 cm`, `<0.1` or `ND`, or
    if measurements stand beside one or two words.
    """
    codes, distinct = pd.factorize(words)
    readings = Readings.of(distinct)
    text = ~readings.is_number
    others = distinct[text]
    if text.all():
        meant = _all_have_units(others) or (
            len(others) > 10 and all(map(_QUANTITY.fullmatch, others))
        )
    else:
        numbers = np.fmin(readings.point, readings.comma)[~text]
        meant = (
            text[codes].mean() < 0.5
            or all(map(_is_quantity, others))
            or (len(others) <= 2 and (len(numbers) > 3 or bool((numbers % 1 > 0).any())))
        )
    return text[codes] if meant and len(words) else None


def without_unit(words: Sequence[str]) -> tuple[np.ndarray, str] | None:
    """Give the numbers and the unit of words such as `5%` or `12 cm`, if all have one usual unit.

    A zero needs none. Numbers whose decimal mark is unclear are not read.
    """
    found = []
    for word in words:
        if (parts := _WITH_UNIT.fullmatch(word.strip())) is None:
            return None
        found.append((parts[2], parts[1] + (parts[4] or "")))
    units = {unit for number, unit in found if unit or to_number(number) != 0}
    if len(units) != 1 or not _UNIT.fullmatch(unit := units.pop()):
        return None
    readings = Readings.of([number for number, _ in found])
    whole = [values for values in (readings.point, readings.comma) if not np.isnan(values).any()]
    return (whole[0], unit) if whole and (whole[0] == whole[-1]).all() else None


def is_unit(word: str) -> bool:
    """Say whether a word is a usual unit, or stands in brackets as units do."""
    return bool(_UNIT.fullmatch(word)) or word[:1] + word[-1:] in ("()", "[]")


def _is_quantity(word: str) -> bool:
    parts = _WITH_UNIT.fullmatch(word)
    measured = parts is not None and _UNIT.fullmatch(parts[1] + (parts[4] or ""))
    return bool(measured or _QUANTITY.fullmatch(word) or _NOT_MEASURED.fullmatch(word))


def _all_have_units(words: np.ndarray) -> bool:
    """Tell `5 cm`, `1 m`, `ND` from classes such as `1 low`, `2 high` or `1a`, `2a`."""
    units = []
    for word in words:
        if parts := _WITH_UNIT.fullmatch(word):
            units.append(parts[1] + parts[3] + (parts[4] or ""))
        elif not _NOT_MEASURED.fullmatch(word):
            return False
    shared = len(units) > 1 and len(set(units)) == 1 and len(units[0]) > 1
    return shared or (bool(units) and all(_UNIT.fullmatch(unit.strip()) for unit in units))
