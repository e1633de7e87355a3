"""Loadings beside the traits that shape them, and coefficients beside trait effects."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import SUPPORTED
from jsdm.analysis.summaries.estimates import readable_units, summary
from jsdm.analysis.summaries.factor_maps import fitted_factors
from jsdm.analysis.summaries.factors import LIKELY, factors
from jsdm.analysis.summaries.representative import representative
from jsdm.model.specification import prior_units
from jsdm.plots.canvas import nothing_to_show
from jsdm.plots.factors import NO_FACTORS
from jsdm.plots.heatmaps import Table, species_table
from jsdm.plots.labels import short, short_names
from jsdm.plots.species_lists import Rows, chosen_columns, trait_classes

_MOST_GROUPS = 12
_SPARSITY = ("Trait effects on sparsity", "β (red: more likely to load)")


def loadings(
    result: Result,
    ax: Axes | None = None,
    *,
    level: str | None = None,
    by: str | None = None,
    species: object = None,
    matched: bool = False,
) -> Figure:
    """The loadings, with the traits' effects on sparsity beside them.

    Parameters
    ----------
    ax
        Axes to draw in. By default, a new figure.
    level
        The name of one random level. By default, all together.
    by
        The trait that groups the species.
    species
        The species to show.
    matched
        Show the likely factors of all draws, and not those of the representative draw.

    Returns
    -------
    Figure
        A matplotlib figure.

    Examples
    --------
    >>> fit.plot.loadings(matched=True).savefig("loadings.pdf")
    """
    shown = chosen_columns(result, species)
    picture = (_matched if matched else _representative)(result, level)
    if picture is None:
        return nothing_to_show(NO_FACTORS[bool(matched)], ax)
    values = picture.main.values
    by = picture.trait if by is None else by
    keys = [
        -np.abs(values).max(axis=1),
        np.where(values.any(axis=1), np.abs(values).argmax(1), 1e9),
    ]
    if matched:
        keys[0] = -np.take_along_axis(values, np.abs(values).argmax(axis=1)[:, None], axis=1)[:, 0]
    headings = None
    if by is not None:
        classes = trait_classes(result, by)
        keys.append(classes.cat.codes.to_numpy())
        headings = classes.astype(str).radd(f"{by}: ")
    rows = Rows.of(
        result.model.responses.labels, shown[np.lexsort(np.array(keys)[:, shown])], headings
    )
    dots = f"• The sign has a probability of {SUPPORTED} or more."
    return species_table(
        rows,
        picture.columns,
        picture.main if rows.named else replace(picture.main, marked=None),
        picture.side,
        column_title="Factor (existence)" if matched else "Factor",
        footnote=dots if matched and rows.named else "",
        ax=ax,
    )


class _Picture(NamedTuple):
    """What a figure of loadings shows, and the trait to group the species by."""

    columns: list[str]
    main: Table
    side: Table | None
    trait: str | None


def _representative(result: Result, level: str | None) -> _Picture | None:
    chosen, names = representative(result), fitted_factors(result, level).columns
    if not len(names):
        return None
    values = chosen.loadings[names].to_numpy() / prior_units(result.model)[1][:, None]
    beta, side = chosen.beta[names], None
    if len(beta) > 1 and beta.notna().any().any():
        side = Table(*_SPARSITY, beta.to_numpy(), rows=short_names(beta.index))
    main = Table(_title(level), "Loading (white: exactly 0)", values)
    return _Picture(_numbers(chosen.details.loc[names]), main, side, _leading_trait(result, beta))


def _matched(result: Result, level: str | None) -> _Picture | None:
    found = factors(result, level)
    details = found.details[found.existence >= LIKELY]
    if details.empty:
        return None
    names, terms = details.index, list(result.model.sparsity_design.terms)
    marked = found.by_species("support")[names].to_numpy() >= SUPPORTED
    main = Table(
        _title(level), "Correlation with the factor", found.loadings[names].to_numpy(), marked
    )
    side, trait = None, None
    if len(terms) > 1 and len(found.sparsity_effect):
        beta, support = (
            found.sparsity_effect[part].unstack("factor").reindex(index=terms, columns=names)
            for part in ("mean", "support")
        )
        sure = support >= SUPPORTED
        # A scale that reaches the prior's spread keeps effects that are mere noise pale.
        spread = found.sparsity_effect["prior_sd"].drop(terms[0], level="trait").median()
        side = Table(
            *_SPARSITY, beta.to_numpy()[1:], sure.to_numpy()[1:], short_names(terms[1:]), 2 * spread
        )
        trait = _leading_trait(result, beta.where(sure))
    columns = [
        f"{n} ({e:.2f})" for n, e in zip(_numbers(details), details["existence"], strict=True)
    ]
    return _Picture(columns, main, side, trait)


def _title(level: str | None) -> str:
    return "Loadings" + (f": {short(level)}" if level else "")


def _numbers(details: pd.DataFrame) -> list[str]:
    several = details["level"].nunique() > 1
    names = details.index
    return short_names(
        n.replace("_factor_", " ") if several else n.rpartition("_")[2] for n in names
    )


def coefficients(
    result: Result, ax: Axes | None = None, *, species: object = None, intercept: bool = False
) -> Figure:
    """Mean coefficients and trait effects, with the tree if the community has one.

    Parameters
    ----------
    ax
        Axes to draw in. By default, a new figure.
    species
        The species to show.
    intercept
        Whether to show the intercept too.

    Returns
    -------
    Figure
        A matplotlib figure.

    Examples
    --------
    >>> fit.plot.coefficients()
    """
    model, tree = result.model, result.model.community.tree
    labels, terms = model.responses.labels, short_names(model.design.terms)
    kept = slice(0 if intercept or len(terms) == 1 else 1, None)
    means, marks = (part[:, kept] for part in _estimates(result, "coef", len(labels)))
    means = means / prior_units(model)[1][:, None]
    order = chosen_columns(result, species)
    if tree is not None:
        order = order[np.lexsort((order, tree.tips[model.responses.species][order]))]
    elif species is None:
        order = _by_similarity(means)
    side = None
    if len(model.trait_design.terms) > 1:
        effects, sure = (
            np.vstack([own[kept].T for own in np.split(part, len(model.groups))])
            for part in _estimates(result, "trait_effect", len(model.groups) * len(terms))
        )
        traits = short_names(model.groups.label(model.trait_design.terms))
        side = Table("Trait effects", "Effect on the coefficient", effects, sure, traits)
    rows, dots = Rows.of(labels, order), f"• The sign has a probability of {SUPPORTED} or more."
    title = "Coefficients" + ", centred" * (readable_units(result) == "centred")
    return species_table(
        rows,
        terms[kept],
        Table(title, "Posterior mean, per SD", means, marks if rows.named else None),
        side,
        footnote=dots if rows.named else f"{dots} (Trait effects only.)" * (side is not None),
        tree=tree,
        ax=ax,
    )


def _estimates(result: Result, quantity: str, rows: int) -> tuple[np.ndarray, np.ndarray]:
    table = summary(result, quantity, units=readable_units(result))
    means, support = (table[name].to_numpy().reshape(rows, -1) for name in ("mean", "support"))
    return means, support >= SUPPORTED


def _by_similarity(values: np.ndarray) -> np.ndarray:
    """Rows along the first principal axis, so that species that respond alike stand together."""
    centred = values - values.mean(axis=0)
    return np.argsort(centred @ np.linalg.svd(centred, full_matrices=False)[2][0], kind="stable")


def _leading_trait(result: Result, beta: pd.DataFrame) -> str | None:
    """The trait that moves the odds of loading most per term, classes before numbers."""
    design, effects = result.model.sparsity_design, beta.fillna(0).to_numpy()
    influence = {}
    for trait in design.columns:
        terms = [term for term, used in enumerate(design.variables) if trait in used]
        if trait_classes(result, trait).nunique() <= _MOST_GROUPS:
            variance = (design.matrix[:, terms] @ effects[terms]).var(axis=0).sum()
            if variance > 0:
                influence[trait] = (trait in design.levels, variance / len(terms))
    return max(influence, key=influence.__getitem__, default=None)
