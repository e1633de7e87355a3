"""Residual and partial correlations between species, and how well the draws support them."""

import numpy as np
import pandas as pd
from scipy import linalg

from jsdm.analysis.posterior.covariance import (
    BLOCK,
    draw_blocks,
    pair_draws,
    partial_loadings,
    scaled_loadings,
)
from jsdm.analysis.posterior.draws import spaced_draws
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.common.arguments import check_choice, check_share

KINDS = ("partial", "residual")
SUPPORTED = 0.95
"""The posterior probability of its sign at which an effect or association is called supported."""

_MOST_SIGNS = 500_000_000
_FEWEST_DRAWS = 200


@remembered
def correlation(result: Result, level: str | None = None) -> pd.DataFrame:
    """The posterior mean correlation of loadings @ loadings.T plus the noise variances."""
    species = result.posterior.sizes["species"]
    total = np.zeros((species, species))
    for index in draw_blocks(result):
        side_by_side = np.concatenate(scaled_loadings(result, level, index), axis=1)
        total += side_by_side @ side_by_side.T
    return _square(result, total / len(spaced_draws(result)))


@remembered
def partial_correlation(result: Result, level: str | None = None) -> pd.DataFrame:
    """Partial correlations from the inverse of the posterior mean correlation matrix."""
    precision = linalg.inv(correlation(result, level).to_numpy())
    scale = np.sqrt(np.diag(precision))
    return _square(result, 0.0 - (precision + precision.T) / 2 / np.outer(scale, scale))


def estimate(result: Result, kind: str, level: str | None = None) -> pd.DataFrame:
    """The correlations of either kind."""
    check_choice("kind", kind, KINDS)
    return (partial_correlation if kind == "partial" else correlation)(result, level)


def draws_for_pairs(result: Result) -> int:
    """How many draws support and intervals use: all, unless there are very many species."""
    affordable = _MOST_SIGNS // result.posterior.sizes["species"] ** 2
    return len(spaced_draws(result, max(affordable, _FEWEST_DRAWS)))


@remembered
def support(result: Result, kind: str = "residual", level: str | None = None) -> pd.DataFrame:
    """The share of draws in which each pair has the sign of its estimate.

    A draw in which the pair is exactly 0 counts for neither sign.
    """
    signs = np.sign(estimate(result, kind, level).to_numpy()).astype(np.float32)
    loadings_of = partial_loadings if kind == "partial" else scaled_loadings
    agreeing = np.zeros(signs.shape, dtype=np.int32)
    most, step = draws_for_pairs(result), 128
    for index in draw_blocks(result, most):
        loadings = loadings_of(result, level, index).astype(np.float32)
        for start in range(0, len(signs), step):
            rows = slice(start, start + step)
            agreeing[rows, start:] += _count_agreeing(
                loadings[:, rows], loadings[:, start:], signs[rows, start:]
            )
    upper = np.triu(agreeing, 1) / most
    return _square(result, upper + upper.T)


def associations(
    result: Result,
    level: str | None = None,
    *,
    min_support: float = SUPPORTED,
    probability: float = 0.9,
    most: int | None = None,
) -> pd.DataFrame:
    """A row for each pair whose residual correlation has this much support, the strongest first."""
    check_share("min_support", min_support)
    check_share("probability", probability)
    means, supports = correlation(result, level).to_numpy(), support(result, "residual", level)
    pairs = np.argwhere(np.triu(supports.to_numpy() >= min_support, 1))
    pairs = pairs[np.argsort(-np.abs(means[*pairs.T]), kind="stable")][:most]
    lower, upper = _intervals(result, level, pairs, probability)
    return pd.DataFrame(
        {
            "species": supports.index[pairs[:, 0]],
            "other_species": supports.index[pairs[:, 1]],
            "correlation": means[*pairs.T],
            "lower": lower,
            "upper": upper,
            "support": supports.to_numpy()[*pairs.T],
            "partial_correlation": partial_correlation(result, level).to_numpy()[*pairs.T],
        }
    )


def _count_agreeing(rows: np.ndarray, columns: np.ndarray, signs: np.ndarray) -> np.ndarray:
    counts = np.zeros(signs.shape, dtype=np.int32)
    step = max(BLOCK // 8 // signs.size, 1)
    for start in range(0, len(rows), step):
        products = rows[start : start + step] @ columns[start : start + step].mT
        products *= signs
        counts += (products > 0).sum(axis=0, dtype=np.int32)
    return counts


def _intervals(
    result: Result, level: str | None, pairs: np.ndarray, probability: float
) -> np.ndarray:
    most = draws_for_pairs(result)
    ends, step = np.empty((2, len(pairs))), max(20 * BLOCK // most, 1)
    for start in range(0, len(pairs), step):
        values = pair_draws(result, level, pairs[start : start + step], most)
        shares = [(1 - probability) / 2, (1 + probability) / 2]
        ends[:, start : start + step] = np.quantile(values, shares, axis=1, overwrite_input=True)
    return ends


def _square(result: Result, values: np.ndarray) -> pd.DataFrame:
    np.fill_diagonal(values, 1.0)
    labels = result.model.responses.labels
    return pd.DataFrame(values, labels.rename("species"), labels.rename(None), copy=False)
