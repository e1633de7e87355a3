"""How each species' variance divides among the covariates and the levels, and each site's."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.covariance import draw_blocks, factor_columns
from jsdm.analysis.posterior.draws import fixed_effects, pick, spaced_draws
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.site_factors import draws_to_integrate, given_records
from jsdm.common.arguments import check_choice
from jsdm.common.labels import free_name
from jsdm.errors import InputError
from jsdm.formula.design import Design
from jsdm.model.specification import Specification

Groups = Mapping[str, str | Sequence[str]]
RANDOM = "Random: "
_DRAWS_WITH_SURFACES = 200


def variance_partitioning(
    result: Result, groups: Groups | None = None, by: str = "species"
) -> pd.DataFrame:
    """Species or sites by sources: each one's share of the variance of the linear predictor.

    The covariates' joint share is split among their groups in proportion to the variance that each
    gives alone, which is how Hmsc defines it.
    """
    check_choice("by", by, ("species", "site"))
    model = result.model
    terms = _with_surfaces(model, term_groups(model.design, groups))
    levels = {RANDOM + g.name: factor_columns(result, g.name) for g in model.levels}
    divide = _by_species if by == "species" else _by_site
    main, split = divide(result, list(terms.values()), list(levels.values()))
    main = _shares(main)
    shares = np.hstack([main[:, :1] * _shares(split), main[:, 1:]])
    shares[~main.any(axis=1)] = np.nan
    index = model.responses.labels.rename("species") if by == "species" else model.community.y.index
    return pd.DataFrame(shares, index, [*(free_name(name, levels) for name in terms), *levels])


def _with_surfaces(model: Specification, terms: dict[str, list[int]]) -> dict[str, list[int]]:
    """A surface joins the group that has all its terms, or else is a group of its own."""
    for number, surface in enumerate(model.surfaces):
        homes = [name for name, own in terms.items() if set(surface.terms) <= set(own)]
        name = homes[0] if homes and not surface.reach else free_name(surface.name, terms)
        terms[name] = [*terms.get(name, []), *range(*model.surface_bounds[number : number + 2])]
    return terms


def _by_species(
    result: Result, terms: list[list[int]], levels: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the covariates and each level, and of each group among the covariates."""
    root, shape = covariance_root(result.model.regressors), len(result.model.responses.labels)
    main, split = np.zeros((shape, 1 + len(levels))), np.zeros((shape, len(terms)))
    for index in draw_blocks(result, _DRAWS_WITH_SURFACES if result.model.surfaces else None):
        coef, loadings = fixed_effects(result, index), pick(result, "loadings", index)
        random = [(loadings[:, :, columns] ** 2).sum(axis=2) for columns in levels]
        main += _shares(np.stack([_variance(coef, root), *random], axis=-1)).sum(axis=0)
        if terms:
            alone = [_variance(coef[:, :, g], root[:, g]) for g in terms]
            split += _shares(np.stack(alone, axis=-1)).sum(axis=0)
    return main, split


def _by_site(
    result: Result, terms: list[list[int]], levels: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The same, from the square of how far each source moves a site from the average site.

    Squares are summed over species, each in units of its own explained variance.
    """
    design, index = result.model.regressors, spaced_draws(result, draws_to_integrate(result))
    centred, root = design - design.mean(axis=0), covariance_root(design)
    coef, loadings = fixed_effects(result, index), pick(result, "loadings", index)
    spread = np.sqrt(_variance(coef, root) + (loadings**2).sum(axis=2))[..., None]
    coef, loadings = (part / np.where(spread > 0, spread, 1) for part in (coef, loadings))
    fixed = np.zeros((len(design), 1 + len(terms)))
    for number, own in enumerate([list(range(design.shape[1])), *terms]):
        stacked = np.asarray(np.linalg.qr(np.concatenate(coef[..., own]), mode="r"))
        fixed[:, number] = _variance(centred[:, own], stacked)
    random, inner = np.zeros((len(design), len(levels))), loadings.mT @ loadings
    for draw, block, mean, covariance in given_records(result, index) if levels else ():
        squares = (covariance + mean[:, :, None] * mean[:, None]) * inner[draw]
        for number, columns in enumerate(levels):
            random[block, number] += squares[:, columns[:, None], columns].sum(axis=(1, 2))
    return np.hstack([fixed[:, :1], random]), fixed[:, 1:]


def term_groups(design: Design, groups: Groups | None = None) -> dict[str, list[int]]:
    """The positions of the terms in each group, without the intercept.

    Terms that share a variable go together unless `groups` says otherwise. Only then is a share the
    same wherever the variable's zero lies.
    """
    if groups is not None and not isinstance(groups, Mapping):
        raise InputError('groups= maps names to variables, as in {"Climate": ["Temp", "Rain"]}.')
    given = {str(name): _names(design, members) for name, members in (groups or {}).items()}
    named = {name for names in given.values() for name in names}
    chosen = {group: _members(design, names, named) for group, names in given.items()}
    taken = [term for members in chosen.values() for term in members]
    if twice := [term for term in taken if taken.count(term) > 1]:
        raise InputError(
            f"The term '{design.terms[twice[0]]}' falls in two groups. Put its variables in one "
            "group, or list the terms themselves."
        )
    rest = [term for term in range(1, len(design.terms)) if term not in taken]
    for name, members in design.term_sets(rest).items():
        chosen[f"{name} (rest)" if name in chosen else name] = members
    return chosen


def _names(design: Design, members: str | Sequence[str]) -> list[str]:
    names = [members] if isinstance(members, str) else list(members)
    for name in names:
        check_choice("groups", name, dict.fromkeys([*design.columns, *design.terms[1:]]))
    return names


def _members(design: Design, names: list[str], named: set[str]) -> list[int]:
    """The terms that have these names, and those of these variables that no group has `named`."""
    return [
        position
        for position, (term, variables) in enumerate(
            zip(design.terms, design.variables, strict=True)
        )
        if term in names or (term not in named and set(variables).intersection(names))
    ]


def covariance_root(matrix: np.ndarray) -> np.ndarray:
    """R, where R'R is the columns' covariance. Forming that would square the rounding error."""
    return np.linalg.qr(matrix - matrix.mean(axis=0), mode="r") / np.sqrt(max(len(matrix) - 1, 1))


def _variance(coef: np.ndarray, root: np.ndarray) -> np.ndarray:
    return np.square(coef @ root.T).sum(axis=-1)


def _shares(parts: np.ndarray) -> np.ndarray:
    total = parts.sum(axis=-1, keepdims=True)
    return parts / np.where(total > 0, total, 1)
