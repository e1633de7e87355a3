"""Pieces of sentences that messages and the report share."""

import difflib
from collections.abc import Iterable

import pandas as pd


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote the first few names, and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Write a number with its noun, as in '1 site' and '3 sites'."""
    return f"{number:,} {noun}" + ("" if number == 1 or noun.endswith("species") else "s")


def nearest(name: str, choices: Iterable[object]) -> str | None:
    """Find the choice that is spelled most like the name, if any is close."""
    folded = {str(choice).casefold(): str(choice) for choice in choices}
    close = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.6)
    return folded[close[0]] if close else None


def source_of(table: pd.DataFrame, what: str) -> str:
    """Name the file that a table came from, or else its role."""
    return str(table.attrs.get("source", f"the {what} table"))


def no_such_column(name: str, columns: Iterable[object], source: str) -> str:
    """Say that a column is not there, and which ones are."""
    columns = list(columns)
    if not columns:
        return f"There is no column {name!r}, because {source} is absent or has no columns."
    close = nearest(name, columns)
    hint = f" Did you mean {close!r}?" if close else ""
    return f"There is no column {name!r} in {source}.{hint} It has {listing(columns, 25)}."


def joined(parts: Iterable[object]) -> str:
    """Write a list as in "a, b and c"."""
    *first, last = [str(part) for part in parts] or [""]
    return f"{', '.join(first)} and {last}" if first else last
