"""Fixed axes among the backbone's factors, and each site's scores on them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jsdm.analysis.posterior.draws import Draws
from jsdm.analysis.posterior.rare import Axes, procrustes
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.rare import axis_scores
from jsdm.analysis.prediction.sites import blocks, fitted_rows
from jsdm.parallel import map_tasks

MOST_AXES, _ROUNDS = 20, 6
#: An axis is left out if the sites' scores on it vary by less than this share of the prior's.
_LEAST_VARIANCE = 0.1
#: Scores average this many cells by draws. A large backbone pins them down in few draws.
_CELLS_BY_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 15_000_000, 16, 100
_SITES_AT_ONCE = 64


class Backbone(NamedTuple):
    """The axes, the `scores` (sites, axes), and the `effects` (draws, species, terms and axes)."""

    axes: Axes
    scores: np.ndarray
    effects: np.ndarray


def backbone_of(result: Result, jobs: int | None, client: Any) -> Backbone:
    """Reduce a joint fit to what the rare species are fitted on."""
    model = result.model
    rows, records = fitted_rows(model), model.responses.values
    count = int(np.clip(_CELLS_BY_DRAWS // records.size, _FEWEST_DRAWS, _MOST_DRAWS))
    predictor = Predictor.of(result, count)
    draws, axes = predictor.draws, _axes(predictor.draws)
    rotations = axes.rotations(draws.loadings, draws.factor_level)

    def mean_scores(part: slice) -> np.ndarray:
        return axis_scores(predictor, rotations, rows[part], records[part]).mean.mean(axis=0).T

    scores = np.zeros((len(rows), 0))
    if len(axes.level):
        parts = list(blocks(len(rows), _SITES_AT_ONCE))
        scores = np.vstack(list(map_tasks(mean_scores, parts, jobs=jobs, client=client)))
    variance = (scores**2).mean(axis=0)
    kept = variance >= _LEAST_VARIANCE
    effects = [model.design.to_prior(draws.coef), draws.loadings @ rotations[..., kept]]
    axes = Axes(axes.loadings[:, kept], axes.level[kept], variance[kept])
    return Backbone(axes, scores[:, kept], np.concatenate(effects, axis=2))


def _axes(draws: Draws) -> Axes:
    """The principal axes of each level's mean loadings. The strongest are kept."""
    levels = np.unique(draws.factor_level)
    parts = [_mean_loadings(draws.loadings[..., draws.factor_level == level]) for level in levels]
    loadings = np.hstack([np.zeros((draws.loadings.shape[1], 0)), *parts])
    level = np.repeat(levels, [part.shape[1] for part in parts])
    kept = np.sort(np.argsort(-(loadings**2).sum(axis=0))[:MOST_AXES])
    return Axes(loadings[:, kept], level[kept], np.ones(len(kept)))


def _mean_loadings(loadings: np.ndarray) -> np.ndarray:
    """Average the draws once they are turned to agree: generalised Procrustes analysis."""
    used = loadings.any(axis=1).sum(axis=1)
    mean, count = loadings[used.argmax()], int(np.median(used))
    if not count:
        return mean[:, :0]
    for _ in range(_ROUNDS):
        mean = (loadings @ procrustes(loadings, mean)).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(mean, full_matrices=False)
    return (vectors * sizes)[:, :count]
