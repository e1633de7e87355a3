"""A user's own distances between units, checked and made fit for a Gaussian process.

exp(-distance / range) is a valid correlation at every range if, and only if, the square roots of
the distances are straight-line ones in some space (Schoenberg 1938). That holds on a plane, on a
sphere and along a branching river, but it can fail where routes form loops or skirt obstacles.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from jsdm.common.labels import align, repeated, texts
from jsdm.common.wording import listing, source_of
from jsdm.errors import InputError

#: At this many times the longest range, no correlation is left.
UNRELATED = 1000.0
MOST_UNITS = 3000
#: A repair may change the distances by this share of their size, as a root mean square.
_MOST_REPAIR = 0.2
_MAP_AXES = 3


@dataclass(frozen=True, eq=False)
class Distances:
    """The `values` between the units with these `labels`, and a last one that is far from all.

    `points` are as `Metric` wants them. Units with no distance between them share one.
    """

    labels: Sequence[str] = field(repr=False)
    values: np.ndarray = field(repr=False)
    points: np.ndarray = field(repr=False)
    longest: float
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, table: Any) -> Distances:
        """Check a table or file. One triangle is enough, and infinity means no connection."""
        given, source = _square(table)
        values, labels = _symmetric(given, source), texts(given.index)
        first = (values == 0).argmax(axis=1)
        count, network = connected_components(np.isfinite(values))
        repaired, rough = values.copy(), np.zeros((len(values) + 1, _MAP_AXES))
        for own in (np.flatnonzero(network == k) for k in range(count)):
            block = values[np.ix_(own, own)]
            if np.isinf(block).any():
                a, b = own[np.argwhere(np.isinf(block))[0]]
                raise InputError(
                    f"{source}: '{labels[a]}' and '{labels[b]}' are infinitely far apart, but "
                    "other units connect them. Give the length of that route."
                )
            repaired[np.ix_(own, own)] = _valid(block)
            rough[own, : len(own)] = _coordinates(block**2)[:, :_MAP_AXES]
        longest = float(repaired[np.isfinite(repaired)].max())
        if not longest:
            raise InputError(f"{source} has no finite distance above 0. Use a plain level.")
        notes = _repair_notes(values, repaired, source)
        rough[:, 0] += 3 * longest * np.append(network, count)
        whole = np.pad(repaired, (0, 1), constant_values=np.inf).clip(max=UNRELATED * longest)
        points = np.column_stack([rough, np.arange(len(rough))])[np.append(first, len(first))]
        return cls(labels, whole, points, longest, notes)

    def points_of(self, labels: pd.Series | pd.Index) -> np.ndarray:
        """The points of some units. Those that the table lacks are far from all."""
        return self.points[pd.Index(self.labels).get_indexer(labels)]

    def fitted(self, units: pd.Index, level: str) -> tuple[np.ndarray, float]:
        """The points of units that must all be in the table, and their longest finite distance."""
        if len(absent := units.difference(self.labels, sort=False)):
            raise InputError(
                f"The distances of the level '{level}' have no unit {listing(absent, 5)}. Their "
                f"labels are {listing(self.labels, 5)}. Add the missing ones, or spell them alike."
            )
        rows = pd.Index(self.labels).get_indexer(units)
        between = self.values[np.ix_(rows, rows)]
        return self.points[rows], float(between[between <= self.longest].max())


def _square(table: Any) -> tuple[pd.DataFrame, str]:
    """The table with its columns in the order of its rows."""
    if isinstance(table, str | os.PathLike):
        from jsdm.reading.new_sites import read_square

        table = read_square(table)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            "distances= takes a DataFrame or a file, with the units' labels on its rows and "
            f"columns, and not {type(table).__name__}."
        )
    source = source_of(table, "distances")
    if table.shape[0] != table.shape[1] or not 2 <= len(table) <= MOST_UNITS:
        raise InputError(
            f"{source} has {table.shape[0]:,} rows and {table.shape[1]:,} columns. It needs one of "
            f"each for every unit, and from 2 to {MOST_UNITS:,} units."
        )
    if twice := repeated(texts(table.index)) or repeated(texts(table.columns)):
        raise InputError(f"{source} has {listing(twice)} more than once. Give each unit once.")
    sides: dict[str, Any] = {"wanted_in": f"the rows of {source}", "offered_in": "its columns"}
    return table.iloc[:, align(table.index, table.columns, noun="unit", **sides)[0]], source


def _symmetric(table: pd.DataFrame, source: str) -> np.ndarray:
    given = table.astype(object).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    diagonal = np.eye(len(given), dtype=bool)
    values = np.where(np.isnan(given), np.where(diagonal, 0.0, given.T), given)
    faults = {
        "is not a number": np.isnan(given) & table.notna().to_numpy(),
        "is missing both ways. Write Inf if nothing connects them": np.isnan(values),
        "is negative": values < 0,
        "must be 0. Give distances, and not similarities": diagonal & (values != 0),
        "differs from the way back. Give the mean of the two, or the shorter": ~np.isclose(
            values, values.T, rtol=1e-4, atol=0
        ),
    }
    for text, wrong in faults.items():
        if wrong.any():
            a, b = table.index[np.argwhere(wrong)[0]]
            raise InputError(f"{source}: the distance from '{a}' to '{b}' {text}.")
    return (values + values.T) / 2


def _coordinates(squares: np.ndarray) -> np.ndarray:
    """Points whose squared distances are near these, by classical scaling, longest axis first."""
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    return (vectors * np.sqrt(values.clip(min=0)))[:, ::-1]


def _valid(distances: np.ndarray) -> np.ndarray:
    """The distances as they are if they give a valid correlation, and else near ones that do."""
    points = _coordinates(distances)
    inner = points @ points.T
    near = np.diag(inner) + np.diag(inner)[:, None] - 2 * inner
    if np.allclose(near, distances, rtol=0, atol=1e-9 * distances.max()):
        return distances
    return near * (near * distances).sum() / np.square(near).sum()


def _repair_notes(given: np.ndarray, repaired: np.ndarray, source: str) -> list[str]:
    finite = np.isfinite(given)
    change = repaired[finite] - given[finite]
    if not change.any():
        return []
    share = np.linalg.norm(change) / np.linalg.norm(given[finite])
    if share > _MOST_REPAIR:
        raise InputError(
            f"{source} gives no valid covariance, and the nearest distances that do differ from "
            f"them by {share:.0%}. Check that no detour is shorter than a direct route, or give "
            "coordinates, such as those of an ordination of the table."
        )
    return [
        f"{source} gives no valid covariance, as happens with loops, obstacles or rounding. The "
        f"nearest distances that do are used: they differ by {share:.1%} overall, and by at most "
        f"{np.abs(change).max():.3g}."
    ]
