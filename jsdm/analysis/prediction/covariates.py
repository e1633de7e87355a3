"""What a model asks of a table of sites, and how far new sites lie from the fitted ones."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.sites import needed_columns, site_table, trial_columns
from jsdm.common.dates import days, holds_dates
from jsdm.community.survey import Survey
from jsdm.formula.functions import factor
from jsdm.formula.syntax import parse
from jsdm.formula.terms import columns_used
from jsdm.model.specification import Specification

_SLACK = 1e-6  # so that a fitted value stays inside after a trip through single precision


def fitted_columns(model: Specification) -> pd.DataFrame:
    """The columns that a prediction uses, at the fitted sites."""
    names = dict.fromkeys([*needed_columns(model), *trial_columns(model)])
    return model.community.sites.rename(columns=str)[list(names)]


def class_columns(model: Specification) -> set[str]:
    """The site columns that enter the formula as classes."""
    designs = [model.design, *(own.design for own in model.multipliers.values())]
    texts = [text for design in designs for text in design.levels]
    return {name for text in texts for name in columns_used([(parse(text),)])}


def classes_by_site(
    model: Specification, sites: pd.DataFrame | None = None
) -> dict[str, np.ndarray]:
    """For each categorical variable of the formula, its class at these or the fitted sites."""
    evaluator = model.design.evaluator(model.community.sites if sites is None else sites)
    return {text: factor(evaluator.value(parse(text))).labels for text in model.design.levels}


class Envelope:
    """The range of each numeric covariate at the fitted sites, and the ellipsoid around them.

    In a spatial model, "coordinates" are outside too where they lie far from the survey.
    """

    def __init__(self, model: Specification) -> None:
        self._survey = Survey(model.community) if model.needs_coordinates else None
        used = fitted_columns(model)[list(model.design.columns)]
        numbers = _in_days(used).select_dtypes("number")
        slack = _SLACK * numbers.abs().max()
        self._lowest, self._highest = numbers.min() - slack, numbers.max() + slack
        self._centred = model.design.for_prior
        matrix = model.design.prior_matrix
        self._centre = matrix.mean(axis=0)
        # With contrasts in it, the rarest class would be the farthest, and flagged wherever it lay.
        numeric = ~np.isin(matrix, (0, 1)).all(axis=0)
        centred = (matrix - self._centre) * numeric
        self._precision = np.linalg.pinv(centred.T @ centred, hermitian=True)
        self._farthest = self._distance(model.design.matrix).max() or 1.0

    def outside(self, table: pd.DataFrame) -> pd.DataFrame:
        """Which covariates lie outside their fitted range."""
        numbers = _in_days(table.rename(columns=str)[self._lowest.index])
        numbers = numbers.apply(pd.to_numeric, errors="coerce").astype(float)
        outside = numbers.lt(self._lowest) | numbers.gt(self._highest)
        if self._survey is not None and (far := self._survey.is_far(table)).any():
            outside["coordinates"] = far
        return outside

    def distance(self, design: np.ndarray) -> np.ndarray:
        """Mahalanobis distance from the fitted sites' centre, with the farthest of them at 1."""
        return self._distance(design) / self._farthest

    def flags(self, table: pd.DataFrame, design: np.ndarray) -> np.ndarray:
        """Whether each site is beyond either."""
        return self.outside(table).to_numpy().any(axis=1) | ~(self.distance(design) <= 1 + 1e-4)

    def _distance(self, design: np.ndarray) -> np.ndarray:
        centred = self._centred(design) - self._centre
        return np.sqrt(np.maximum(np.einsum("ic,ic->i", centred @ self._precision, centred), 0))


def _in_days(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        **{str(n): days(column) for n, column in table.items() if holds_dates(column)}
    )


def extrapolation(result: Result, sites: Any) -> pd.DataFrame:
    """For each site: `extrapolated`, the covariates `outside` their range, and its `distance`."""
    table, envelope = site_table(result.model, sites), Envelope(result.model)
    design = result.model.design.apply(table, "nan")
    outside = envelope.outside(table)
    patterns, pattern_of = np.unique(outside.to_numpy(bool), axis=0, return_inverse=True)
    names = np.array([", ".join(outside.columns[pattern]) for pattern in patterns], dtype=object)
    columns = {
        "extrapolated": envelope.flags(table, design),
        "outside": names[pattern_of.ravel()],
        "distance": envelope.distance(design),
    }
    return pd.DataFrame(columns, table.index)
