"""One draw that stands for the posterior of the loadings.

Factors have no fixed order or sign, so averaging them over draws would wipe out their sparsity.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from jsdm.analysis.posterior.covariance import draw_blocks, noise_variance, scaled_loadings
from jsdm.analysis.posterior.draws import factor_levels, pick, spaced_draws
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.likelihood import factor_means, site_log_likelihood
from jsdm.analysis.summaries.associations import correlation
from jsdm.analysis.summaries.axes import leading_signs
from jsdm.model.priors import SIS
from jsdm.model.specification import prior_units

_CELLS_TO_SCORE = 700_000
_FEWEST_CANDIDATES = 25
_POINTS = 32


@dataclass(frozen=True, eq=False)
class Representative:
    """The representative draw. Each level's factors are ordered by the variance that they explain.

    `loadings` is species by factor. `beta` is trait by factor: higher values make species with the
    trait more likely to load on the factor (NaN unless the prior is SIS). `factors` is site by
    factor: their mean given the data and this draw. `details` gives each factor's level, number of
    species, share of the residual variance, and range if it has one. `method` is "density" or
    "least squares".
    """

    loadings: pd.DataFrame
    beta: pd.DataFrame
    factors: pd.DataFrame
    details: pd.DataFrame
    chain: int
    draw: int
    method: str

    def __repr__(self) -> str:
        where = f"chain {self.chain}, draw {self.draw}, chosen by {self.method}"
        factors = self.details.round(3).to_string() if len(self.details) else "It has no factors."
        return f"Representative draw ({where})\n{factors}"


@dataclass(frozen=True, eq=False)
class Arrangement:
    """A draw's flat index, and which of its columns are shown, with what signs and names."""

    draw: int
    columns: np.ndarray
    signs: np.ndarray
    names: pd.Index

    def table(self, values: np.ndarray, index: pd.Index, *, signed: bool = True) -> pd.DataFrame:
        """Label an array whose last axis is the posterior's factors."""
        values = values[:, self.columns] * (self.signs if signed else 1)
        return pd.DataFrame(values + 0.0, index, self.names)


@remembered
def representative(result: Result) -> Representative:
    """The loadings, sparsity effects and factors of the representative draw."""
    model, chosen = result.model, arrangement(result)
    index = np.array([chosen.draw])
    traits = pd.Index(model.sparsity_design.terms, name="trait")
    beta = np.full((len(traits), result.posterior.sizes["factor"]), np.nan)
    if "sparsity_effect" in result.posterior:
        sparse = np.array([isinstance(grouping.prior, SIS) for grouping in model.levels])
        beta = np.where(
            sparse[factor_levels(result)], pick(result, "sparsity_effect", index)[0], beta
        )
    factors = np.zeros((len(model.community.y), result.posterior.sizes["factor"]))
    if len(chosen.columns):
        factors = factor_means(result, chosen.draw)
    loadings = chosen.table(
        pick(result, "loadings", index)[0], model.responses.labels.rename("species")
    )
    chain, draw = divmod(chosen.draw, result.posterior.sizes["draw"])
    return Representative(
        loadings=loadings,
        beta=chosen.table(beta, traits, signed=False),
        factors=chosen.table(factors, model.community.y.index),
        details=_details(result, chosen, loadings),
        chain=chain,
        draw=draw,
        method="density" if _has_density(result) else "least squares",
    )


@remembered
def arrangement(result: Result) -> Arrangement:
    """Choose the draw, drop its empty columns, order the rest, and make each mostly positive."""
    draw = _densest(result) if _has_density(result) else _closest(result)
    loadings = pick(result, "loadings", np.array([draw]))[0] / prior_units(result.model)[1][:, None]
    variance, levels = (loadings**2).sum(axis=0), factor_levels(result)
    columns = np.lexsort((-variance, levels))
    columns = columns[variance[columns] > 0]
    signs = leading_signs(loadings)[columns]
    prefixes = [f"{g.name}_" if len(result.model.levels) > 1 else "" for g in result.model.levels]
    levels = levels[columns]
    numbers = np.arange(len(columns)) - np.searchsorted(levels, levels) + 1
    names = [f"{prefixes[level]}factor_{n}" for level, n in zip(levels, numbers, strict=True)]
    return Arrangement(draw, columns, signs, pd.Index(names, name="factor"))


