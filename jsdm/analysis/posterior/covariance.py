"""The residual covariance in its low-rank form, read a block of draws at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from jsdm.analysis.posterior.draws import factor_levels, level_position, pick, spaced_draws
from jsdm.analysis.posterior.result import Result

BLOCK = 1_000_000
"""The number of values in one block of work, which keeps memory bounded."""


def factor_columns(result: Result, level: str | None) -> np.ndarray:
    """The positions of one level's factors, or of all factors."""
    levels = factor_levels(result)
    if level is None:
        return np.arange(len(levels))
    return np.flatnonzero(levels == level_position(result, level))


def noise_variance(result: Result, index: np.ndarray) -> np.ndarray:
    """Draws by species: the variance that no factor accounts for."""
    if "noise_variance" in result.posterior:
        return pick(result, "noise_variance", index)
    return np.ones((len(index), result.posterior.sizes["species"]))


def scaled_loadings(result: Result, level: str | None, index: np.ndarray) -> np.ndarray:
    """Draws by species by factors, scaled so that two rows multiply to their correlation."""
    loadings = pick(result, "loadings", index)[:, :, factor_columns(result, level)]
    variance = np.einsum("spk,spk->sp", loadings, loadings) + noise_variance(result, index)
    return loadings / np.sqrt(variance)[:, :, None]


def partial_loadings(result: Result, level: str | None, index: np.ndarray) -> np.ndarray:
    """The same for each draw's partial correlations, by the Woodbury identity."""
    loadings = pick(result, "loadings", index)[:, :, factor_columns(result, level)]
    loadings = loadings / np.sqrt(noise_variance(result, index))[:, :, None]
    inner = loadings.mT @ loadings + np.eye(loadings.shape[2])
    rows = loadings @ np.linalg.inv(np.linalg.cholesky(inner)).mT
    return rows / np.sqrt(1 - np.einsum("spk,spk->sp", rows, rows))[:, :, None]


def draw_blocks(result: Result, most: int | None = None) -> Iterator[np.ndarray]:
    """The flat indices of evenly spread draws, in groups whose loadings fill about one block."""
    index, sizes = spaced_draws(result, most), result.posterior.sizes
    step = max(BLOCK // max(sizes["species"] * sizes["factor"], 1), 1)
    return (index[start : start + step] for start in range(0, len(index), step))


def pair_draws(
    result: Result,
    level: str | None,
    pairs: np.ndarray,
    most: int | None = None,
    loadings_of: Callable[[Result, str | None, np.ndarray], np.ndarray] = scaled_loadings,
) -> np.ndarray:
    """Pairs by draws: the correlation of each pair of species positions."""
    first, second = pairs.T
    species = result.posterior.sizes["species"]
    columns = []
    for index in draw_blocks(result, most):
        scaled = loadings_of(result, level, index).astype(np.float32)
        if species**2 < 60 * len(pairs):
            columns += [(rows @ rows.T)[first, second] for rows in scaled]
        else:
            columns += [np.einsum("ik,ik->i", rows[first], rows[second]) for rows in scaled]
    return np.stack(columns, axis=1)


def factor_variance(result: Result, level: str | None) -> np.ndarray:
    """Draws by factors: each factor's variance, summed over species."""
    loadings = result.posterior["loadings"].to_numpy()
    squares = np.einsum("cdpk,cdpk->cdk", loadings, loadings)[:, :, factor_columns(result, level)]
    return np.concatenate(squares)
