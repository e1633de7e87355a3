"""Association networks, as graphs."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from jsdm.analysis.posterior.draws import spaced_draws
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import (
    KINDS,
    SUPPORTED,
    chosen_pairs,
    estimate,
    intervals,
    least_support,
    support,
)
from jsdm.analysis.summaries.communities import communities, consensus
from jsdm.common.labels import free_name

THRESHOLD = 0.025
"""The smallest correlation that is an edge, as in the paper."""
FIRM = 0.8
"""The firmness at which a species is said to be firmly placed in its community."""


def network(
    result: Result,
    kind: str = "partial",
    level: str | None = None,
    *,
    threshold: float | None = None,
    min_support: float | None = None,
    false_discovery: float | None = None,
) -> nx.Graph:
    """The graph of the pairs within an error rate, or else of those of at least the paper's size.

    By the paper's rule, residual edges must be supported too, and partial edges need not be.
    """
    by_size = false_discovery is None
    if threshold is None:
        threshold = THRESHOLD if by_size else 0.0
    if min_support is None:
        usual = 0.0 if kind == "partial" else SUPPORTED
        min_support = usual if false_discovery is None else least_support(false_discovery)
    rule = {"threshold": threshold, "min_support": min_support}
    if false_discovery is not None:
        rule["false_discovery"] = false_discovery
    weights = estimate(result, kind, level).to_numpy()
    pairs = _linked(result, kind, level, rule)
    edges = {
        "weight": weights[*pairs.T],
        "strength": np.abs(weights[*pairs.T]),
        "support": support(result, kind, level).to_numpy()[*pairs.T],
    }
    graph = nx.Graph(kind=kind, **{name: float(value) for name, value in rule.items()})
    if level is not None:
        graph.graph["level"] = level
    if by_size:
        nodes = {"community": communities(weights * _adjacency(pairs, len(weights)))}
    else:
        nodes = dict(
            zip(("community", "firmness"), _placed(result, kind, level, rule), strict=True)
        )
        edges["lower"], edges["upper"] = intervals(result, kind, level, pairs)
        graph.graph["expected_false"] = float((1 - edges["support"]).sum())
    labels = result.model.responses.labels.tolist()
    described = zip(labels, _records(nodes), _node_traits(result, list(nodes)), strict=True)
    graph.add_nodes_from((label, own | traits) for label, own, traits in described)
    graph.add_edges_from(
        (labels[j], labels[k], own) for (j, k), own in zip(pairs, _records(edges), strict=True)
    )
    return graph


def _linked(result: Result, kind: str, level: str | None, rule: dict[str, float]) -> np.ndarray:
    pairs = chosen_pairs(result, kind, level, **rule)
    return pairs[estimate(result, kind, level).to_numpy()[*pairs.T] != 0]


@remembered
def _placed(
    result: Result, kind: str, level: str | None, rule: dict[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Each species' community and firmness, from some draws' own weights on the positive edges."""
    pairs, weights = _linked(result, kind, level, rule), estimate(result, kind, level).to_numpy()
    positive = _adjacency(pairs[weights[*pairs.T] > 0], len(weights))
    index = spaced_draws(result, int(np.clip(30_000 // len(weights), 25, 200)))
    draws = (KINDS[kind](result, level, draw)[0] for draw in index[:, None])
    return consensus(rows @ rows.T * positive for rows in draws)


def _adjacency(pairs: np.ndarray, species: int) -> np.ndarray:
    linked = np.zeros((species, species), dtype=bool)
    linked[*pairs.T] = True
    return linked | linked.T


def _records(columns: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """Rows of plain numbers."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def column_traits(result: Result) -> pd.DataFrame:
    """The user's traits with a row for each of the model's columns, hurdle amounts included."""
    responses = result.model.responses
    traits = result.model.community.traits.iloc[responses.species]
    return traits.set_axis(responses.labels).rename(columns=str)


def _node_traits(result: Result, taken: list[str]) -> list[dict[str, Any]]:
    """Traits as plain values of one type each, under names that a node does not use itself."""
    traits = column_traits(result)
    kinds = [_plain_type(column) for _, column in traits.items()]
    names = [
        free_name(f"{name}_trait", traits) if name in (*taken, "id") else name for name in traits
    ]
    return [
        {name: kind(v) for name, kind, v in zip(names, kinds, row, strict=True) if not pd.isna(v)}
        for row in traits.to_numpy(object)
    ]


def _plain_type(column: pd.Series) -> type:
    found = pd.api.types.infer_dtype(column.dropna().astype(object))
    types = {"boolean": bool, "integer": int, "floating": float, "mixed-integer-float": float}
    return types.get(found, str)
