"""Estimates with their intervals and support, per standard deviation or in the user's units."""

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.covariance import BLOCK
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.quantities import available
from jsdm.analysis.posterior.result import Result
from jsdm.common.arguments import check_choice, check_share
from jsdm.formula.design import Design

_SIGNED = ("coef", "trait_effect")


@remembered
def summary(
    result: Result, quantity: str = "coef", *, units: str = "standardised", probability: float = 0.9
) -> pd.DataFrame:
    """Mean, sd, central interval and, where a sign is at stake, support."""
    quantities = available(result)
    check_choice("quantity", quantity, quantities)
    check_choice("units", units, ("standardised", "standardized", "original"))
    check_share("probability", probability)
    chosen = quantities[quantity](result)
    values = chosen.values.reshape(-1, len(chosen.labels))
    if units == "original" and quantity in _SIGNED:
        values = _in_original_units(result, quantity, values)
    step = max(BLOCK // len(values), 1)
    blocks = (values[:, start : start + step] for start in range(0, values.shape[1], step))
    table = pd.concat([_describe(block, probability) for block in blocks]).set_axis(chosen.labels)
    return table if quantity in _SIGNED else table.drop(columns="support")


def coefficient_table(result: Result) -> pd.DataFrame:
    """A row per species and term, on the standardised design and then in original units."""
    original = summary(result, units="original").add_suffix("_original")
    return pd.concat([summary(result), original], axis=1).reset_index()


def _describe(values: np.ndarray, probability: float) -> pd.DataFrame:
    mean = values.mean(axis=0)
    lower, upper = np.quantile(values, [(1 - probability) / 2, (1 + probability) / 2], axis=0)
    return pd.DataFrame(
        {
            "mean": mean,
            "sd": values.std(axis=0, ddof=1) if len(values) > 1 else np.nan,
            "lower": lower,
            "upper": upper,
            "support": (values * np.sign(mean) > 0).mean(axis=0),
        }
    )


def _in_original_units(result: Result, quantity: str, values: np.ndarray) -> np.ndarray:
    terms = _unstandardiser(result.model.design)
    if quantity == "coef":
        return (values.reshape(-1, len(terms)) @ terms.T).reshape(values.shape)
    traits = _unstandardiser(result.model.trait_design)
    return (terms @ values.reshape(-1, len(terms), len(traits)) @ traits.T).reshape(values.shape)


def _unstandardiser(design: Design) -> np.ndarray:
    """The matrix that turns coefficients of standardised terms into those of the raw terms."""
    matrix = np.diag(1 / design.scale)
    matrix[0] -= design.center / design.scale
    return matrix
