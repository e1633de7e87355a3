"""Responses with a row for each site or for each species, perhaps beside covariates."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsdm.common.labels import split_names
from jsdm.common.wording import listing
from jsdm.community.responses import Cells, decode
from jsdm.errors import InputError
from jsdm.reading.label_columns import SITE_NAME, is_named
from jsdm.reading.tables.sheet import Sheet

_TOTALS = {"total", "totals", "sum", "grand total"}
_REMARKS = re.compile("(remark|comment|note)s?|taxonomy")
_COVARIATE = re.compile(
    "year|date|month|(decimal)?(latitude|longitude)|easting|northing|elevation|altitude|effort|"
    "richness"
)


def wide_responses(
    sheet: Sheet,
    columns: Sequence[int],
    labels: pd.Index,
    notes: list[str],
    *,
    species_in_rows: bool = False,
    blank: str | None = None,
) -> pd.DataFrame:
    """Decode some columns of a sheet as sites by species."""
    numbers = sheet.numbers(columns, notes)
    codes, names = sheet.codes.take(columns, axis=1), pd.Index([sheet.header[j] for j in columns])
    if species_in_rows:
        notes.append(f"{sheet.source} has species in rows and sites in columns, and was turned.")
        codes, labels, names = codes.T, names, labels.rename(None)
    y = decode(Cells(codes, sheet.words, numbers, labels, names, sheet.source), blank, notes)
    return _without_totals(y, sheet.source, notes)


def unnamed_species(
    sheet: Sheet, columns: Sequence[int], sites: Sheet | None, notes: list[str]
) -> list[int]:
    """Take the columns as species, but for remarks; refuse those that are plainly covariates."""
    if remarks := [sheet.header[j] for j in columns if is_named(_REMARKS, sheet.header[j])]:
        notes.append(f"Left out the column {listing(remarks)} of {sheet.source}.")
    if covariates := [sheet.header[j] for j in columns if _is_covariate(sheet, j, sites)]:
        raise InputError(
            f"{sheet.source} seems to hold site columns beside its species: {listing(covariates)}. "
            "Name the species columns with species='first:last' (--species)."
        )
    return [j for j in columns if sheet.header[j] not in remarks]


def _is_covariate(sheet: Sheet, column: int, sites: Sheet | None) -> bool:
    """Recognise a covariate by a usual name, or by the site table having it too."""
    name = sheet.header[column]
    if sites is not None and name in sites.header:
        known = sites.share_of(sheet.text(column), sites.position(name)) == 1
    else:
        known = is_named(_COVARIATE, name) or is_named(SITE_NAME, name)
    if not known and name.casefold() in ("x", "y"):
        known = sheet.is_measured(column) and {"x", "y"} <= set(map(str.casefold, sheet.header))
    return known and bool((np.abs(sheet.readings.point[sheet.codes[:, column]]) > 1).any())


def species_columns(sheet: Sheet, species: str | Sequence[str]) -> list[int]:
    """Find the columns named in a list, or in a text such as 'a,b' or 'first:last' or 'first:'."""
    columns: list[int] = []
    for name in split_names(species):
        if name in sheet.header or ":" not in name:
            columns.append(sheet.position(name))
            continue
        first, last = (end.strip() for end in name.split(":", 1))
        ends = sheet.position(first), sheet.position(last) if last else len(sheet.header) - 1
        columns += range(min(ends), max(ends) + 1)
    if not columns:
        raise InputError("species names no column. Give a list, or a range such as 'first:last'.")
    return list(dict.fromkeys(columns))


def _without_totals(y: pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    """Drop a spreadsheet's margin, which would pass for a site or a species."""
    for axis, kind in enumerate(("site", "species")):
        for name in [label for label in y.axes[axis].tolist() if label.casefold() in _TOTALS]:
            rest = y.drop(name, axis=axis)
            numbers = y.select_dtypes(float).shape == y.shape
            if not (numbers and np.allclose(rest.sum(axis=axis), y.xs(name, axis=axis).fillna(0))):
                notes.append(f"{source} has a {kind} called {name!r}. Remove it if it is a sum.")
                continue
            notes.append(f"Left out {name!r} of {source}, which is a sum and not a {kind}.")
            y = rest
    return y
