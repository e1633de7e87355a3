"""Predict species that were not fitted, from their traits and their place in the tree."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from jsdm.analysis.posterior.basis import prior_root
from jsdm.analysis.posterior.detection import on_scale
from jsdm.analysis.posterior.draws import Draws, by_group, pick
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.predict import note_unusable, predict_rows, predictor_for
from jsdm.analysis.prediction.request import make_query
from jsdm.analysis.prediction.sites import rows_at
from jsdm.common.labels import label_text
from jsdm.common.wording import listing
from jsdm.community.tree_sources import tree_for
from jsdm.errors import InputError, note
from jsdm.model.families import find_family
from jsdm.model.families.base import Family
from jsdm.model.presets import find_preset
from jsdm.model.priors import SIS
from jsdm.model.responses import Layout
from jsdm.model.specification import Specification, prior_units
from jsdm.reading.new_sites import read_traits


def predict_species(
    result: Result,
    traits: Any,
    sites: Any = None,
    *,
    tree: Any = None,
    family: str | None = None,
    kind: str = "mean",
    probability: float | None = None,
    unknown: str = "error",
    most: int | None = None,
) -> pd.DataFrame:
    """Sites by new species. Their coefficients and loadings are drawn from the fitted priors."""
    result, kind = on_scale(result, kind)
    model = result.model
    needed = [*model.trait_design.columns, *model.sparsity_design.columns]
    table = read_traits(traits, model.community, needed)
    if not len(table):
        raise InputError("The table of traits has no rows. Give one for each new species.")
    family = _family(model, family)
    part = _new_part(model, family, len(table))
    skewed = np.full(len(table), part.skewed and kind == "mean")
    query = make_query(model, "species", kind, probability)
    query = replace(query, names=table.index, skewed=skewed)
    rows, predictor = rows_at(model, sites, unknown), predictor_for(result, most)
    note_unusable(int((~rows.usable).sum()))
    draws = _new_draws(result, predictor.draws, table, tree, family)
    predictor = replace(predictor, draws=draws, layout=Layout((part,), part.columns))
    return predict_rows(predictor, query, rows)


def _family(model: Specification, family: str | None) -> str:
    fitted = list(dict.fromkeys(model.responses.families))
    family = fitted[0] if family is None and len(fitted) == 1 else family
    if family is None or family not in fitted:
        raise InputError(
            f"Give the new species' family= as one of those fitted: {listing(fitted)}."
        )
    return family


def _new_part(model: Specification, family: str, count: int) -> Family:
    """The family that the new species are predicted under."""
    fitted = next(p for p in model.responses.layout.parts if type(p) is find_family(family))
    part, remark = fitted.for_new_species(np.arange(count), find_preset(model.preset).standardise)
    if remark:
        note(remark)
    return part


def _new_draws(result: Result, draws: Draws, table: pd.DataFrame, tree: Any, family: str) -> Draws:
    """All new species take the same random numbers, so each gets the same answer alone."""
    model, rng = result.model, np.random.default_rng(0)
    alike = np.flatnonzero(np.array(model.responses.families) == family)
    donor = np.arange(len(draws)), rng.choice(alike, len(draws))
    _, scale = prior_units(model)
    borrowed = draws.loadings[donor] / scale[donor[1], None]
    loadings = _new_loadings(result, draws, table, borrowed, rng)
    plain = replace(draws, coef=draws.coef[..., : len(model.design.terms)])
    coef = _new_coefficients(result, plain, table, tree, alike[0], rng)
    coef = _selected(result, draws, coef + _shift(result, draws, loadings), rng)
    if model.surfaces:  # A fitted species lends its own.
        weights = draws.coef[donor][:, len(model.design.terms) :] / scale[donor[1], None]
        coef = np.dstack([coef, np.repeat(weights[:, None], len(table), axis=1)])
    noise, dispersion = draws.noise_variance[donor] / scale[donor[1]] ** 2, draws.dispersion[donor]
    return replace(
        draws,
        coef=coef,
        loadings=loadings,
        noise_variance=np.repeat(noise[:, None], len(table), axis=1),
        dispersion=np.repeat(dispersion[:, None], len(table), axis=1),
        cutpoints=np.empty((len(draws), len(table), 0)),
    )


def _selected(
    result: Result, draws: Draws, coef: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Leave out each set of terms as often as the fitted species do."""
    design, selection = result.model.design, result.model.selection
    if selection is None:
        return coef
    chance = pick(result, "inclusion_chance", draws.index)
    kept = np.pad(rng.random(chance.shape) < chance, ((0, 0), (0, 1)), constant_values=True)
    return design.from_prior(design.to_prior(coef) * kept[:, None, selection.set_of(design)])


