"""Rebuild an Hmsc model's data and structure as a specification of our own."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import pandas as pd

from jsdm.community.community import Community
from jsdm.errors import Note
from jsdm.formula.terms import columns_used, expand
from jsdm.model.specification import Specification
from jsdm.reading.r_values import RValue
from jsdm.storage.hmsc.designs import Covariates, read_covariates
from jsdm.storage.hmsc.differences import differences
from jsdm.storage.hmsc.levels import check_places, coordinates_for, read_levels, spare_name
from jsdm.storage.hmsc.many_terms import add_reduced, read_selection
from jsdm.storage.hmsc.refusals import FAMILIES, family_codes
from jsdm.storage.hmsc.trees import read_tree


@dataclass(frozen=True)
class Translation:
    """Our model, how its site and trait terms relate to Hmsc's, and notes on what differs."""

    model: Specification
    sites: Covariates
    traits: Covariates
    notes: tuple[str, ...]


def read_model(hmsc: RValue, source: str, *, fitted: bool) -> Translation:
    """Translate everything but the draws, and say nothing yet.

    `source` names the file in later messages. `fitted` says whether Hmsc's draws will be used.
    """
    notes: list[str] = []
    y = _responses(hmsc, notes)
    y.attrs["source"] = source
    sites = read_covariates(hmsc, "X", y.index, notes)
    traits = read_covariates(hmsc, "Tr", y.columns, notes)
    table = sites.table.copy()
    offset = _add_offset(hmsc, table)
    reduce = add_reduced(hmsc, table, sites.design.columns)
    in_use = [*sites.design.columns, *columns_used(expand(reduce, []))]
    levels, places = read_levels(hmsc, table, in_use, notes)
    coordinates, crs = coordinates_for(places)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Note)
        community = Community(y, table, traits.table, coordinates, crs, read_tree(hmsc))
        model = Specification(
            community,
            sites.design.formula,
            traits.design.formula,
            preset="hmsc_scaled" if _scales_responses(hmsc) else "hmsc",
            family=[FAMILIES[code] for code in family_codes(hmsc)],
            levels=levels,
            offset=offset,
            select=read_selection(hmsc, sites),
            reduce=reduce,
            gradients=int(hmsc["ncRRR"].number()) or None,
        )
    check_places(model, places)
    notes += differences(hmsc, model, fitted=fitted)
    model.notes += tuple(notes)
    return Translation(model, sites, traits, tuple(notes))


def _scales_responses(hmsc: RValue) -> bool:
    center, scale = hmsc["YScalePar"].array()
    return bool(center.any() or (scale != 1).any())


def _responses(hmsc: RValue, notes: list[str]) -> pd.DataFrame:
    values, rows = hmsc["Y"].array(), hmsc["Y"].labels(0)
    if len(set(rows)) < len(rows):
        notes.append("The row names of Y repeat, so the sites are numbered from 1.")
    if len(set(rows)) < len(values):
        rows = [str(row + 1) for row in range(len(values))]
    return pd.DataFrame(values, pd.Index(rows), pd.Index(hmsc["spNames"].strings()))


def _add_offset(hmsc: RValue, sites: pd.DataFrame) -> str | None:
    offset = hmsc["Loff"].array()
    if not offset.any():
        return None
    name = spare_name("Loff", sites.columns)
    sites[name] = offset[:, offset.any(axis=0).argmax()]
    return name
