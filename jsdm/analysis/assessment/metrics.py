"""How well predictions match records, species by species."""

from __future__ import annotations

import numpy as np
import pandas as pd


def species_scores(present: pd.DataFrame, probability: pd.DataFrame) -> pd.DataFrame:
    """Score probabilities of presence against 0/1 records, both sites by species.

    Gives a row per species: `presences`, `absences`, `auc`, `tjur_r2` and `brier`. Cells
    that are NaN in either table are left out, and a score that is then undefined is NaN.
    """
    scored = present.notna() & probability.notna()
    found, missed = scored & (present > 0), scored & (present <= 0)
    presences, absences = found.sum(), missed.sum()
    rank_sum = probability.where(scored).rank().where(found).sum()
    pairs = (presences * absences).replace(0, np.nan)
    return pd.DataFrame(
        {
            "presences": presences,
            "absences": absences,
            "auc": (rank_sum - presences * (presences + 1) / 2) / pairs,
            "tjur_r2": probability.where(found).mean() - probability.where(missed).mean(),
            "brier": ((probability - found.astype(float)) ** 2).where(scored).mean(),
        }
    ).rename_axis("species")


def abundance_scores(observed: pd.DataFrame, mean: pd.DataFrame) -> pd.DataFrame:
    """Score predicted means against recorded values: `rmse` and `spearman`, by species."""
    scored = observed.notna() & mean.notna()
    ranks = (table.where(scored).rank() for table in (observed, mean))
    scores = {"rmse": rmse(observed, mean), "spearman": _correlation(*ranks)}
    return pd.DataFrame(scores).rename_axis("species")


def rmse(observed: pd.DataFrame, mean: pd.DataFrame) -> pd.Series:
    """Each species' root mean squared error."""
    return ((observed - mean) ** 2).mean() ** 0.5


def squared_correlation(observed: pd.DataFrame, mean: pd.DataFrame) -> pd.Series:
    """Each species' R2 as Hmsc defines it: Pearson's correlation squared, with its sign kept."""
    scored = observed.notna() & mean.notna()
    correlation = _correlation(observed.where(scored), mean.where(scored))
    return correlation * correlation.abs()


def _correlation(left: pd.DataFrame, right: pd.DataFrame) -> pd.Series:
    """By column, and NaN where either is constant."""
    varies = (left.max() > left.min()) & (right.max() > right.min())
    left, right = left - left.mean(), right - right.mean()
    return (left * right).sum() / ((left**2).sum() * (right**2).sum()).where(varies) ** 0.5


def average(values: pd.Series) -> dict[str, float]:
    """The mean of the values that are defined, its standard error, and how many it covers."""
    return {"mean": values.mean(), "standard_error": values.sem(), "covers": values.count()}
