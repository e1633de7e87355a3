"""Explanatory power: how well a fit describes the records that it was fitted to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from jsdm.analysis.assessment.metrics import rmse, species_scores, squared_correlation
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.expectations import SEEN, given_factors
from jsdm.analysis.prediction.predict import predict_rows, row_blocks
from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.request import Query, make_query
from jsdm.analysis.prediction.sites import Rows, fitted_rows, unplaced_rows
from jsdm.model.specification import Specification

MARGINAL = "marginal_"
"""What the names of the scores without the factors start with."""

#: The default number of draws is this over the number of values that one draw predicts.
_VALUES_BY_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 2_500_000, 25, 1000
_MOST_VALUES_UNASKED = 5_000_000
_POINTS = 16


@remembered
def explanatory_power(result: Result, *, most: int | None = None) -> pd.DataFrame:
    """Species by score: given each site's factors, and then with all factors integrated out."""
    model, y = result.model, result.model.community.y
    if most is None:
        most = int(
            np.clip(_VALUES_BY_DRAWS // _values_in_a_draw(model), _FEWEST_DRAWS, _MOST_DRAWS)
        )
    predictor, layout = Predictor.of(result, most), model.responses.layout
    kinds = ("mean",) if layout.only_presence else ("mean", "presence")
    queries = [make_query(model, kind=kind) for kind in kinds]
    if model.detection is not None:
        queries = [replace(queries[0], kind=SEEN)]
    fitted = fitted_rows(model)
    anywhere = replace(unplaced_rows(model, model.community.sites), visits=fitted.visits)
    marginal = [predict_rows(predictor, query, anywhere) for query in queries]
    own = marginal
    if model.levels:
        own = _given_own_factors(predictor, queries, fitted, model.responses.values)
    has_amounts = layout.by_species(lambda family: family.has_amounts)
    records = y.where(np.broadcast_to(has_amounts, y.shape), np.sign(y))
    return _scores(records, own).join(_scores(records, marginal).add_prefix(MARGINAL))


def scored_unasked(model: Specification) -> bool:
    """Whether the table is small enough for the report and the standard files to score it."""
    return _values_in_a_draw(model) <= _MOST_VALUES_UNASKED


def _values_in_a_draw(model: Specification) -> int:
    """The work of scoring one draw: a value for each cell, and for each step between classes."""
    bounds = (own for part in model.responses.layout.parts for own in part.class_bounds().values())
    return len(model.community.y) * (len(model.responses.labels) + sum(map(len, bounds)) // 2)


def _scores(records: pd.DataFrame, predicted: list[pd.DataFrame]) -> pd.DataFrame:
    mean, presence = predicted[0], predicted[-1]
    scores = species_scores(records, presence)[["auc", "tjur_r2"]]
    return scores.assign(rmse=rmse(records, mean), r2=squared_correlation(records, mean))


def _given_own_factors(
    predictor: Predictor, queries: list[Query], rows: Rows, records: np.ndarray
) -> list[pd.DataFrame]:
    """Each query's answer at the fitted sites, with the factors that their records imply.

    A fit does not store the factors of single rows, so under each draw they are integrated over
    their law given the row's records. The draws have seen those records, and need no weights.
    """
    answers = np.empty((len(queries), predictor.layout.n_species, len(rows)))
    kinds = [query.kind for query in queries]
    for part in row_blocks(predictor, rows.usable, _POINTS):
        values, _ = given_factors(predictor, rows[part], records[part], kinds, _POINTS)
        answers[..., part] = [q.summarise(v)[0] for q, v in zip(queries, values, strict=True)]
    return [q.table(answer.T, rows.labels) for q, answer in zip(queries, answers, strict=True)]
