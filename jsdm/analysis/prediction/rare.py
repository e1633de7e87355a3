"""Predict the species outside a backbone, from what is known of the backbone's factors."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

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
    if records is None:
        variance = turn**2 @ factors.deviation**2
    else:
        variance = np.empty(mean.shape)
        for draw, sample in enumerate(factor_samples(predictor, rows, factors, records, _POINTS)):
            points = turn[draw][:, sample.free] @ sample.deviations
            shift = np.einsum("mki,mi->ki", points, sample.weights)
            mean[draw] += shift
            variance[draw] = np.einsum("mki,mi->ki", (points - shift) ** 2, sample.weights)
            variance[draw] += (
                turn[draw][:, ~sample.free] ** 2 @ factors.deviation[draw][~sample.free] ** 2
            )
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


def _probabilities(
    predictor: Predictor, rare: Rare, rows: Rows, records: np.ndarray | None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield some rare species' positions, with their probabilities as (draws, species, rows)."""
    axes, draws = rare.posterior.axes, predictor.draws
    rotations = axes.rotations(draws.loadings, draws.factor_level)
    mean, deviation = axis_scores(predictor, rotations, rows, records)
    # Loadings were fitted on estimated scores, whose error is part of the probit's own noise.
    error = np.maximum(1 - axes.variance, 0.0)[:, None]
    variance = np.maximum(deviation**2 - error, 0.0) * np.maximum(axes.variance, 1.0)[:, None]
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
