"""Responses along one covariate, with the others held still or following it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from jsdm.analysis.posterior.detection import on_scale
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.covariates import class_columns, fitted_columns
from jsdm.analysis.prediction.predict import predict_rows, predictor_for
from jsdm.analysis.prediction.request import check_probability, query_of_all
from jsdm.analysis.prediction.sites import trial_columns, unplaced_rows
from jsdm.common.arguments import check_choice, check_fixed, whole_number
from jsdm.common.dates import days, holds_dates
from jsdm.common.wording import no_such_column
from jsdm.errors import InputError
from jsdm.formula.syntax import parse
from jsdm.formula.terms import columns_used
from jsdm.model.specification import Specification


def response_curve(
    result: Result,
    variable: str,
    *,
    at: Mapping[str, Any] | None = None,
    others: str = "fixed",
    points: int = 50,
    probability: float = 0.9,
    of: str = "species",
    kind: str = "mean",
    most: int | None = None,
) -> pd.DataFrame:
    """A row per `value` of the variable and `name`, with `mean`, `lower` and `upper`.

    Other covariates are held `at` these values. The rest stay at their median or commonest class,
    or follow the variable, and `attrs["others"]` lists their values. Every level's factors are
    integrated out.
    """
    result, kind = on_scale(result, kind)
    model, fitted = result.model, fitted_columns(result.model)
    points = whole_number("points", points, 2)
    check_probability(probability)
    check_choice("others", others, ("fixed", "follow"))
    query = query_of_all(result, of, kind, probability)
    if variable not in fitted:
        raise InputError(no_such_column(str(variable), fitted.columns, "the model's formula"))
    fixed = check_fixed(at, [name for name in fitted if name != variable])
    classes = class_columns(model) | set(trial_columns(model))  # Trials must stay whole.
    typical = {name: _typical(column, name in classes) for name, column in fitted.items()}
    values = _gradient(fitted[variable], variable in classes, points)
    if others == "follow":
        # What only the offset uses stays put: a curve is for one amount of effort.
        free = [name for name in model.design.columns if name not in (variable, *fixed)]
        typical |= {
            name: _following(model, fitted[name], fitted[variable], values) for name in free
        }
    table = pd.DataFrame({**typical, **fixed, variable: values})
    table.attrs["source"] = "The gradient"
    wide = predict_rows(predictor_for(result, most), query, unplaced_rows(model, table))
    curves = {name: wide[name].to_numpy().T.ravel() for name in query.statistics}
    labels = {"value": np.tile(values, len(query.names)), "name": query.names.repeat(len(values))}
    curve = pd.DataFrame({**labels, **curves})
    curve.attrs["others"] = table.drop(columns=variable).to_dict("list")
    return curve


def class_variables(model: Specification) -> dict[str, list[str]]:
    """Each categorical variable as the formula writes it, with the site columns that it uses."""
    return {text: list(columns_used([(parse(text),)])) for text in model.design.levels}


def _typical(column: pd.Series, is_class: bool) -> Any:
    if is_class and not pd.api.types.is_float_dtype(column):
        return column.mode().iloc[0]
    # A float that gives classes, as in I(depth > 3), must be a value that was seen.
    if is_class:
        return column.quantile(0.5, interpolation="lower")
    return _like(column, np.median(_numbers(column), keepdims=True))[0]


def _gradient(column: pd.Series, is_class: bool, points: int) -> np.ndarray:
    if is_class:
        return column.drop_duplicates().sort_values().to_numpy()
    numbers = _numbers(column)
    return _like(column, np.linspace(numbers.min(), numbers.max(), points))


def _numbers(values: pd.Series | np.ndarray) -> np.ndarray:
    """Numbers as they are, and dates in days."""
    column = pd.Series(values)
    return np.asarray(days(column) if holds_dates(column) else column, float)


def _like(column: pd.Series, numbers: np.ndarray) -> np.ndarray:
    """The inverse of `_numbers`, for this column. Dates are rounded to the second."""
    if not holds_dates(column):
        return numbers
    later = pd.to_timedelta(numbers - _numbers(column[:1])[0], "D").round("s")
    return (column.iloc[0] + later).to_numpy()


def _following(
    model: Specification, column: pd.Series, focal: pd.Series, values: np.ndarray
) -> np.ndarray:
    """A column's expected value, or likeliest class, at these values of the focal one.

    These are the regressions of Hmsc's `constructGradient`. A number is also kept within its
    fitted range, outside which a term such as its logarithm may not exist.
    """
    if _holds_classes(model, focal):
        groups = [column[focal == value] for value in values]
        if _holds_classes(model, column):
            return pd.concat([group.mode()[:1] for group in groups]).to_numpy()
        return _like(column, np.array([_numbers(group).mean() for group in groups]))
    x = _numbers(focal)
    x, along = ((v - x.mean()) / (x.std() or 1) for v in (x, _numbers(values)))
    if _holds_classes(model, column):
        codes, classes = pd.factorize(column)
        return np.asarray(classes)[_likeliest_class(codes, x, along)]
    y = _numbers(column)
    return _like(column, (y.mean() + along * (x * (y - y.mean())).mean()).clip(y.min(), y.max()))


def _holds_classes(model: Specification, column: pd.Series) -> bool:
    """Whether a column's values are classes. Those of `depth` in I(depth > 3) are numbers."""
    variables = class_variables(model).items()
    counts = [len(model.design.levels[text]) for text, used in variables if column.name in used]
    return column.dtype.kind not in "iufM" or column.nunique() <= max(counts, default=0)


def _likeliest_class(codes: np.ndarray, x: np.ndarray, along: np.ndarray) -> np.ndarray:
    """By multinomial regression. A faint ridge keeps it finite where classes do not overlap."""
    from scipy import optimize

    design, seen = np.column_stack([np.ones_like(x), x]), np.eye(codes.max() + 1)[codes]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        log_shares = special.log_softmax(design @ flat.reshape(2, -1), axis=1)
        slope = design.T @ (np.exp(log_shares) - seen)
        return 5e-5 * flat @ flat - (seen * log_shares).sum(), 1e-4 * flat + slope.ravel()

    best = optimize.minimize(loss, np.zeros(2 * seen.shape[1]), jac=True, method="L-BFGS-B")
    intercepts, slopes = best.x.reshape(2, -1)
    return np.argmax(intercepts + np.outer(along, slopes), axis=1)
