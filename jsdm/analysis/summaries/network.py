"""Association networks, and the communities of species in them."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import SUPPORTED, estimate, support
from jsdm.common.arguments import check_share
from jsdm.common.labels import free_name

THRESHOLD = 0.025
"""The smallest correlation that is an edge, as in the paper."""


def network(
    result: Result,
    kind: str = "partial",
    level: str | None = None,
    *,
    threshold: float = THRESHOLD,
    min_support: float | None = None,
) -> nx.Graph:
    """The graph of species whose correlation is at least `threshold` in size.

    Unless `min_support` is given, residual edges must be supported and partial edges need not be.
    """
    if min_support is None:
        min_support = SUPPORTED if kind == "residual" else 0.0
    check_share("threshold", threshold)
    check_share("min_support", min_support)
    weights = estimate(result, kind, level).to_numpy()
    supports = support(result, kind, level).to_numpy()
    chosen = (np.abs(weights) >= threshold) & (weights != 0) & (supports >= min_support)
    labels = result.model.responses.labels.tolist()
    graph = nx.Graph(kind=kind, threshold=float(threshold), min_support=float(min_support))
    if level is not None:
        graph.graph["level"] = level
    groups = communities(np.where(chosen, weights, 0))
    for label, group, traits in zip(labels, groups, _node_traits(result), strict=True):
        graph.add_nodes_from([(label, {"community": int(group), **traits})])
    for j, k in np.argwhere(np.triu(chosen, 1)):
        weight = float(weights[j, k])
        graph.add_edge(
            labels[j], labels[k], weight=weight, strength=abs(weight), support=float(supports[j, k])
        )
    return graph


def communities(weights: np.ndarray) -> np.ndarray:
    """Louvain communities of the positive edges, numbered from 1 by size. Lone species get 0."""
    positive = nx.from_numpy_array(np.triu(weights, 1).clip(min=0))
    numbers = np.zeros(len(weights), dtype=int)
    if edges := positive.number_of_edges():
        # One run often stops short of the best split, so take the best of as many as are cheap.
        seeds = range(int(np.clip(20_000 // edges, 1, 20)))
        splits = (nx.community.louvain_communities(positive, seed=seed) for seed in seeds)
        best = max(splits, key=lambda split: nx.community.modularity(positive, split))
        found = [group for group in best if len(group) > 1]
        for number, group in enumerate(sorted(found, key=lambda g: (-len(g), min(g))), start=1):
            numbers[list(group)] = number
    return numbers


def column_traits(result: Result) -> pd.DataFrame:
    """The user's traits with a row for each of the model's columns, hurdle amounts included."""
    responses = result.model.responses
    traits = result.model.community.traits.iloc[responses.species]
    return traits.set_axis(responses.labels).rename(columns=str)


def _node_traits(result: Result) -> list[dict[str, Any]]:
    """Traits as plain values of one type each, under names that a node does not use itself."""
    traits = column_traits(result)
    kinds = [_plain_type(column) for _, column in traits.items()]
    names = [
        free_name(f"{name}_trait", traits) if name in ("community", "id") else name
        for name in traits
    ]
    return [
        {name: kind(v) for name, kind, v in zip(names, kinds, row, strict=True) if not pd.isna(v)}
        for row in traits.to_numpy(object)
    ]


def _plain_type(column: pd.Series) -> type:
    found = pd.api.types.infer_dtype(column.dropna().astype(object))
    types = {"boolean": bool, "integer": int, "floating": float, "mixed-integer-float": float}
    return types.get(found, str)
