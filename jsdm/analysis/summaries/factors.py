"""Factors matched across all draws: their loadings, their trait effects and their values."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.covariance import (
    BLOCK,
    factor_columns,
    scaled_loadings,
)
from jsdm.analysis.posterior.draws import level_position, pick, ranges_of
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.mixing import r_hat
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.sites import site_table
from jsdm.analysis.summaries import site_factors
from jsdm.analysis.summaries.axes import held_draws
from jsdm.analysis.summaries.estimates import describe
from jsdm.analysis.summaries.factor_maps import as_map, fitted_coordinates, spatial_levels
from jsdm.analysis.summaries.matching import DENSE, Matching, match
from jsdm.common.arguments import check_share
from jsdm.community.coordinates import coordinates_of
from jsdm.model.priors import SIS

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

LIKELY = 0.5
"""The existence from which the report and the figures show a factor."""
SURE = 0.9

_STATISTICS = ["mean", "sd", "lower", "upper", "support", "r_hat"]


class _Tables(NamedTuple):
    details: pd.DataFrame
    loadings: pd.DataFrame
    sparsity_effect: pd.DataFrame


class _Matched(NamedTuple):
    """One level's matching, of the draws at these flat indices."""

    draws: np.ndarray
    matching: Matching
    names: pd.Index


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors that the draws share, the largest of each level first.

    Everything but `existence` is over the draws that have the factor.

    Attributes
    ----------
    existence
        By factor: the share of draws that have it.
    loadings, inclusion
        Species by factor: the mean loading, as the correlation of the species' residual with the
        factor; and the probability that it is not 0.
    loading_intervals
        By factor and species: `mean`, `sd`, `lower`, `upper`, `support`, `r_hat` and `inclusion`.
    sparsity_effect
        By factor and trait, the same for the effect on the log odds of belonging, with the
        `prior_sd` to set beside `sd`. It has no rows for a level whose prior is not SIS.
    scores, scores_sd
        Site by factor: the factor's mean given the data, and its standard deviation.
    details
        By factor: its `level`, `existence`, expected number of `species`, `variance_share` of the
        average species' residual, whether it is `dense`, its `r_hat`, and its median `range`.
    """

    _result: Result
    _level: str | None
    details: pd.DataFrame
    loading_intervals: pd.DataFrame
    sparsity_effect: pd.DataFrame

    @property
    def existence(self) -> pd.Series:
        return self.details["existence"].copy()

    @property
    def loadings(self) -> pd.DataFrame:
        return self.by_species("mean")

    @property
    def inclusion(self) -> pd.DataFrame:
        return self.by_species("inclusion")

    @property
    def scores(self) -> pd.DataFrame:
        return values_at(self._result, self._level)[0]

    @property
    def scores_sd(self) -> pd.DataFrame:
        return values_at(self._result, self._level)[1]

    def by_species(self, column: str) -> pd.DataFrame:
        """One column of `loading_intervals`, as a table.

        Parameters
        ----------
        column
            Such as "lower" or "support".

        Returns
        -------
        DataFrame
            Species by factor.

        Examples
        --------
        >>> fit.factors().by_species("support")
        """
        species = self._result.model.responses.labels.rename("species")
        values = self.loading_intervals[column].to_numpy(float).reshape(-1, len(species))
        return pd.DataFrame(values.T, species, self.details.index)

    def map(self, sites: Any = None) -> "GeoDataFrame":
        """The factors on the map.

        Parameters
        ----------
        sites
            New sites, such as a grid, to which the factors of spatial levels are kriged.

        Returns
        -------
        GeoDataFrame
            A row per site, with each factor's mean, and its standard deviation as `factor_1_sd`.

        Examples
        --------
        >>> fit.factors().map().head()
        """
        result, xy = self._result, fitted_coordinates(self._result)
        if sites is not None:
            sites = site_table(result.model, sites)
            xy = coordinates_of(sites, result.model.community)
        mean, sd = values_at(result, self._level, sites)
        return as_map(result, pd.concat([mean, sd.add_suffix("_sd")], axis=1), xy)

    def __repr__(self) -> str:
        if self.details.empty:
            return "The draws share no factor."
        return f"Factors matched across draws\n{self.details.round(3).to_string()}"


def factors(result: Result, level: str | None = None, *, probability: float = 0.9) -> Factors:
    """The matched factors of one level, or of all."""
    check_share("probability", probability)
    parts = [_tables(result, name, probability) for name in _level_names(result, level)]
    return Factors(result, level, *map(pd.concat, zip(*(parts or [_no_tables()]), strict=True)))


def values_at(
    result: Result, level: str | None, sites: pd.DataFrame | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The factors' mean and standard deviation at the fitted sites, or spatial ones' at others."""
    if sites is None:
        parts = [_fitted_values(result, name) for name in _level_names(result, level)]
    else:
        parts = [_values(result, name, sites) for name in spatial_levels(result, level)]
    empty = pd.DataFrame(index=result.model.community.y.index)
    mean, sd = (pd.concat(part, axis=1) for part in zip(*(parts or [(empty, empty)]), strict=True))
    return mean, sd


def _level_names(result: Result, level: str | None) -> list[str]:
    levels = result.model.levels
    return [g.name for g in (levels if level is None else [levels[level_position(result, level)]])]


