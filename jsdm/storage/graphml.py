"""Write a network as GraphML that other programs read with its names whole."""

import os

import networkx as nx

from jsdm.common.labels import free_name
from jsdm.storage.atomic import replacing
from jsdm.storage.names import respelled

#: Programs such as igraph show a node's attribute of one of these names in place of its own name.
_RESERVED = ("id", "name", "label")


def write_graphml(graph: nx.Graph, path: str | os.PathLike[str]) -> list[str]:
    """Write the file in one step, and give the texts whose control characters became spaces."""
    keys = list(dict.fromkeys(key for _, values in graph.nodes(data=True) for key in values))
    holders = [graph.graph, *(values for _, values in graph.nodes(data=True))]
    texts = [value for values in holders for value in values.values() if isinstance(value, str)]
    nodes, traits, cells = respelled(graph), respelled(keys), respelled(texts)
    changed = [*nodes, *traits, *cells]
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
    return changed
