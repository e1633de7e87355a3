"""Find which column of a sheet holds its row labels, and which way round the responses are."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsdm.common.labels import loose, repeated
from jsdm.common.wording import listing
from jsdm.community.responses import is_response_word
from jsdm.errors import InputError
from jsdm.reading.tables.header import NO_HEADER, are_values
from jsdm.reading.tables.sheet import Sheet

_ID = "(id|name|code|no|nr|number|label)?"
SITE_NAME = re.compile(
    "(event|site|plot|route|sample|survey|station|location|locality|quadrat|releve|relevé|"
    f"transect|trap|unit|point|cell|row|id){_ID}"
)
SPECIES_NAME = re.compile(
    f"(scientificname|species|taxon|taxa|spp?|[zm]?otu|[ae]sv|feature|latinname){_ID}"
)
RANK_NAME = re.compile(
    "(sub|super)?(domain|kingdom|phylum|division|class|order|family|tribe|genus|species)|"
    "rank[0-9]|taxon|taxonomy|lineage"
)
_SPECIES_LABEL = re.compile(
    r"[A-Z][a-z]{2,}[ _.][a-z]{3,}([ _.-].*)?|[0-9a-f]{32,40}|[ACGTN]{30,}|"
    r"(?i:[a-z]?otu|[ae]?sv|seq|denovo|feature|taxon|species|spp?)[ _.-]?[0-9]+([ _.;:-].*)?"
)
"""A Latin name, a sequence or its hash, or a numbered taxon."""
_OTHER_LAYOUTS = (
    " For repeated visits beside their covariates, name the species columns with species= "
    "(--species); for a list of records, name its columns with records= (--records)."
)
_NO_LABELS = (
    "If the rows have no labels, and any other tables are in the same order, use by_order=True "
    "(--by-order)."
)
Labels = Sequence[str] | np.ndarray


def is_named(pattern: re.Pattern[str], name: str) -> bool:
    """Say whether a column's name is one of the usual names for something."""
    return pattern.fullmatch(loose(name)) is not None


def has_row_numbers(sheet: Sheet) -> bool:
    """Say whether the first column is the row numbers that R or pandas wrote."""
    unnamed = sheet.header[0] in ("", "...1", "Unnamed: 0")
    return unnamed and len(sheet.header) > 1 and all(map(str.isdecimal, sheet.text(0)))


def other_columns(sheet: Sheet, label: int | None) -> list[int]:
    """List the columns that hold data: all but the labels and any row numbers."""
    return [j for j in range(has_row_numbers(sheet), len(sheet.header)) if j != label]


def joining_column(sheet: Sheet, labels: Labels, name: object, notes: list[str]) -> int:
    """Find the column of a site or trait table that holds the responses' labels."""
    for j, header in enumerate(sheet.header):
        if name and loose(header) == loose(str(name)) and sheet.share_of(labels, j):
            return j
    share, column = _best_column(sheet, labels)
    if share < 0.5:
        return int(has_row_numbers(sheet) and _looks_like_labels(sheet, 1))
    rivals = [j for j in _candidates(sheet) if j > column and sheet.share_of(labels, j) == share]
    if rivals and (name or sheet.header[column]):
        named = (j for j in (column, *rivals) if _has_label_name(sheet, j))
        column = next(named, column)
    if rivals or column > has_row_numbers(sheet):
        notes.append(f"Joined {sheet.source} by its column {sheet.header[column] or 1!r}.")
    return column


def own_column(sheet: Sheet, others: Sequence[Sheet]) -> int | None:
    """Find the labels of a response table's rows, with help from the site and trait tables."""
    shared = {loose(other.header[j]) for other in others for j in _candidates(other)} - {""}
    for j, name in enumerate(sheet.header):
        if loose(name) not in shared or _share(sheet.text(j), others) < 0.5:
            continue
        names_plots = not sheet.is_distinct(j) and sheet.is_distinct(0)
        if not names_plots or _is_response(sheet, 0):
            return j
    if has_row_numbers(sheet):
        return _first_or_second(sheet, others)
    if _looks_like_labels(sheet, 0) or _share(sheet.text(0), others) >= 0.5:
        return 0
    last = len(sheet.header) - 1
    if _looks_like_labels(sheet, last) and _is_response(sheet, 0):
        return last
    return 0 if sheet.is_distinct(0) and not sheet.is_measured(0) else None


