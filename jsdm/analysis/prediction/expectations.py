"""Each species' mean or probability of presence under each draw, whatever its family."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from jsdm.analysis.integration.nodes import points_for
from jsdm.analysis.prediction.likelihood import factor_samples
from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.sites import Rows
from jsdm.model.families.base import Law
from jsdm.model.responses import Layout

#: A kind of value, beside "mean" and "presence": the chance of a record above 0 on any visit.
SEEN = "seen"
_LEAST_SHARE = 0.25  # of the draws, as the effective number that weights must leave
_HALVINGS = 24


def marginal(predictor: Predictor, rows: Rows, kind: str) -> np.ndarray:
    """A `kind` of value as (draws, species, rows), with unknown factors integrated out."""
    values = expected(predictor.layout, predictor.marginal_law(rows), kind)
    if kind == SEEN and rows.visits is not None:
        values *= 1 - rows.visits.missed(predictor.draws.detection)
    return values


def conditional(
    predictor: Predictor, rows: Rows, given: np.ndarray, kind: str
) -> tuple[np.ndarray, np.ndarray | None]:
    """As `marginal` given some encoded records, with the weights (draws, rows) that they give."""
    points = points_for(len(predictor.draws))
    (values,), log_likelihood = given_factors(predictor, rows, given, [kind], points)
    recorded = decoded(predictor.layout, given.T, kind)
    if rows.visits is not None:
        recorded[recorded == 0] = np.nan
    weights = None if rows.were_fitted else _draw_weights(log_likelihood)
    return np.where(np.isnan(recorded), values, recorded), weights


def given_factors(
    predictor: Predictor, rows: Rows, given: np.ndarray, kinds: Sequence[str], points: int
) -> tuple[np.ndarray, np.ndarray]:
    """(kinds, draws, species, rows) under the factors that records imply; and their likelihood.

    Where visits did not find a species, its chance of presence allows for that.
    """
    factors, loadings = predictor.factors(rows), predictor.draws.loadings
    values = np.empty((len(kinds), len(loadings), predictor.layout.n_species, len(rows)))
    log_likelihood = np.empty((len(loadings), len(rows)))
    for draw, sample in enumerate(factor_samples(predictor, rows, factors, given, points)):
        linear = sample.linear + loadings[draw][:, sample.free] @ sample.deviations
        law = predictor.law(rows, linear, slice(draw, draw + 1))
        for kind, out in zip(kinds, values, strict=True):
            own = expected(predictor.layout, law, kind)
            if rows.visits is not None:
                missed = rows.visits.missed(predictor.draws.detection[draw : draw + 1])
                if kind == SEEN:
                    own *= 1 - missed
                else:
                    hidden = own * np.where(given.T == 0, missed, 1.0)
                    own = hidden / (hidden + (1 - own) + 1e-300)
            out[draw] = np.einsum("mji,mi->ji", own, sample.weights)
        log_likelihood[draw] = sample.log_likelihood
    return values, log_likelihood


def _draw_weights(log_likelihood: np.ndarray) -> np.ndarray:
    """Weigh draws by the records' likelihood, flattened where few draws would be left to count."""
    fewest = _LEAST_SHARE * len(log_likelihood)
    power, step = np.ones(log_likelihood.shape[1]), 1.0
    for _ in range(_HALVINGS):
        weights = softmax(power * log_likelihood, axis=0)
        enough = 1 / np.square(weights).sum(axis=0) >= fewest
        step /= 2
        power = np.minimum(power + np.where(enough, step, -step), 1.0)
    return weights


def expected(layout: Layout, law: Law, kind: str) -> np.ndarray:
    """Average each species' response over a normal linear predictor, and over its own noise."""
    answers = [
        (part.columns, part.mean(own) if kind == "mean" else part.presence(own))
        for part, own in layout.laws(law, layout.species_parts)
    ]
    if len(answers) == 1:
        return answers[0][1]
    out = np.empty((len(law.mean), layout.n_species, law.mean.shape[2]))
    for columns, answer in answers:
        out[:, columns] = answer
    return out


def decoded(layout: Layout, encoded: np.ndarray, kind: str) -> np.ndarray:
    """Encoded records (columns, rows) as values or as presence (species, rows)."""
    if kind == "mean":
        return layout.decode(encoded)
    present = np.full((layout.n_species, encoded.shape[1]), np.nan)
    for part in layout.species_parts:
        if part.has_presence:
            present[part.columns] = np.heaviside(part.decode(encoded[part.columns]), 0.0)
    return present
