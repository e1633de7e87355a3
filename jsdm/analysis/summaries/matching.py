"""Find the same factors in every draw of one level's loadings.

A draw's columns have no fixed order or sign. Sparse ones are otherwise pinned by their zeros, but
dense ones turn freely among themselves, and pairing alone would split two of them into four that
each exist half the time. So the reference starts from what every run agrees on, the mean of
loadings @ loadings.T, and a draw's dense columns are turned towards it before they are paired.

Loadings here are (draws, species, columns), and a reference is (species, factors).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from jsdm.analysis.summaries.axes import leading_signs, principal_axes

DENSE = 0.5
"""A column is dense if more than this share of the species load on it."""
LEAST_COSINE = 0.5
"""How alike a column and a factor must be to be partners. Noise would otherwise pair with noise."""
LEAST_EXISTENCE = 0.1

_ROUNDS = 6
_TURNS = 3


class Matching(NamedTuple):
    """How each draw gives each factor. Both are (draws, columns, factors), and 0 where absent.

    `partners` is 1 at the factor's own column. `weights` has the sign and any turn as well, so that
    `loadings @ weights` is the factor's loadings, and likewise for the values at the sites.
    """

    partners: np.ndarray
    weights: np.ndarray

    @property
    def present(self) -> np.ndarray:
        """Draws by factors: whether the draw has the factor."""
        return np.asarray(self.partners.any(axis=1))

    def take(self, factors: np.ndarray) -> "Matching":
        """Some of the factors."""
        return Matching(self.partners[..., factors], self.weights[..., factors])

    def mean(self, loadings: np.ndarray) -> np.ndarray:
        """Each factor's mean loadings over the draws that have it."""
        counts = np.maximum(self.present.sum(axis=0), 1)
        return ((loadings @ self.weights).sum(axis=0) / counts).astype(loadings.dtype)


def match(loadings: np.ndarray) -> Matching:
    """The factors that enough draws have: the largest first, and each mainly positive."""
    dense = (loadings != 0).mean(axis=1) > DENSE
    sizes = np.einsum("spk,spk->sk", loadings, loadings)
    reference = _start(loadings)
    for _ in range(_ROUNDS):
        found = _pair_with(loadings, reference, dense, sizes)
        found = found.take(np.flatnonzero(found.present.mean(axis=0) >= LEAST_EXISTENCE))
        reference = found.mean(loadings)
    order = np.argsort(-found.present.sum(axis=0) * (reference**2).sum(axis=0), kind="stable")
    return Matching(found.partners, found.weights * leading_signs(reference)).take(order)


def _start(loadings: np.ndarray) -> np.ndarray:
    """As many axes as nine draws in ten have columns, turned to be as distinct as they can."""
    count = np.quantile(loadings.any(axis=1).sum(axis=1), 0.9, method="higher")
    axes = principal_axes(loadings, int(count)).astype(float)
    sizes = (axes**2).sum(axis=0)
    return _varimax(axes[:, sizes > 1e-5 * sizes.max(initial=0)]).astype(loadings.dtype)


def _varimax(axes: np.ndarray) -> np.ndarray:
    """Turn axes so that each has a few large loadings and many small ones (Kaiser 1958)."""
    turned = axes
    for _ in range(1000 if axes.shape[1] > 1 else 0):
        left, _, right = np.linalg.svd(axes.T @ (turned**3 - turned * (turned**2).mean(axis=0)))
        before, turned = turned, axes @ left @ right
        if np.abs(turned - before).max() < 1e-6:
            break
    return turned


def _pair_with(
    loadings: np.ndarray, reference: np.ndarray, dense: np.ndarray, sizes: np.ndarray
) -> Matching:
    """Pair, and turn the dense columns towards their partners, a few times over."""
    products, lengths = loadings.mT @ reference, (reference**2).sum(axis=0)
    free = dense[:, :, None] & dense[:, None, :]
    identity = np.eye(loadings.shape[2], dtype=loadings.dtype)
    turn = np.broadcast_to(identity, free.shape)
    if dense.sum(axis=1).max() > 1:
        for _ in range(_TURNS):
            # Procrustes' solution, with a slight pull that leaves unpaired columns as they are.
            turned = turn.mT @ products
            wanted = products @ _assign(turned, turned**2 / lengths).mT
            left, _, right = np.linalg.svd(wanted * free + (1e-4 + ~free) * identity)
            turn = np.where(free, left @ right, identity)
        products = turn.mT @ products
        sizes = np.square(loadings @ turn).sum(axis=1)
    alike = products**2 >= LEAST_COSINE**2 * sizes[:, :, None] * lengths
    signed = _assign(products, (2 * np.abs(products) - lengths) * alike)
    return Matching(np.abs(signed), turn @ signed)


def _assign(products: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The pairs of greatest total gain in each draw, by the Hungarian method, with their signs."""
    chosen = np.zeros(gains.shape, dtype=bool)
    for draw, gain in enumerate(gains.clip(min=0)):
        chosen[draw, *linear_sum_assignment(gain, maximize=True)] = True
    return np.sign(products) * (chosen & (gains > 0))
