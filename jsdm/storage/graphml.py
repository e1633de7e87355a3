"""Write a network as GraphML that other programs read with its names whole."""

import os
import re
from collections.abc import Iterable
from typing import Any

import networkx as nx

from jsdm.common.labels import free_name
from jsdm.common.wording import listing
from jsdm.errors import note
from jsdm.storage.atomic import replacing

#: XML 1.0 has no way to write these, not even escaped.
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
#: Programs such as igraph show a node's attribute of one of these names in place of its own name.
_RESERVED = ("id", "name", "label")


def write_graphml(graph: nx.Graph, path: str | os.PathLike[str]) -> None:
    """Write the file in one step. A note names any text that had to change."""
    keys = list(dict.fromkeys(key for _, values in graph.nodes(data=True) for key in values))
    holders = [graph.graph, *(values for _, values in graph.nodes(data=True))]
    texts = [value for values in holders for value in values.values() if isinstance(value, str)]
    nodes, traits, cells = _allowed(graph), _allowed(keys), _allowed(texts)
    if changed := [*nodes, *traits, *cells]:
        note(
            f"GraphML can't hold the control characters in {listing(changed, 3)}, so the network's "
            "file has spaces in their place."
        )
    for key in keys:
        if key.casefold() in _RESERVED:
            traits[key] = free_name(f"{key}_trait", [*keys, *traits.values()])
    safe = nx.relabel_nodes(graph, nodes)
    for values in (values for _, values in safe.nodes(data=True)):
        renamed = {traits.get(key, key): cells.get(value, value) for key, value in values.items()}
        values.clear()
        values.update(renamed)
    safe.graph = {key: cells.get(value, value) for key, value in graph.graph.items()}
    with replacing(path) as temporary:
        nx.write_graphml(safe, temporary)


def _allowed(labels: Iterable[Any]) -> dict[Any, str]:
    """New spellings of the labels that XML forbids, which keep different labels apart."""
    texts = {label: str(label) for label in labels}
    spellings: dict[Any, str] = {}
    for label, text in texts.items():
        if _FORBIDDEN.search(text):
            taken = [*texts.values(), *spellings.values()]
            spellings[label] = free_name(_FORBIDDEN.sub(" ", text), taken)
    return spellings
