"""Turn response cells into numbers: counts and cover, marks of presence, and ordered classes."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from jsdm.common.labels import label_text
from jsdm.common.no_value import is_code, missing_codes
from jsdm.common.numbers import DASHES, MISSING, Readings
from jsdm.common.wording import counted
from jsdm.community.sparse import as_matrix, as_table, is_sparse, is_wide
from jsdm.errors import InputError

Categories = dict[Hashable, tuple[str, ...]]
BRAUN_BLANQUET = ("0", "r", "+", "1", "2", "3", "4", "5")
EXTENDED_BRAUN_BLANQUET = ("0", "r", "+", "1", "2m", "2a", "2b", "3", "4", "5")
_PRESENT = {"x", "true", "t", "yes", "y", "present", "presence", "detected", "×", "✓", "✔"}
_ABSENT = {"false", "f", "no", "n", "absent", "absence", "not detected", "notdetected"}
_BLANK = DASHES | {"·"}
_SPLIT_TWO = {"2m", "2a", "2b"}
_WITH_SOCIABILITY = re.compile(r"([r+1-5]|2[mab])[.,·:/]([1-5])", re.IGNORECASE)


class Kind(IntEnum):
    """What a word in a response table is."""

    NUMBER = 0
    MARK = 1
    BLANK = 2
    MISSING = 3
    CLASS = 4
    TEXT = 5


@dataclass(frozen=True)
class Cells:
    """Sites by species as positions in a list of words, with each word's number or NaN."""

    codes: np.ndarray
    words: np.ndarray
    numbers: np.ndarray
    sites: pd.Index
    species: pd.Index
    source: str

    def describe(self, chosen: np.ndarray) -> str:
        """Name the first few of some cells, with what they hold."""
        return _name_cells(
            chosen, self.sites, self.species, lambda i, j: self.words[self.codes[i, j]]
        )


def from_frame(y: pd.DataFrame, source: str, notes: list[str]) -> tuple[pd.DataFrame, Categories]:
    """Give a user's responses as floats, with the labels of ordered classes."""
    categories: Categories = {}
    if is_wide(y.shape[1]) and is_sparse(y):
        return _from_sparse(y, source, notes), categories
    if any(dtype.kind not in "biuf" for dtype in y.dtypes):
        y = _text_decoded(y.infer_objects(), source, notes)
        for label in y.columns[[dtype == "category" for dtype in y.dtypes]]:
            categories[label] = tuple(map(label_text, y[label].cat.categories))
            y[label] = y[label].cat.codes.where(y[label].notna())
    values = y.to_numpy(dtype=float, na_value=np.nan, copy=True)

    def name(cells: np.ndarray) -> str:
        return _name_cells(cells, y.index, y.columns, lambda i, j: f"{values[i, j]:g}")

    _check_values(values, name, source, notes)
    if is_wide(y.shape[1]):
        return as_table(sparse.csc_array(values), y.index, y.columns), categories
    return pd.DataFrame(values, y.index, y.columns, copy=False), categories


