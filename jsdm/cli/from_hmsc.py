"""Take an Hmsc model from R in place of a command's tables and model options."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import TYPE_CHECKING

import typer

from jsdm.cli.options import DataOptions, ModelOptions
from jsdm.errors import InputError, note

if TYPE_CHECKING:
    from jsdm.api.model import Model

#: The options that may change an Hmsc model. All other data and model options are its own to set.
_CHANGES = (
    "preset",
    "prior",
    "formula",
    "trait_formula",
    "no_phylogeny",
    "rows",
    "min_occurrences",
)


def model_from(context: typer.Context, data: DataOptions, options: ModelOptions) -> Model:
    """The model that a command line describes."""
    return hmsc_model(context, data, options) or options.build(data.read(options.drop_incomplete))


def hmsc_model(context: typer.Context, data: DataOptions, options: ModelOptions) -> Model | None:
    """The Hmsc model that RESPONSES names, with the changes asked for. None if it is a table."""
    from jsdm.common.unpacking import split_path
    from jsdm.reading.r_values import is_r_file

    if data.name is None and not is_r_file(split_path(data.responses)[0]):
        return None  # The imports below are slow, and a table needs none of them.
    from jsdm.storage.hmsc.read import names_a_model

    if data.name is None and not names_a_model(data.responses):
        return None
    from jsdm.api.hmsc import read_hmsc_model

    names = [field.name for group in (data, options) for field in fields(group)]
    given = [n for n in names if n not in ("responses", "name") and _was_given(context, n)]
    if refused := [name for name in given if name not in _CHANGES]:
        raise InputError(
            f"{data.responses} is an Hmsc model, which has its own data and levels. Leave out "
            f"{_flags(refused)}; it can be changed with {_flags(_CHANGES)}. To read a table from "
            "an R file, name the table, as in 'data.RData#Y'."
        )
    model = _changed(data, options, given) if given else read_hmsc_model(data.responses, data.name)
    if "preset" not in given and "prior" not in given:
        note("The model keeps Hmsc's priors. For jsdm's own, add --preset default.")
    return model


def _was_given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def _flags(names: list[str] | tuple[str, ...]) -> str:
    return ", ".join("--" + name.replace("_", "-") for name in names)


def _changed(data: DataOptions, options: ModelOptions, given: list[str]) -> Model:
    from jsdm.api.model import Model
    from jsdm.cli.model_flags import prior_from
    from jsdm.storage.hmsc.read import read_unfitted

    translation = read_unfitted(data.responses, data.name)
    theirs, community = translation.model, translation.model.community
    for text in (*community.notes, *translation.notes):
        note(text)
    families = dict(zip(community.y, theirs.responses.families, strict=True))
    if data.rows is not None or data.min_occurrences:
        community = community.filter(rows=data.rows, min_occurrences=data.min_occurrences)
    levels = [grouping.level for grouping in theirs.levels]
    if "preset" in given or "prior" in given:
        levels = [replace(level, prior=None) for level in levels]
    model = Model(
        community,
        options.formula if "formula" in given else theirs.design.formula,
        options.trait_formula if "trait_formula" in given else theirs.trait_design.formula,
        preset=options.preset if "preset" in given else theirs.preset,
        prior=prior_from(options.prior),
        family=[families[name] for name in community.y],
        levels=levels,
        offset=theirs.offset_term,
        phylogeny=False if options.no_phylogeny else None,
    )
    model.notes += translation.notes
    return model