def _scaled(result: Result, level: str, index: np.ndarray) -> np.ndarray:
    """Loadings over each species' residual standard deviation, with all levels' factors in it."""
    own, sizes = factor_columns(result, level), result.posterior.sizes
    step = max(BLOCK // (sizes["species"] * sizes["factor"]), 1)
    parts = np.split(index, range(step, len(index), step))
    return np.concatenate(
        [scaled_loadings(result, None, part)[..., own].astype(np.float32) for part in parts]
    )


@remembered
def _matched(result: Result, level: str) -> _Matched:
    index = held_draws(result, len(factor_columns(result, level)))
    matching = match(_scaled(result, level, index))
    prefix = f"{level}_" if len(result.model.levels) > 1 else ""
    names = [f"{prefix}factor_{n + 1}" for n in range(matching.weights.shape[2])]
    return _Matched(index, matching, pd.Index(names, name="factor", dtype=str))


@remembered
def _tables(result: Result, level: str, probability: float) -> _Tables:
    index, matching, names = matched = _matched(result, level)
    if names.empty:
        return _no_tables()
    scaled, present = _scaled(result, level, index), matching.present
    species = result.model.responses.labels.rename("species")
    inclusion = ((scaled != 0) @ matching.partners).sum(axis=0) / present.sum(axis=0)
    draws = scaled @ matching.weights
    loadings = _estimates(result, matched, draws, species, probability)
    loadings["inclusion"] = inclusion.T.ravel()
    means = loadings["mean"].to_numpy().reshape(len(names), -1).T
    strength = np.einsum("spf,pf->sf", draws, means.astype(draws.dtype))
    details = pd.DataFrame(
        {
            "level": level,
            "existence": present.mean(axis=0),
            "species": inclusion.sum(axis=0),
            "variance_share": np.square(means).mean(axis=0),
            "dense": inclusion.mean(axis=0) > DENSE,
            "r_hat": _r_hat(result, strength),
        },
        names,
    )
    if result.model.levels[level_position(result, level)].kind.placed:
        ranges = ranges_of(result, index)[:, factor_columns(result, level), 0]
        ranges = np.einsum("sk,skf->sf", ranges, matching.partners)
        details["range"] = np.nanmedian(np.where(present, ranges, np.nan), axis=0)
    return _Tables(details, loadings, _sparsity_effects(result, level, matched, probability))


def _sparsity_effects(
    result: Result, level: str, matched: _Matched, probability: float
) -> pd.DataFrame:
    prior = result.model.levels[level_position(result, level)].prior
    if not isinstance(prior, SIS) or "sparsity_effect" not in result.posterior:
        return _no_tables().sparsity_effect
    design = result.model.sparsity_design
    effects = pick(result, "sparsity_effect", matched.draws)[..., factor_columns(result, level)]
    traits = pd.Index(design.terms, name="trait")
    table = _estimates(result, matched, effects @ matched.matching.partners, traits, probability)
    spreads = np.full(len(traits), prior.sigma_beta)
    spreads[0] = prior.sigma_intercept or prior.sigma_beta
    spreads = np.linalg.norm(design.from_prior(np.diag(spreads)), axis=0)
    return table.assign(prior_sd=np.tile(spreads, len(matched.names)))


def _estimates(
    result: Result, matched: _Matched, draws: np.ndarray, labels: pd.Index, probability: float
) -> pd.DataFrame:
    """Describe (draws, labels, factors). R-hat counts a draw without the factor as 0."""
    tables = [
        describe(draws[present, :, number].astype(float), probability)
        .assign(r_hat=_r_hat(result, draws[..., number]))
        .set_axis(labels)
        for number, present in enumerate(matched.matching.present.T)
    ]
    return pd.concat(tables, keys=matched.names)


def _r_hat(result: Result, values: np.ndarray) -> np.ndarray:
    by_chain = values.T.reshape(values.shape[1], result.posterior.sizes["chain"], -1)
    return r_hat(by_chain)


def _no_tables() -> _Tables:
    def empty(columns: list[str], *names: str) -> pd.DataFrame:
        index = pd.MultiIndex.from_tuples([], names=["factor", *names])
        return pd.DataFrame([], index if names else index.levels[0], columns, dtype=float)

    details = empty(["level", "existence", "species", "variance_share", "dense", "r_hat"])
    return _Tables(
        details.astype({"level": str, "dense": bool}),
        empty([*_STATISTICS, "inclusion"], "species"),
        empty([*_STATISTICS, "prior_sd"], "trait"),
    )


@remembered
def _fitted_values(result: Result, level: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    return _values(result, level, None)


def _values(
    result: Result, level: str, sites: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The variance is that between the draws' means, plus the mean of each draw's own."""
    index, matching, names = _matched(result, level)
    position = level_position(result, level)
    labels = result.model.community.y.index if sites is None else sites.index
    kept = f"unit_factors_{position}" in result.posterior
    most = site_factors.MOST_DRAWS if kept else site_factors.draws_to_integrate(result)
    chosen = np.unique(np.linspace(0, len(index) - 1, most).astype(int))
    index, weights = index[chosen], matching.weights[chosen]
    total, squares = np.zeros((2, len(labels), len(names)))
    if len(names) and kept:
        ranges = ranges_of(result, index)[:, factor_columns(result, level)]
        for block, mean, sd in site_factors.from_units(result, position, index, ranges, sites):
            values = mean.mT @ weights
            total[block] = values.sum(axis=0)
            squares[block] = (values**2 + sd.mT**2 @ weights**2).sum(axis=0)
    elif len(names):
        own = factor_columns(result, level)
        for draw, block, mean, covariance in site_factors.given_records(result, index):
            values, within = mean[:, own] @ weights[draw], covariance[:, own[:, None], own]
            total[block] += values
            squares[block] += values**2 + (within @ weights[draw] * weights[draw]).sum(axis=1)
    counts = matching.present[chosen].sum(axis=0)
    means, squares = np.array([total, squares]) / np.where(counts > 0, counts, np.nan)
    spreads = np.sqrt((squares - means**2).clip(min=0))
    return pd.DataFrame(means, labels, names), pd.DataFrame(spreads, labels, names)