def _from_sparse(y: pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    """Check a wide table without writing out its zeros: one of them stands for all."""
    stored = as_matrix(y).tocoo()

    def name(cells: np.ndarray) -> str:
        first, rest = int(cells.argmax()), int(cells.sum()) - 1
        site, species = (
            str(axis[at[first]]) for axis, at in zip(y.axes, stored.coords, strict=True)
        )
        cell = f"'{stored.data[first]:g}' in row {site!r}, column {species!r}"
        return cell + (f"; and {rest:,} more" if rest else "")

    _check_values(np.append(stored.data, 0.0), name, source, notes)
    return as_table(stored, y.index, y.columns)


def _check_values(
    values: np.ndarray, name: Callable[[np.ndarray], str], source: str, notes: list[str]
) -> None:
    """Refuse infinities and codes for a missing response. `name` names the cells of a mask."""
    coded, possible = _coded(values)
    for bad, fault in (
        (np.isinf(values), "infinite responses"),
        (coded, "what look like codes for missing responses"),
    ):
        if bad.any():
            raise InputError(
                f"{source} has {fault}: {name(bad)}. Write NA where a value is unknown."
            )
    if possible.any():
        notes.append(
            f"{source} has {name(possible)}. If that is a code for a missing response, write NA."
        )


def decode(cells: Cells, blank: str | None, notes: list[str]) -> pd.DataFrame:
    """Give the cells as floats, or as ordered Categoricals where they hold cover classes."""
    counts = _word_counts(cells)
    cells, on_scale = _without_sociability(cells, counts > 0, notes)
    kinds, values = _classify(cells, counts > 0)
    if (text := kinds == Kind.TEXT).any():
        raise InputError(_not_responses(cells, text[cells.codes]))
    _check_marks(cells, kinds, values, counts)
    if blanks := int(counts[kinds == Kind.BLANK].sum()):
        absent = (blank or _meaning_of_blanks(cells, kinds, values, counts)) == "absent"
        values[kinds == Kind.BLANK] = 0.0 if absent else np.nan
        if absent:
            notes.append(f"Read {counted(blanks, 'blank cell')} of {cells.source} as absences.")
    y = pd.DataFrame(values[cells.codes], cells.sites, cells.species, copy=False)
    if on_scale or counts[kinds == Kind.CLASS].any():
        y = _with_cover_classes(y, cells, kinds, values, notes)
    return y


def is_response_word(word: str) -> bool:
    """Say whether a word is a mark, a cover class, a blank or a missing value."""
    known = (_PRESENT, _ABSENT, _BLANK, MISSING, EXTENDED_BRAUN_BLANQUET)
    return any(word.casefold() in words for words in known) or bool(
        word[:1] in "r+2" and _WITH_SOCIABILITY.fullmatch(word)
    )


def _coded(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the codes for a missing response: those that no count could be, and the others."""
    ends = np.array([end.reduce(values, axis=None, initial=0) for end in (np.fmin, np.fmax)])
    if not (ends[0] <= -99 or is_code(ends[1])):
        return np.zeros((2, 1, 1), bool)  # type: ignore[return-value]
    coded = missing_codes(values)
    possible = coded & (values > 0) & (values < 1e9)
    return coded & ~possible, possible


def _without_sociability(cells: Cells, used: np.ndarray, notes: list[str]) -> tuple[Cells, bool]:
    """Keep the cover of relevé codes such as +.2 and 3.4, which would pass for numbers.

    Also says whether there were any. They are known by a code with r or +, or by those alone.
    """
    numbers = cells.numbers
    at = np.flatnonzero(used & ~(numbers == 0))
    if (numbers[at] < 0).any():
        return cells, False
    codes = {i: found[1] for i in at if (found := _WITH_SOCIABILITY.fullmatch(cells.words[i]))}
    signed = [i for i in at if cells.words[i][:1] == "+" and not np.isnan(numbers[i])]
    rest = {cells.words[i].casefold() for i in at if i not in codes} - _BLANK - MISSING
    told = rest & {"r", "+"} or not all(cover.isdecimal() for cover in codes.values())
    if codes and told and rest <= {*BRAUN_BLANQUET, *_SPLIT_TWO}:
        words, numbers = cells.words.copy(), numbers.copy()
        words[list(codes)] = list(codes.values())
        numbers[list(codes)] = Readings.of(list(codes.values())).point
        notes.append(f"{cells.source} has codes for cover and sociability. Only the cover is kept.")
        return replace(cells, words=words, numbers=numbers), True
    if signed:
        raise InputError(
            f"{cells.source} has what may be a cover class with its sociability: "
            f"{cells.describe(np.isin(cells.codes, signed))}. Write the cover class alone, such "
            "as +, or else the number without its sign."
        )
    if len(codes) >= 4 and all(re.fullmatch(r"0[.,][1-5]", word) for word in rest):
        notes.append(
            f"The values in {cells.source} are read as numbers. If they are codes for cover and "
            "sociability, as they could all be, write the cover classes alone."
        )
    return cells, False


def _text_decoded(y: pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    """Decode the text columns together, with the numeric ones if they share their cover scale."""
    ordered = np.array([bool(getattr(dtype, "ordered", False)) for dtype in y.dtypes])
    numeric = np.array([dtype.kind in "biuf" for dtype in y.dtypes])
    if (ordered | numeric).all():
        return y.copy()
    part = y.loc[:, ~ordered].astype(object)
    gaps = np.where(numeric[~ordered], "NA", "")
    codes, distinct = pd.factorize(np.where(part.isna(), gaps, part.to_numpy()).ravel())
    words = np.array([label_text(word).strip() for word in distinct], dtype=object)
    cells = Cells(
        codes.reshape(part.shape), words, Readings.of(words).point, y.index, part.columns, source
    )
    return pd.concat([decode(cells, None, notes), y.loc[:, ordered]], axis=1)[y.columns]


def _classify(cells: Cells, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = cells.numbers.copy()
    kinds = np.full(len(values), Kind.NUMBER, dtype=np.int8)
    for i in np.flatnonzero(np.isnan(values) & used):
        word = cells.words[i].casefold()
        if word in _PRESENT or word in _ABSENT:
            kinds[i], values[i] = Kind.MARK, word in _PRESENT
        elif word in EXTENDED_BRAUN_BLANQUET:
            kinds[i], values[i] = Kind.CLASS, 1.0
        else:
            kinds[i] = (
                Kind.BLANK if word in _BLANK else Kind.MISSING if word in MISSING else Kind.TEXT
            )
    return kinds, values


def _word_counts(cells: Cells) -> np.ndarray:
    """Count in pieces, since bincount makes a wider copy of what it is given."""
    codes, size = cells.codes.ravel(order="K"), max(len(cells.words), 200_000)
    counts = np.zeros(len(cells.words), np.intp)
    for start in range(0, len(codes), size):
        counts += np.bincount(codes[start : start + size], minlength=len(counts))
    return counts


def _not_responses(cells: Cells, text: np.ndarray) -> str:
    fix = "Use numbers, marks such as yes/no, Braun-Blanquet classes, or NA for unknown."
    if text.mean(axis=0).max() > 0.5:
        fix += (
            " Other classes need an order: number them from 0 for absence, or use an ordered "
            "Categorical. If the "
            "table also holds covariates, name the species columns with species= (--species)."
        )
    return f"{cells.source} has text that is not a response: {cells.describe(text)}. {fix}"


def _check_marks(cells: Cells, kinds: np.ndarray, values: np.ndarray, counts: np.ndarray) -> None:
    """Refuse a mark of presence among a species' amounts, where it could only pass for a 1."""
    present = (kinds == Kind.MARK) & (values == 1)
    if counts[present].any():
        amount = (kinds == Kind.CLASS) | ((kinds == Kind.NUMBER) & ~np.isin(values, (0, 1)))
        mixed = present[cells.codes] & amount[cells.codes].any(axis=0)
        if mixed.any():
            raise InputError(
                f"{cells.source} has marks of presence among amounts: {cells.describe(mixed)}. "
                "Write the amount there, or NA."
            )


def _meaning_of_blanks(
    cells: Cells, kinds: np.ndarray, values: np.ndarray, counts: np.ndarray
) -> str:
    """Blanks are missing where absences are written out, and absences where they never are."""
    blanks, zeros = counts[kinds == Kind.BLANK].sum(), counts[values == 0].sum()
    if zeros >= blanks or counts[values < 0].any():
        return "missing"
    only_marks = not counts[(values > 0) & (values != 1)].any()
    if zeros == 0 and (only_marks or blanks >= 0.2 * counts.sum()):
        return "absent"
    raise InputError(
        f"{cells.source} has {counted(int(blanks), 'blank cell')} and "
        f"{counted(int(zeros), 'zero')}, so a blank could be an absence or a missing value: "
        f"{cells.describe((kinds == Kind.BLANK)[cells.codes])}. Say which with blank='absent' or "
        "blank='missing' (--blank), or fill them with 0 or NA."
    )


def _with_cover_classes(
    y: pd.DataFrame, cells: Cells, kinds: np.ndarray, values: np.ndarray, notes: list[str]
) -> pd.DataFrame:
    """Put every species on the Braun-Blanquet scale, or those with its symbols if some are not."""
    names = np.array([label_text(value) for value in values], dtype=object)
    names[kinds == Kind.CLASS] = [word.casefold() for word in cells.words[kinds == Kind.CLASS]]
    used = set(names[_word_counts(cells) > 0]) - {"nan"}
    if used <= {"0", "+"}:
        return y
    scale = EXTENDED_BRAUN_BLANQUET if used & _SPLIT_TWO else BRAUN_BLANQUET
    ranks = pd.Index(scale).get_indexer(pd.Index(names))
    off_scale = ((ranks < 0) & ~np.isnan(values))[cells.codes]
    symbols = (kinds == Kind.CLASS)[cells.codes]
    amounts = (~np.isin(values, range(6)) & ~np.isnan(values))[cells.codes].any()
    classed = symbols.any(axis=0) if amounts else np.ones(y.shape[1], dtype=bool)
    if (off_scale & classed).any():
        raise InputError(
            f"{cells.source} has Braun-Blanquet classes ({cells.describe(symbols)}) beside values "
            f"that are not on the scale {', '.join(scale)}: {cells.describe(off_scale & classed)}. "
            "Use one scale."
        )
    notes.append(
        f"Read {counted(int(classed.sum()), 'species')} of {cells.source} as Braun-Blanquet "
        f"classes, in the order {' < '.join(scale)}."
    )
    dtype = pd.CategoricalDtype(scale, ordered=True)
    columns = {
        j: pd.Categorical.from_codes(ranks[cells.codes[:, j]], dtype=dtype)
        if classed[j]
        else y.iloc[:, j].to_numpy()
        for j in range(y.shape[1])
    }
    return pd.DataFrame(columns, index=y.index).set_axis(y.columns, axis=1)


def _name_cells(chosen: np.ndarray, sites: pd.Index, species: pd.Index, held: Any) -> str:
    """Name one cell in each of the first few columns, or the first few of a single column."""
    columns = np.flatnonzero(chosen.any(axis=0))[:5]
    each = 3 if len(columns) == 1 else 1
    found = [(i, j) for j in columns for i in np.flatnonzero(chosen[:, j])[:each]]
    named = [
        f"{held(i, j)!r} in row {str(sites[i])!r}, column {str(species[j])!r}" for i, j in found
    ]
    rest = int(chosen.sum()) - len(found)
    return "; ".join(named) + (f"; and {rest:,} more" if rest else "")
