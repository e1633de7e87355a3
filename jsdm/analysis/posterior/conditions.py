"""A fit as it is where the covariates of its `Level(by=)` have given values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.draws import factor_levels
from jsdm.analysis.posterior.result import Result
from jsdm.common.arguments import check_fixed


def held_at(result: Result, at: Mapping[str, Any] | None) -> Result:
    """The loadings times their multipliers. Those that are not given keep their usual size."""
    model = result.model
    names = [name for own in model.multipliers.values() for name in own.design.columns]
    if not (fixed := check_fixed(at, list(dict.fromkeys(names)))):
        return result
    table, by_level = pd.DataFrame([fixed]), np.ones(len(model.levels))
    table.attrs["source"] = "at"
    for level, grouping in enumerate(model.levels):
        if grouping.multiplier and set(grouping.multiplier.design.columns) & set(fixed):
            by_level[level] = grouping.multiplier.at(table)[0]
    loadings = result.posterior["loadings"] * by_level[factor_levels(result)]
    return Result(model, result.posterior.assign(loadings=loadings), result.settings)
