"""Rebuild an Hmsc model's data and structure as a specification of our own."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jsdm.common.wording import listing
from jsdm.community.community import Community
from jsdm.errors import Note, note
from jsdm.model.specification import Specification
from jsdm.reading.r_values import RValue
from jsdm.storage.hmsc.designs import Covariates, read_covariates
from jsdm.storage.hmsc.levels import check_places, coordinates_for, read_levels, spare_name
from jsdm.storage.hmsc.refusals import FAMILIES, family_codes
from jsdm.storage.hmsc.trees import read_tree


@dataclass(frozen=True)
class Translation:
    """Our model, and how its site and trait terms relate to Hmsc's."""

    model: Specification
    sites: Covariates
    traits: Covariates


def read_model(hmsc: RValue, source: str) -> Translation:
    """Translate everything but the draws. `source` names the file in later messages."""
    notes: list[str] = []
    y = _responses(hmsc, notes)
    y.attrs["source"] = source
    sites = read_covariates(hmsc, "X", y.index, notes)
    traits = read_covariates(hmsc, "Tr", y.columns, notes)
    table = sites.table.copy()
    offset = _add_offset(hmsc, table)
    levels, places = read_levels(hmsc, table, sites.design.columns, notes)
    coordinates, crs = coordinates_for(places)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Note)  # Remarks on the data come too late for a fit.
        community = Community(y, table, traits.table, coordinates, crs, read_tree(hmsc))
        model = Specification(
            community,
            sites.design.formula,
            traits.design.formula,
            preset="hmsc",
            family=[FAMILIES[code] for code in family_codes(hmsc)],
            levels=levels,
            offset=offset,
        )
    check_places(model, places)
    notes += _approximations(hmsc, model)
    model.notes += tuple(notes)
    for text in notes:
        note(text)
    return Translation(model, sites, traits)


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


def _approximations(hmsc: RValue, model: Specification) -> list[str]:
    notes = []
    if "poisson" in model.responses.families:
        notes.append(
            "Hmsc's Poisson family has a little noise on the log scale. It is read as a negative "
            "binomial of the same variance, so scores and predictions are close but not exact."
        )
    relatedness = model.relatedness()
    if (
        relatedness is not None
        and len(hmsc["C"])
        and not np.allclose(relatedness, hmsc["C"].array(), atol=1e-3)
    ):
        notes.append(
            "jsdm measures relatedness from the species' common ancestor, and this model did so "
            "from an older root. The draws are unchanged, but a new fit would differ a little."
        )
    terms = len(hmsc["V0"].array())
    defaults = {
        "V0": np.eye(terms),
        "f0": terms + 1,
        "mGamma": 0,
        "UGamma": np.eye(len(hmsc["mGamma"])),
    }
    if changed := [name for name, usual in defaults.items() if (hmsc[name].array() != usual).any()]:
        notes.append(
            f"The model sets its own priors {listing(changed)}. The draws reflect them, but "
            "fitting this model again in jsdm would use Hmsc's defaults."
        )
    return notes
