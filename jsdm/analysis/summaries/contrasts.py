"""Differences between every pair of a variable's classes, whichever was the baseline."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.covariance import BLOCK
from jsdm.analysis.posterior.draws import pick, spaced_draws
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.covariates import classes_by_site, fitted_columns
from jsdm.analysis.prediction.gradients import class_variables
from jsdm.analysis.summaries.estimates import describe, shrinkage
from jsdm.common.arguments import check_choice, check_fixed, check_share
from jsdm.common.wording import joined, listing, nearest
from jsdm.errors import InputError, note
from jsdm.model.specification import Specification

_MOST_ROWS, _MOST_ROWS_UNASKED = 5_000_000, 50_000


def contrasts(
    result: Result,
    variable: str,
    *,
    at: Mapping[str, Any] | None = None,
    scale: str = "conditional",
    probability: float = 0.9,
) -> pd.DataFrame:
    """By species and pair, the linear predictor in `class` less that in `other_class`.

    Every fitted site is put in each class in turn, and the difference is averaged over the sites.
    That is the same at all of them unless the variable is in an interaction. A site is left out
    where that would make a combination of classes that the fit cannot speak of.
    """
    check_share("probability", probability)
    model = result.model
    name = _class_variable(model, variable)
    if (count := _row_count(model, name)) > _MOST_ROWS:
        raise InputError(
            f"The pairs of classes of {name} give {count:,} contrasts over all species, and the "
            f"most is {_MOST_ROWS:,}. Merge classes, or make it a random level."
        )
    columns = class_variables(model)[name]
    fixed = check_fixed(at, [column for column in model.design.columns if column not in columns])
    if (weights := _weights(model, name, fixed)) is None:
        raise InputError(
            f"The formula uses {joined(columns)} both in {name} and in another way, so a site "
            "can't change its class alone. Give the classes a column of their own, or see "
            f"fit.response_curve({columns[0]!r})."
        )
    table = _differences(result, name, weights, scale, probability)
    if np.isnan(weights).any():
        note(
            f"Some classes of {name} were not seen in the same combination with the other "
            "variables, so their difference is NaN."
        )
    if free := [partner for partner in _partners(model, name) if partner not in fixed]:
        note(
            f"The differences between the classes of {name} depend on {joined(free)}, and were "
            "averaged over the fitted sites. To get them at one value, give it with at=."
        )
    return table


@remembered
def all_contrasts(result: Result) -> pd.DataFrame | None:
    """Those of every variable that has not too many, with what they were `averaged_over`."""
    model, tables = result.model, {}
    for name in model.design.levels:
        few = _row_count(model, name) <= _MOST_ROWS_UNASKED
        if few and (weights := _weights(model, name, {})) is not None:
            table = _differences(result, name, weights, "conditional", 0.9).dropna(subset="mean")
            tables[name] = table.assign(averaged_over=", ".join(_partners(model, name)))
    return pd.concat(tables, names=["variable"]) if tables else None


def _row_count(model: Specification, name: str) -> int:
    return math.comb(len(model.design.levels[name]), 2) * len(model.responses.labels)


def _differences(
    result: Result, name: str, weights: np.ndarray, scale: str, probability: float
) -> pd.DataFrame:
    classes, species = result.model.design.levels[name], result.model.responses.labels
    earlier, later = np.triu_indices(len(classes), 1)
    coef, shrink = pick(result, "coef", spaced_draws(result)), shrinkage(result, scale)
    step, parts = max(BLOCK // (len(coef) * len(later)), 1), []
    for start in range(0, len(species), step):
        own = slice(start, start + step)
        values = coef[:, own] @ weights.T * (1 if shrink is None else shrink[:, own, None])
        parts.append(describe(values.reshape(len(coef), -1), probability))
    column, pair = np.divmod(np.arange(len(species) * len(later)), len(later))
    index = pd.MultiIndex(
        [species, classes, classes],
        [column, later[pair], earlier[pair]],
        names=["species", "class", "other_class"],
    )
    table = pd.concat(parts).set_axis(index)
    return table.assign(support=table["support"].where(table["mean"].notna()))


def _class_variable(model: Specification, variable: str) -> str:
    """The variable as the formula writes it, such as "factor(Year)" for "Year"."""
    known, wanted = class_variables(model), str(variable)
    found = [name for name, columns in known.items() if name == wanted] or [
        name for name, columns in known.items() if columns == [wanted]
    ]
    if len(found) == 1:
        return found[0]
    choices = f"Choose from {listing(found or known, 25)}." if known else "The formula has none."
    if found:
        raise InputError(f"The formula makes classes of {wanted!r} in several ways. {choices}")
    if wanted in model.design.columns:
        raise InputError(
            f"{wanted!r} is not a variable of classes. {choices} For a number, see fit.summary() "
            f"or fit.response_curve({wanted!r})."
        )
    hint = f" Did you mean {close!r}?" if (close := nearest(wanted, known)) else ""
    raise InputError(f"The formula has no variable of classes called {wanted!r}.{hint} {choices}")


def _weights(model: Specification, name: str, fixed: dict[str, Any]) -> np.ndarray | None:
    """Pairs of classes by terms: the mean difference between a site's rows of the design in each.

    None if the class does not settle that row, as with `depth + I(depth > 3)`.
    """
    design, columns = model.design, class_variables(model)[name]
    classes, labels = design.levels[name], classes_by_site(model)[name]
    sites = fitted_columns(model).reset_index(drop=True).assign(**fixed)
    sites.attrs["source"] = "The contrast"
    fitted_cell, cell = _cells(model, name, sites)
    sizes = np.bincount(cell)

    def sums(values: pd.DataFrame, own: np.ndarray) -> np.ndarray:
        total = np.zeros((len(sizes), len(design.terms)))
        if own.any():
            moved = sites[own].assign(**{k: values[k].array.repeat(own.sum()) for k in columns})
            np.add.at(total, cell[own], design.apply(moved))
        return total

    seen = np.array([np.isin(np.arange(len(sizes)), fitted_cell[labels == k]) for k in classes])
    rows = []
    for level, own in zip(classes, seen[:, cell], strict=True):
        members = sites.loc[labels == level, columns].drop_duplicates().sort_values(columns)
        rows.append(sums(members[:1], own))
        if len(members) > 1 and not np.allclose(rows[-1], sums(members[-1:], own)):
            return None
    pairs = [(j, k, seen[j] & seen[k]) for j, k in combinations(range(len(classes)), 2)]
    return np.array(
        [(rows[k] - rows[j])[both].sum(0) / (sizes[both].sum() or np.nan) for j, k, both in pairs]
    )


def _cells(model: Specification, name: str, sites: pd.DataFrame) -> list[np.ndarray]:
    """Number the combinations of the partners' classes, as fitted and at these sites.

    They matter only where the design has lost the terms of empty cells.
    """
    partners = set(_partners(model, name)) if model.design.aliases else set()
    beside = [text for text, used in class_variables(model).items() if partners.intersection(used)]
    if not beside:
        return [np.zeros(len(sites), int)] * 2
    for text, labels in classes_by_site(model, sites).items():
        for label in pd.unique(labels):
            check_choice(text, label, model.design.levels[text])
    both = pd.concat(pd.DataFrame(classes_by_site(model, table)) for table in (None, sites))
    return np.split(both.groupby(beside, dropna=False).ngroup().to_numpy(), 2)


def _partners(model: Specification, name: str) -> list[str]:
    """The other columns that share a term with this variable."""
    own = set(class_variables(model)[name])
    beside = (key for used in model.design.variables if own.intersection(used) for key in used)
    return [key for key in dict.fromkeys(beside) if key not in own]