def sure_column(sheet: Sheet) -> int | None:
    """Find labels that could be nothing else: row names, a column named for them, or text."""
    first = int(has_row_numbers(sheet))
    if sheet.is_distinct(first) and (not sheet.header[first] or _looks_like_labels(sheet, first)):
        return first
    if first and (np.diff(sheet.readings.point[sheet.codes[:, 0]]) != 1).any():
        return 0
    named = (j for j in range(len(sheet.header)) if _has_label_name(sheet, j))
    return next((j for j in named if sheet.is_distinct(j) and not _is_response(sheet, j)), None)


def is_labels_by_name(sheet: Sheet, column: int) -> bool:
    """Say whether a column's name, or its lack of one, shows that it holds only labels."""
    return not (sheet.has_header and sheet.header[column]) or _has_label_name(sheet, column)


def required_labels(sheet: Sheet, column: int | None) -> pd.Index:
    """Give the labels of a table that cannot do without them."""
    if column is None and sheet.is_measured(0):
        raise InputError(
            f"{sheet.source} starts with measurements in {sheet.header[0]!r}, not with labels. Add "
            f"a column of site labels, or name it with site_column= (--site-column). {_NO_LABELS}"
        )
    if column is None and _is_response(sheet, 0):
        raise InputError(
            f"{sheet.source} has no column with a label for each row: {sheet.header[0]!r} has "
            f"values that repeat. {_NO_LABELS}{_OTHER_LAYOUTS}"
        )
    labels = sheet.labels(column or 0)
    if twice := repeated(labels.tolist()):
        lines = ", ".join(map(str, sheet.lines[labels == twice[0]][:5]))
        raise InputError(
            f"{sheet.source} has more than one row called {listing(twice)} in column "
            f"{labels.name or 1!r} (lines {lines}). Every row needs a label of its own."
            + _OTHER_LAYOUTS
        )
    return labels


def check_header(sheet: Sheet, label: int | None) -> None:
    """Refuse a first line that is a row of responses, whose site would be lost unnoticed."""
    column = label or 0
    names = [sheet.header[j] for j in other_columns(sheet, column)]
    if names and not is_labels_by_name(sheet, column) and are_values(names):
        raise InputError(
            f"{sheet.source} seems to have no header: its first line holds "
            f"{listing(sheet.header, 4)}. {NO_HEADER} If these are the names, put them after a "
            "first column called 'site'."
        )


def is_surely_labels(sheet: Sheet, column: int) -> bool:
    """Say whether a column could not be a species instead."""
    return not sheet.header[column] or _looks_like_labels(sheet, column)


def has_species_in_rows(
    sheet: Sheet, label: int, sites: Sequence[Sheet], traits: Sequence[Sheet], notes: list[str]
) -> bool:
    """Decide from the other tables' labels, or else from how the names look."""
    rows, corner = sheet.text(label), sheet.header[label]
    columns = [sheet.header[j] for j in other_columns(sheet, label)]
    upright = _share(rows, sites) + _share(columns, traits)
    if upright == bool(sites) + bool(traits) > 0 and not is_named(SPECIES_NAME, corner):
        return False
    ranks = [j for j, name in enumerate(sheet.header) if is_named(RANK_NAME, name)]
    ranks = [j for j in ranks if j != label and not _is_response(sheet, j)]
    columns = [name for name in columns if name not in {sheet.header[j] for j in ranks}]
    turned = _share(columns, sites) + _share(rows, traits)
    if upright != turned and max(upright, turned) >= 0.5:
        return turned > upright
    if is_named(SPECIES_NAME, corner) or len(ranks) > 1:
        return True
    if _species_labels(columns) >= 0.3:
        return False
    if _species_labels(rows) > 0.7 and (not is_named(SITE_NAME, corner) or loose(corner) == "id"):
        return True
    if is_named(SITE_NAME, corner):
        return False
    if sheet.has_header and columns and all(name[-1:].isdecimal() for name in columns):
        notes.append(
            f"Took the rows of {sheet.source} ({listing(rows[:2])}, ...) as sites. If they are "
            "species, use species_in_rows=True (--species-in-rows)."
        )
    return False


