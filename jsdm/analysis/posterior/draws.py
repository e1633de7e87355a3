"""The posterior as plain arrays, with chains and draws on one leading axis."""

from dataclasses import dataclass

import numpy as np

from jsdm.analysis.posterior.result import Result
from jsdm.errors import InputError


@dataclass(frozen=True, eq=False)
class Draws:
    """S draws for p columns, c terms and K factors over all levels."""

    index: np.ndarray  #: (S,) chain * draws + draw
    coef: np.ndarray  #: (S, p, c) and then the weights of any surfaces
    loadings: np.ndarray  #: (S, p, K)
    noise_variance: np.ndarray  #: (S, p)
    dispersion: np.ndarray  #: (S, p), NaN for what is not a count
    cutpoints: np.ndarray  #: (S, p, cuts), padded with infinity
    range: np.ndarray  #: (S, K, 2), as `ranges_of` gives
    factor_level: np.ndarray  #: (K,) the position of each factor's level
    unit_factors: dict[int, np.ndarray]  #: (S, units, the level's factors), by level position
    detection: np.ndarray  #: (S, p, terms of detection), if rows are visits

    def __len__(self) -> int:
        return len(self.index)


def spaced_draws(result: Result, most: int | None = None) -> np.ndarray:
    """The flat indices of at most `most` draws, evenly spread over all chains."""
    total = result.posterior.sizes["chain"] * result.posterior.sizes["draw"]
    count = total if most is None else min(most, total)
    return (2 * np.arange(count) + 1) * total // (2 * count)


def pick(result: Result, name: str, index: np.ndarray) -> np.ndarray:
    """One posterior variable at these flat indices. All draws in order come without a copy."""
    values = result.posterior[name].to_numpy()
    chains, draws = values.shape[:2]
    if len(index) == chains * draws and (np.diff(index) == 1).all():
        return np.ascontiguousarray(values, float).reshape(len(index), *values.shape[2:])
    return np.ascontiguousarray(values[index // draws, index % draws], float)


def fixed_effects(result: Result, index: np.ndarray) -> np.ndarray:
    """The draws of what multiplies the model's `regressors`."""
    coef = pick(result, "coef", index)
    return (
        np.dstack([coef, pick(result, "surface_weights", index)]) if result.model.surfaces else coef
    )


def of_environment(result: Result) -> np.ndarray:
    """Which of the regressors but the intercept follow from the covariates alone, by position."""
    bounds, surfaces = result.model.surface_bounds, result.model.surfaces
    own = [np.arange(*bounds[k : k + 2]) for k, surface in enumerate(surfaces) if not surface.reach]
    return np.concatenate([np.arange(1, bounds[0]), *own])


def ranges_of(result: Result, index: np.ndarray) -> np.ndarray:
    """Draws by factors by two: the range, which is 0 for independent units, and that in time."""
    shape = len(index), result.posterior.sizes["factor"]
    both = (
        pick(result, name, index) if name in result.posterior else np.zeros(shape)
        for name in ("range", "time_range")
    )
    return np.stack(list(both), axis=-1)


def by_group(result: Result, name: str, index: np.ndarray) -> np.ndarray:
    """`pick`, as (draws, groups, ...), for what each of the model's groups of columns has."""
    first = pick(result, name, index)[:, None]
    if len(result.model.groups) == 1:
        return first
    return np.concatenate([first, pick(result, f"further_{name}", index)], axis=1)


def flatten(result: Result, most: int | None = None, *, index: np.ndarray | None = None) -> Draws:
    """At most `most` evenly spread draws, or those at the flat `index`."""
    posterior = result.posterior
    chosen = spaced_draws(result, most) if index is None else np.asarray(index)
    p = posterior.sizes["species"]

    def optional(name: str, default: float, *shape: int) -> np.ndarray:
        if name in posterior:
            return pick(result, name, chosen)
        return np.full((len(chosen), *shape), default)

    stored = [i for i in range(len(result.model.levels)) if f"unit_factors_{i}" in posterior]
    return Draws(
        index=chosen,
        coef=fixed_effects(result, chosen),
        loadings=pick(result, "loadings", chosen),
        noise_variance=optional("noise_variance", 1.0, p),
        dispersion=optional("dispersion", np.nan, p),
        cutpoints=optional("cutpoints", np.inf, p, 0),
        range=ranges_of(result, chosen),
        factor_level=factor_levels(result),
        detection=optional("detection_coef", 0.0, p, 0),
        unit_factors={i: pick(result, f"unit_factors_{i}", chosen) for i in stored},
    )


def factor_levels(result: Result) -> np.ndarray:
    """The position of each factor's level among the model's levels."""
    if "factor_level" not in result.posterior.coords:
        return np.zeros(result.posterior.sizes["factor"], dtype=np.int64)
    names = result.posterior["factor_level"].to_numpy()
    return np.array([level_position(result, str(name)) for name in names], dtype=np.int64)


def level_position(result: Result, name: str) -> int:
    """The position of the level of this name."""
    names = [grouping.name for grouping in result.model.levels]
    if name not in names:
        raise InputError(
            f"There is no level {name!r}. The model has: {', '.join(names) or 'none'}."
        )
    return names.index(name)
