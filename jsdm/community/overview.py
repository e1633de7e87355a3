"""A community in plain text: its size, its responses and the type of every column."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jsdm.common.dates import holds_dates
from jsdm.common.labels import label_text
from jsdm.common.numbers import stray_text
from jsdm.common.wording import counted, listing
from jsdm.community.community import Community
from jsdm.community.sparse import as_matrix, is_wide, tallies
from jsdm.formula.functions import factor


def describe(community: Community) -> str:
    """Say what was understood of a community, for the user to compare with their files."""
    lines = list(_responses(community))
    for title, table in (("Site columns", community.sites), ("Traits", community.traits)):
        if table.shape[1]:
            width = max(len(str(name)) for name in table.columns)
            lines += ["", title]
            lines += [f"  {name!s:<{width}}  {_column(column)}" for name, column in table.items()]
    if community.coordinates is not None:
        east, north = (_span(community.coordinates[axis]) for axis in "xy")
        lines += ["", f"Coordinates: x {east}, y {north}, {community.crs or 'no CRS (planar)'}"]
    if community.tree is not None:
        lines += ["", f"Tree: {counted(len(community.tree.species), 'tip')}"]
    return "\n".join(lines)


def _responses(community: Community) -> Iterator[str]:
    y = community.y
    present, missing = tallies(y, axis=0)
    prevalence = present / np.maximum(len(y) - missing, 1)
    low, middle, high = np.quantile(prevalence, [0, 0.5, 1])
    richness = tallies(y, axis=1)[0]
    yield f"Responses ({community.source}): {counted(len(y), 'site')}, {y.shape[1]:,} species"
    yield f"  Sites:      {listing(y.index[:3])}{', ...' * (len(y) > 3)}"
    yield f"  Species:    {listing(y.columns, 3)}"
    yield f"  Values:     {_kind(community)}; {missing.sum():,} missing"
    yield (
        f"  Prevalence: median {middle:.1%}, from {low:.1%} ({y.columns[prevalence.argmin()]}) "
        f"to {high:.1%} ({y.columns[prevalence.argmax()]})"
    )
    yield f"  Richness:   median {np.median(richness):g}, from {richness.min()} to {richness.max()}"


def _kind(community: Community) -> str:
    y = community.y
    y = y.drop(columns=list(community.categories)) if community.categories else y
    if is_wide(y.shape[1]):
        stored = as_matrix(y).data
        cells = np.append(stored, np.zeros(int(len(stored) < y.size)))
    else:
        cells = y.to_numpy().ravel()
    values = pd.Series(pd.unique(cells)).dropna()
    kinds = (
        [f"ordered classes for {len(community.categories):,} species"]
        if community.categories
        else []
    )
    if len(values) and values.isin((0, 1)).all():
        kinds.append("presence and absence")
    elif len(values):
        kinds.append(f"{'whole numbers' if (values % 1 == 0).all() else 'numbers'} {_span(values)}")
    return ", ".join(kinds) or "none"


def _column(column: pd.Series) -> str:
    known = column.dropna()
    missing = f"; {len(column) - len(known):,} missing" if len(known) < len(column) else ""
    if known.empty:
        return "empty"
    if column.dtype.kind in "iuf":
        return f"numbers {_span(known)}{missing}"
    if holds_dates(column):
        return f"dates from {label_text(known.min())} to {label_text(known.max())}{missing}"
    classes = factor(known)
    levels = classes.levels
    if column.dtype != "category" and (text := stray_text(classes.labels)) is not None:
        return f"numbers, but also {listing(pd.unique(classes.labels[text]), 3)}{missing}"
    return f"{len(levels):,} class{'es' * (len(levels) > 1)}: {listing(levels, 6)}{missing}"


def _span(values: pd.Series) -> str:
    return f"from {values.min():.7g} to {values.max():.7g}"
