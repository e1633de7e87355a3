"""Loadings beside the traits that shape them, and coefficients beside trait effects."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import SUPPORTED
from jsdm.analysis.summaries.estimates import readable_units, summary
from jsdm.analysis.summaries.factor_maps import fitted_factors
from jsdm.analysis.summaries.representative import representative
from jsdm.model.specification import prior_units
from jsdm.plots.canvas import nothing_to_show
from jsdm.plots.heatmaps import Table, species_table
from jsdm.plots.labels import short, short_names
from jsdm.plots.species_lists import Rows, chosen_columns, trait_classes

_MOST_GROUPS = 12


def loadings(
    result: Result,
    ax: Axes | None = None,
    *,
    level: str | None = None,
    by: str | None = None,
    species: object = None,
) -> Figure:
    """The representative draw's loadings, with species grouped by a trait, and beta beside them."""
    chosen, names = representative(result), fitted_factors(result, level).columns
    shown = chosen_columns(result, species)
    if not len(names):
        return nothing_to_show("The representative draw has no factors.", ax)
    values = chosen.loadings[names].to_numpy() / prior_units(result.model)[1][:, None]
    beta = chosen.beta[names]
    by = _leading_trait(result, beta) if by is None else by
    keys = [
        -np.abs(values).max(axis=1),
        np.where(values.any(axis=1), np.abs(values).argmax(1), 1e9),
    ]
    headings = None
    if by is not None:
        classes = trait_classes(result, by)
        keys.append(classes.cat.codes.to_numpy())
        headings = classes.astype(str).radd(f"{by}: ")
    order = shown[np.lexsort(np.array(keys)[:, shown])]
    side = None
    if len(beta) > 1 and beta.notna().any().any():
        key = "β (red: more likely to load)"
        side = Table(
            "Trait effects on sparsity", key, beta.to_numpy(), rows=short_names(beta.index)
        )
    title = "Loadings" + (f": {short(level)}" if level else "")
    several = chosen.details.level[names].nunique() > 1
    return species_table(
        Rows.of(chosen.loadings.index, order, headings),
        short_names(n.replace("_factor_", " ") if several else n.rpartition("_")[2] for n in names),
        Table(title, "Loading (white: exactly 0)", values),
        side,
        column_title="Factor",
        ax=ax,
    )


def coefficients(
    result: Result, ax: Axes | None = None, *, species: object = None, intercept: bool = False
) -> Figure:
    """Mean coefficients and trait effects, with the tree if the community has one."""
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
            influence[trait] = (trait in design.levels, variance / len(terms))
    return max(influence, key=influence.__getitem__, default=None)