def may_be_records(sheet: Sheet) -> bool:
    """Say whether any column after the first could name a species on each line."""
    later = other_columns(sheet, None)[1:]
    named = any(is_named(SPECIES_NAME, name) for name in sheet.header[1:])
    return named or not all(_is_response(sheet, j) for j in later)


def optional_column(sheet: Sheet, like: pd.DataFrame | None, places: Sequence[str]) -> int | None:
    """Find the labels of new sites or folds, if they have any. A fitted covariate is none."""
    covariates = {loose(str(name)) for name in (*places, *([] if like is None else like.columns))}
    free = [j for j, name in enumerate(sheet.header) if loose(name) not in covariates]
    fitted = None if like is None or like.index.name is None else loose(str(like.index.name))
    for j in free:
        if loose(sheet.header[j]) == fitted:
            return j if sheet.is_distinct(j) else None
    if has_row_numbers(sheet):
        return int(1 in free and sheet.is_distinct(1) and _looks_like_labels(sheet, 1))
    if 0 not in free or len(sheet.header) == 1 or sheet.header[0].casefold() in ("x", "y"):
        return None
    return (
        0
        if sheet.is_distinct(0) and (_looks_like_labels(sheet, 0) or not sheet.is_measured(0))
        else None
    )


def _first_or_second(sheet: Sheet, others: Sequence[Sheet]) -> int:
    """Tell row numbers before a label column from row names that happen to be numbers."""
    if _looks_like_labels(sheet, 1):
        return 1
    if not sheet.is_distinct(1) or sheet.is_measured(1) or len(sheet.codes) < 3:
        return 0
    first, second = _share(sheet.text(0), others), _share(sheet.text(1), others)
    if first != second:
        return int(second > first)
    if [int(word) - int(sheet.text(0)[0]) for word in sheet.text(0)[:50]] != list(
        range(len(sheet.codes))
    )[:50]:
        return 0
    raise InputError(
        f"{sheet.source} starts with row numbers, and {sheet.header[1]!r} could be the site "
        "labels or a species. Name the labels with site_column= (--site-column), after giving "
        "the first column a name if it is the one."
    )


def _has_label_name(sheet: Sheet, column: int) -> bool:
    return any(is_named(pattern, sheet.header[column]) for pattern in (SITE_NAME, SPECIES_NAME))


def _looks_like_labels(sheet: Sheet, column: int) -> bool:
    if _has_label_name(sheet, column):
        return True
    return sheet.is_distinct(column) and not _is_response(sheet, column)


def _is_response(sheet: Sheet, column: int) -> bool:
    return sheet.is_numeric(column) or all(map(is_response_word, sheet.text(column)[:50]))


def _candidates(sheet: Sheet) -> list[int]:
    later = range(1, len(sheet.header))
    return [0, *(j for j in later if not sheet.is_measured(j) and sheet.is_distinct(j))]


def _best_column(sheet: Sheet, labels: Labels) -> tuple[float, int]:
    best = (0.0, 0)
    for j in _candidates(sheet):
        if best[0] < 1 and (share := sheet.share_of(labels, j)) > best[0]:
            best = (share, j)
    return best


def _share(labels: Labels, sheets: Sequence[Sheet]) -> float:
    """Give the share of some distinct labels that other tables have."""
    if len(set(labels)) <= len(labels) / 2:
        return 0.0
    return max((_best_column(sheet, labels)[0] for sheet in sheets), default=0.0)


def _species_labels(labels: Labels) -> float:
    sample = labels[:: len(labels) // 300 + 1]
    return sum(_SPECIES_LABEL.fullmatch(label) is not None for label in sample) / max(
        len(sample), 1
    )