def log_prior(result: Result, index: np.ndarray) -> np.ndarray:
    """The SIS density of each draw's columns, with variances and indicators integrated out."""
    model, tau = result.model, result.model.coefficient_prior.tau
    loadings = pick(result, "loadings", index) / prior_units(model)[1][:, None]
    beta = model.sparsity_design.to_prior(pick(result, "sparsity_effect", index), axis=1)
    traits = model.sparsity_design.prior_matrix[model.responses.species]
    density = np.zeros((len(index), loadings.shape[2]))
    for position, grouping in enumerate(model.levels):
        assert isinstance(grouping.prior, SIS)
        own = factor_levels(result) == position
        density[:, own] = _column_density(
            grouping.prior, loadings[..., own], beta[..., own], traits
        )
    if tau > 0 and "factor_shift" in result.posterior:
        shift = model.design.to_prior(pick(result, "factor_shift", index), axis=1)
        density += _normal_density(shift, tau)
    in_use = loadings.any(axis=1) | beta.any(axis=1)
    return np.where(in_use, density, 0).sum(axis=1)


def _column_density(
    prior: SIS, loadings: np.ndarray, beta: np.ndarray, traits: np.ndarray
) -> np.ndarray:
    chance = prior.ceiling(len(traits)) * special.expit(traits @ beta)
    included = loadings != 0
    with np.errstate(divide="ignore"):
        pattern = np.log(np.where(included, chance, 1 - chance)).sum(axis=1)
    half, a, b = included.sum(axis=1) / 2, prior.a_theta, prior.b_theta
    student = (
        special.gammaln(a + half)
        - special.gammaln(a)
        - half * np.log(2 * np.pi * b)
        - (a + half) * np.log1p((loadings**2).sum(axis=1) / (2 * b))
    )
    return np.log(prior.alpha) + _normal_density(beta, prior.sigma_beta) + pattern + student


def _normal_density(values: np.ndarray, sd: float) -> np.ndarray:
    return -0.5 * ((values / sd) ** 2 + np.log(2 * np.pi * sd**2)).sum(axis=1)


def _has_density(result: Result) -> bool:
    sparse = all(isinstance(grouping.prior, SIS) for grouping in result.model.levels)
    return sparse and "sparsity_effect" in result.posterior


def _densest(result: Result) -> int:
    """Rank all draws by their prior, which is cheap, and add the likelihood to the leading ones."""
    prior = np.concatenate([log_prior(result, index) for index in draw_blocks(result)])
    affordable = _CELLS_TO_SCORE // result.model.responses.values.size
    leading = np.argsort(-prior, kind="stable")[: max(affordable, _FEWEST_CANDIDATES)]
    chain, draw = np.divmod(leading, result.posterior.sizes["draw"])
    chosen = result.posterior.drop_vars(["chain", "draw"], errors="ignore").isel(
        chain=xr.DataArray(chain[None], dims=("chain", "draw")),
        draw=xr.DataArray(draw[None], dims=("chain", "draw")),
    )
    likelihood = site_log_likelihood(Result(result.model, chosen), points=_POINTS).sum(axis=1)
    return int(leading[np.argmax(prior[leading] + likelihood)])


def _closest(result: Result) -> int:
    """The draw whose correlations are nearest their posterior mean, in least squares."""
    target = correlation(result).to_numpy() - np.eye(result.posterior.sizes["species"])
    distances = []
    for index in draw_blocks(result, 500):
        scaled = scaled_loadings(result, None, index)
        diagonal = (scaled**2).sum(axis=2)
        own = ((scaled.mT @ scaled) ** 2).sum(axis=(1, 2)) - (diagonal**2).sum(axis=1)
        shared = np.einsum("spk,qsk,qp->s", scaled, scaled.swapaxes(0, 1), target, optimize=True)
        distances.append(own - 2 * shared)
    return int(spaced_draws(result, 500)[np.argmin(np.concatenate(distances))])


def _details(result: Result, chosen: Arrangement, loadings: pd.DataFrame) -> pd.DataFrame:
    index, scale = np.array([chosen.draw]), prior_units(result.model)[1]
    groupings = [result.model.levels[level] for level in factor_levels(result)[chosen.columns]]
    variance = (loadings.div(scale, axis=0) ** 2).sum()
    noise = (noise_variance(result, index) / scale**2).sum()
    details = pd.DataFrame(
        {
            "level": [grouping.name for grouping in groupings],
            "species": (loadings != 0).sum(),
            "variance_share": variance / (variance.sum() + noise),
        },
        chosen.names,
    )
    if "range" in result.posterior:
        placed = [grouping.kind.placed for grouping in groupings]
        details["range"] = np.where(placed, pick(result, "range", index)[0, chosen.columns], np.nan)
    return details
