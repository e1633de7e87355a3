"""Predict the species outside a backbone, from what is known of the backbone's factors."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from jsdm.analysis.posterior.rare import Axes
from jsdm.analysis.prediction.likelihood import factor_samples
from jsdm.analysis.prediction.predictor import Factors, Predictor
from jsdm.analysis.prediction.request import Query, Rare
from jsdm.analysis.prediction.sites import Rows
from jsdm.numerics.normal_arrays import normal_cdf
from jsdm.parallel import stop_if_cancelled

_POINTS = 16


def axis_scores(
    predictor: Predictor, rotations: np.ndarray, rows: Rows, records: np.ndarray | None
) -> Factors:
    """The law of the scores on the axes under each draw, given any of the backbone's `records`."""
    factors, turn = predictor.factors(rows), rotations.mT
    mean = turn @ factors.mean
    prior, variance = factors.deviation**2, np.zeros(mean.shape)
    if records is not None:
        for draw, sample in enumerate(factor_samples(predictor, rows, factors, records, _POINTS)):
            points = turn[draw][:, sample.free] @ sample.deviations
            shift = np.einsum("mki,mi->ki", points, sample.weights)
            mean[draw] += shift
            variance[draw] = np.einsum("mki,mi->ki", (points - shift) ** 2, sample.weights)
            prior[draw, sample.free] = 0.0
    variance += turn**2 @ prior
    lacking = 1 - (turn**2).sum(axis=2, keepdims=True)
    return Factors(mean, np.sqrt(np.maximum(variance + lacking, 0.0)))


def with_rare(
    predictor: Predictor,
    query: Query,
    rows: Rows,
    records: np.ndarray | None,
    common: Iterable[tuple[np.ndarray, np.ndarray | None]],
) -> np.ndarray:
    """As `Query.summarise`, for all species.

    `common` yields the backbone's probabilities and the draws' weights, for one run of the rows
    after another.
    """
    assert query.rare is not None
    places = np.flatnonzero(~query.rare.is_rare), np.flatnonzero(query.rare.is_rare)
    by_species, parts, pieces = query.of == "species", [], []
    for values, piece in common:
        parts.append(query.describe(values, piece) if by_species else query.sums(values, places[0]))
        pieces += [] if piece is None else [piece]
    joint, weights = np.concatenate(parts, axis=-1), np.hstack(pieces) if pieces else None
    blocks = _probabilities(predictor, query.rare, rows, records)
    if not by_species:
        for own, values in blocks:
            joint += query.sums(values, places[1][own])
        return query.describe(query.from_sums(joint), weights)
    out = np.empty((len(query.statistics), len(query.names), len(rows)))
    out[:, places[0]] = joint
    for own, values in blocks:
        out[:, places[1][own]] = query.describe(values, weights)
    return out


def _as_estimated(scores: Factors, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's mean and variance of the scores that a full survey of the backbone would give.

    Loadings were fitted on such estimates, whose error is part of the probit's own noise. So that
    much is taken from what is unknown of a site's scores, within the draws and between them.
    """
    centre, within = scores.mean.mean(axis=0), scores.deviation**2
    unknown = scores.mean.var(axis=0) + within.mean(axis=0)
    error = np.maximum(1 - axes.variance, 0.0)[:, None]
    kept = np.maximum(unknown - error, 0.0) / np.maximum(unknown, 1e-12)
    mean = centre + np.sqrt(kept) * (scores.mean - centre)
    return mean, kept * within * np.maximum(axes.variance, 1.0)[:, None]


def _probabilities(
    predictor: Predictor, rare: Rare, rows: Rows, records: np.ndarray | None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield some rare species' positions, with their probabilities as (draws, species, rows)."""
    axes, draws = rare.posterior.axes, predictor.draws
    rotations = axes.rotations(draws.loadings, draws.factor_level)
    mean, variance = _as_estimated(axis_scores(predictor, rotations, rows, records), axes)
    design = (rows.design if rare.basis is None else rows.design @ rare.basis).T
    values = np.broadcast_to(design, (len(mean), *design.shape))
    if records is None and not draws.unit_factors:
        variance = variance[..., :1]  # Every site is alike, with scores of 0.
    else:
        values = np.concatenate([values, mean], axis=1)
    for own, effects in rare.posterior.draws(len(draws)):
        stop_if_cancelled()
        effects = np.ascontiguousarray(effects.transpose(2, 0, 1))
        linear = effects[..., : values.shape[1]] @ values
        linear *= (1 + effects[..., len(design) :] ** 2 @ variance) ** -0.5
        yield own, normal_cdf(linear)
