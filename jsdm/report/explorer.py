"""The data behind the report's interactive network."""

from typing import Any

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.diagnostics import pair_levels
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import (
    FALSE_DISCOVERY,
    chosen_pairs,
    estimate,
    least_support,
    support,
)
from jsdm.analysis.summaries.network import FIRM, column_traits, network
from jsdm.plots import style
from jsdm.plots.labels import readable, species_names, with_short_names
from jsdm.plots.network import NO_COMMUNITY, community_classes
from jsdm.plots.placement import place_nodes
from jsdm.plots.species_lists import UNKNOWN, trait_classes

MOST_EDGES = 2500
_OWN_EDGES = 3
_INCHES = np.array([7.2, 5.4])
_UNITS_AN_INCH = 125
_MOST_CLASSES = 3 * len(style.PALETTE)


def explorer_data(result: Result) -> dict[str, Any]:
    """Species, their traits' classes, and each level's positions and edges, as plain values."""
    traits = {name: trait_classes(result, name) for name in column_traits(result)}
    return {
        "size": (_INCHES * _UNITS_AN_INCH).tolist(),
        "species": [readable(label) for label in result.model.responses.labels],
        "short": species_names(result.model.responses.labels, for_page=True),
        "palette": style.PALETTE,
        "firm": FIRM,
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
    """Both kinds of network share the residual one's positions and communities."""
    graph = network(result, "residual", level, false_discovery=FALSE_DISCOVERY)
    points = place_nodes(with_short_names(graph), _INCHES)[0] * (1, -1) + (0, _INCHES[1])
    communities = community_classes(graph).cat.remove_unused_categories()
    return {
        "name": "All levels together" if level is None else level,
        "points": np.round(points * _UNITS_AN_INCH, 1).tolist(),
        "communities": _colouring("Community", communities),
        "firmness": [round(firmness, 3) for _, firmness in graph.nodes(data="firmness")],
        **{kind: _edges(result, kind, level) for kind in ("residual", "partial")},
    }


def _edges(result: Result, kind: str, level: str | None) -> dict[str, Any]:
    """The network's strongest edges, with each species' own, and how many there are in all."""
    rule = {"min_support": least_support(FALSE_DISCOVERY), "false_discovery": FALSE_DISCOVERY}
    pairs, weights = (
        chosen_pairs(result, kind, level, **rule),
        estimate(result, kind, level).to_numpy(),
    )
    pairs = pairs[np.argsort(-np.abs(weights[*pairs.T]), kind="stable")]
    ranks = pd.Series(pairs.ravel()).groupby(pairs.ravel()).cumcount().to_numpy().reshape(-1, 2)
    held = pairs[(np.arange(len(pairs)) < MOST_EDGES) | (ranks < _OWN_EDGES).any(axis=1)]
    values = np.column_stack([weights[*held.T], support(result, kind, level).to_numpy()[*held.T]])
    values = np.trunc(values * 1e4 + np.sign(values) * 1e-6) / 1e4
    return {
        "total": len(pairs),
        "degrees": np.bincount(pairs.ravel(), minlength=len(weights)).tolist(),
        "edges": [
            [*pair, *value] for pair, value in zip(held.tolist(), values.tolist(), strict=True)
        ],
    }
