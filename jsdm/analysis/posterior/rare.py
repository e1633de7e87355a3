"""The posterior of the species outside a backbone: a normal law for each, and not draws.

A species has a coefficient for each term and a loading on each *axis*. Axes are directions among
the backbone's factors that stay put from draw to draw, as the factors themselves do not.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

#: Species are drawn in blocks of a fixed size, so that none depends on what else is asked for.
_BLOCK = 64
_FEWEST_RESCALED = 16


@dataclass(frozen=True, eq=False)
class Axes:
    """The backbone's mean `loadings` (species, axes), and each axis's `level`, by position.

    `variance` is that of the sites' estimated scores. It is below 1 by what is not known of them.
    """

    loadings: np.ndarray
    level: np.ndarray
    variance: np.ndarray

    def rotations(self, loadings: np.ndarray, factor_level: np.ndarray) -> np.ndarray:
        """(draws, factors, axes): what turns each draw's factors onto the axes of their level."""
        turns = np.zeros((len(loadings), loadings.shape[2], len(self.level)))
        for level in np.unique(self.level):
            factors, axes = (
                np.flatnonzero(factor_level == level),
                np.flatnonzero(self.level == level),
            )
            turns[:, factors[:, None], axes] = procrustes(
                loadings[..., factors], self.loadings[:, axes]
            )
        return turns


@dataclass(frozen=True, eq=False)
class RarePosterior:
    """Each species' `mean`, and the lower triangle of the `root` of its covariance, row by row.

    The coefficients come first, on the design that the prior stands on, and then the loadings.
    """

    axes: Axes
    mean: np.ndarray
    root: np.ndarray

    def __len__(self) -> int:
        return len(self.mean)

    def draws(self, count: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some species' positions with their draws, as (species, values, draws).

        Draws come in mirrored pairs and are scaled to the exact spread, so few are needed.
        """
        size, half = self.mean.shape[1], (count + 1) // 2
        for start in range(0, len(self), _BLOCK):
            own = slice(start, min(start + _BLOCK, len(self)))
            root = np.zeros((own.stop - start, size, size), np.float32)
            root[:, *np.tril_indices(size)] = self.root[own]
            rng = np.random.default_rng(start)
            steps = root @ rng.standard_normal((len(root), size, half), np.float32)
            if half >= _FEWEST_RESCALED:
                steps *= np.sqrt((root**2).sum(axis=2) / (steps**2).mean(axis=2))[..., None]
            mirrored = np.concatenate([steps, -steps], axis=2)[..., :count]
            yield own, self.mean[own, :, None].astype(float) + mirrored


def procrustes(loadings: np.ndarray, target: np.ndarray) -> np.ndarray:
    """For each draw, the rotation that brings its loadings nearest the target.

    A direction that the draw lacks is given zeros.
    """
    left, sizes, right = np.linalg.svd(loadings.mT @ target, full_matrices=False)
    return (left * (sizes > 1e-9 * sizes[:, :1])[:, None]) @ right
