"""Sites and species on the leading axes of the residual correlations.

Single factors are not identified, and sparse ones leave most species at the origin. The principal
axes of the posterior mean are identified, and use every factor.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.sparse.linalg import eigsh

from jsdm.analysis.posterior.covariance import draw_blocks, factor_columns, scaled_loadings
from jsdm.analysis.posterior.draws import spaced_draws
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.likelihood import factor_means
from jsdm.analysis.summaries.associations import correlation
from jsdm.common.arguments import whole_number

_DRAWS_FOR_SITES = 12


@dataclass(frozen=True, eq=False)
class Ordination:
    """Scores of `sites` and `species` by axis, and each axis's `share` of the factors' variance.

    A species' scores are the correlations of its latent residual with the axes.
    """

    sites: pd.DataFrame
    species: pd.DataFrame
    share: pd.Series


@remembered
def ordination(result: Result, level: str | None = None, *, axes: int = 2) -> Ordination:
    """The leading axes, of which there are fewer than `axes` only if there are fewer species."""
    axes = whole_number("axes", axes)
    shared = _shared_correlation(result, level)
    variance, directions = _leading(shared, min(axes, len(shared)))
    spreads = np.sqrt(variance)
    weights = np.divide(directions, spreads, out=np.zeros_like(directions), where=spreads > 1e-6)
    names = pd.Index([f"axis_{number + 1}" for number in range(len(variance))], name="axis")
    model = result.model
    return Ordination(
        sites=pd.DataFrame(_site_scores(result, level, weights), model.community.y.index, names),
        species=pd.DataFrame(directions * spreads, model.responses.labels.rename("species"), names),
        share=pd.Series(variance / (np.trace(shared) or 1), names, name="share"),
    )


def _shared_correlation(result: Result, level: str | None) -> np.ndarray:
    """The mean correlation matrix, with only the factors' part of each variance on its diagonal."""
    blocks = (scaled_loadings(result, level, index) for index in draw_blocks(result))
    diagonal = sum((scaled**2).sum(axis=(0, 2)) for scaled in blocks) / len(spaced_draws(result))
    shared = correlation(result, level).to_numpy(copy=True)
    np.fill_diagonal(shared, diagonal)
    return shared


def _leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    size = len(matrix)
    if size > 20 * count and matrix.any():
        values, vectors = eigsh(matrix, count, v0=np.random.default_rng(0).random(size))
    else:
        values, vectors = linalg.eigh(matrix, subset_by_index=(size - count, size - 1))
    order = np.argsort(-values)
    signs = np.where((vectors * np.abs(vectors)).sum(axis=0) < 0, -1, 1)
    return values[order].clip(min=0), (vectors * signs)[:, order]


def _site_scores(result: Result, level: str | None, weights: np.ndarray) -> np.ndarray:
    """Project the factors' effects, which unlike the factors themselves can be averaged."""
    index, columns = spaced_draws(result, _DRAWS_FOR_SITES), factor_columns(result, level)
    scores = np.zeros((len(result.model.community.y), weights.shape[1]))
    for draw, scaled in zip(index, scaled_loadings(result, level, index), strict=True):
        if scaled.any():
            scores += factor_means(result, int(draw), points=32)[:, columns] @ (scaled.T @ weights)
    return scores / len(index)
