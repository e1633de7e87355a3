"""Communities drawn from the posterior predictive distribution."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.draws import spaced_draws
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.predictor import Factors, Predictor
from jsdm.analysis.prediction.sites import Rows, blocks, rows_at
from jsdm.common.arguments import whole_number
from jsdm.errors import InputError
from jsdm.model.families.base import Law
from jsdm.model.responses import Layout

_VALUES_AT_ONCE = 4_000_000  # draws x factors x sites
_MOST_CELLS = 500_000_000


def simulate(
    result: Result, sites: Any = None, *, replicates: int = 1, seed: int | None = None
) -> pd.DataFrame:
    """Simulated records, with a row per replicate and site, and a column per species."""
    replicates = whole_number("replicates", replicates)
    rows, species = rows_at(result.model, sites), result.model.community.y.columns
    if replicates * len(rows) * len(species) > _MOST_CELLS:
        raise InputError(
            f"{replicates:,} replicates of {len(rows):,} sites and {len(species):,} species are "
            f"more than {_MOST_CELLS:,} values. Ask for fewer at a time."
        )
    rows = replace(rows, visits=None)
    records = np.vstack(list(replicate_records(result, rows, replicates, generator(seed))))
    index = pd.MultiIndex.from_product(
        [range(replicates), rows.labels], names=["replicate", rows.labels.name or "site"]
    )
    return pd.DataFrame(records, index, species, copy=False)


def generator(seed: int | None) -> np.random.Generator:
    """Random numbers for a user's seed."""
    if seed is not None:
        seed = whole_number("seed", seed, 0)
    return np.random.default_rng(seed)


def replicate_records(
    result: Result, rows: Rows, replicates: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield (sites, species) in the user's units, each under a random draw.

    For rows with visits, a record is the number of those on which the species is seen.
    """
    chosen = np.resize(rng.permutation(spaced_draws(result)), replicates)
    _, _, *shape = result.posterior["loadings"].shape
    for batch in blocks(replicates, _VALUES_AT_ONCE // ((len(rows) + shape[0]) * shape[1] or 1)):
        predictor = Predictor.of(result, index=chosen[batch])
        factors = predictor.factors(rows)
        for draw in range(len(predictor.draws)):
            linear = _draw_linear(predictor, rows, factors, draw, rng)
            law = predictor.law(rows, linear[None], slice(draw, draw + 1))
            records = predictor.layout.decode(_draw_records(predictor.layout, law, rng))
            if rows.visits is not None:
                records *= rows.visits.sightings(predictor.draws.detection[draw], rng)
            yield records.T


def _draw_linear(
    predictor: Predictor, rows: Rows, factors: Factors, draw: int, rng: np.random.Generator
) -> np.ndarray:
    """The linear predictor with unknown factors drawn. The rows of one unit share theirs."""
    deviations = np.array(factors.deviation[draw])
    for level, units in enumerate(rows.units):
        own = predictor.draws.factor_level == level
        deviations[own] *= rng.standard_normal((own.sum(), units.code.max() + 1))[:, units.code]
        deviations[own] *= np.sign(rows.multipliers[level])
    linear = predictor.linear(rows, factors, slice(draw, draw + 1))[0]
    return linear + predictor.draws.loadings[draw] @ deviations


def _draw_records(layout: Layout, law: Law, rng: np.random.Generator) -> np.ndarray:
    """Encoded records under one draw, as (columns, sites)."""
    records = np.empty(law.mean.shape[1:])
    for part, own in layout.laws(law):
        records[part.columns] = part.simulate(own, rng)[0]
    return records
