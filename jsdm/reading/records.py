"""Responses as a list of records, one line for a species at a site, as in Darwin Core."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jsdm.common.labels import align, look_alikes, loose, plain, split_names
from jsdm.common.limits import check_size
from jsdm.common.wording import counted, listing
from jsdm.community.responses import Cells, decode, is_response_word
from jsdm.errors import InputError
from jsdm.reading.label_columns import SITE_NAME, SPECIES_NAME, is_named, other_columns
from jsdm.reading.tables.sheet import Sheet

_EVENT = re.compile("eventid")
_SCIENTIFIC_NAME = re.compile("scientificname")
_STATUS = re.compile("occurrencestatus")
_AMOUNT = re.compile(
    "individualcount|organismquantity|counts?|abundance|cover|biomass|density|individuals|"
    "reads|value|n|number|presence|present|occurrence"
)
_VISIT = re.compile("(event)?(year|date|month|day|time|visit|season|replicate|round)(id|no)?")


@dataclass(frozen=True)
class Records:
    """The columns that give each record's site, species, amount and Darwin Core status."""

    site: int
    species: int
    amount: int | None = None
    status: int | None = None


def named_records(sheet: Sheet, names: str | Sequence[str]) -> Records:
    """Take the site, species and optional amount columns that the user named."""
    columns = [sheet.position(name) for name in split_names(names)]
    if len(columns) not in (2, 3) or len(set(columns)) < len(columns):
        raise InputError("records takes the site and species columns, and perhaps the amount.")
    amount = columns[2] if columns[2:] else None
    return Records(columns[0], columns[1], amount, _named(sheet, _STATUS))


def recognised_records(sheet: Sheet, site_name: str | None) -> Records | None:
    """Recognise records from their column names, or from two columns of repeating labels."""
    columns = other_columns(sheet, None)
    species = _named(sheet, _SCIENTIFIC_NAME, SPECIES_NAME)
    own = [re.compile(re.escape(loose(site_name)))] if site_name else []
    site = _named(sheet, _EVENT, *own, SITE_NAME)
    if len(columns) in (2, 3) and not sheet.is_distinct(columns[0]):
        if species is None and site != columns[1] and _holds_names(sheet, columns[1]):
            species = columns[1]
        if site is None:
            site = next(j for j in columns if j != species)
    if site is None or species is None or site == species:
        return None
    named = _holds_names(sheet, species)
    one_each = sheet.is_distinct(site) and not is_named(_EVENT, sheet.header[site])
    if (one_each or not named) and (len(columns) > 3 or (one_each and not named)):
        return None
    status, amount = _named(sheet, _STATUS), _named(sheet, _AMOUNT)
    rest = [j for j in columns if j not in (site, species, status)]
    if amount is None and len(rest) == 1 and not is_named(_VISIT, sheet.header[rest[0]]):
        amount = None if _holds_names(sheet, rest[0]) else rest[0]
    if amount is None and status is None:
        _check_no_zeros(sheet, [j for j in rest if j not in _steady(sheet, site, rest)])
    return Records(site, species, amount, status)


def record_responses(
    sheet: Sheet, records: Records, sites: pd.DataFrame | None, notes: list[str]
) -> pd.DataFrame:
    """Spread records into sites by species. A species with no record at a site is absent there."""
    rows, labels = _site_rows(sheet, records.site, sites, notes)
    named = ~np.isin(sheet.text(records.species), ("", "NA"))
    if not named.any():
        raise InputError(f"{sheet.source}: column {sheet.header[records.species]!r} is empty.")
    sheet, rows = sheet.keep_rows(named), rows[named]
    columns, species = _species_columns(sheet, records.species, notes)
    check_size(len(labels), len(species), sheet.source)
    amounts = _amounts(sheet, records, notes)
    classed = amounts.dtype == "category"
    values = (amounts.cat.codes.where(amounts.notna()) if classed else amounts).to_numpy(float)
    summed = (
        records.amount is not None and not classed and amounts.name == sheet.header[records.amount]
    )
    _check_visits(sheet, records)
    _check_repeats(sheet, records, rows * len(species) + columns, values if summed else None, notes)
    y = np.zeros((len(labels), len(species)))
    (np.add if summed else np.maximum).at(y, (rows, columns), np.nan_to_num(values))
    unknown = np.isnan(values) & (summed | (y[rows, columns] == 0))
    y[rows[unknown], columns[unknown]] = np.nan
    table = pd.DataFrame(y, labels, species, copy=False)
    if classed:
        codes = table.fillna(-1).astype(int)
        return codes.apply(lambda column: pd.Categorical.from_codes(column, dtype=amounts.dtype))
    return table


def site_columns(sheet: Sheet, records: Records) -> tuple[Sheet, list[int]]:
    """Give each site's first record, and the columns that never vary within a site."""
    first = np.sort(np.unique(sheet.codes[:, records.site], return_index=True)[1])
    taken = (records.species, records.amount, records.status)
    columns = [j for j in other_columns(sheet, records.site) if j not in taken]
    return sheet.keep_rows(first), _steady(sheet, records.site, columns)


def _steady(sheet: Sheet, site: int, columns: list[int]) -> list[int]:
    rows, _ = pd.factorize(sheet.codes[:, site])
    first = np.unique(rows, return_index=True)[1][rows]
    return [j for j in columns if (sheet.codes[:, j] == sheet.codes[first, j]).all()]


def _check_no_zeros(sheet: Sheet, columns: list[int]) -> None:
    """Refuse to take every record as a presence while some column may say otherwise."""
    if zeros := [j for j in columns if (sheet.readings.point[sheet.codes[:, j]] == 0).any()]:
        raise InputError(
            f"{sheet.source} is a list of records, and {listing(sheet.header[j] for j in zeros)} "
            "may be their amount. Name the site, species and any amount with records= (--records)."
        )


