"""The paper's plug-in score: the likelihood at the posterior mean coefficients and covariance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import svds

from jsdm.analysis.assessment.scores import predictive_score
from jsdm.analysis.posterior.draws import Draws
from jsdm.analysis.prediction.predictor import Factors, Predictor
from jsdm.analysis.prediction.sites import Rows

#: The mean covariance has full rank. Past this many components, each level keeps its diagonal only.
MOST_COMPONENTS = 64
_POINTS = 1024
_MOST_DENSE = 1500
_SITES_FOR_SHARES = 200


def plug_in_score(predictor: Predictor, rows: Rows, values: np.ndarray) -> np.ndarray:
    """The log likelihood of each site's encoded records at the posterior means."""
    return predictive_score(_posterior_mean(predictor, rows), rows, values, _POINTS)


@dataclass(frozen=True, eq=False)
class _PlugIn(Predictor):
    """One made-up draw. The effects of known and kriged units are averaged over `source`."""

    source: Predictor
    shrink: np.ndarray  #: per column, what brings its noise back to 1

    def factors(self, rows: Rows) -> Factors:
        deviation = np.sqrt(_unknown_shares(self.source, rows))[None, self.draws.factor_level]
        return Factors(np.zeros(deviation.shape), deviation)

    def linear(self, rows: Rows, factors: Factors, draws: slice = slice(None)) -> np.ndarray:
        linear = super().linear(rows, factors, draws)
        if self.source.draws.unit_factors:
            loadings, means = self.source.draws.loadings, self.source.factors(rows).mean
            linear += np.tensordot(loadings, means, ((0, 2), (0, 1))) / len(loadings)
        return linear * self.shrink[:, None]


def _posterior_mean(predictor: Predictor, rows: Rows) -> _PlugIn:
    draws, levels = predictor.draws, range(len(predictor.fields))
    parts = [_components(draws.loadings[..., draws.factor_level == level]) for level in levels]
    some_rows = rows[:: -(-len(rows) // _SITES_FOR_SHARES)]
    left_over = np.zeros(len(predictor.layout.species))
    for share, (_, rest) in zip(_unknown_shares(predictor, some_rows), parts, strict=True):
        left_over += share.mean() * rest
    coef, dispersion = draws.coef.mean(axis=0), draws.dispersion.mean(axis=0)
    shrink = np.ones(len(coef))
    for part in predictor.layout.parts:
        own = part.columns
        shrink[own], shift, dispersion[own] = part.absorb(left_over[own], dispersion[own])
        coef[own, 0] += shift
    loadings = np.hstack([np.empty((len(shrink), 0)), *(vectors for vectors, _ in parts)])
    mean = Draws(
        index=np.zeros(1, int),
        coef=coef[None],
        loadings=(loadings * shrink[:, None])[None],
        noise_variance=(draws.noise_variance.mean(axis=0) + left_over)[None],
        dispersion=dispersion[None],
        cutpoints=(draws.cutpoints.mean(axis=0) * shrink[:, None])[None],
        range=np.zeros((1, loadings.shape[1], 2)),
        factor_level=np.repeat(np.array(levels, int), [vectors.shape[1] for vectors, _ in parts]),
        unit_factors={},
        detection=draws.detection.mean(axis=0)[None],
    )
    return _PlugIn(**vars(replace(predictor, draws=mean)), source=predictor, shrink=shrink)


def _components(loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The leading components of the mean of loadings @ loadings.T, and the diagonal left over."""
    stacked = np.hstack(list(loadings)) / np.sqrt(len(loadings))
    if len(stacked) <= _MOST_DENSE:
        values, vectors = np.linalg.eigh(stacked @ stacked.T)
        leading = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :MOST_COMPONENTS]
    elif stacked.shape[1] <= MOST_COMPONENTS or not stacked.any():
        leading = stacked[:, :MOST_COMPONENTS]
    else:
        vectors, roots, _ = svds(stacked, MOST_COMPONENTS, v0=np.ones(min(stacked.shape)))
        leading = (vectors * roots)[:, ::-1]
    return leading, np.maximum((stacked**2).sum(axis=1) - (leading**2).sum(axis=1), 0)


def _unknown_shares(predictor: Predictor, rows: Rows) -> np.ndarray:
    """For each level and row, the share of its variance that is integrated out: 0 if known."""
    draws, shares = predictor.draws, np.ones((len(predictor.fields), len(rows)))
    variance, weight = np.square(predictor.factors(rows).deviation), (draws.loadings**2).sum(axis=1)
    for level in range(len(shares)):
        own = weight * (draws.factor_level == level)
        if own.any():
            shares[level] = np.tensordot(own, variance) / own.sum()
    return shares
