"""Draws of a model's parameters from its prior, named and scaled as in a posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import softmax

from jsdm.model import presets
from jsdm.model.groupings import Grouping
from jsdm.model.priors import CUSP, MGP, SIS
from jsdm.model.specification import Specification, prior_units
from jsdm.model.surfaces import shared_shapes


@dataclass(frozen=True, eq=False)
class Fixed:
    """Values to use in place of draws. `loadings` and `range` are by the name of the level."""

    coef: np.ndarray | None = None
    detection: np.ndarray | None = None
    noise_variance: np.ndarray | None = None
    dispersion: np.ndarray | None = None
    phylogenetic_signal: float | None = None
    loadings: dict[str, np.ndarray] = field(default_factory=dict)
    range: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Factors:
    """One level's part of a draw."""

    loadings: np.ndarray  #: (p, K)
    range: np.ndarray  #: (K,), 0 for independent units
    time_range: np.ndarray  #: (K,), 0 unless the level is in space and time
    count: int  #: how many of the K columns are active


@dataclass(frozen=True, eq=False)
class Parameters:
    """One draw, in the responses' own units."""

    coef: np.ndarray  #: (p, c)
    trait_effect: np.ndarray  #: (groups, c, q)
    noise_variance: np.ndarray  #: (p,)
    dispersion: np.ndarray  #: (p,), NaN where the family has none
    phylogenetic_signal: np.ndarray  #: (groups,)
    levels: tuple[Factors, ...]
    surface_weights: np.ndarray  #: (p, functions)
    detection: "Parameters | None"


