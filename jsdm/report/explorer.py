"""The data behind the report's interactive network."""

from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.diagnostics import pair_levels
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import SUPPORTED, estimate, support
from jsdm.analysis.summaries.network import THRESHOLD, column_traits, network
from jsdm.plots import style
from jsdm.plots.labels import short_names, with_short_names
from jsdm.plots.network import NO_COMMUNITY, community_classes
from jsdm.plots.placement import place_nodes
from jsdm.plots.species_lists import UNKNOWN, trait_classes

MOST_EDGES = 2500
_SMALLEST = 0.005
_INCHES = np.array([7.2, 5.4])
_UNITS_AN_INCH = 125
_MOST_CLASSES = 3 * len(style.PALETTE)


def explorer_data(result: Result) -> dict[str, Any]:
    """Species, their traits' classes, and each level's positions and edges, as plain values."""
    traits = {name: trait_classes(result, name) for name in column_traits(result)}
    return {
        "size": (_INCHES * _UNITS_AN_INCH).tolist(),
        "species": [str(label) for label in result.model.responses.labels],
        "short": short_names(result.model.responses.labels, for_page=True),
        "palette": style.PALETTE,
        "supported": SUPPORTED,
        "traits": [
            _colouring(name, classes)
            for name, classes in traits.items()
            if classes.nunique() <= _MOST_CLASSES
        ],
        "levels": [_level(result, level) for level in pair_levels(result)],
    }


def _colouring(name: str, classes: pd.Series) -> dict[str, Any]:
    names = [str(category) for category in classes.cat.categories]
    blank = [number for number, text in enumerate(names) if text in (NO_COMMUNITY, UNKNOWN)]
    return {"name": name, "classes": names, "codes": classes.cat.codes.tolist(), "blank": blank}


def _level(result: Result, level: str | None) -> dict[str, Any]:
    """Both kinds of network share the partial one's positions, so that they can be compared."""
    edges = {kind: _edges(result, kind, level) for kind in ("partial", "residual")}
    graph = network(result, "partial", level, threshold=edges["partial"]["start"])
    points = place_nodes(with_short_names(graph), _INCHES)[0] * (1, -1) + (0, _INCHES[1])
    communities = community_classes(graph).cat.remove_unused_categories()
    return {
        "name": "All levels together" if level is None else level,
        "points": np.round(points * _UNITS_AN_INCH, 1).tolist(),
        "communities": _colouring("Community", communities),
        **edges,
    }


def _edges(result: Result, kind: str, level: str | None) -> dict[str, Any]:
    """The strongest edges, the least size that the page holds, and the threshold to start at."""
    weights = np.triu(estimate(result, kind, level).to_numpy(), 1)
    pairs = np.argwhere(np.abs(weights) >= _SMALLEST)
    sizes = np.abs(weights[*pairs.T])
    order = np.argsort(-sizes, kind="stable")
    least = _SMALLEST
    if len(order) > MOST_EDGES:
        least = float(np.floor(sizes[order[MOST_EDGES - 1]] * 1000) / 1000)
    pairs = pairs[order[: (sizes >= least).sum()]]
    values = np.column_stack([weights[*pairs.T], support(result, kind, level).to_numpy()[*pairs.T]])
    values = np.trunc(values * 1e4 + np.sign(values) * 1e-6) / 1e4
    return {
        "least": least,
        "start": max(least, THRESHOLD),
        "edges": [
            [*pair, *value] for pair, value in zip(pairs.tolist(), values.tolist(), strict=True)
        ],
    }
