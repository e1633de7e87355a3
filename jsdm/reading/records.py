"""Responses as a list of records, one line for a species at a site, as in Darwin Core."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from jsdm.common.labels import look_alikes, loose, plain, split_names
from jsdm.common.limits import check_size
from jsdm.common.wording import counted, listing
from jsdm.community.responses import Cells, decode, is_response_word
from jsdm.community.sparse import as_table
from jsdm.community.totals import TOTAL
from jsdm.errors import InputError
from jsdm.reading.label_columns import SITE_NAME, SPECIES_NAME, is_named, other_columns
from jsdm.reading.tables.grid import BLANK
from jsdm.reading.tables.sheet import Sheet

_EVENT = re.compile("eventid")
_SCIENTIFIC_NAME = re.compile("scientificname")
_STATUS = re.compile("occurrencestatus")
_AMOUNT = re.compile(
    "individualcount|organismquantity|counts?|abundance|cover|biomass|density|individuals|"
    "reads|value|n|number|presence|present|occurrence"
)
_DARWIN_CORE_AMOUNT = re.compile("individualcount|organismquantity")
_UNIT = re.compile("organismquantitytype|(measurement|value|abundance|quantity)?units?")
_RECORD_NUMBER = re.compile("(specimen|record|occurrence|catalog|tag)(id|no|nr|number)|specimen|id")
_VISIT = re.compile("(event)?(year|date|month|day|time|visit|season|replicate|round)(id|no)?")


@dataclass(frozen=True)
class Records:
    """The columns that give each record's site, species, amount and Darwin Core status.

    Darwin Core has two columns for amounts, and `second_amount` serves the species that lack one.
    """

    site: int
    species: int
    amount: int | None = None
    status: int | None = None
    second_amount: int | None = None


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
    status = _named(sheet, _STATUS)
    rest = [j for j in columns if j not in (site, species, status)]
    amounts = [j for j in rest if is_named(_AMOUNT, sheet.header[j]) and _is_filled(sheet, j).any()]
    if not amounts:
        free = [j for j in rest if not any(_describes(sheet, j, key) for key in (site, species))]
        free = [j for j in free if not _numbers_records(sheet, j)]
        if len(rest) == 1 and free and _could_be_amount(sheet, rest[0]):
            amounts = rest
        elif status is None:
            _check_no_zeros(sheet, [j for j in free if j not in _steady(sheet, site, free)])
    darwin_core = [j for j in amounts if is_named(_DARWIN_CORE_AMOUNT, sheet.header[j])]
    if len(darwin_core) == 2:
        return Records(site, species, darwin_core[0], status, darwin_core[1])
    return Records(site, species, next(iter(amounts), None), status)


def without_total_line(sheet: Sheet, records: Records, notes: list[str]) -> Sheet:
    """Drop a last line with no species that is called a total, or whose amount is the sum."""
    last = sheet.keep_rows(np.array([-1]))
    is_total = any(TOTAL.match(word) for word in last.words[last.codes[0]])
    if records.amount is not None:
        amounts = sheet.readings.point[sheet.codes[:, records.amount]]
        is_total |= len(amounts) > 2 and 0 < amounts[-1] == np.nansum(amounts[:-1])
    keys = (records.site, records.species)
    if not is_total or all(_is_filled(last, key)[0] for key in keys) or len(sheet.codes) < 2:
        return sheet
    notes.append(f"Left out line {last.lines[0]} of {sheet.source}, which is a total.")
    return sheet.keep_rows(np.arange(len(sheet.codes) - 1))


def record_responses(
    sheet: Sheet, records: Records, rows: np.ndarray, labels: pd.Index, notes: list[str]
) -> pd.DataFrame:
    """Spread records into sites by species. A species with no record at a site is absent there.

    `rows` gives each record's position among the `labels` of the sites.
    """
    named = _is_filled(sheet, records.species)
    if not named.any():
        raise InputError(f"{sheet.source}: column {sheet.header[records.species]!r} is empty.")
    if not named.all():
        notes.append(
            f"Left out {counted(int((~named).sum()), 'record')} with no name in "
            f"{sheet.header[records.species]!r} of {sheet.source}, from line "
            f"{sheet.lines[~named][0]}."
        )
    sheet, rows = sheet.keep_rows(named), rows[named]
    columns, species = _species_columns(sheet, records.species, notes)
    check_size(len(labels), len(species), sheet.source, dense=False)
    amounts = _amounts(sheet, records, columns, notes)
    classed = amounts.dtype == "category"
    values = (amounts.cat.codes.where(amounts.notna()) if classed else amounts).to_numpy(float)
    summed = not classed and (records.amount is None or amounts.name is not None)
    _check_visits(sheet, records)
    _check_repeats(sheet, records, rows * len(species) + columns, values if summed else None, notes)
    cells, cell = np.unique(columns * len(labels) + rows, return_inverse=True)
    y = np.zeros(len(cells))
    (np.add if summed else np.maximum).at(y, cell, np.nan_to_num(values))
    is_amount = summed and records.amount is not None
    y[cell[np.isnan(values) & (is_amount | (y[cell] == 0))]] = np.nan
    places = np.divmod(cells, len(labels))[::-1]
    table = as_table(sparse.coo_array((y, places), (len(labels), len(species))), labels, species)
    if classed:
        check_size(len(labels), len(species), sheet.source)
        codes = pd.DataFrame(table.to_numpy(float), labels, species).fillna(-1).astype(int)
        return codes.apply(lambda column: pd.Categorical.from_codes(column, dtype=amounts.dtype))
    return table


def own_columns(sheet: Sheet, records: Records, notes: list[str]) -> list[tuple[Sheet, list[int]]]:
    """Give each site's first record with the columns that never vary within a site.

    Then the same for the species, of the columns that are left.
    """
    left = [j for j in other_columns(sheet, None) if j not in vars(records).values()]
    left = [j for j in left if _is_filled(sheet, j).any()]
    found = []
    for key in (records.site, records.species):
        if key == records.species:
            sheet = sheet.keep_rows(_is_filled(sheet, key))
        first = np.sort(np.unique(sheet.codes[:, key], return_index=True)[1])
        steady = _steady(sheet, key, left)
        found.append((sheet.keep_rows(first), steady))
        left = [j for j in left if j not in steady]
    if left:
        notes.append(
            f"Left out {listing(sheet.header[j] for j in left)} of {sheet.source}, which can "
            "describe neither the sites nor the species."
        )
    return found


def _is_filled(sheet: Sheet, column: int) -> np.ndarray:
    codes = sheet.codes[:, column]
    return np.asarray((codes != BLANK) & (sheet.words[codes] != "NA"))


def _could_be_amount(sheet: Sheet, column: int) -> bool:
    if is_named(_VISIT, sheet.header[column]):
        return False
    return bool(_is_filled(sheet, column).any()) and not _holds_names(sheet, column)


def _numbers_records(sheet: Sheet, column: int) -> bool:
    """Say whether a column gives each record a number of its own, by its name or by counting."""
    if not sheet.is_distinct(column):
        return False
    steps = np.diff(np.sort(sheet.readings.point[sheet.codes[:, column]]))
    return is_named(_RECORD_NUMBER, sheet.header[column]) or (len(steps) > 8 and all(steps == 1))


def _describes(sheet: Sheet, column: int, key: int) -> bool:
    """Say whether a column varies with the site, or species, alone: too often for chance."""
    repeats = len(sheet.codes) - len(np.unique(sheet.codes[:, key]))
    return bool(repeats >= 8 and np.ptp(sheet.codes[:, column]) and _steady(sheet, key, [column]))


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


def _species_columns(sheet: Sheet, column: int, notes: list[str]) -> tuple[np.ndarray, pd.Index]:
    positions, spellings = pd.factorize(sheet.text(column))
    if alike := look_alikes(spellings):
        notes.append(f"Merged spellings of the same species in {sheet.source}: {listing(alike)}.")
    merged, _ = pd.factorize(np.array([plain(name) for name in spellings], dtype=object))
    return merged[positions], pd.Index(spellings[np.unique(merged, return_index=True)[1]])


def _amounts(sheet: Sheet, records: Records, species: np.ndarray, notes: list[str]) -> pd.Series:
    """Give each record's amount, named after its column; or its presence, with no name."""
    used = [j for j in vars(records).values() if j is not None]
    notes.append(f"Read {sheet.source} as records of {listing(sheet.header[j] for j in used)}.")
    present = pd.Series(np.ones(len(sheet.codes)), sheet.lines)
    if records.status is not None:
        present = _decoded(sheet, records.status, notes).astype(float).rename(None)
    if records.amount is None:
        return present
    amounts = _measured(sheet, records, species, notes)
    if records.status is None and not is_named(_DARWIN_CORE_AMOUNT, str(amounts.name)):
        return amounts
    zero = amounts == ("0" if amounts.dtype == "category" else 0)
    clash = (amounts.notna() & present.notna() & (zero == (present > 0))).to_numpy()
    if records.status is None:
        present = present.mask(zero, 0.0)
    elif clash.any():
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


