"""Tables of repeated visits, turned into a row for each visit.

The visits may be numbered columns, such as y.1 and y.2, or be named in a column beside the site.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jsdm.common.labels import loose, match, split_names
from jsdm.common.limits import check_cells
from jsdm.common.numbers import DASHES, MISSING, SPREADSHEET_ERROR, Readings
from jsdm.common.wording import listing
from jsdm.community.totals import TOTAL
from jsdm.errors import InputError
from jsdm.reading.assembly import Layout
from jsdm.reading.label_columns import SITE_NAME, SPECIES_NAME, is_named
from jsdm.reading.tables.grid import BLANK
from jsdm.reading.tables.sheet import Sheet

COLUMNS = "columns"
_LABEL, _VISIT = "survey", "visit"
_NUMBERED = re.compile(r"(.+?)(?:[._ -](?:v|visit|rep)?)?(\d{1,3})", re.IGNORECASE)


def by_visit(
    tables: Sequence[Sheet], layout: Layout, repeats: str, notes: list[str]
) -> tuple[list[Sheet], Layout]:
    """Give the responses, and the site tables that tell visits apart, a column of their labels."""
    (responses, *sites), stems = tables, []
    site = _site_name(responses, layout)
    if repeats == COLUMNS:
        visits = _visit_numbers(responses)
        stems = list(_numbered(responses, visits))
        responses = _stacked(_without_total(responses, notes), site, visits, notes)
        if layout.blank != "absent":
            responses = _without_unmade(responses, stems, notes)
        made = set(responses.text(0))
        sites = [
            _kept(_stacked(side, site, visits, notes), made) if _numbered(side, visits) else side
            for side in sites
        ]
    else:
        responses = _labelled(_with_plain_visits(responses, repeats), site, repeats)
        sites = [
            _labelled(_with_plain_visits(side, repeats), site, repeats)
            if min(match([site, repeats], side.header)) >= 0
            else side
            for side in sites
        ]
    return [responses, *sites], _layout(responses, layout, stems)


def _site_name(sheet: Sheet, layout: Layout) -> str:
    if layout.species_in_rows:
        raise InputError("repeats= needs the sites in rows. Turn the table, or leave it out.")
    named = layout.site_column or next(iter(split_names(layout.records or ())), None)
    if named is not None:
        return sheet.header[sheet.position(named)]
    found = [name for name in sheet.header if name and is_named(SITE_NAME, name)]
    if len(found) > 1 or (sheet.header[0] and not found):
        raise InputError(
            f"Which column of {sheet.source} names the sites? Give it with site_column= "
            "(--site-column)."
        )
    return found[0] if found else ""


def _numbered(sheet: Sheet, visits: Sequence[int] | None = None) -> dict[str, dict[int, int]]:
    """The columns of each stem, by their number. With `visits`, the stems that have just those."""
    stems: dict[str, dict[int, int]] = defaultdict(dict)
    for column, name in enumerate(sheet.header):
        if found := _NUMBERED.fullmatch(name):
            stems[found[1]][int(found[2])] = column
    return {
        stem: own
        for stem, own in stems.items()
        if len(own) > 1 and (visits is None or sorted(own) == list(visits))
    }


def _visit_numbers(sheet: Sheet) -> list[int]:
    stems = _numbered(sheet)
    if not stems:
        raise InputError(
            f"{sheet.source} has no columns that number visits, such as y.1 and y.2. If a column "
            "says which visit a row is, give its name as repeats= (--repeats)."
        )
    numbers = pd.Series({stem: tuple(sorted(own)) for stem, own in stems.items()})
    usual = max(numbers.mode(), key=len)
    if odd := [stem for stem, own in numbers.items() if own != usual]:
        raise InputError(
            f"{sheet.source} has the visits {listing(usual)}, but {odd[0]!r} has columns for "
            f"{listing(numbers[odd[0]])}. Add the missing columns, or rename them."
        )
    return list(usual)


def _stacked(sheet: Sheet, site: str, visits: Sequence[int], notes: list[str]) -> Sheet:
    """Each row once for each visit, with one column for each stem."""
    stems = _numbered(sheet, visits)
    taken = {column for own in stems.values() for column in own.values()}
    rest = [column for column in range(len(sheet.header)) if column not in taken]
    header = [*(sheet.header[column] for column in rest), _VISIT, *stems]
    if len(set(header)) < len(header):
        raise InputError(
            f"{sheet.source} has a column called {_VISIT!r}, or one named like its numbered "
            f"columns {listing(stems, 5)}. Rename it."
        )
    check_cells(len(sheet.codes) * len(visits), len(header), 0, sheet.source)
    sheet, numbers = _with_words(sheet, [str(visit) for visit in visits])
    own = np.array([[columns[visit] for columns in stems.values()] for visit in visits])
    tall = sheet.keep_rows(np.arange(len(sheet.codes)).repeat(len(visits)))
    parts = tall.codes[:, rest], np.resize(numbers, len(tall.codes))[:, None]
    codes = np.hstack([*parts, sheet.codes[:, own].reshape(len(tall.codes), -1)])
    notes.append(f"Read {listing(stems, 5)} of {sheet.source} on the visits {listing(visits)}.")
    return _labelled(replace(tall, header=header, codes=codes), site, _VISIT)


def _labelled(sheet: Sheet, site: str, visit: str) -> Sheet:
    label = _LABEL + "_id" * (_LABEL in map(loose, sheet.header))
    column = sheet.position(site) if site and sheet.header[0] or site in sheet.header else 0
    places, visits = sheet.labels(column), sheet.labels(sheet.position(visit))
    rows, labels = pd.factorize(places.astype(object) + "_" + visits.astype(object))
    sheet, codes = _with_words(sheet, list(labels))
    header = [label, *(name or "row" for name in sheet.header)]
    header[column + 1] = sheet.header[column] or site or "site"
    return replace(sheet, header=header, codes=np.column_stack([codes[rows], sheet.codes]))


def _with_plain_visits(sheet: Sheet, visit: str) -> Sheet:
    """Give each visit one spelling: 1 and 1.0 are one visit, and NA is none."""
    column = sheet.position(visit)
    rows, labels = pd.factorize(sheet.labels(column))
    for number, label in enumerate(labels):
        if label.casefold() in MISSING | DASHES or SPREADSHEET_ERROR.fullmatch(label):
            raise InputError(
                f"{sheet.source}, line {sheet.lines[(rows == number).argmax()]}: {label!r} in "
                f"column {visit!r} names no visit. Fill it in, or remove the row."
            )
    plain = [unicodedata.normalize("NFKC", label).removesuffix(".0") for label in labels]
    same, words = pd.factorize(pd.Index(plain))
    sheet, added = _with_words(sheet, list(words))
    codes = sheet.codes.copy()
    codes[:, column] = added[same[rows]]
    return replace(sheet, codes=codes)


def _without_total(sheet: Sheet, notes: list[str]) -> Sheet:
    """Drop a last row that is called a total, and that sums the numbered columns above it."""
    columns = [column for own in _numbered(sheet).values() for column in own.values()]
    values = np.nan_to_num(sheet.readings.point[sheet.codes[:, columns]])
    sums = np.isclose(values[-1], values[:-1].sum(axis=0)) & (values[-1] != 0)
    if not (sums.any() and any(TOTAL.match(word) for word in sheet.words[sheet.codes[-1]])):
        return sheet
    notes.append(f"Left out line {sheet.lines[-1]} of {sheet.source}, which is a total.")
    return sheet.keep_rows(np.arange(len(sheet.codes) - 1))


def _with_words(sheet: Sheet, more: list[str]) -> tuple[Sheet, np.ndarray]:
    words = np.append(sheet.words, np.array(more, dtype=object))
    codes = np.arange(len(sheet.words), len(words), dtype=np.int32)
    return replace(sheet, words=words, readings=Readings.of(words)), codes


def _without_unmade(sheet: Sheet, stems: list[str], notes: list[str]) -> Sheet:
    codes = sheet.codes[:, -len(stems) :]
    filled = ((codes != BLANK) & (sheet.words[codes] != "NA")).any(axis=1)
    made = set(sheet.text(0)[filled])
    if unmade := [label for label in pd.unique(sheet.text(0)) if label not in made]:
        notes.append(f"Took the empty visits {listing(unmade, 5)} of {sheet.source} as not made.")
    return _kept(sheet, made)


def _kept(sheet: Sheet, labels: set[str]) -> Sheet:
    return sheet.keep_rows(pd.Index(sheet.text(0)).isin(labels))


def _layout(sheet: Sheet, layout: Layout, stems: list[str]) -> Layout:
    """The same layout, for rows that are visits. What was not said is recognised if it is plain."""
    label = sheet.header[0]
    if layout.records is not None:
        return replace(layout, records=[label, *split_names(layout.records)[1:]], site_column=None)
    layout = replace(layout, site_column=label)
    if layout.species is not None:
        return layout
    found = ["y"] if "y" in stems else stems
    species = next((name for name in sheet.header if is_named(SPECIES_NAME, name)), None)
    if species is not None and not sheet.is_distinct(0):
        if len(found) > 1:
            raise InputError(
                f"{sheet.source} has several numbered columns: {listing(stems)}. Name the site, "
                "the species and the one with the detections, with records= (--records)."
            )
        return replace(layout, records=[label, species, *found] if found else None)
    values = sheet.readings.point[sheet.codes[:, [sheet.header.index(name) for name in found]]]
    if (
        not found
        or not np.isin(np.nan_to_num(values), (0, 1)).all()
        or np.isnan(values).all(0).any()
    ):
        raise InputError(
            f"Which columns of {sheet.source} are species? Name them with species= (--species)"
            f"{', without the numbers of the visits' * bool(stems)}. The others are covariates."
        )
    return replace(layout, species=found)
