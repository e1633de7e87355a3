"""Predict at any sites, a chunk at a time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.integration.nodes import points_for
from jsdm.analysis.posterior.detection import on_scale
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.expectations import SEEN, conditional, marginal
from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.rare import with_rare
from jsdm.analysis.prediction.records import encode_given, visited_rows
from jsdm.analysis.prediction.request import Query, query_of_all
from jsdm.analysis.prediction.sites import Rows, blocks, rows_at
from jsdm.common.wording import counted
from jsdm.errors import note
from jsdm.numerics.normal_arrays import mean_probability
from jsdm.parallel import map_tasks, stop_if_cancelled

#: The draws that a prediction uses unless told, and with given records, a backbone or surfaces.
MOST_DRAWS, MOST_DRAWS_GIVEN = 1000, 250
_CELLS_IN_A_CHUNK = 250_000  # sites x columns in one task
_VALUES_AT_ONCE = 2_000_000  # draws x sites x columns in memory within a task
_SITES_WITH_RARE = 64  # a task draws every rare species, so it must not be too short

Chunk = tuple[Rows, np.ndarray | None]


def predict(
    result: Result,
    sites: Any = None,
    given: Any = None,
    *,
    of: str = "species",
    kind: str = "mean",
    probability: float | None = None,
    unknown: str = "error",
    most: int | None = None,
    jobs: int | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """Sites by species, richness or traits. With `probability`: mean, lower and upper of each."""
    result, kind = on_scale(result, kind)
    query = query_of_all(result, of, kind, probability)
    values: np.ndarray | None
    if result.model.detection is not None and given is not None:
        rows, values = visited_rows(result.model, given, sites, "given", unknown)
    else:
        rows = rows_at(result.model, sites, unknown)
        values = encode_given(result.model, given, rows)
    note_unusable(int((~rows.usable).sum()))
    predictor = predictor_for(result, most, given is not None)
    return predict_rows(predictor, query, rows, values, jobs=jobs, client=client)


def predictor_for(result: Result, most: int | None, conditioned: bool = False) -> Predictor:
    """The draws to predict with. Their number never depends on how many sites there are."""
    costly = conditioned or result.rare is not None or result.model.surfaces
    usual = MOST_DRAWS_GIVEN if costly else MOST_DRAWS
    return Predictor.of(result, usual if most is None else most)


def note_unusable(count: int) -> None:
    """Say how many sites were given NaN."""
    if count:
        note(f"Gave NaN at {counted(count, 'site')} with a missing value or an unfitted level.")


def predict_rows(
    predictor: Predictor,
    query: Query,
    rows: Rows,
    given: np.ndarray | None = None,
    *,
    jobs: int | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """Answer a query at some rows, with the same result however the work is shared out."""
    summary = np.empty((len(rows), len(query.statistics) * len(query.names)))
    parts = list(blocks(len(rows), chunk_size(predictor, query, given is not None)))
    chunks = [(rows[part], None if given is None else given[part]) for part in parts]
    answers = map_tasks(partial(predict_chunk, predictor, query), chunks, jobs=jobs, client=client)
    for part, answer in zip(parts, answers, strict=True):
        summary[part] = answer
    return query.table(summary, rows.labels)


def chunk_size(predictor: Predictor, query: Query, conditioned: bool) -> int:
    """How many sites make one task."""
    if query.rare is not None:
        return _SITES_WITH_RARE
    return max(1, _CELLS_IN_A_CHUNK // len(predictor.layout.species) // (20 if conditioned else 1))


def predict_chunk(predictor: Predictor, query: Query, chunk: Chunk) -> np.ndarray:
    """One task, giving (rows, statistics x names)."""
    rows, given = chunk
    summary = np.full((len(query.statistics), len(query.names), len(rows)), np.nan)
    informed = np.zeros(len(rows), bool) if given is None else ~np.isnan(given).all(axis=1)
    plain = rows.usable & ~informed
    if query.rare is not None:
        for chosen, records in ((plain, None), (rows.usable & informed, given)):
            if chosen.any():
                summary[..., chosen] = _all_species(predictor, query, rows, chosen, records)
        return summary.reshape(-1, len(rows)).T
    if _has_shortcut(predictor, query):
        summary[0][:, plain] = query.combine(_mean_probability(predictor, rows[plain].regressors))
    else:
        for part in row_blocks(predictor, plain):
            summary[..., part] = query.summarise(marginal(predictor, rows[part], query.kind))
    if given is not None:
        for part in row_blocks(predictor, rows.usable & informed, points_for(len(predictor.draws))):
            values, weights = conditional(predictor, rows[part], given[part], query.kind)
            summary[..., part] = query.summarise(values, weights)
    return summary.reshape(-1, len(rows)).T


def _all_species(
    predictor: Predictor, query: Query, rows: Rows, chosen: np.ndarray, given: np.ndarray | None
) -> np.ndarray:
    """The summaries at the chosen rows, for a backbone and the rarer species."""
    if given is None:
        parts = row_blocks(predictor, chosen)
        plain = ((marginal(predictor, rows[part], query.kind), None) for part in parts)
        return with_rare(predictor, query, rows[chosen], None, plain)
    parts = row_blocks(predictor, chosen, points_for(len(predictor.draws)))
    common = (conditional(predictor, rows[part], given[part], query.kind) for part in parts)
    return with_rare(predictor, query, rows[chosen], given[chosen], common)


def row_blocks(predictor: Predictor, chosen: np.ndarray, points: int = 1) -> Iterator[np.ndarray]:
    """The positions of the chosen rows, in runs small enough to hold every draw."""
    positions = np.flatnonzero(chosen)
    draws, columns, factors = predictor.draws.loadings.shape
    usual = _VALUES_AT_ONCE / (max(draws, points) * max(columns, factors))
    # Every run reads all the draws, so with many species a few more rows are worth their memory.
    for part in blocks(len(positions), int(min(max(usual, min(16, 4 * usual)), 256))):
        stop_if_cancelled()
        yield positions[part]


def _has_shortcut(predictor: Predictor, query: Query) -> bool:
    """Whether only mean probabilities are needed, and every site has the same variance."""
    linear_in_draws = query.probability is None and query.of != "traits"
    plain = predictor.is_uniform and predictor.layout.only_presence and query.kind != SEEN
    return bool(linear_in_draws and plain)


def _mean_probability(predictor: Predictor, design: np.ndarray) -> np.ndarray:
    slopes = predictor.draws.coef / np.sqrt(1 + predictor.loading_products)
    return mean_probability(design, slopes.swapaxes(0, 1))
