"""Responses along one covariate, with the others held still."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.covariates import check_fixed, class_columns, fitted_columns
from jsdm.analysis.prediction.predict import predict_rows, predictor_for
from jsdm.analysis.prediction.request import check_probability, make_query
from jsdm.analysis.prediction.sites import unplaced_rows
from jsdm.common.arguments import whole_number
from jsdm.common.wording import no_such_column
from jsdm.errors import InputError


def response_curve(
    result: Result,
    variable: str,
    *,
    at: Mapping[str, Any] | None = None,
    points: int = 50,
    probability: float = 0.9,
    of: str = "species",
    kind: str = "mean",
    most: int | None = None,
) -> pd.DataFrame:
    """A row per `value` of the variable and `name`, with `mean`, `lower` and `upper`.

    Other covariates are held `at` these values, or else at their median or commonest class. Every
    level's factors are integrated out.
    """
    model, fitted = result.model, fitted_columns(result.model)
    points = whole_number("points", points, 2)
    check_probability(probability)
    query = make_query(model, of, kind, probability)
    if variable not in fitted:
        raise InputError(no_such_column(str(variable), fitted.columns, "the model's formula"))
    fixed = check_fixed(at, [name for name in fitted if name != variable])
    classes = class_columns(model)
    typical = {name: _typical(column, name in classes) for name, column in fitted.items()}
    values = _gradient(fitted[variable], variable in classes, points)
    table = pd.DataFrame({**typical, **fixed, variable: values})
    table.attrs["source"] = "The gradient"
    wide = predict_rows(predictor_for(result, most), query, unplaced_rows(model, table))
    curves = {name: wide[name].to_numpy().T.ravel() for name in query.statistics}
    labels = {"value": np.tile(values, len(query.names)), "name": query.names.repeat(len(values))}
    return pd.DataFrame({**labels, **curves})


def _typical(column: pd.Series, is_class: bool) -> Any:
    if is_class and not pd.api.types.is_float_dtype(column):
        return column.mode().iloc[0]
    # A float that gives classes, as in I(depth > 3), must be a value that was seen.
    return (
        column.quantile(0.5, interpolation="lower") if is_class else column.astype(float).median()
    )


def _gradient(column: pd.Series, is_class: bool, points: int) -> np.ndarray:
    if is_class:
        return column.drop_duplicates().sort_values().to_numpy()
    return np.linspace(float(column.min()), float(column.max()), points)
