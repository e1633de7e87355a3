"""Records of species at sites other than the fitted table: to score, or to predict from."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.prediction.sites import Rows
from jsdm.common.labels import align, label_text, repeated
from jsdm.common.wording import listing, source_of
from jsdm.community.community import Community
from jsdm.community.responses import Categories, from_frame
from jsdm.community.sparse import part_of
from jsdm.errors import InputError, note
from jsdm.model.backbone import RareSpecies
from jsdm.model.families import find_family
from jsdm.model.response_checks import cell_problems, check_limits
from jsdm.model.specification import Specification
from jsdm.reading.read import read_community


def read_records(model: Specification, records: Any, what: str) -> pd.DataFrame:
    """A table, file or community as floats, with a column per fitted species, NaN if not given.

    Ordered classes are matched by their labels. Plain numbers in a DataFrame are class positions,
    as in `community.y`.
    """
    y, categories, source = _as_numbers(records, what)
    if twice := repeated(map(label_text, y.columns)):
        raise InputError(f"{source} has more than one column called {listing(twice)}. Keep one.")
    if model.rare is not None:
        y = _backbone_only(y, model.rare, source)
    species = model.community.y.columns
    positions = matched(y.columns, species, "species", source, "the fit")
    table = np.full((len(y), len(species)), np.nan)
    table[:, positions] = y.to_numpy(float)
    for name, j in zip(y.columns, positions, strict=True):
        fitted = model.community.categories.get(species[j])
        if name in categories or (fitted and not isinstance(records, pd.DataFrame)):
            where = f"{source}, column '{name}'"
            family = model.responses.families[j]
            table[:, j] = _recode(table[:, j], categories.get(name), fitted, family, where)
    complete = pd.DataFrame(table, y.index, species, copy=False)
    if problems := cell_problems(complete, model.responses.families, source):
        raise InputError(*problems)
    complete.attrs["source"] = source
    return complete


def encode_given(model: Specification, given: Any, rows: Rows) -> np.ndarray | None:
    """What is known at these sites, encoded. Sites and species that are left out are unknown."""
    if given is None:
        return None
    records, sites = read_records(model, given, "given"), rows.labels
    positions = matched(records.index, sites, "site", records.attrs["source"], "the sites table")
    if len(np.unique(positions)) < len(positions):
        twice = records.index[pd.Index(positions).duplicated()]
        raise InputError(f"{records.attrs['source']} has site {listing(twice)} twice. Keep one.")
    values = np.full((len(sites), len(model.responses.labels)), np.nan)
    values[positions] = encode_at(model, records, rows[positions])
    return values


def encode_at(model: Specification, records: pd.DataFrame, rows: Rows) -> np.ndarray:
    """Encode what `read_records` gave, if it is within full cover and the trials of its rows."""
    usable = rows.usable
    check_limits(model.responses, records[usable], rows.effort[usable], records.attrs["source"])
    return model.responses.encode(records)


def matched(
    wanted: pd.Index, offered: pd.Index, noun: str, wanted_in: str, offered_in: str
) -> np.ndarray:
    """The position of each wanted label among those offered, which may be more."""
    if wanted.equals(offered):
        return np.arange(len(wanted))
    positions, _ = align(wanted, offered, noun=noun, wanted_in=wanted_in, offered_in=offered_in)
    for text in align(wanted, offered[np.unique(positions)], noun=noun, offered_in=offered_in)[1]:
        note(text)
    return positions


def _backbone_only(y: pd.DataFrame, rare: RareSpecies, source: str) -> pd.DataFrame:
    is_rare = rare.is_rare[
        matched(y.columns, rare.community.y.columns, "species", source, "the fit")
    ]
    if is_rare.any():
        note(
            f"{source} has {is_rare.sum():,} species from outside the backbone, whose records are "
            "not used: they neither inform predictions nor count in scores."
        )
    return part_of(y, np.arange(len(y)), ~is_rare)


def _as_numbers(records: Any, what: str) -> tuple[pd.DataFrame, Categories, str]:
    if isinstance(records, pd.DataFrame):
        source = source_of(records, what)
        notes: list[str] = []
        y, categories = from_frame(records, source, notes)
        for text in notes:
            note(text)
        return y, categories, source
    if isinstance(records, pd.Series | dict | list | np.ndarray):
        raise InputError(
            f"The {what} table must be a DataFrame with a row per site and a column per species, "
            f"not {type(records).__name__}."
        )
    community = records
    if not isinstance(records, Community):
        community = read_community(records, blank="missing" if what == "given" else None)
    return community.y, community.categories, community.source


def _recode(
    values: np.ndarray,
    labels: tuple[str, ...] | None,
    fitted: tuple[str, ...] | None,
    family: str,
    where: str,
) -> np.ndarray:
    """Positions among a table's own classes, or its numbers, as positions among the fitted ones."""
    if not find_family(family).has_amounts:
        return values
    column = pd.Series(values)
    named = column.dropna().map(label_text if labels is None else lambda code: labels[int(code)])
    if fitted is None:
        recoded, known = pd.to_numeric(named, errors="coerce"), "numbers"
    else:
        recoded, known = (
            named.map({label: k for k, label in enumerate(fitted)}),
            listing(fitted, 12),
        )
    if recoded.isna().any():
        strange = listing(named[recoded.isna()].unique())
        raise InputError(f"{where}: the fit has no class {strange}. Its values were {known}.")
    return recoded.reindex(column.index).to_numpy(float)
