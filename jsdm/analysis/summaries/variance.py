"""Where the variance comes from: covariates and levels, and the traits behind the coefficients."""

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np
import pandas as pd

from jsdm.analysis.posterior.covariance import draw_blocks, factor_columns
from jsdm.analysis.posterior.draws import pick, spaced_draws
from jsdm.analysis.posterior.result import Result
from jsdm.common.arguments import check_choice
from jsdm.errors import InputError
from jsdm.formula.design import Design

Groups = Mapping[str, str | Sequence[str]]
RANDOM = "Random: "
OVERALL = "Overall"


def variance_partitioning(result: Result, groups: Groups | None = None) -> pd.DataFrame:
    """Species by sources: each one's share of the variance of the linear predictor.

    The covariates' joint share is split among their groups in proportion to the variance that each
    gives alone, which is how Hmsc defines it.
    """
    model = result.model
    terms = term_groups(model.design, groups)
    levels = {RANDOM + g.name: factor_columns(result, g.name) for g in model.levels}
    covariance = _covariance(model.design.matrix)
    shape = len(model.responses.labels)
    main, split = np.zeros((shape, 1 + len(levels))), np.zeros((shape, len(terms)))
    for index in draw_blocks(result):
        coef, loadings = pick(result, "coef", index), pick(result, "loadings", index)
        random = [(loadings[:, :, columns] ** 2).sum(axis=2) for columns in levels.values()]
        main += _shares(np.stack([_variance(coef, covariance), *random], axis=-1)).sum(axis=0)
        if terms:
            alone = [_variance(coef[:, :, g], covariance[np.ix_(g, g)]) for g in terms.values()]
            split += _shares(np.stack(alone, axis=-1)).sum(axis=0)
    main = _shares(main)
    shares = np.hstack([main[:, :1] * _shares(split), main[:, 1:]])
    shares[~main.any(axis=1)] = np.nan
    return pd.DataFrame(shares, model.responses.labels.rename("species"), [*terms, *levels])


def trait_share(result: Result) -> pd.Series:
    """The share of the differences among species that traits explain: by term, and overall.

    A term's share is the squared correlation, over species, between its coefficients and those that
    the traits predict. The overall share is the same for the linear predictors at all sites.
    """
    model, index = result.model, spaced_draws(result, 1000)
    traits = model.trait_design.matrix[model.responses.species]
    coef = pick(result, "coef", index)
    coef = coef - coef.mean(axis=1, keepdims=True)
    predicted = (traits - traits.mean(axis=0)) @ pick(result, "trait_effect", index).mT
    moments = np.stack([coef.mT @ predicted, coef.mT @ coef, predicted.mT @ predicted])
    overall = (moments * (model.design.matrix.T @ model.design.matrix)).sum(axis=(2, 3))
    shared, own, fitted = np.dstack([np.diagonal(moments, axis1=2, axis2=3), overall])
    shares = np.divide(shared**2, own * fitted, out=np.zeros_like(own), where=own * fitted > 0)
    labels = pd.Index([*model.design.terms, OVERALL], name="term")
    return pd.Series(shares.mean(axis=0), labels, name="trait_share")


def term_groups(design: Design, groups: Groups | None = None) -> dict[str, list[int]]:
    """The positions of the terms in each group, without the intercept.

    Terms that share a variable go together unless `groups` says otherwise. Only then is a share the
    same wherever the variable's zero lies.
    """
    if groups is not None and not isinstance(groups, Mapping):
        raise InputError('groups= maps names to variables, as in {"Climate": ["Temp", "Rain"]}.')
    chosen = {str(name): _members(design, members) for name, members in (groups or {}).items()}
    taken = [term for members in chosen.values() for term in members]
    if twice := [term for term in taken if taken.count(term) > 1]:
        raise InputError(
            f"The term '{design.terms[twice[0]]}' falls in two groups. Put its variables in one "
            "group, or list the terms themselves."
        )
    rest = [term for term in range(1, len(design.terms)) if term not in taken]
    links = nx.Graph([(term, name) for term in rest for name in design.variables[term]])
    for part in nx.connected_components(links):
        members = [term for term in rest if term in part]
        name = " & ".join(dict.fromkeys(v for term in members for v in design.variables[term]))
        chosen[f"{name} (rest)" if name in chosen else name] = members
    return chosen


def _members(design: Design, names: str | Sequence[str]) -> list[int]:
    """The terms that use any of these variables, or that have these names."""
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        check_choice("groups", name, dict.fromkeys([*design.columns, *design.terms[1:]]))
    return [
        term
        for term in range(1, len(design.terms))
        if {design.terms[term], *design.variables[term]}.intersection(names)
    ]


def _covariance(matrix: np.ndarray) -> np.ndarray:
    centred = matrix - matrix.mean(axis=0)
    return centred.T @ centred / max(len(matrix) - 1, 1)


def _variance(coef: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return ((coef @ covariance) * coef).sum(axis=-1)


def _shares(parts: np.ndarray) -> np.ndarray:
    total = parts.sum(axis=-1, keepdims=True)
    return parts / np.where(total > 0, total, 1)
