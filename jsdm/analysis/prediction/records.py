"""Records of species at sites other than the fitted table: to score, or to predict from."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.prediction.sites import Rows, fitted_rows, needed_columns, rows_at, site_table
from jsdm.analysis.prediction.visits import Visits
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
from jsdm.model.visits import check_steady, units_of
from jsdm.reading.read import read_community

#: What `given` is, for the visits that were fitted.
OWN = "visits"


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
    if model.detection is not None:
        raise InputError("A map of occupancy takes no given records. Use fit.predict for that.")
    if _is_own(given):
        raise InputError(f"given={OWN!r} is for the occupancy of a model with visits=.")
    records, sites = read_records(model, given, "given"), rows.labels
    positions = matched(records.index, sites, "site", records.attrs["source"], "the sites table")
    if len(np.unique(positions)) < len(positions):
        twice = records.index[pd.Index(positions).duplicated()]
        raise InputError(f"{records.attrs['source']} has site {listing(twice)} twice. Keep one.")
    values = np.full((len(sites), len(model.responses.labels)), np.nan)
    values[positions] = encode_at(model, records, rows[positions])
    return values


def visited_rows(
    model: Specification, given: Any, sites: Any, what: str, unknown: str
) -> tuple[Rows, np.ndarray]:
    """The units of some visits, and whether each species was ever seen there.

    `sites` has a row for each visit. Without the columns that name units, each is a unit.
    """
    assert model.detection is not None
    if _is_own(given):
        if sites is not None:
            raise InputError(f"given={OWN!r} is for the fitted units. Leave out the sites.")
        return replace(fitted_rows(model), were_fitted=True), model.responses.values
    y, keys = read_records(model, given, what), model.observations.visits
    table, source = model.all_rows.sites, y.attrs["source"]
    if sites is not None:
        table = site_table(model, sites)
        table = table.assign(
            **site_table(model.detection, sites)[[*model.detection.design.columns]]
        )
    y = y[y.notna().any(axis=1)]
    if y.empty:
        raise InputError(f"{source} has no record. Give at least one.")
    table = table.iloc[matched(y.index, table.index, "visit", source, "the table of visits")]
    unit, labels = np.arange(len(y)), y.index
    if set(keys) <= set(table.columns):
        unit, labels = units_of(table, keys)
    check_steady(table, unit, needed_columns(model))
    if sites is None:
        rows = fitted_rows(model)[model.community.y.index.get_indexer(labels)]
    else:
        first = table.iloc[np.unique(unit, return_index=True)[1]].set_axis(labels)
        rows = rows_at(model, first, unknown)
    visits = Visits.of(unit, model.detection.design.apply(table), y)
    return replace(rows, visits=visits), model.responses.encode(y.groupby(unit).max())


def _is_own(given: Any) -> bool:
    return isinstance(given, str) and given == OWN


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
