"""The detection layer of a fit, as a result of its own: a probit for each visit."""

import numpy as np
import xarray as xr

from jsdm.analysis.posterior.result import Result
from jsdm.errors import InputError

PREFIX = "detection_"


def detection_of(result: Result) -> Result:
    """Every summary and prediction of this result is for a visit to an occupied unit."""
    if result.model.detection is None:
        raise InputError(
            "This model does not tell detection from occupancy. Fit it with visits= (--visits)."
        )
    own = result.posterior[[name for name in result.posterior if str(name).startswith(PREFIX)]]
    names = [str(name) for name in own.variables if str(name).startswith(PREFIX)]
    own = own.rename({name: name.removeprefix(PREFIX) for name in names})
    none = np.zeros((*own["coef"].shape[:3], 0))
    own["loadings"] = ("chain", "draw", "species", "factor"), none
    own["n_factors"] = xr.zeros_like(result.posterior["n_factors"])
    return Result(result.model.detection, own, result.settings)


def on_scale(result: Result, kind: str) -> tuple[Result, str]:
    """The result that predicts a `kind`, and what that result calls it."""
    if kind not in ("occupancy", "detection"):
        return result, kind
    layer = detection_of(result)
    return layer if kind == "detection" else result, "mean"
