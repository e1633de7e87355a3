"""Many probit regressions on one design, by expectation propagation (Minka 2001).

Each record's likelihood is replaced by a normal term in its linear predictor, chosen so that the
posterior keeps the mean and variance that the true term would give it. Unlike a normal curve at the
mode, this stays accurate for a species with a single presence. All terms are revised at once, and
for all species by the same two matrix products.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

#: Terms that are revised together overshoot, so each goes only this share of the way.
_DAMPING = 0.7
#: A species is done when no mean moves by more than this many of its standard deviations.
_TOLERANCE = 0.005
_MOST_ROUNDS = 200


class Normals(NamedTuple):
    """A `mean` (species, values) and a `covariance` (species, values, values)."""

    mean: np.ndarray
    covariance: np.ndarray


class Terms(NamedTuple):
    """exp(shift * f - precision * f^2 / 2) stands for a record. Both are (species, sites)."""

    precision: np.ndarray
    shift: np.ndarray


def signs_of(records: sparse.csc_array) -> np.ndarray:
    """Species by sites: 1 for a presence, -1 for an absence and 0 for a missing record."""
    return np.nan_to_num(2 * np.sign(records.T.toarray()) - 1)


class Regressions:
    """Regressions on the columns of `design`, whose first is the intercept."""

    def __init__(self, design: np.ndarray) -> None:
        self._design = design
        self._first, self._second = np.tril_indices(design.shape[1])
        self._products = design[:, self._first] * design[:, self._second]
        self._twice = np.where(self._first == self._second, 1.0, 2.0)

    def solve(
        self, signs: np.ndarray, prior_mean: np.ndarray, prior_precision: np.ndarray
    ) -> tuple[Normals, np.ndarray]:
        """Give the posteriors, and mark the species that had not settled."""
        terms = self.start(signs)
        now = self.posterior(terms, prior_mean, prior_precision)
        out, left = Normals(now.mean.copy(), now.covariance.copy()), np.arange(len(signs))
        for _ in range(_MOST_ROUNDS):
            terms = self.revise(signs[left], terms, now)
            before, now = now, self.posterior(terms, prior_mean[left], prior_precision)
            out.mean[left], out.covariance[left] = now
            spread = np.sqrt(np.einsum("jkk->jk", now.covariance))
            moving = ~(np.abs(now.mean - before.mean) <= _TOLERANCE * spread).all(axis=1)
            left = left[moving]
            terms, now = Terms(*(a[moving] for a in terms)), Normals(*(a[moving] for a in now))
            if not len(left):
                break
        return out, np.isin(np.arange(len(signs)), left)

    def start(self, signs: np.ndarray) -> Terms:
        """The terms of species that are as common everywhere."""
        share = ((signs > 0).sum(axis=1) + 0.5) / ((signs != 0).sum(axis=1) + 1)
        return _matched(signs, special.ndtri(share)[:, None], np.zeros(1))

    def posterior(
        self, terms: Terms, prior_mean: np.ndarray, prior_precision: np.ndarray
    ) -> Normals:
        """Multiply a prior by the terms."""
        precision = np.empty((len(prior_mean), *prior_precision.shape))
        sums = terms.precision @ self._products
        precision[:, self._first, self._second] = precision[:, self._second, self._first] = sums
        covariance = np.linalg.inv(precision + prior_precision)
        shift = terms.shift @ self._design + prior_mean @ prior_precision
        return Normals((covariance @ shift[..., None])[..., 0], covariance)

    def revise(self, signs: np.ndarray, terms: Terms, now: Normals) -> Terms:
        """Take each term out of the posterior, and match it to the record again."""
        variance = (now.covariance[:, self._first, self._second] * self._twice) @ self._products.T
        rest = 1 - terms.precision * variance
        mean = (now.mean @ self._design.T - variance * terms.shift) / rest
        matched = _matched(signs, mean, variance / rest)
        return Terms(
            *(old + _DAMPING * (new - old) for old, new in zip(terms, matched, strict=True))
        )


def _matched(signs: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> Terms:
    """The terms that give N(mean, variance) the moments of its product with Phi(sign * f)."""
    signed = signs / np.sqrt(1 + variance)
    z = signed * mean
    ratio = np.sqrt(2 / np.pi) / special.erfcx(z * -np.sqrt(0.5))  # phi(z) / Phi(z)
    slope, curvature = signed * ratio, signed**2 * ratio * (z + ratio)
    rest = 1 - curvature * variance
    return Terms(curvature / rest, (slope + curvature * mean) / rest)