def _named(sheet: Sheet, *patterns: re.Pattern[str]) -> int | None:
    found = (
        j for p in patterns for j, name in enumerate(sheet.header) if name and is_named(p, name)
    )
    return next(found, None)


def _holds_names(sheet: Sheet, column: int) -> bool:
    words = sheet.text(column)[:200]
    return not sheet.is_numeric(column) and 2 * sum(map(is_response_word, words)) < len(words)


def _site_rows(
    sheet: Sheet, column: int, sites: pd.DataFrame | None, notes: list[str]
) -> tuple[np.ndarray, pd.Index]:
    """Give each record's row. A site table lists the surveys, including those with no record."""
    rows, recorded = pd.factorize(sheet.labels(column))
    if sites is None:
        notes.append(f"With no site table, the sites are only those that {sheet.source} names.")
        return rows, recorded.rename(sheet.header[column])
    source = sites.attrs.get("source", "the sites table")
    found, joined = align(
        recorded, sites.index, wanted_in=sheet.source, offered_in=source, note_spare=False
    )
    notes += joined
    if len(empty := sites.index.delete(found)):
        notes.append(
            f"Every species is taken as absent at {counted(len(empty), 'site')} of {source} "
            f"with no record: {listing(empty, 5)}."
        )
    return found[rows], sites.index


def _species_columns(sheet: Sheet, column: int, notes: list[str]) -> tuple[np.ndarray, pd.Index]:
    positions, spellings = pd.factorize(sheet.text(column))
    if alike := look_alikes(spellings):
        notes.append(f"Merged spellings of the same species in {sheet.source}: {listing(alike)}.")
    merged, _ = pd.factorize(np.array([plain(name) for name in spellings], dtype=object))
    return merged[positions], pd.Index(spellings[np.unique(merged, return_index=True)[1]])


def _amounts(sheet: Sheet, records: Records, notes: list[str]) -> pd.Series:
    """Give each record's amount, named after its column; or its presence, with no name."""
    used = [
        j for j in (records.site, records.species, records.amount, records.status) if j is not None
    ]
    notes.append(f"Read {sheet.source} as records of {listing(sheet.header[j] for j in used)}.")
    if records.status is None:
        present = pd.Series(np.ones(len(sheet.codes)))
        return present if records.amount is None else _decoded(sheet, records.amount, notes)
    present = _decoded(sheet, records.status, notes).astype(float).rename(None)
    if records.amount is None:
        return present
    amounts = _decoded(sheet, records.amount, notes)
    zero = amounts == ("0" if amounts.dtype == "category" else 0)
    if (clash := (amounts.notna() & present.notna() & (zero == (present > 0))).to_numpy()).any():
        raise InputError(
            f"{sheet.source}, line {sheet.lines[clash.argmax()]}: {amounts.name!r} contradicts "
            f"{sheet.header[records.status]!r}. Correct one of them."
        )
    if (uncounted := amounts.isna() & (present > 0)).any():
        notes.append(
            f"{sheet.source} has {counted(int(uncounted.sum()), 'presence')} with no "
            f"{amounts.name!r}, so only presence is kept."
        )
        return present.fillna((~zero).astype(float).where(amounts.notna())).rename(None)
    return amounts.mask(present == 0, "0" if amounts.dtype == "category" else 0.0)


def _decoded(sheet: Sheet, column: int, notes: list[str]) -> pd.Series:
    lines, name = pd.Index(sheet.lines), pd.Index([sheet.header[column]])
    numbers = sheet.numbers([column], notes)
    cells = Cells(sheet.codes[:, [column]], sheet.words, numbers, lines, name, sheet.source)
    return decode(cells, "missing", notes).iloc[:, 0]


def _check_visits(sheet: Sheet, records: Records) -> None:
    """Refuse to pool the visits to a site unasked. A Darwin Core event is one visit already."""
    if is_named(_EVENT, sheet.header[records.site]):
        return
    for j in (j for j, name in enumerate(sheet.header) if is_named(_VISIT, name)):
        visits = pd.DataFrame(sheet.codes[:, [records.site, j]]).drop_duplicates()
        if (again := visits[0].duplicated()).any():
            row = int(visits.index[again][0])
            raise InputError(
                f"{sheet.source}, line {sheet.lines[row]}: site {sheet.text(records.site)[row]!r} "
                f"has records with different {sheet.header[j]!r}. Give each visit a site label "
                "of its own, or remove that column to pool the visits."
            )


def _check_repeats(
    sheet: Sheet, records: Records, pairs: np.ndarray, summed: np.ndarray | None, notes: list[str]
) -> None:
    """Note several records of a species at a site. A sum must not hide a negative amount."""
    repeats = pd.Index(pairs).duplicated()
    if not repeats.any():
        return
    if summed is not None and (hidden := (summed < 0) & np.isin(pairs, pairs[repeats])).any():
        raise InputError(
            f"{sheet.source}, line {sheet.lines[hidden.argmax()]}: {summed[hidden][0]:g} "
            "is negative, and cannot be added to the site's other records. Correct it."
        )
    row = repeats.argmax()
    notes.append(
        f"{'Merged' if summed is None else 'Added up'} "
        f"{counted(int(repeats.sum()), 'repeated record')} in {sheet.source}, such as "
        f"{sheet.text(records.species)[row]!r} at {sheet.text(records.site)[row]!r} on line "
        f"{sheet.lines[row]}."
    )
