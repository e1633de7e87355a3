"""Write a model's data as CSV files, with R scripts that fit the same model in Hmsc."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from jsdm.common.labels import label_text
from jsdm.common.wording import joined, listing
from jsdm.errors import InputError, note
from jsdm.model.families import find_family
from jsdm.model.groupings import Grouping
from jsdm.model.levels import Kind
from jsdm.model.presets import find_preset
from jsdm.model.priors import MGP
from jsdm.model.specification import Specification
from jsdm.storage.atomic import check_writable, replacing
from jsdm.storage.hmsc.r_code import expression_literal, string_literal
from jsdm.storage.hmsc.variables import Variables, variables_for_r
from jsdm.storage.spreadsheet import write_csv


def export_model(
    model: Specification, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> Path:
    """Write the files into `folder`, and give the path of the script to run."""
    _check_families(model)
    _check_parts(model)
    sites = variables_for_r(model.design, model.community.sites)
    traits = variables_for_r(
        model.trait_design, model.community.traits.iloc[model.responses.species]
    )
    tables = _tables(model, sites, traits)
    texts = _texts(model, sites, traits)
    target = Path(folder)
    for name in (*tables, *texts):
        check_writable(target / name, overwrite=overwrite)
    for name, table in tables.items():
        write_csv(table, target / name)
    for name, text in texts.items():
        with replacing(target / name) as temporary:
            temporary.write_text(text, encoding="utf-8")
    for text in _differences(model):
        note(text)
    return target / "fit.R"


def _check_families(model: Specification) -> None:
    families = pd.Series(model.responses.families, model.community.y.columns)
    problems = [
        f"Hmsc has no {family} family, which this model uses for "
        f"{listing(families.index[families == family], 3)}. Export them as probit, gaussian or "
        "lognormal_poisson."
        for family in families.unique()
        if find_family(family).in_hmsc is None
    ]
    if problems:
        raise InputError(*problems)


def _check_parts(model: Specification) -> None:
    parts = model.special_parts + [
        f"the level '{grouping.name}'"
        for grouping in model.levels
        if grouping.kind in (Kind.SPACE_TIME, Kind.DISTANCES) or grouping.series is not None
    ]
    if parts:
        raise InputError(
            f"The export to Hmsc has no place for {joined(parts)}. Export a model without that."
        )


def _tables(model: Specification, sites: Variables, traits: Variables) -> dict[str, pd.DataFrame]:
    rows = pd.Index(model.community.y.index.map(label_text), name="site")
    columns = pd.Index(model.responses.labels.map(label_text), name="species")
    values = model.responses.values
    responses = pd.DataFrame(values, rows, columns.rename(None))
    if (np.nan_to_num(values) % 1 == 0).all():
        responses = responses.astype("Int64" if np.isnan(values).any() else np.int64)
    tables = {"responses.csv": responses, "sites.csv": sites.table.set_axis(rows)}
    if traits.table.shape[1]:
        tables["traits.csv"] = traits.table.set_axis(columns)
    if model.offset is not None:
        tables["offset.csv"] = pd.DataFrame({"offset": model.offset}, rows)
    if model.levels:
        units = {grouping.name: _units(grouping)[grouping.index] for grouping in model.levels}
        tables["study_design.csv"] = pd.DataFrame(units, rows)
    for number, grouping in enumerate(model.levels, 1):
        if grouping.kind.placed:
            tables[f"coordinates_{number}.csv"] = _coordinates(grouping)
    if _phylogeny(model) == "matrix":
        tables["relatedness.csv"] = pd.DataFrame(model.relatedness(), columns, columns.rename(None))
    return tables


def _units(grouping: Grouping) -> np.ndarray:
    return np.array([label_text(unit) for unit in grouping.units], dtype=object)


def _coordinates(grouping: Grouping) -> pd.DataFrame:
    points = np.asarray(grouping.points)
    names = ["time"] if grouping.kind is Kind.TIME else list("xyz"[: points.shape[1]])
    if grouping.metric.radius:
        x, y, z = points.T
        points = np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
        names = ["longitude", "latitude"]
    return pd.DataFrame(points, pd.Index(_units(grouping), name="unit"), names)


def _texts(model: Specification, sites: Variables, traits: Variables) -> dict[str, str]:
    scripts = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("scripts")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    scripts.filters.update(string=string_literal, strings=_strings, expression=expression_literal)
    layout = model.responses.layout
    distributions = layout.by_column(lambda family: family.in_hmsc).tolist()
    values = {
        "sites": sites,
        "traits": traits,
        "levels": [_level(grouping) for grouping in model.levels],
        "distributions": distributions[:1] if len(set(distributions)) == 1 else distributions,
        "standardise": _scales_responses(model),
        "offset_columns": _offset_columns(model),
        "phylogeny": _phylogeny(model),
        "differences": _differences(model),
    }
    texts = {
        name: scripts.get_template(f"{name}.jinja").render(values) for name in ("model.R", "fit.R")
    }
    if (tree := model.community.tree) is not None and _phylogeny(model) == "tree":
        # R's reader of trees alters or rejects many names, so a tip is its species' column number.
        numbers = tuple(str(j + 1) for j in range(len(tree.species)))
        texts["tree.nwk"] = replace(tree, species=numbers).newick.replace("'", "") + "\n"
    return texts


def _scales_responses(model: Specification) -> bool:
    standardised = any(part.standardised for part in model.responses.layout.species_parts)
    return standardised and find_preset(model.preset).standardise


def _phylogeny(model: Specification) -> str | None:
    """The form in which relatedness goes. Hurdle amounts are on no tree."""
    if not model.uses_phylogeny:
        return None
    return "matrix" if any(part.amount for part in model.responses.layout.parts) else "tree"


def _strings(texts: Iterable[str]) -> str:
    return f"c({', '.join(map(string_literal, texts))})"


def _offset_columns(model: Specification) -> str | None:
    if model.offset is None:
        return None
    applies = model.responses.layout.by_column(lambda family: family.takes_offset)
    return "rep(1, ncol(Y))" if applies.all() else f"c({', '.join(map(str, applies.astype(int)))})"


def _level(grouping: Grouping) -> dict[str, Any]:
    approximate = grouping.neighbours < len(grouping.units) - 1
    prior = {}
    if isinstance(grouping.prior, MGP) and grouping.prior != MGP():
        prior = {key: getattr(grouping.prior, key) for key in ("nu", "a1", "b1", "a2", "b2")}
        if grouping.prior.n_factors:
            prior |= dict.fromkeys(("nfMax", "nfMin"), grouping.prior.n_factors)
    if (most := grouping.level.max_factors) and "nfMax" not in prior:
        prior |= {"nfMax": most, "nfMin": min(most, 2)}
    return {
        "name": grouping.name,
        "placed": grouping.kind.placed,
        "longlat": bool(grouping.metric.radius),
        "neighbours": grouping.neighbours if approximate else None,
        "prior": prior,
    }


def _differences(model: Specification) -> list[str]:
    """How the model that Hmsc will fit differs from this one."""
    differences = ["Only the backbone's species were exported."] if model.rare else []
    same = "hmsc_scaled" if _scales_responses(model) else "hmsc"
    as_in_hmsc = model.preset in ("hmsc", "hmsc_scaled")
    if not as_in_hmsc or not all(isinstance(g.prior, MGP) for g in model.levels):
        differences.append(f"Hmsc will use its own priors. To fit those here, use preset={same!r}.")
    if terms := model.design.centred_terms + model.trait_design.centred_terms:
        differences.append(
            f"Hmsc does not centre the variables in {listing(terms)}, so its prior can hide their "
            "effects. To prevent that, write the formula as in scale(a) * b or poly(x, 2)."
        )
    differences += [part.unlike_hmsc for part in model.responses.layout.parts if part.unlike_hmsc]
    if sum(grouping.kind.placed for grouping in model.levels) > 1:
        differences.append("Hmsc 3.4-0 fails with more than one spatial or temporal level.")
    return differences
