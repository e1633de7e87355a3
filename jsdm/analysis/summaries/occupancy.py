"""For each species: how widely it occurs, how easily it is seen, and the visits that takes."""

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.detection import detection_of
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.expectations import marginal
from jsdm.analysis.prediction.predict import row_blocks
from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.sites import fitted_rows

RATES = ("occupancy", "detection_rate", "visits_needed")
_DRAWS, _SURE = 500, 0.95


def rate_summary(result: Result, quantity: str, probability: float) -> pd.DataFrame:
    """One of the `RATES`, as means over the fitted units or visits."""
    draws = _mean_chance(result if quantity == "occupancy" else detection_of(result))
    shares = [(1 - probability) / 2, (1 + probability) / 2]
    if quantity == "visits_needed":
        visits = np.ceil(np.log1p(-_SURE) / np.log1p(-draws.clip(1e-9, 1 - 1e-9)))
        table = visits.quantile([0.5, *shares], interpolation="higher").astype(int)
        return table.set_axis(["median", "lower", "upper"]).T
    lower, upper = draws.quantile(shares).to_numpy()
    table = pd.DataFrame({"mean": draws.mean(), "sd": draws.std(), "lower": lower, "upper": upper})
    if quantity == "occupancy":
        table["observed"] = np.sign(result.model.community.y).mean().to_numpy()
    return table


def _mean_chance(result: Result) -> pd.DataFrame:
    predictor, rows = Predictor.of(result, _DRAWS), fitted_rows(result.model)
    parts = row_blocks(predictor, rows.usable)
    total = sum(marginal(predictor, rows[part], "mean").sum(axis=2) for part in parts)
    species = result.model.responses.labels.rename("species")
    return pd.DataFrame(np.divide(total, len(rows)), columns=species)
