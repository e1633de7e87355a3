"""Correlations between species, and how well the draws support them."""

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
from jsdm.analysis.posterior.draws import fixed_effects, of_environment, spaced_draws
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.variance import covariance_root
from jsdm.common.arguments import check_choice, check_share
from jsdm.errors import InputError

SUPPORTED = 0.95
"""The posterior probability of its sign at which an effect or association is called supported."""
FALSE_DISCOVERY = 0.05
"""The expected share of wrong signs among the pairs that the report and its figures show."""

_MOST_SIGNS = 500_000_000
_FEWEST_DRAWS = 200


def _responses(result: Result, level: str | None, index: np.ndarray) -> np.ndarray:
    """Rows that multiply to the correlation, over the sites, of what the covariates predict."""
    design = result.model.design
    if level is not None:
        raise InputError("Responses to the environment belong to no level. Leave out level=.")
    if len(design.terms) == 1:
        raise InputError('kind="environment" needs a formula with covariates.')
    own = of_environment(result)
    rows = (
        fixed_effects(result, index)[..., own] @ covariance_root(result.model.regressors[:, own]).T
    )
    lengths = np.linalg.norm(rows, axis=2, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)


KINDS = {"partial": partial_loadings, "residual": scaled_loadings, "environment": _responses}
"""What gives each kind as draws by species by columns, with rows that multiply to a correlation."""


def correlation(result: Result, level: str | None = None) -> pd.DataFrame:
    """The posterior mean correlation of loadings @ loadings.T plus the noise variances."""
    return _mean(result, "residual", level)


@remembered
def _mean(result: Result, kind: str, level: str | None) -> pd.DataFrame:
    species = result.posterior.sizes["species"]
    total = np.zeros((species, species))
    for index in draw_blocks(result):
        side_by_side = np.concatenate(KINDS[kind](result, level, index), axis=1)
        total += side_by_side @ side_by_side.T
    return _square(result, total / len(spaced_draws(result)))


@remembered
def partial_correlation(result: Result, level: str | None = None) -> pd.DataFrame:
    """Partial correlations from the inverse of the posterior mean correlation matrix."""
    precision = linalg.inv(correlation(result, level).to_numpy())
    scale = np.sqrt(np.diag(precision))
    return _square(result, 0.0 - (precision + precision.T) / 2 / np.outer(scale, scale))


def estimate(result: Result, kind: str, level: str | None = None) -> pd.DataFrame:
    """The correlations of any kind."""
    check_choice("kind", kind, KINDS)
    return partial_correlation(result, level) if kind == "partial" else _mean(result, kind, level)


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
    agreeing = np.zeros(signs.shape, dtype=np.int32)
    most, step = draws_for_pairs(result), 128
    for index in draw_blocks(result, most):
        loadings = KINDS[kind](result, level, index).astype(np.float32)
        for start in range(0, len(signs), step):
            rows = slice(start, start + step)
            agreeing[rows, start:] += _count_agreeing(
                loadings[:, rows], loadings[:, start:], signs[rows, start:]
            )
    upper = np.triu(agreeing, 1) / most
    return _square(result, upper + upper.T)


def least_support(false_discovery: float) -> float:
    """The support that a pair needs to be considered, at three times the error rate of the set.

    Pairs that are beyond doubt would otherwise pay for doubtful ones, and those are false more
    often than their support says when the truth is sparse.
    """
    check_share("false_discovery", false_discovery)
    return max(round(1 - 3 * false_discovery, 12), 0.0)


def chosen_pairs(
    result: Result,
    kind: str,
    level: str | None,
    *,
    threshold: float = 0.0,
    min_support: float = 0.0,
    false_discovery: float | None = None,
) -> np.ndarray:
    """The positions of the pairs of this size and support, as (pairs, 2).

    One less a pair's support is the probability that its sign is wrong. So with `false_discovery`,
    the best supported are kept for as long as the mean of that stays within it.
    """
    check_share("threshold", threshold)
    check_share("min_support", min_support)
    sizes = np.abs(estimate(result, kind, level).to_numpy())
    supports = support(result, kind, level).to_numpy()
    pairs = np.argwhere(np.triu((sizes >= threshold) & (supports >= min_support), 1))
    if false_discovery is None:
        return pairs
    check_share("false_discovery", false_discovery)
    order = np.lexsort((-sizes[*pairs.T], -supports[*pairs.T]))
    wrong = np.cumsum(1 - supports[*pairs.T][order])
    within = wrong <= false_discovery * np.arange(1, len(order) + 1) + 1e-9
    return pairs[np.sort(order[within])]


def associations(
    result: Result,
    level: str | None = None,
    *,
    kind: str = "residual",
    min_support: float | None = None,
    false_discovery: float | None = None,
    probability: float = 0.9,
    most: int | None = None,
) -> pd.DataFrame:
    """A row for each pair that is supported, or within an error rate, the strongest first."""
    check_share("probability", probability)
    if min_support is None:
        min_support = SUPPORTED if false_discovery is None else least_support(false_discovery)
    pairs = chosen_pairs(
        result, kind, level, min_support=min_support, false_discovery=false_discovery
    )
    means, supports = estimate(result, kind, level).to_numpy(), support(result, kind, level)
    pairs = pairs[np.argsort(-np.abs(means[*pairs.T]), kind="stable")][:most]
    lower, upper = intervals(result, kind, level, pairs, probability)
    other = "partial" if kind == "residual" else "residual"
    return pd.DataFrame(
        {
            "species": supports.index[pairs[:, 0]],
            "other_species": supports.index[pairs[:, 1]],
            "correlation": means[*pairs.T],
            "lower": lower,
            "upper": upper,
            "support": supports.to_numpy()[*pairs.T],
            f"{other}_correlation": estimate(result, other, level).to_numpy()[*pairs.T],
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


def intervals(
    result: Result, kind: str, level: str | None, pairs: np.ndarray, probability: float = 0.9
) -> np.ndarray:
    """The lower and upper ends for some pairs, from each draw's own correlations."""
    most = draws_for_pairs(result)
    ends, step = np.empty((2, len(pairs))), max(20 * BLOCK // most, 1)
    for start in range(0, len(pairs), step):
        values = pair_draws(result, level, pairs[start : start + step], most, KINDS[kind])
        shares = [(1 - probability) / 2, (1 + probability) / 2]
        ends[:, start : start + step] = np.quantile(values, shares, axis=1, overwrite_input=True)
    return ends


def _square(result: Result, values: np.ndarray) -> pd.DataFrame:
    np.fill_diagonal(values, 1.0)
    labels = result.model.responses.labels
    return pd.DataFrame(values, labels.rename("species"), labels.rename(None), copy=False)
