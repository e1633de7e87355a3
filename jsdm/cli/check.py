"""``jsdm check``: read the files and formulas, and say what was understood, without fitting."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jsdm.cli.from_hmsc import hmsc_model
from jsdm.cli.options import DataOptions, LengthOptions, ModelOptions, option, with_groups
from jsdm.errors import InputError, Note

if TYPE_CHECKING:
    import pandas as pd

    from jsdm.api.model import Model
    from jsdm.common.problems import Problems


@with_groups
def command(
    context: typer.Context,
    data: DataOptions,
    model: ModelOptions,
    length: LengthOptions,
    jobs: Annotated[int | None, option("N", "Cores to plan for; by default all.")] = None,
) -> None:
    """Check files and formulas without fitting, and estimate the time and memory."""
    from jsdm.common.problems import Problems
    from jsdm.community.overview import describe

    problems = Problems()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Note)
        if built := hmsc_model(context, data, model):
            print(describe(built.community), repr(built), sep="\n\n")
        else:
            built = _build(data, model, problems)
    if notes := dict.fromkeys(str(warning.message) for warning in caught):
        print("\nNotes", *(f"  - {text}" for text in notes), sep="\n")
    if built is not None:
        with problems.collect():
            _print_needs(built, length, jobs)
    problems.raise_any()
    print("\nNo problems found.")


def _build(data: DataOptions, model: ModelOptions, problems: Problems) -> Model | None:
    """Go as far as the problems allow, printing what is understood on the way."""
    from jsdm.community.overview import describe
    from jsdm.model.family_choice import suggest_family

    try:
        community = data.read(model.drop_incomplete)
    except InputError as error:
        problems.found += error.problems
        if not (data.rows or data.min_occurrences or data.clades or data.eigenvectors):
            _check_terms(
                getattr(error, "sites", None), getattr(error, "traits", None), model, problems
            )
        return None
    print(describe(community))
    print("\nSuggested family: {}, since {}.".format(*suggest_family(community)))
    with problems.collect():
        built = model.build(community)
        print(f"\n{built!r}")
        return built
    _check_terms(community.sites, community.traits, model, problems)
    with problems.collect():
        _without_terms(model).build(community)
    return None


def _check_terms(
    sites: pd.DataFrame | None, traits: pd.DataFrame | None, model: ModelOptions, problems: Problems
) -> None:
    """Try each formula by itself, since building a model stops at the first that fails."""
    from jsdm.community.incomplete import incomplete_rows
    from jsdm.formula.design import build_design, evaluate_term
    from jsdm.formula.terms import without_surfaces

    linear = None
    if sites is not None:
        with problems.collect():
            linear, _ = without_surfaces(model.formula, list(map(str, sites)), lambda _: False)
    formulas = [
        (sites, linear, "sites"),
        *((sites, f, "sites") for f in (model.reduce, model.detection)),
    ]
    formulas.append((traits, model.trait_formula, "traits"))
    for table, formula, what in [*formulas, (traits, model.sparsity_formula, "traits")]:
        if table is not None and formula is not None:
            with problems.collect():
                kept = (
                    table[~incomplete_rows(table, formula, what)]
                    if model.drop_incomplete
                    else table
                )
                build_design(kept, formula, what)
    if sites is not None and model.offset is not None and not model.drop_incomplete:
        with problems.collect():
            evaluate_term(sites, model.offset)


def _without_terms(model: ModelOptions) -> ModelOptions:
    """Give the same model with intercepts alone, so that its responses and levels are checked."""
    unused: dict[str, Any] = dict.fromkeys(
        ["trait_formula", "sparsity_formula", "offset", "reduce", "gradients", "detection"]
    )
    return replace(model, formula="1", smooth=False, select=False, **unused)


def _print_needs(model: Model, length: LengthOptions, jobs: int | None) -> None:
    from jsdm.fitting.memory import check_room, expected, size_text
    from jsdm.fitting.progress import duration
    from jsdm.fitting.resources import Resources
    from jsdm.fitting.timing import timed_sweep

    needs = expected(model, **length.keywords(), jobs=jobs)
    run, resources = needs.settings, Resources(jobs)
    first, most = run.next_check(0), run.most_sweeps
    sweeps = f"{most:,} sweeps"
    if first < most:
        sweeps = f"{first:,} to {sweeps}, until they converge"
    print(
        f"\nRun: {run.chains} chains of {sweeps}\n"
        f"  Expected memory: about {size_text(needs.memory_bytes)}\n"
        f"  Draws on disk:   about {size_text(needs.file_bytes)}",
        flush=True,
    )
    check_room(model, run, resources)
    timed = timed_sweep(model, run, resources)
    sweep = timed or needs.seconds / most
    time = f"about {duration(most * sweep)}"
    if first < most:
        time = f"about {duration(first * sweep)} to the first check, and {time} at most"
    source = "timed on this machine" if timed else "a guess from the sizes"
    print(f"  Expected time:   {time} ({source})")
