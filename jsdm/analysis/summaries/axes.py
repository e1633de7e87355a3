"""Principal axes of the mean of loadings @ loadings.T, without forming it for many species."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from jsdm.analysis.posterior.draws import spaced_draws
from jsdm.analysis.posterior.result import Result

_MOST_VALUES = 25_000_000
_FEWEST_DRAWS = 100


def held_draws(result: Result, columns: int) -> np.ndarray:
    """The draws to hold at once, as many from each chain: all, unless the species are very many."""
    sizes = result.posterior.sizes
    affordable = max(_MOST_VALUES // max(sizes["species"] * columns, 1), _FEWEST_DRAWS)
    return spaced_draws(result, max(affordable // sizes["chain"], 1) * sizes["chain"])


def principal_axes(loadings: np.ndarray, count: int) -> np.ndarray:
    """From (draws, species, columns) to (species, axes): the largest first, and mainly positive."""
    draws, species, _ = loadings.shape
    columns, count = loadings.mT[loadings.any(axis=1)], min(count, species)
    if not len(columns) or not count:
        return np.zeros((species, count))
    if species <= 20 * count:
        values, vectors = np.linalg.eigh((columns.T @ columns).astype(float))
    else:
        product = LinearOperator(
            (species, species), lambda v: columns.T @ (columns @ v), dtype=columns.dtype
        )
        start = np.asarray(np.random.default_rng(0).random(species), columns.dtype)
        values, vectors = eigsh(product, count, v0=start, tol=1e-6)
    order = np.argsort(-values)[:count]
    axes = vectors[:, order] * np.sqrt(values[order].clip(min=0) / draws)
    return axes * leading_signs(axes)


def leading_signs(loadings: np.ndarray) -> np.ndarray:
    """What to multiply each column by, so that it is mainly positive."""
    return np.where((loadings * np.abs(loadings)).sum(axis=0) < 0, -1, 1).astype(loadings.dtype)
