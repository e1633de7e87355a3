"""The rare species' prior: the backbone's, adjusted to what rare species are like as a whole.

The backbone's own prior would make them far too common, since it was learned from species that were
chosen for being common. So each value's mean is the backbone's, plus an offset, plus multiples of
what the species' traits and relatives suggest. Those offsets and multiples, and one covariance, are
estimated from a sample of the rare species by empirical Bayes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jsdm.analysis.posterior.draws import pick, spaced_draws
from jsdm.analysis.posterior.result import Result
from jsdm.fitting.backbone.propagation import Normals, Regressions
from jsdm.fitting.backbone.relatives import from_relatives
from jsdm.parallel import stop_if_cancelled

_ROUNDS = 40
#: Before any rare species is seen: offsets near 0, and traits and relatives near their face value.
_WEIGHT_MEAN, _WEIGHT_SD = np.array([0.0, 1.0, 1.0]), np.array([1.0, 0.5, 0.5])
#: The backbone's covariance counts as this many species, beyond one for each value.
_COVARIANCE_WEIGHT = 10
_LEAST_VARIANCE = 1e-3
#: Relatives may resemble each other in their loadings even if the coefficients show no signal.
_SIGNALS = 0.1, 0.9


class Hints(NamedTuple):
    """The backbone's `mean` and `covariance`, and the `sources` of each rare species' departure.

    Those are (species, 3, values): ones, what its traits suggest, and what its relatives do.
    """

    mean: np.ndarray
    covariance: np.ndarray
    sources: np.ndarray


class Prior(NamedTuple):
    """The `weights` (3, values) of the sources, and the `precision` around the mean."""

    weights: np.ndarray
    precision: np.ndarray

    def mean(self, hints: Hints, species: slice | np.ndarray) -> np.ndarray:
        """The prior means of some species."""
        return hints.mean + (hints.sources[species] * self.weights).sum(axis=1)


def hints_from(result: Result, effects: np.ndarray) -> Hints:
    """Gather what the backbone says. `effects` is (draws, species, terms and axes)."""
    model, rare = result.model, result.model.rare
    assert rare is not None
    size, terms = effects.shape[2], len(model.design.terms)
    by_trait = model.design.to_prior(
        pick(result, "trait_effect", spaced_draws(result)).mean(axis=0), 0
    )
    traits = model.trait_design.apply(rare.community.traits) - model.trait_design.matrix.mean(
        axis=0
    )
    explained = np.pad(traits @ by_trait.T, ((0, 0), (0, size - terms)))
    mean = effects.mean(axis=(0, 1))
    departures = effects - mean - explained[~rare.is_rare]
    sources = np.zeros((len(rare), 3, size), np.float32)
    sources[:, 0], sources[:, 1] = 1.0, explained[rare.is_rare]
    if model.uses_phylogeny and (tree := rare.community.tree) is not None:
        signal = float(result.posterior["phylogenetic_signal"].mean().clip(*_SIGNALS))
        sources[:, 2] = from_relatives(tree, ~rare.is_rare, departures.mean(axis=0), signal)
    pooled = departures.reshape(-1, size)
    return Hints(mean, pooled.T @ pooled / len(pooled) + _LEAST_VARIANCE * np.eye(size), sources)


def learn_prior(
    regressions: Regressions, hints: Hints, sample: np.ndarray, signs: np.ndarray
) -> Prior:
    """Fit the prior to the species of a `sample`, whose records are `signs`.

    Each round takes a Newton step in the weights, an EM step in the covariance, and then revises
    the terms that stand for the records.
    """
    size, sources = len(hints.mean), hints.sources[sample].astype(float)
    prior = Prior(np.repeat(_WEIGHT_MEAN[:, None], size, axis=1), np.linalg.inv(hints.covariance))
    terms, weight = regressions.start(signs), size + _COVARIANCE_WEIGHT
    for _ in range(_ROUNDS):
        stop_if_cancelled()
        mean = prior.mean(hints, sample)
        now = regressions.posterior(terms, mean, prior.precision)
        prior = prior._replace(weights=_best_weights(prior, sources, mean, now))
        moved = prior.mean(hints, sample)
        pull = (now.covariance @ ((moved - mean) @ prior.precision)[..., None])[..., 0]
        now = now._replace(mean=now.mean + pull)
        gaps = now.mean - moved
        scatter = gaps.T @ gaps + now.covariance.sum(axis=0) + weight * hints.covariance
        prior = prior._replace(precision=np.linalg.inv(scatter / (len(sample) + weight)))
        terms = regressions.revise(signs, terms, now)
    return prior


def _best_weights(prior: Prior, sources: np.ndarray, mean: np.ndarray, now: Normals) -> np.ndarray:
    """Generalised least squares, with each species' own values integrated out."""
    precision, size = prior.precision, mean.shape[1]
    information = precision - precision @ now.covariance @ precision
    curvature = np.block(
        [
            [np.einsum("jk,jkl,jl->kl", a, information, b) for b in sources.swapaxes(0, 1)]
            for a in sources.swapaxes(0, 1)
        ]
    )
    slope = np.einsum("jfk,jk->fk", sources, (now.mean - mean) @ precision)
    slope -= (prior.weights - _WEIGHT_MEAN[:, None]) / _WEIGHT_SD[:, None] ** 2
    curvature += np.diag(np.repeat(_WEIGHT_SD**-2, size))
    return prior.weights + np.linalg.solve(curvature, slope.ravel()).reshape(-1, size)
