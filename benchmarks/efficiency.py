"""Effective samples, counted in one way for every program.

Each program appends its draws to a file of doubles. A draw is the number of factors K, then the
watched species' coefficients (species by terms) and loadings (species by K), row by row.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from jsdm.analysis.posterior.mixing import FEWEST_DRAWS, mixing

THIN = 2
MOST_DRAWS = 15_000
_MOST_SPECIES, _MOST_PAIRS, _AT_ONCE = 100, 1000, 100


def watched_species(count: int) -> np.ndarray:
    """The positions of the species whose draws are kept: all, or always the same random ones."""
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_SPECIES])


def append_draw(file: IO[bytes], coef: np.ndarray, loadings: np.ndarray) -> None:
    """Add one draw of the watched species."""
    file.write(np.concatenate([[loadings.shape[1]], coef.ravel(), loadings.ravel()]).tobytes())


def read_draws(path: Path, species: int, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws by coefficients, and draws by correlations of loadings @ loadings.T + I."""
    numbers, start = np.fromfile(path), 0
    pairs = np.column_stack(np.triu_indices(species, 1))
    j, k = np.random.default_rng(0).permutation(pairs)[:_MOST_PAIRS].T
    coefs, correlations = [], []
    while start < len(numbers):
        factors, middle = int(numbers[start]), start + 1 + species * terms
        coefs.append(numbers[start + 1 : middle])
        start = middle + species * factors
        loadings = numbers[middle:start].reshape(species, factors)
        scaled = loadings / np.sqrt(1 + (loadings**2).sum(axis=1, keepdims=True))
        correlations.append((scaled @ scaled.T)[j, k])
    return np.array(coefs), np.array(correlations)


def effective_samples(paths: Sequence[Path], species: int, terms: int) -> dict[str, Any]:
    """The median and 5th percentile of the bulk effective sample sizes of each kind.

    Each path holds a chain.
    """
    chains = [read_draws(path, species, terms) for path in paths]
    if len(chains[0][0]) < FEWEST_DRAWS:
        return {}
    kinds = dict(zip(("coef", "correlation"), zip(*chains, strict=True), strict=True))
    return {
        "ess": {kind: _summary(np.moveaxis(np.array(draws), 2, 0)) for kind, draws in kinds.items()}
    }


def _summary(values: np.ndarray) -> dict[str, float]:
    blocks = (values[start : start + _AT_ONCE] for start in range(0, len(values), _AT_ONCE))
    sizes = np.concatenate([mixing(np.ascontiguousarray(block)).ess_bulk for block in blocks])
    moving = sizes[~np.isnan(sizes)]
    low, median = np.quantile(moving, [0.05, 0.5]) if len(moving) else (0.0, 0.0)
    return {"median": float(median), "low": float(low), "constant": len(sizes) - len(moving)}
