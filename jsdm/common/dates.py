"""Recognise dates as people write them, without guessing which number is the month."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jsdm.common.labels import texts

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
ORDER_HINT = (
    "Say which with dates='dmy' or dates='mdy' (--dates) in jsdm.read_community, or write them "
    "as 2014-05-31."
)
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    **{name[:n]: k for k, name in enumerate(_NAMES.split(), 1) for n in (3, 4, len(name))},
    **{name: k for k, name in enumerate("i ii iii iv v vi vii viii ix x xi xii".split(), 1)},  # noqa: SIM905
}
_DATE_NAME = re.compile(r"date|datum|fecha|pvm|day|time|ymd|dmy|mdy", re.IGNORECASE)
_PLACE_NAME = re.compile(r"east|north|utm|coord|area|(^|[_. ])[xy]($|[_. ])", re.IGNORECASE)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:t|,? +)(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)? *([ap]m)? *(?:z|utc|gmt|([+-]\d\d(?::?\d\d)?))?$"
)
_NUMBERS = re.compile(r"(\d{4}|\d\d?)(?:([-/. ])|年) ?(\d\d?)(?:\2|月) ?(\d{4}|\d\d?)[.日]?")
_DAY = r"(\d\d?)(?:st|nd|rd|th)?"
_WITH_NAME = (
    ("dmy", re.compile(rf"{_DAY}[-/. ]*(?:of )?([a-z]+)[-/., ]*(\d{{4}}|\d\d)")),
    ("mdy", re.compile(rf"([a-z]{{3,}})[-/. ]*{_DAY}[-/., ]+(\d{{4}}|\d\d)")),
    ("ymd", re.compile(r"(\d{4})[-/. ]*([a-z]+)[-/. ]*(\d\d?)")),
)
_COMPACT = re.compile(r"\d{7,8}")
_YEARS = range(1700, 2200)
_GLANCE = 30
_ANY = ""
"""Stands for the order of a date that can be read in one way only."""


@dataclass(frozen=True)
class Dated:
    """A column of dates: its `values` and the `order` that they needed, or else its `problem`."""

    values: pd.Series | None = None
    order: str | None = None
    problem: str | None = None
    is_ambiguous: bool = False


def holds_dates(column: pd.Series) -> bool:
    """Say whether a column has the type of dates."""
    return column.dtype.kind == "M"


def days(dates: pd.Series) -> np.ndarray:
    """Count the days since 1970, as R does."""
    since = pd.to_datetime(dates, utc=True) - pd.Timestamp(0, tz="UTC")
    return np.asarray(since / pd.Timedelta(days=1), dtype=float)


def read_dates(column: pd.Series, order: str | None = None, expected: bool = False) -> Dated | None:
    """Read a column as dates, or give None if most of it is something else.

    The order of day and month is the one that makes every cell a date, and `order` chooses where
    several do. Digits that could be a number or a code, as 20200304 and 1.2.10, need more to go
    on: that dates are `expected`, or the column's name, or several values that are all dates.
    """
    if holds_dates(column):
        return Dated(column)
    expected = expected or bool(_DATE_NAME.search(str(column.name)))
    first = texts(column.dropna().iloc[:_GLANCE])
    if not any(_spellings(word, order, expected) for word in first):
        return None
    rows, distinct = pd.factorize(column)
    words = texts(distinct)
    spellings = [_spellings(word, order, expected) for word in words]
    readings = {name: _timestamps(spellings, name) for name in ORDERS}
    valid = np.any([reading.notna() for reading in readings.values()], axis=0)
    digits = all(word.lstrip("-").isdecimal() for word in words)
    if digits and not expected:
        could_be_metres = max(map(len, words)) < 8 or _PLACE_NAME.search(str(column.name))
        if could_be_metres or len(words) < 3 or not valid.all():
            return None
    if not valid.all():
        if valid[rows[rows >= 0]].mean() <= 0.5:
            return None
        return Dated(problem=f"holds dates, but {_cell(column, rows, ~valid)} is not one")
    whole = {name: reading for name, reading in readings.items() if reading.notna().all()}
    if not whole:
        cells = (_cell(column, rows, readings[name].isna().to_numpy()) for name in ("dmy", "mdy"))
        return Dated(problem=f"has dates in different orders: {' and '.join(cells)}")
    chosen = order if order in whole else next(iter(whole))
    unclear = np.any([reading != whole[chosen] for reading in whole.values()], axis=0)
    if unclear.any() and order not in whole:
        ways = " or ".join(ORDERS[name] for name in whole)
        problem = f"has dates that could be {ways}, such as {_cell(column, rows, unclear)}"
        return Dated(problem=problem, is_ambiguous=True)
    values = whole[chosen].array.take(rows, allow_fill=True)
    told = chosen if len(whole) == 1 or unclear.any() else None
    return Dated(pd.Series(values, column.index, name=column.name), told)


def _spellings(word: str, order: str | None, expected: bool) -> dict[str, str]:
    """Write a word in ISO form, under each order of day, month and year that it could have."""
    text, time = _WEEKDAY.sub("", word.strip().casefold()), ""
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        text, time = text[: clock.start()], f"T{hour:02}:{clock[2]}{clock[3] or ''}{clock[5] or ''}"
    found = {}
    for name, (year, month, day) in _parts(text, order, expected).items():
        full = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 50 else 1900)
        if len(year) > 1 and len(day) < 3 and full in _YEARS:
            found[name] = f"{full}-{int(month):02}-{int(day):02}{time}"
    return found


def _parts(text: str, order: str | None, expected: bool) -> dict[str, Sequence[str]]:
    if _COMPACT.fullmatch(text):
        last = text.zfill(8)
        pair = last[:2], last[2:4]
        orders = {name: _arranged((*pair, last[4:]), name) for name in ("dmy", "mdy")}
        return orders | {"ymd": (last[:4], last[4:6], last[6:])}
    if found := _NUMBERS.fullmatch(text):
        parts = found[1], found[3], found[4]
        if len(parts[0]) == 4:
            return {_ANY: parts}
        if len(parts[2]) < 4 and not (expected or found[2] == "/"):
            return {}
        year_first = len(parts[2]) < 4 and (found[2] == "-" or order == "ymd")
        return {name: _arranged(parts, name) for name in ORDERS if name != "ymd" or year_first}
    for name, pattern in _WITH_NAME:
        if found := pattern.fullmatch(text):
            year, month, day = _arranged(found.groups(), name)
            could_be_a_code = len(year) < 4 and not month.strip("ivx") and not expected
            if month in _MONTHS and not could_be_a_code:
                return {_ANY: (year, str(_MONTHS[month]), day)}
    return {}


def _arranged(parts: Sequence[str], order: str) -> list[str]:
    return [parts[order.index(letter)] for letter in "ymd"]


def _timestamps(spellings: list[dict[str, str]], order: str) -> pd.Series:
    written = pd.Series([found.get(_ANY) or found.get(order) for found in spellings], dtype=object)
    return pd.to_datetime(written, errors="coerce", format="ISO8601", utc=True).dt.tz_localize(None)


def _cell(column: pd.Series, rows: np.ndarray, chosen: np.ndarray) -> str:
    row = int((chosen[rows] & (rows >= 0)).argmax())
    return f"{texts([column.iloc[row]])[0]!r} in row {str(column.index[row])!r}"
