"""Find a spreadsheet's margins, which would pass for sites or species."""

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from jsdm.common.labels import label_text, texts
from jsdm.community.sparse import is_sparse

TOTAL = re.compile(r"(grand[ _.]?)?(totals?|totaa?le?|sum|summe|somme|suma|soma|gesamt)\b", re.I)
_GLANCE = 40
_SURE_CELLS, _TELLING_CELLS = 12, 6
"""How many filled cells must add up for a sum to be no accident, and to be worth a note."""


def without_totals(y: pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    """Drop the rows and columns that sum up the rest. One that may do so by chance gets a note."""
    for axis, noun in ((1, "species"), (0, "site")):
        found = {position: (kind, cells) for position, kind, cells in _margins(y, axis)}
        labels, dropped = y.axes[axis], []
        named = [at for at, label in enumerate(texts(labels)) if TOTAL.match(label)]
        for position in sorted({*found, *named}):
            name, (kind, cells) = label_text(labels[position]), found.get(position, ("", 0))
            if kind and (cells >= _SURE_CELLS or position in named):
                notes.append(f"Left out {name!r} of {source}, which is {kind} and not a {noun}.")
                dropped.append(labels[position])
            elif position in named:
                notes.append(f"{source} has a {noun} called {name!r}. Remove it if it is a sum.")
            elif cells >= _TELLING_CELLS:
                notes.append(_doubt(source, noun, name, kind))
        y = y.drop(dropped, axis=axis) if dropped else y
    return y


def total_notes(y: pd.DataFrame, source: str) -> Iterator[str]:
    """Point out the same in a table that the user made, and that is kept as it is."""
    for axis, noun in ((1, "species"), (0, "site")):
        for position, kind, cells in _margins(y, axis):
            if cells >= _SURE_CELLS:
                yield _doubt(source, noun, label_text(y.axes[axis][position]), kind)


def _doubt(source: str, noun: str, name: str, kind: str) -> str:
    return f"In {source}, the {noun} {name!r} equals {kind} of the others. Remove it if it is one."


def _margins(y: pd.DataFrame, axis: int) -> list[tuple[int, str, int]]:
    """Give each margin's position, what it is, and how many filled cells bear it out."""
    if y.shape[axis] < 3 or any(dtype.kind != "f" for dtype in set(y.dtypes)) or is_sparse(y):
        return []
    values = y.to_numpy() if axis == 1 else y.to_numpy().T
    if len(values) > _GLANCE and not _search(values[:: len(values) // _GLANCE]):
        return []
    return _search(values)


def _search(values: np.ndarray) -> list[tuple[int, str, int]]:
    """Try the columns at the edges, and the largest, as margins of the rest, three at most."""
    values = np.where(np.isfinite(values), values, 0.0)
    width, total, filled = values.shape[1], values.sum(axis=1), (values != 0).sum(axis=1)
    largest = np.argsort(values.sum(axis=0))[-2:].tolist()
    suspects = sorted({0, 1, *largest, *range(width - 3, width)})
    best: list[tuple[int, str, int]] = []
    for size in range(1, min(3, width - 2) + 1):
        for chosen in combinations(suspects, size):
            own = values[:, chosen]
            sums, counts = total - own.sum(axis=1), filled - (own != 0).sum(axis=1)
            kinds = [_kind(column, sums, counts, width - size) for column in own.T]
            if all(kinds) and ("the sum" in kinds or "the mean" not in kinds):
                several = counts > 1
                cells = int(counts[several].sum())
                if several.sum() < 3 or own.max() <= 1:
                    cells = min(cells, _SURE_CELLS - 1) * (several.sum() > 1)
                best = [(j, kind, cells) for j, kind in zip(chosen, kinds, strict=True)]
    return best


def _kind(column: np.ndarray, sums: np.ndarray, counts: np.ndarray, parts: int) -> str:
    """Fractions may have been rounded after they were added up."""
    exact = (sums % 1 == 0).all() and (column % 1 == 0).all()
    if (np.abs(column - sums) <= (0 if exact else 0.01) * np.abs(sums) + 1e-9).all():
        return "the sum"
    if (column == counts).all() and np.ptp(counts):
        return "the number of presences"
    return "the mean" if (np.abs(column - sums / parts) < 0.051).all() else ""