class PriorSampler:
    """A model's joint prior, which applies to (response - `center`) / `scale`."""

    def __init__(self, model: Specification) -> None:
        self.model, (self.center, self.scale) = model, prior_units(model)
        self.sparsity_traits = model.sparsity_design.prior_matrix[model.responses.species]
        self._traits = model.trait_design.prior_matrix[model.responses.species]
        self._visits = PriorSampler(model.detection) if model.detection else None

    def draw(self, rng: np.random.Generator, fixed: Fixed | None = None) -> Parameters:
        """Draw every parameter that is not `fixed`."""
        fixed = fixed or Fixed()
        levels = tuple(self.factors(grouping, rng, fixed) for grouping in self.model.levels)
        signal = np.full(len(self.model.groups), fixed.phylogenetic_signal, float)
        if fixed.phylogenetic_signal is None:
            signal = self.model.uses_phylogeny * _from_grid(presets.SIGNAL_GRID, len(signal), rng)
        coef, effect = self._coefficients(levels, signal, rng)
        if fixed.coef is not None:
            coef, effect = fixed.coef, np.full_like(effect, np.nan)
        noise, weights = self.noise(rng, fixed), self._surface_weights(rng)
        visits = self._visits.draw(rng, Fixed(fixed.detection)) if self._visits else None
        weights = weights * self.scale[:, None]
        return Parameters(coef, effect, *noise, signal, levels, weights, visits)

    def _surface_weights(self, rng: np.random.Generator) -> np.ndarray:
        sizes, groups = np.diff(self.model.surface_bounds), self.model.groups
        if not len(sizes):
            return np.empty((len(groups.index), 0))
        shared = shared_shapes(len(groups.index))
        scales = np.abs(rng.standard_normal((len(groups), len(sizes) + shared)))[groups.index]
        weights = rng.normal(0, np.repeat(scales, [*sizes, *[1] * shared], axis=1))
        shapes = rng.normal(0, len(sizes) ** -0.5, (shared, sizes.sum()))
        return weights[:, : sizes.sum()] + weights[:, sizes.sum() :] @ shapes

    def factors(
        self, grouping: Grouping, rng: np.random.Generator, fixed: Fixed | None = None
    ) -> Factors:
        """Draw one level's loadings and ranges."""
        fixed = fixed or Fixed()
        scales: dict[str, np.ndarray] = {}
        if grouping.name in fixed.loadings:
            loadings = fixed.loadings[grouping.name]
        else:
            loadings, scales = _within_limit(grouping, rng, self.sparsity_traits)
            loadings = self.scale[:, None] * loadings
        columns = loadings.shape[1]
        chosen = _from_grid(np.arange(len(grouping.ranges)), columns, rng)
        ranges, in_time = grouping.ranges[chosen], np.zeros(columns)
        if grouping.name in fixed.range:
            ranges[:] = fixed.range[grouping.name]
        if grouping.time_ranges is not None:
            in_time = grouping.time_ranges[np.where(chosen > 0, chosen, -1)] * (ranges > 0)
        return Factors(loadings, ranges, in_time, int(scales.get("active", np.ones(columns)).sum()))

    def noise(
        self, rng: np.random.Generator, fixed: Fixed | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw each column's noise variance and dispersion."""
        fixed = fixed or Fixed()
        (shape, rate), p = presets.NOISE_PRIOR, len(self.scale)
        variance, size = fixed.noise_variance, fixed.dispersion
        if variance is None:
            variance = self.scale**2 * rate / rng.gamma(shape, size=p)
        if size is None:
            size = rng.lognormal(*presets.LOG_SIZE_PRIOR, p)
            for part in self.model.responses.layout.parts:
                size[part.columns] = part.prior_dispersion(size[part.columns], rng)
        return self.model.responses.layout.complete(variance, size)

    def _coefficients(
        self, levels: Sequence[Factors], signal: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        prior = self.model.coefficient_prior
        (p, q), c = self._traits.shape, len(self.model.design.terms)
        if reduction := self.model.reduction:
            c += reduction.count - len(reduction.terms)
        effect = rng.normal(0.0, prior.sigma_b, (len(signal), c, q))
        coef = rng.standard_normal((p, c))
        for group, share in enumerate(signal):
            own = self.model.groups.index == group
            if prior.learn_covariance:
                root = rng.standard_normal((c, c + 1))
                coef[own] = coef[own] @ np.linalg.inv(np.linalg.cholesky(root @ root.T))
            if share > 0:
                values, vectors = self._spectra[group]
                coef[own] = vectors @ (np.sqrt(share * values + 1 - share)[:, None] * coef[own])
            coef[own] += self._traits[own] @ effect[group].T
            if prior.skewed:
                scores = rng.standard_exponential(own.sum()) - 1
                coef[own] += np.outer(scores, rng.normal(0.0, prior.sigma_b, c))
        coef *= self.scale[:, None]
        coef[:, 0] += self.center
        for level in levels:
            coef += level.loadings @ rng.normal(0.0, prior.tau, (len(level.range), c))
        if reduction:
            size = len(reduction.terms)
            weights = rng.normal(0, size**-0.5, (size, reduction.count))
            basis = block_diag(np.eye(c - reduction.count), weights)
            basis = basis[np.argsort(reduction.places(self.model.design))]
            coef, effect = coef @ basis.T, basis @ effect
        if selection := self.model.selection:
            chance = [rng.random() if given is None else given for given in selection.chance]
            kept = rng.random((p, len(chance) + 1)) < [*chance, 1]
            coef *= kept[:, selection.set_of(self.model.design)]
        coef = self.model.design.from_prior(coef)
        effect = self.model.trait_design.from_prior(self.model.design.from_prior(effect, axis=1))
        coef[~self.model.responses.layout.by_column(lambda family: family.has_intercept), 0] = 0.0
        return coef, effect

    @cached_property
    def _spectra(self) -> list[tuple[np.ndarray, np.ndarray]]:
        related, groups = np.asarray(self.model.relatedness()), self.model.groups
        members = (groups.index == group for group in range(len(groups)))
        spectra = (np.linalg.eigh(related[np.ix_(own, own)]) for own in members)
        return [(np.maximum(values, 0.0), vectors) for values, vectors in spectra]


def label_draws(model: Specification, draws: Sequence[Parameters]) -> xr.Dataset:
    """Gather draws under the names that they have in `Fit.posterior`, along `draw`."""
    counts = np.array([[level.count for level in draw.levels] for draw in draws], np.int64)
    loadings, ranges, factor_level = _side_by_side(model, draws)
    variables: dict[str, tuple[tuple[str, ...], Any]] = {
        "coef": (("species", "term"), [draw.coef for draw in draws]),
        "loadings": (("species", "factor"), loadings),
        "n_factors": ((), counts.sum(axis=1)),
        "level_n_factors": (("level",), counts),
    }
    if model.responses.layout.stores("noise_variance"):
        variables["noise_variance"] = (("species",), [draw.noise_variance for draw in draws])
    if model.responses.layout.stores("dispersion"):
        variables["dispersion"] = (("species",), [draw.dispersion for draw in draws])
    grouped: dict[str, tuple[str, ...]] = {"trait_effect": ("term", "trait")}
    if model.uses_phylogeny:
        grouped["phylogenetic_signal"] = ()
    if model.surfaces:
        variables["surface_weights"] = (("species", "function"), [d.surface_weights for d in draws])
    for name, dims in grouped.items():
        variables[name] = (dims, [getattr(draw, name)[0] for draw in draws])
        if len(model.groups) > 1:
            variables[f"further_{name}"] = (("group", *dims), [getattr(d, name)[1:] for d in draws])
    if any(grouping.kind.placed for grouping in model.levels):
        variables["range"] = (("factor",), ranges[0])
    if any(grouping.places for grouping in model.levels):
        variables["time_range"] = (("factor",), ranges[1])
    labels = {
        "species": model.responses.labels.rename("species"),
        "term": list(model.design.terms),
        "trait": list(model.trait_design.terms),
        "level": [grouping.name for grouping in model.levels],
        "factor_level": ("factor", factor_level),
        **({"group": list(model.groups.names[1:])} if len(model.groups) > 1 else {}),
    }
    named = {name: (("draw", *dims), np.asarray(data)) for name, (dims, data) in variables.items()}
    if model.detection is None:
        return xr.Dataset(named, labels)
    visits = label_draws(model.detection, [draw.detection for draw in draws if draw.detection])
    renamed = {name: f"detection_{name}" for name in ("coef", *grouped)}
    visits = visits[list(renamed)].rename(renamed | {"term": "detection_term"})
    return xr.Dataset(named, labels).merge(visits, join="exact")


def _side_by_side(
    model: Specification, draws: Sequence[Parameters]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join the levels' loadings and ranges, each level padded with zeros to its largest draw."""
    widths = np.array([[len(level.range) for level in draw.levels] for draw in draws], int).max(0)
    loadings = np.zeros((len(draws), len(model.responses.labels), widths.sum()))
    ranges = np.zeros((2, len(draws), widths.sum()))
    for number, draw in enumerate(draws):
        for start, level in zip(np.cumsum(widths) - widths, draw.levels, strict=True):
            columns = slice(start, start + len(level.range))
            loadings[number, :, columns] = level.loadings
            ranges[:, number, columns] = level.range, level.time_range
    return loadings, ranges, np.repeat([grouping.name for grouping in model.levels], widths)


def _within_limit(
    grouping: Grouping, rng: np.random.Generator, traits: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Loadings and their scales, under a prior that is cut off at the level's `max_factors`."""
    prior, most = grouping.prior, grouping.level.max_factors
    if most is not None and isinstance(prior, MGP | CUSP) and prior.n_factors is None:
        prior = replace(prior, n_factors=most + isinstance(prior, CUSP))
    loadings, scales = prior.draw_loadings(rng, traits)
    if most is not None and isinstance(prior, SIS) and loadings.shape[1] > most:
        weights = softmax(stats.poisson.logpmf(np.arange(most + 1), prior.alpha))
        loadings = loadings[:, : rng.choice(most + 1, p=weights)]  # The columns are alike.
    return loadings, scales


def _from_grid(grid: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.choice(grid, count, p=presets.grid_prior(len(grid)))
