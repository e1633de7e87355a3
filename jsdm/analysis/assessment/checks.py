"""Posterior predictive checks: does the model reproduce richness, co-occurrence and amounts?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jsdm.analysis.assessment.amounts import STATISTICS, TYPICAL, Amounts
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.request import central_interval, make_query
from jsdm.analysis.prediction.simulation import generator, replicate_records
from jsdm.analysis.prediction.sites import conditions, scored_rows
from jsdm.common.arguments import whole_number

#: Pairs are counted among at most this many species, the commonest.
MOST_PAIRED = 220
_STATISTICS = ("mean richness", "standard deviation of richness", "C-score")
#: Of the species seen in a unit that was visited again. Too many of both mean uneven detection.
OF_VISITS = ("share seen only once", "share seen on every visit")


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What was `observed`, beside the `mean`, `median`, `lower` and `upper` of simulations.

    `richness` counts the sites that have each number of species, and `cooccurrence` the sites that
    each pair shares. `amounts` has each species' mean, variance, share of zeros and largest value,
    and no rows for presence alone. `summary` has statistics of the whole community. A `p_value` is
    the share of simulations above the observed value, ties counting half: near 0 or 1 it marks a
    misfit.
    """

    summary: pd.DataFrame
    richness: pd.DataFrame
    cooccurrence: pd.DataFrame
    conditions: str
    amounts: pd.DataFrame

    def __repr__(self) -> str:
        pairs = self.cooccurrence
        inside = pairs["observed"].between(pairs["lower"], pairs["upper"]).sum()
        lines = [
            self.summary.to_string(float_format="{:.4g}".format),
            f"{inside:,} of {len(pairs):,} pairs share a number of sites within its interval.",
            self.conditions,
        ]
        return "\n".join(lines)


def predictive_check(
    result: Result, *, replicates: int = 200, probability: float = 0.9, seed: int | None = 0
) -> Check:
    """Compare the records with communities simulated at the same sites, with the same gaps."""
    model, y = result.model, result.model.community.y
    make_query(model, "richness", probability=probability)
    replicates = whole_number("replicates", replicates)
    counts = y.notna().to_numpy() & model.responses.layout.by_species(lambda f: f.has_presence)
    observed = (y.to_numpy() > 0) & counts
    commonest = np.argsort(-observed.sum(axis=0), kind="stable")
    paired = np.sort(commonest[counts.any(axis=0)[commonest]][:MOST_PAIRED])
    rows = scored_rows(model)
    simulated = replicate_records(result, rows, replicates, generator(seed))
    amounts = Amounts(model)

    names, records = [*_STATISTICS, *(TYPICAL + name for name in STATISTICS)], y.to_numpy()
    if (visits := rows.visits) is not None:
        records, made = visits.total(visits.signs > 0).T, visits.total(visits.signs != 0).T
        names = [*_STATISTICS, *OF_VISITS]

    def measure(one: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, ...]:
        whole, richness, pairs = _measure((one > 0) & counts, counts, paired)
        more = amounts.typical(own) if visits is None else _repeats(one, made)
        return np.append(whole, more), richness, pairs, own.ravel()

    measured = [measure(one, amounts.measure(one)) for one in simulated]
    summary, richness, pairs, by_species = (
        _beside(actual, np.array(copies), probability)
        for actual, *copies in zip(measure(records, amounts.observed), *measured, strict=True)
    )
    first, second = np.triu_indices(len(paired), 1)
    pairs.insert(0, "species", y.columns[paired[first]])
    pairs.insert(1, "other_species", y.columns[paired[second]])
    summary.index = pd.Index(names[: len(summary)], name="statistic")
    by_species.index = pd.MultiIndex.from_product(
        [amounts.species, STATISTICS], names=["species", "statistic"]
    )
    richness = richness.rename_axis("richness")
    return Check(summary, richness, pairs, conditions(model, rows), by_species)


def _measure(
    present: np.ndarray, counts: np.ndarray, paired: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One community's statistics, its sites by richness, and the sites that its pairs share."""
    richness = present.sum(axis=1)[counts.any(axis=1)]
    found = present[:, paired].astype(np.float32)
    missed = (counts & ~present)[:, paired].astype(np.float32)
    upper = np.triu_indices(len(paired), 1)
    alone = (found.T @ missed).astype(float)
    c_score = (alone * alone.T)[upper].mean() if len(paired) > 1 else np.nan
    return (
        np.array([richness.mean(), richness.std(), c_score]),
        np.bincount(richness, minlength=present.shape[1] + 1),
        (found.T @ found)[upper].astype(np.int32),
    )


def _repeats(sightings: np.ndarray, made: np.ndarray) -> np.ndarray:
    found = (sightings > 0) & (made > 1)
    shares = np.array([sightings[found] == 1, sightings[found] == made[found]])
    return shares.sum(axis=1) / max(found.sum(), 1)


def _beside(observed: np.ndarray, simulated: np.ndarray, probability: float) -> pd.DataFrame:
    lower, upper = central_interval(simulated, probability)
    above = (simulated > observed).mean(axis=0) + (simulated == observed).mean(axis=0) / 2
    return pd.DataFrame(
        {
            "observed": observed,
            "mean": simulated.mean(axis=0),
            "median": np.median(simulated, axis=0),
            "lower": lower,
            "upper": upper,
            "p_value": np.where(np.isnan(observed), np.nan, above),
        }
    )
