"""Responses with a row for each site or for each species, perhaps beside covariates."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsdm.common.labels import split_names
from jsdm.common.wording import listing
from jsdm.community.responses import Cells, decode, is_response_word
from jsdm.errors import InputError
from jsdm.reading.label_columns import RANK_NAME, SITE_NAME, is_named
from jsdm.reading.tables.sheet import Sheet

_REMARKS = re.compile("(remark|comment|note)s?|taxonomy")
_COVARIATE = re.compile(
    "year|date|month|(decimal)?(latitude|longitude)|easting|northing|elevation|altitude|effort|"
    "richness"
)
_ABOUT_A_TAXON = re.compile("confidence|bootstrap|identity|pident|evalue|(seq|sequence)?length")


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
    names = pd.Index([sheet.header[j] for j in columns])
    ordered = [j for j in columns if getattr(sheet.classes.get(sheet.header[j]), "ordered", False)]
    if ordered and not species_in_rows:
        plain = [j for j in columns if j not in set(ordered)]
        y = wide_responses(sheet, plain, labels, notes, blank=blank) if plain else None
        classes = {sheet.header[j]: _ordered(sheet, j) for j in ordered}
        return pd.concat([y, pd.DataFrame(classes, labels)], axis=1)[names]
    numbers, codes = sheet.numbers(columns, notes), sheet.codes.take(columns, axis=1)
    if species_in_rows:
        notes.append(f"{sheet.source} has species in rows and sites in columns, and was turned.")
        codes, labels, names = codes.T, names, labels.rename(None)
    return decode(Cells(codes, sheet.words, numbers, labels, names, sheet.source), blank, notes)


def without_remarks(sheet: Sheet, columns: Sequence[int], notes: list[str]) -> list[int]:
    """Leave out the columns of remarks."""
    if remarks := [sheet.header[j] for j in columns if is_named(_REMARKS, sheet.header[j])]:
        notes.append(f"Left out the column {listing(remarks)} of {sheet.source}.")
    return [j for j in columns if sheet.header[j] not in remarks]


def check_no_covariates(sheet: Sheet, columns: Sequence[int], sites: Sequence[Sheet]) -> None:
    """Refuse to take as species the columns that are plainly covariates."""
    if covariates := [sheet.header[j] for j in columns if _is_covariate(sheet, j, sites)]:
        raise InputError(
            f"{sheet.source} seems to hold site columns beside its species: {listing(covariates)}. "
            "Name the species columns with species='first:last' (--species)."
        )


def trait_columns(sheet: Sheet, columns: Sequence[int]) -> list[int]:
    """In a table with a row for each species, find the ranks and other columns about them."""

    def is_trait(column: int) -> bool:
        if any(is_named(pattern, sheet.header[column]) for pattern in (RANK_NAME, _ABOUT_A_TAXON)):
            return True
        codes = sheet.codes[:, column]
        if sheet.readings.is_number[codes[:50]].any() or sheet.readings.is_number[codes].any():
            return False
        words = [word for word in sheet.words[np.unique(codes)] if word not in ("", "NA")]
        return bool(words) and not any(map(is_response_word, words))

    return [j for j in columns if is_trait(j)]


def _ordered(sheet: Sheet, column: int) -> pd.Categorical:
    dtype = sheet.classes[sheet.header[column]]
    return pd.Categorical.from_codes(dtype.categories.get_indexer(sheet.text(column)), dtype=dtype)


def _is_covariate(sheet: Sheet, column: int, sites: Sequence[Sheet]) -> bool:
    """Recognise a covariate by a usual name, or by a site table having it too."""
    name = sheet.header[column]
    if both := [table for table in sites if sheet.has_header and name in table.header]:
        known = both[0].share_of(sheet.text(column), both[0].position(name)) == 1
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
