"""Rows as repeated visits to units, and the checks that a model of detection needs."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.labels import label_text
from jsdm.common.wording import counted, listing, no_such_column
from jsdm.community.community import Community
from jsdm.errors import InputError

#: Detection needs this many units with repeats, and this many visits beyond the units' first.
_FEWEST_REVISITED, _FEWEST_REPEATS = 3, 10
_THIN_SHARE = 0.25


def visit_columns(visits: Any, detection: Any, sites: pd.DataFrame) -> tuple[str, ...]:
    """The columns that together name a row's unit. There are none if rows are not visits."""
    if visits is None:
        if detection is not None:
            raise InputError(
                "detection= needs visits= (--visits): the column that says which rows are visits "
                "to one place."
            )
        return ()
    names = [visits] if isinstance(visits, str) else visits
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise InputError(f'visits= names a column, or several as in ["Plot", "Year"]: {visits!r}.')
    if absent := [name for name in names if name not in sites.columns]:
        raise InputError(*(no_such_column(name, sites.columns, "the sites") for name in absent))
    return tuple(dict.fromkeys(names))


def units_of(sites: pd.DataFrame, columns: Sequence[str]) -> tuple[np.ndarray, pd.Index]:
    """Each row's unit, numbered in order of appearance, and the units' labels."""
    keys = sites[list(columns)]
    if (empty := keys.isna().to_numpy()).any():
        row, column = np.argwhere(empty)[0]
        raise InputError(
            f"Sites, row '{keys.index[row]}': {columns[column]!r} is missing, so the visit belongs "
            "to no unit. Fill it in, or use drop_incomplete=True."
        )
    unit = keys.groupby(list(columns), sort=False, observed=True).ngroup().to_numpy()
    first = keys.iloc[np.unique(unit, return_index=True)[1]].astype(object)
    labels = [", ".join(map(label_text, key)) for key in first.itertuples(index=False)]
    return unit, pd.Index(labels, name=", ".join(columns))


def varies_within(table: pd.DataFrame, unit: np.ndarray) -> pd.DataFrame:
    """Units by columns: whether the rows have more than one value."""
    return table.groupby(unit).nunique() > 1


def made_visits(community: Community) -> Community:
    """Leave out the rows with no record at all. They need no covariates."""
    made = community.y.notna().any(axis=1).to_numpy()
    if made.all():
        return community
    left_out = f"{counted(int((~made).sum()), 'visit')} with no record"
    notes = [f"Left out {left_out}: {listing(community.y.index[~made], 5)}."]
    return community._subset(made, np.ones(community.y.shape[1], bool), notes)


def check_steady(table: pd.DataFrame, unit: np.ndarray, used: Iterable[str]) -> None:
    """Refuse the columns that occupancy depends on, if they differ between a unit's visits."""
    varies, problems = varies_within(table[[n for n in table if str(n) in set(used)]], unit), []
    for name in varies.columns[varies.any()]:
        values = table[name][unit == varies[name].argmax()].dropna().drop_duplicates()
        problems.append(
            f"{name!r} differs between visits to one unit: it is {values.iloc[0]} in row "
            f"'{values.index[0]}' and {values.iloc[1]} in row '{values.index[1]}'. Occupancy is "
            "the same on all of them. Move it to detection=, give each unit one value, or add it "
            "to visits= if it marks seasons."
        )
    if problems:
        raise InputError(*problems)


def check_repeats(y: pd.DataFrame, unit: np.ndarray, columns: Sequence[str]) -> Iterator[str]:
    """Refuse a survey that cannot tell absence from a miss. Note one that barely can."""
    visits = np.bincount(unit)
    revisited, repeats = int((visits > 1).sum()), int((visits - 1).sum())
    plain = "leave out visits= to model what was recorded"
    if not repeats:
        raise InputError(
            f"Every unit of {listing(columns)} has one visit, so a miss cannot be told from an "
            f"absence. Name the column that a place's visits share, or {plain}. For columns such "
            'as y.1 and y.2, read the file with repeats="columns" (--repeats columns).'
        )
    if revisited < _FEWEST_REVISITED or repeats < _FEWEST_REPEATS:
        raise InputError(
            f"There are too few repeats to tell a miss from an absence: "
            f"{counted(repeats, 'return visit')}, to {counted(revisited, 'unit')}. It takes "
            f"{_FEWEST_REPEATS}, to {_FEWEST_REVISITED} units or more. Add visits, or {plain}."
        )
    twice = ((y > 0).groupby(unit).sum() > 1).any()
    if not twice.any():
        raise InputError(
            "No species was seen twice in one unit, so there are too few repeats to tell a miss "
            f"from an absence. If only first sightings were recorded, {plain}."
        )
    if revisited < _THIN_SHARE * len(visits):
        yield (
            f"Only {revisited:,} of {counted(len(visits), 'unit')} were visited again, so "
            "detection rests on those being like the others."
        )
    if not twice.all():
        yield (
            f"{counted(int((~twice).sum()), 'species')} had no unit with two sightings, so their "
            "detection, and with it their occupancy, leans on the other species: "
            f"{listing(y.columns[~twice], 5)}."
        )
