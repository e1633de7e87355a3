"""Hmsc's phylogeny, given as a tree or as a correlation matrix, as our tree."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from jsdm.community.tree import Tree
from jsdm.errors import InputError
from jsdm.reading.r_values import RValue
from jsdm.storage.hmsc.refusals import unrepresentable

_TOLERANCE = 1e-4


def read_tree(hmsc: RValue) -> Tree | None:
    """The model's tree, if it has one. A matrix becomes the tree that has those correlations."""
    phylo = hmsc["phyloTree"]
    if not phylo.is_null:
        edges = phylo["edge"].array().astype(int) - 1
        # Scripts for taxonomies often set more lengths than there are edges, and ape lets them.
        lengths = phylo["edge.length"].array()[: len(edges)]
        if len(lengths) < len(edges) or not (lengths > -_TOLERANCE * lengths.max()).all():
            raise InputError(
                "the tree (phyloTree) has missing or negative branch lengths. Give it lengths in "
                "R, as with tree$edge.length <- rep(1, nrow(tree$edge))."
            )
        return _from_edges(edges, np.maximum(lengths, 0.0), phylo["tip.label"].strings())
    if hmsc["C"].is_null:
        return None
    correlation = hmsc["C"].array()
    tree = _from_correlation(correlation, hmsc["spNames"].strings())
    # Our root is the species' common ancestor, so what all of them share is not in the tree.
    shared = correlation.min()
    if not np.allclose(shared + (1 - shared) * tree.correlation(), correlation, atol=_TOLERANCE):
        raise InputError(unrepresentable("a matrix of relatedness (C) that no dated tree gives"))
    return tree


def _from_correlation(correlation: np.ndarray, species: list[str]) -> Tree:
    count = len(species)
    merges = linkage(squareform(np.maximum(1 - correlation, 0), checks=False), "average")
    heights = np.append(np.zeros(count), merges[:, 2])
    parents = np.repeat(np.arange(count, len(heights)), 2)
    children = merges[:, :2].astype(int).ravel()
    edges = np.column_stack([parents, children])
    return _from_edges(edges, heights[parents] - heights[children], species)


def _from_edges(edges: np.ndarray, lengths: np.ndarray, species: list[str]) -> Tree:
    """Put (parent, child) edges into preorder. The first node numbers are the tips."""
    below: dict[int, list[tuple[int, float]]] = {}
    for (parent, child), length in zip(edges.tolist(), lengths.tolist(), strict=True):
        below.setdefault(parent, []).append((child, length))
    (root,) = set(below) - set(edges[:, 1].tolist())
    position: dict[int, int] = {}
    parents: list[int] = []
    branches, waiting = [], [(root, -1, 0.0)]
    while waiting:
        node, parent, length = waiting.pop()
        position[node] = len(parents)
        parents.append(parent)
        branches.append(length)
        waiting += [(child, position[node], own) for child, own in reversed(below.pop(node, []))]
    tips = np.array([position[tip] for tip in range(len(species))])
    return Tree(np.array(parents), np.array(branches), tips, tuple(species))
