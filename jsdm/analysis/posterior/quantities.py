"""The identified quantities of a fit, with their labels and draws.

Factors have no fixed order or sign, so nothing that belongs to one factor is listed here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from jsdm.analysis.posterior.covariance import factor_columns, factor_variance, noise_variance
from jsdm.analysis.posterior.detection import detection_of
from jsdm.analysis.posterior.draws import by_group, pick, spaced_draws
from jsdm.analysis.posterior.result import Result
from jsdm.model.specification import prior_units

ALL_LEVELS = "all levels"
#: The quantities of the detection layer, with the names that it has for them.
OF_DETECTION = {
    "detection": "coef",
    "detection_trait_effect": "trait_effect",
    "detection_signal": "phylogenetic_signal",
}


@dataclass(frozen=True, eq=False)
class Quantity:
    """The labels of some parameters, and their values as chains by draws by parameters."""

    labels: pd.Index
    values: np.ndarray

    @property
    def names(self) -> list[str]:
        """Each parameter's label as one piece of text."""
        if isinstance(self.labels, pd.MultiIndex):
            return [", ".join(map(str, parts)) for parts in self.labels]
        return [str(label) for label in self.labels]


def available(result: Result) -> dict[str, Callable[[Result], Quantity]]:
    """The quantities that this fit has, each with the function that gives it."""
    model, posterior = result.model, result.posterior
    free = {
        name: name in posterior and result.model.responses.layout.estimates(name).any()
        for name in _OF_SPECIES
    }
    applies = {
        "trait_effect": "trait_effect" in posterior,
        "n_factors": bool(model.levels),
        "variance_explained": bool(model.levels),
        "range": "range" in posterior and any(g.kind.placed for g in model.levels),
        "time_range": "time_range" in posterior,
        "surface_scale": bool(model.surfaces),
        "phylogenetic_signal": "phylogenetic_signal" in posterior,
        **{name: f"detection_{variable}" in posterior for name, variable in OF_DETECTION.items()},
        **free,
    }
    return {name: give for name, give in _QUANTITIES.items() if applies.get(name, True)}


def variance_explained(result: Result, level: str | None = None) -> xr.DataArray:
    """By chain and draw, the factors' share of all residual variance: tr(LL') / tr(Omega)."""
    by_factor = factor_variance(result, None)
    total = by_factor.sum(axis=1) + noise_variance(result, spaced_draws(result)).sum(axis=1)
    share = by_factor[:, factor_columns(result, level)].sum(axis=1) / total
    like = result.posterior["n_factors"]
    return xr.DataArray(share.reshape(like.shape), like.coords, like.dims, "variance_explained")


def _shaped(result: Result, labels: pd.Index, values: np.ndarray) -> Quantity:
    sizes = result.posterior.sizes
    return Quantity(labels, values.reshape(sizes["chain"], sizes["draw"], len(labels)))


def _stored(result: Result, name: str, labels: pd.Index) -> Quantity:
    return _shaped(result, labels, result.posterior[name].to_numpy())


def _coefficients(result: Result) -> Quantity:
    parts = {"species": result.model.responses.labels, "term": result.model.design.terms}
    return _stored(result, "coef", _grid(parts))


def _trait_effects(result: Result) -> Quantity:
    terms = tuple(result.model.groups.label(result.model.design.terms))
    labels = _grid({"term": terms, "trait": result.model.trait_design.terms})
    return _shaped(result, labels, by_group(result, "trait_effect", spaced_draws(result)))


def _grid(parts: dict[str, pd.Index | tuple[str, ...]]) -> pd.MultiIndex:
    """Every combination of two sets of labels, in their own order and quick to look up."""
    first, second = (pd.Index(labels) for labels in parts.values())
    codes = np.divmod(np.arange(len(first) * len(second)), len(second))
    return pd.MultiIndex([first, second], codes, names=list(parts))


def _level_index(names: list[str]) -> pd.Index:
    return pd.Index(names, name="level")


def _factor_counts(result: Result) -> Quantity:
    names = [grouping.name for grouping in result.model.levels]
    variable = "level_n_factors" if len(names) > 1 else "n_factors"
    return _stored(result, variable, _level_index(names))


def _explained(result: Result) -> Quantity:
    levels: dict[str, str | None] = {g.name: g.name for g in result.model.levels}
    if len(levels) > 1:
        levels[ALL_LEVELS] = None
    shares = [variance_explained(result, level).to_numpy() for level in levels.values()]
    return Quantity(_level_index(list(levels)), np.stack(shares, axis=-1))


def _ranges(result: Result, kind: str = "range") -> Quantity:
    """Each level's range: the mean over its factors, weighted by the variance that they carry."""
    levels = [g for g in result.model.levels if (g.kind.placed if kind == "range" else g.places)]
    names = [grouping.name for grouping in levels]
    ranges, variances = pick(result, kind, spaced_draws(result)), factor_variance(result, None)
    means = []
    for name in names:
        columns = factor_columns(result, name)
        weights = variances[:, columns]
        total = weights.sum(axis=1, keepdims=True)
        means.append((ranges[:, columns] * (weights / np.where(total > 0, total, 1))).sum(axis=1))
    return _shaped(result, _level_index(names), np.column_stack(means))


def _surface_scales(result: Result) -> Quantity:
    """The root mean square of each surface's weights, which is about that of its values."""
    model, weights = result.model, result.posterior["surface_weights"].to_numpy()
    parts = np.split(weights, model.surface_bounds[1:-1] - model.surface_bounds[0], axis=-1)
    squares = np.stack([np.einsum("cdpm,cdpm->cdp", u, u) / u.shape[-1] for u in parts], axis=-1)
    squares = squares / prior_units(model)[1][:, None] ** 2
    means = [squares[:, :, model.groups.index == k].mean(axis=2) for k in range(len(model.groups))]
    names = model.groups.label(tuple(surface.name for surface in model.surfaces))
    return _shaped(result, pd.Index(names, name="surface"), np.sqrt(np.dstack(means)))


def _signal(result: Result) -> Quantity:
    labels = pd.Index(result.model.groups.label(("rho",)), name="name")
    return _shaped(result, labels, by_group(result, "phylogenetic_signal", spaced_draws(result)))


_OF_SPECIES = ("dispersion", "noise_variance")


def _of_species(name: str) -> Callable[[Result], Quantity]:
    def give(result: Result) -> Quantity:
        columns = result.model.responses.layout.estimates(name)
        labels = result.model.responses.labels[columns].rename("species")
        return Quantity(labels, result.posterior[name].to_numpy()[:, :, columns])

    return give


def _of_detection(name: str, result: Result) -> Quantity:
    return _QUANTITIES[name](detection_of(result))


_QUANTITIES: dict[str, Callable[[Result], Quantity]] = {
    "coef": _coefficients,
    "trait_effect": _trait_effects,
    "n_factors": _factor_counts,
    "variance_explained": _explained,
    "range": _ranges,
    "time_range": partial(_ranges, kind="time_range"),
    "surface_scale": _surface_scales,
    "phylogenetic_signal": _signal,
    **{name: _of_species(name) for name in _OF_SPECIES},
    **{name: partial(_of_detection, own) for name, own in OF_DETECTION.items()},
}