def _measured(sheet: Sheet, records: Records, species: np.ndarray, notes: list[str]) -> pd.Series:
    """Give the amounts. Each species takes them from one column, and must have them in one unit."""
    assert records.amount is not None
    chosen = np.full(len(species), records.amount)
    if records.second_amount is not None:
        first, second = (
            np.bincount(species, _is_filled(sheet, j))
            for j in (records.amount, records.second_amount)
        )
        everywhere = (second >= first).all() and (second > first).any()
        chosen[everywhere | (second > first)[species]] = records.second_amount
    codes = sheet.codes[np.arange(len(chosen)), chosen][:, None]
    amounts = _decoded(replace(sheet, codes=codes, header=[sheet.header[chosen[0]]]), 0, notes)
    units = np.array(sheet.header, dtype=object)[chosen]
    if (unit := _named(sheet, _UNIT)) is not None and unit != records.site:
        stated = _is_filled(sheet, unit) & (pd.Series(units).map(loose) != "individualcount")
        units = np.where(stated, sheet.text(unit), units if records.second_amount else np.nan)
    something = (amounts.notna() & ~amounts.isin((0, "0"))).to_numpy() & pd.notna(units)
    _check_units(sheet.keep_rows(something), records, species[something], units[something], notes)
    return amounts


def _check_units(
    sheet: Sheet, records: Records, species: np.ndarray, units: np.ndarray, notes: list[str]
) -> None:
    rows, names = pd.factorize(units)
    kinds = pd.factorize(np.array([plain(name).removesuffix("s") for name in names], object))[0]
    if kinds.max(initial=0) == 0:
        return
    pairs = pd.DataFrame({"species": species, "unit": kinds[rows]}).drop_duplicates()
    if (again := pairs["species"].duplicated()).any():
        row = int(pairs.index[again][0])
        raise InputError(
            f"{sheet.source}, line {sheet.lines[row]}: {sheet.text(records.species)[row]!r} has "
            f"amounts in different units, {listing(pd.unique(units[species == species[row]]))}, "
            "which cannot be added or compared. Keep the records of one unit, or count the records "
            f"with records=({sheet.header[records.site]!r}, {sheet.header[records.species]!r}) "
            "(--records)."
        )
    notes.append(
        f"The species of {sheet.source} have amounts in different units: {listing(names)}."
    )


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
        f"{'Merged' if summed is None else 'Counted' if records.amount is None else 'Added up'} "
        f"{counted(int(repeats.sum()), 'repeated record')} in {sheet.source}, such as "
        f"{sheet.text(records.species)[row]!r} at {sheet.text(records.site)[row]!r} on line "
        f"{sheet.lines[row]}."
    )
