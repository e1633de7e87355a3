"""What a prior on the loadings implies: variance explained, sparsity and truncation error."""

import numpy as np
import pandas as pd
import xarray as xr

from jsdm.analysis.prior.draws import PriorSampler
from jsdm.errors import InputError
from jsdm.model.groupings import Grouping
from jsdm.model.priors import SIS
from jsdm.model.specification import Specification

#: The share of associated pairs is estimated from at most this many species in each draw.
_MOST_PAIRED = 100


def variance_explained(
    prior: PriorSampler, level: str | None, draws: int, rng: np.random.Generator
) -> xr.DataArray:
    """Draw tr(Lambda Lambda') / tr(Omega), for the factors of one level or of all."""
    names = [grouping.name for grouping in prior.model.levels]
    if level is not None and level not in names:
        raise InputError(f"There is no level {level!r}. Choose from: {', '.join(names) or 'none'}.")
    chosen, shares = [level in (None, name) for name in names], np.empty(draws)
    for number in range(draws):
        traces = [(prior.factors(g, rng).loadings ** 2).sum() for g in prior.model.levels]
        shares[number] = np.dot(traces, chosen) / (sum(traces) + prior.noise(rng)[0].sum())
    return xr.DataArray(shares, dims="draw", name="variance_explained")


def expected_sparsity(prior: PriorSampler, draws: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return each level's prior mean of its factors, their species, and its associated pairs."""
    levels = prior.model.levels
    table = pd.DataFrame(
        [_sparsity(prior, grouping, draws, rng) for grouping in levels],
        columns=["n_factors", "species_per_factor", "zero_loadings", "associated_pairs"],
    )
    return table.set_axis(pd.Index([grouping.name for grouping in levels], name="level"))


def _sparsity(
    prior: PriorSampler, grouping: Grouping, draws: int, rng: np.random.Generator
) -> list[float]:
    p, totals = len(prior.scale), np.zeros(4)
    paired = min(p, _MOST_PAIRED)
    for _ in range(draws):
        factors = prior.factors(grouping, rng)
        pattern = (factors.loadings != 0).astype(float)
        some = pattern[rng.permutation(p)[:paired]]
        shared = np.count_nonzero(np.triu(some @ some.T, 1))
        totals += np.array([factors.count, pattern.shape[1], pattern.sum(), shared])
    active, columns, filled, pairs = totals
    with np.errstate(invalid="ignore"):
        per_factor, share = filled / columns, pairs / (draws * paired * (paired - 1) / 2)
    return [active / draws, per_factor, 1 - per_factor / p, share]


def active_positions(alpha: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the places, from 0, of the SIS prior's `count` active columns among all its columns.

    Columns are the points t of a Poisson process of rate alpha, each active with probability
    exp(-t). So the active ones lie at exponential times, with Poisson numbers of others between.
    """
    times = np.sort(rng.standard_exponential(count))
    expected_inactive = alpha * (times + np.expm1(-times))
    return np.arange(count) + np.cumsum(rng.poisson(np.diff(expected_inactive, prepend=0.0)))


def truncation_table(
    prior: PriorSampler,
    level: str | None,
    share: float,
    columns: int,
    draws: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return Corollary 1's bound on pr(tr(Omega_H) <= share tr(Omega)), and its simulated value."""
    grouping, sis = _sis_level(prior.model, level)
    kept, short = np.arange(1, columns + 1), np.zeros(columns)
    for _ in range(draws):
        loadings = prior.factors(grouping, rng).loadings / prior.scale[:, None]
        variances = (loadings**2).sum(axis=0)
        total = variances.sum() + (prior.noise(rng)[0] / prior.scale**2).sum()
        lost = (active_positions(sis.alpha, len(variances), rng) >= kept[:, None]) @ variances
        short += total - lost <= share * total
    p, decay = len(prior.scale), sis.alpha / (1 + sis.alpha)
    mean_variance = sis.b_theta / (sis.a_theta - 1)
    mean_filled = p * sis.ceiling(p) / 2
    bound = decay**kept / (1 - decay) * mean_variance * mean_filled / (1 - share)
    precision = min(part.mean_prior_precision() for part in prior.model.responses.layout.parts)
    return pd.DataFrame(
        {"bound": bound * precision, "simulated": short / draws},
        pd.Index(kept, name="columns"),
    )


def _sis_level(model: Specification, name: str | None) -> tuple[Grouping, SIS]:
    offered = {g.name: (g, g.prior) for g in model.levels if isinstance(g.prior, SIS)}
    if not offered:
        raise InputError("The truncation bound holds for the SIS prior, which no level here has.")
    if name is None and len(offered) == 1:
        name = next(iter(offered))
    if name not in offered:
        raise InputError(f"Name a level with the SIS prior: level= one of {', '.join(offered)}.")
    grouping, sis = offered[name]
    if sis.a_theta <= 1:
        raise InputError(f"The truncation bound needs a_theta above 1, and it is {sis.a_theta:g}.")
    return grouping, sis