def _new_loadings(
    result: Result,
    draws: Draws,
    table: pd.DataFrame,
    borrowed: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """SIS loadings follow the traits. Under other priors, a fitted species lends its own."""
    model = result.model
    loadings = np.repeat(borrowed[:, None], len(table), axis=1)
    if "sparsity_effect" not in result.posterior:
        return loadings
    chance = expit(
        model.sparsity_design.apply(table) @ pick(result, "sparsity_effect", draws.index)
    )
    size = rng.normal(0, np.sqrt(pick(result, "factor_variance", draws.index)))[:, None]
    luck = rng.random(size.shape)
    for level, grouping in enumerate(model.levels):
        if isinstance(grouping.prior, SIS):
            included = luck < grouping.prior.ceiling(len(model.responses.labels)) * chance
            loadings = np.where(draws.factor_level == level, size * included, loadings)
    return loadings


def _new_coefficients(
    result: Result,
    draws: Draws,
    table: pd.DataFrame,
    tree: Any,
    like: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The trait regression of species `like`, what relatives add, and the scatter around both."""
    group = result.model.groups.index[like]
    effects = by_group(result, "trait_effect", draws.index)[:, group].mT
    mean = result.model.trait_design.apply(table) @ effects
    scatter = rng.standard_normal((len(draws), 1, effects.shape[2]))
    if "coef_covariance" in result.posterior:
        covariance = by_group(result, "coef_covariance", draws.index)[:, group]
        root = prior_root(result.model, covariance)
        scatter = scatter @ root.transpose(0, 2, 1)
    scatter = result.model.design.from_prior(scatter)
    if result.model.coefficient_prior.skewed:
        skew = by_group(result, "skew_effect", draws.index)[:, group, None]
        mean = mean + (rng.standard_exponential((len(draws), 1, 1)) - 1) * skew
    if tree is None:
        if result.model.uses_phylogeny:
            note("The new species are taken as unrelated to the fitted ones. Give tree= if not.")
        return mean + scatter
    inherited, variance = _from_relatives(
        result, draws, effects, group, _relatedness(result, table, tree)
    )
    return mean + inherited + np.sqrt(variance)[..., None] * scatter


def _relatedness(result: Result, table: pd.DataFrame, tree: Any) -> np.ndarray:
    """The phylogenetic correlation of the fitted species, followed by the new ones."""
    if "phylogenetic_signal" not in result.posterior:
        raise InputError("This fit has no phylogeny, so a tree can't inform it. Leave out tree=.")
    if result.model.selection is not None:
        raise InputError(
            "With select=, a fit does not keep what relatives would say of the terms that they "
            "leave out. Leave out tree=."
        )
    fitted = result.model.community.traits
    if both := set(map(label_text, fitted.index)) & set(map(label_text, table.index)):
        raise InputError(f"{listing(sorted(both))} was fitted, so is not new. Use predict for it.")
    traits = pd.concat([fitted, table])
    notes: list[str] = []
    whole = tree_for(tree, traits.index, traits, "the fitted and new species", notes)
    for text in notes:
        note(text)
    return whole.correlation()


def _from_relatives(
    result: Result, draws: Draws, effects: np.ndarray, group: int, relatedness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean (draws, new, terms) and share of variance (draws, new) given the fitted species."""
    model, count = result.model, len(result.model.community.traits)
    centre, scale = (values[:count] for values in prior_units(model))
    coef = (draws.coef - _shift(result, draws, draws.loadings))[:, :count]
    coef[..., 0] -= centre
    mean = model.trait_design.matrix @ effects
    if model.coefficient_prior.skewed:
        skew = by_group(result, "skew_effect", draws.index)[:, group, None]
        mean = mean + pick(result, "skew_score", draws.index)[:, :count, None] * skew
    departures = model.design.to_prior(coef / scale[:, None] - mean)
    departures[:, ~model.responses.layout.by_species(lambda family: family.has_intercept), 0] = 0.0
    signal = by_group(result, "phylogenetic_signal", draws.index)[:, group, None, None]
    own = np.flatnonzero(model.groups.index[:count] == group)
    values, vectors = np.linalg.eigh(relatedness[np.ix_(own, own)])
    covariance = signal * (relatedness[count:, own] @ vectors)
    weights = covariance / np.maximum(signal * values + 1 - signal, 1e-9)
    left = np.maximum(1 - (weights * covariance).sum(axis=2), 0)
    return model.design.from_prior(weights @ (vectors.T @ departures[:, own])), left


def _shift(result: Result, draws: Draws, loadings: np.ndarray) -> np.ndarray:
    """The part of the coefficients that follows the loadings, as unmeasured traits."""
    if "factor_shift" not in result.posterior:
        return np.zeros(1)
    return loadings @ pick(result, "factor_shift", draws.index).transpose(0, 2, 1)
