"""Join tables by their labels, forgiving the differences that cannot mislead."""

import datetime
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from jsdm.common.wording import counted, listing, nearest
from jsdm.errors import InputError

_NUMBER = re.compile(r"[+-]?[0-9]{1,25}(?:\.[0-9]*)?(?:e[+-]?[0-9]{1,3})?")
_SEPARATORS = re.compile(r"(?:[^\w+<>]|_)+")
_IDLE_SPACE = re.compile(r"(?<![0-9]) | (?![0-9])")
"""A separator counts only between digits, where 1-12 is not 11-2."""
_MIDNIGHT = re.compile(r"(?<=[0-9]{4}-[0-9]{2}-[0-9]{2})[t ]00:00(?::00(?:\.0*)?)?$")
_MOST_HINTS = 10
SAME_NAME = "Give each the same name in both, or add what is missing."


def label_text(label: object) -> str:
    """Write a label as text. The number 13.0 is '13', as a spreadsheet shows it."""
    if isinstance(label, str):
        return str(label)
    if isinstance(label, bool | np.bool_):
        return str(label).upper()
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label)) if abs(float(label)) < 1e20 else repr(float(label))
    if isinstance(label, datetime.datetime):
        return str(label).removesuffix(" 00:00:00")
    return str(label)


def texts(labels: Iterable[object]) -> list[str]:
    """Write many labels as text."""
    listed = labels.tolist() if isinstance(labels, pd.Index) else labels
    return [label if type(label) is str else label_text(label) for label in listed]


def loose(label: str) -> str:
    """Reduce a label to what survives R, spreadsheets and typing: its letters, or its number."""
    text = re.sub(r"^x(?=[0-9])", "", unicodedata.normalize("NFKC", label).strip().casefold())
    if _NUMBER.fullmatch(text):
        return str(Decimal(text).normalize())
    return _IDLE_SPACE.sub("", _SEPARATORS.sub(" ", _MIDNIGHT.sub("", text))) or text


def split_names(names: str | Iterable[object]) -> list[str]:
    """Take column names from a list, or from a text with commas as a command line gives them."""
    if isinstance(names, str):
        return [name.strip() for name in names.split(",") if name.strip()]
    if not isinstance(names, Iterable):
        raise InputError(f"Expected a list of column names, not {names!r}.")
    return [str(name) for name in names]


def repeated(labels: Iterable[str]) -> list[str]:
    """List the labels that occur more than once."""
    return [label for label, count in Counter(labels).items() if count > 1]


def free_name(name: str, taken: Iterable[str]) -> str:
    """`name`, with underscores added until it differs from all these in more than case."""
    folded = {other.casefold() for other in taken}
    while name.casefold() in folded:
        name += "_"
    return name


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with underscores added to each that repeats an earlier one in all but case."""
    folded, result = set(), []
    for name in names:
        while name.casefold() in folded:
            name += "_"
        folded.add(name.casefold())
        result.append(name)
    return result


def plain(label: str) -> str:
    """Reduce a class or a name to what slips of typing leave alone, keeping signs such as '<'."""
    text = unicodedata.normalize("NFKC", label).casefold().replace("_", " ")
    return " ".join(text.split()).rstrip(".")


def look_alikes(labels: Iterable[str]) -> list[str]:
    """List the labels that differ from another only in case, spacing or a final full stop."""
    groups = defaultdict(list)
    for label in labels:
        groups[plain(label)].append(label)
    return [label for group in groups.values() if len(group) > 1 for label in group]


def match(wanted: Sequence[str], offered: Sequence[str], *, once: bool = True) -> np.ndarray:
    """Find each wanted label's position among those offered, or -1.

    Exact matches come first. The rest match by loose spelling, if that leaves one on each side.
    Without `once`, several spellings may find the same label.
    """
    exact = {label: position for position, label in enumerate(offered)}
    positions = np.array([exact.get(label, -1) for label in wanted], dtype=np.intp)
    if (positions >= 0).all():
        return positions
    groups: dict[str, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for i in np.flatnonzero(positions < 0).tolist():
        groups[loose(wanted[i])][0].append(i)
    for i in _spare(positions, len(offered)) if once else range(len(offered)):
        groups[loose(offered[i])][1].append(int(i))
    for seekers, candidates in groups.values():
        if len(candidates) == 1 and (len(seekers) == 1 or not once):
            positions[seekers] = candidates[0]
    return positions


def align(
    wanted: Iterable[object],
    offered: Iterable[object],
    *,
    noun: str = "site",
    wanted_in: str = "the responses",
    offered_in: str = "the table",
    note_spare: bool = True,
) -> tuple[np.ndarray, list[str]]:
    """Give the position in `offered` of every wanted label, and notes on how they were joined."""
    left, right = texts(wanted), texts(offered)
    if twice := repeated(right):
        raise InputError(f"{offered_in} has more than one {noun} called {listing(twice)}.")
    positions = match(left, right)
    spare = [right[i] for i in _spare(positions, len(right))]
    if unmatched := [left[i] for i in np.flatnonzero(positions < 0)]:
        raise InputError(f"{mismatch(unmatched, spare, noun, wanted_in, offered_in)} {SAME_NAME}")
    notes = []
    if pairs := [(a, right[i]) for a, i in zip(left, positions, strict=True) if a != right[i]]:
        examples = ", ".join(f"{a!r} with {b!r}" for a, b in pairs[:3])
        notes.append(
            f"Matched {counted(len(pairs), noun)} spelled differently in {offered_in}: "
            f"{examples}{' and so on' * (len(pairs) > 3)}."
        )
    if spare and note_spare:
        notes.append(
            f"Left out {counted(len(spare), 'spare ' + noun)} of {offered_in}, not in "
            f"{wanted_in}: {listing(spare, 5)}."
        )
    return positions, notes


def _spare(positions: np.ndarray, count: int) -> np.ndarray:
    return np.flatnonzero(np.bincount(positions[positions >= 0], minlength=count) == 0)


def mismatch(
    unmatched: list[str], spare: list[str], noun: str, wanted_in: str, offered_in: str
) -> str:
    """List the labels that found no partner, on both sides, with near matches."""
    parts = [
        f"{offered_in} has no match for {counted(len(unmatched), noun)} of {wanted_in}: "
        f"{listing(unmatched, 20)}."
    ]
    if spare:
        parts.append(f"Unmatched in {offered_in}: {listing(spare, 20)}.")
    most_hints = _MOST_HINTS if len(spare) < 2_000 else 2
    hints = [(name, near(name, spare[:20_000])) for name in unmatched[:most_hints]]
    if close := [f"{name!r} and {other!r}" for name, other in hints if other]:
        parts.append(f"Near matches: {'; '.join(close)}.")
    return " ".join(parts)


def near(name: str, spare: list[str]) -> str | None:
    """Suggest a like spelling, or else the same epithet in another genus."""
    epithet = plain(name).split()[1:]
    moved = (other for other in spare if epithet and plain(other).split()[1:] == epithet)
    return nearest(name, spare) or next(moved, None)
