"""Dunn-Smyth residuals: standard normal in every family when the model is right."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jsdm.analysis.posterior.draws import spaced_draws
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.expectations import SEEN, marginal
from jsdm.analysis.prediction.predict import row_blocks
from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.simulation import generator
from jsdm.analysis.prediction.sites import scored_rows

_DRAWS = 256
_SMALLEST = 1e-12


def residuals(result: Result, *, seed: int | None = 0) -> pd.DataFrame:
    """Each record's randomised quantile in its posterior predictive law, on the normal scale."""
    model, rng = result.model, generator(seed)
    rows, values = scored_rows(model), model.responses.values
    predictor = Predictor.of(result, index=np.resize(spaced_draws(result, _DRAWS), _DRAWS))
    # Where the factors can't be integrated by formula, each draw takes one of their quantiles.
    nodes = ndtri((np.random.default_rng(0).permutation(_DRAWS) + 0.5) / _DRAWS)[:, None, None]
    shares = rng.random(values.shape)
    for part in row_blocks(predictor, rows.usable):
        if rows.visits is not None:
            unseen = 1 - marginal(predictor, rows[part], SEEN).mean(axis=0).T
            below, through = np.where(values[part] > 0, unseen, 0), np.fmax(values[part], unseen)
            shares[part] = below + shares[part] * (through - below)
            continue
        for family, law in predictor.layout.laws(predictor.marginal_law(rows[part])):
            cells = np.ix_(part, family.columns)
            below, through = family.cdf(law, np.nan_to_num(values[cells]).T, nodes)
            shares[cells] = below.T + shares[cells] * (through - below).T
    scores = np.where(np.isnan(values), np.nan, ndtri(shares.clip(_SMALLEST, 1 - _SMALLEST)))
    return pd.DataFrame(scores, rows.labels, model.responses.labels)
