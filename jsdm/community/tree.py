"""A phylogeny over the species, and the correlations and traits that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jsdm.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """A rooted tree whose tips are the species.

    Nodes are in preorder, so the root is node 0 and every subtree is a run of nodes. `parents`
    (-1 for the root) and `lengths` are per node; `tips` gives the node of each of `species`.
    """

    parents: np.ndarray
    lengths: np.ndarray
    tips: np.ndarray
    species: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Tree of {len(self.species)} species>"

    @cached_property
    def depths(self) -> np.ndarray:
        """Each node's distance from the root."""
        depths = np.zeros(len(self.parents))
        for node in range(1, len(depths)):
            depths[node] = depths[self.parents[node]] + self.lengths[node]
        return depths

    @cached_property
    def children(self) -> list[list[int]]:
        """Each node's children, in order."""
        children: list[list[int]] = [[] for _ in self.parents]
        for node in range(1, len(children)):
            children[self.parents[node]].append(node)
        return children

    @property
    def order(self) -> np.ndarray:
        """The species' positions, in the order in which a drawing of the tree shows them."""
        return np.argsort(self.tips)

    @property
    def newick(self) -> str:
        """The tree as Newick text, with the species' own names."""
        names = dict(zip(self.tips.tolist(), self.species, strict=True))
        written: dict[int, str] = {}
        for node in reversed(range(len(self.parents))):
            inside = ",".join(written.pop(child) for child in self.children[node])
            text = f"({inside})" if inside else "'" + names[node].replace("'", "''") + "'"
            written[node] = f"{text}:{float(self.lengths[node])!r}" if node else text
        return (written[0] if self.children[0] else f"({written[0]}:1.0)") + ";"

    def correlation(self) -> np.ndarray:
        """Give the species' correlations under Brownian motion, in the order of `species`."""
        first, end = self._spans()
        shared = np.zeros((len(self.tips), len(self.tips)))
        for node in range(1, len(self.parents)):
            parent = self.parents[node]
            shared[first[node] : end[node], end[node] : end[parent]] = self.depths[parent]
        rank = first[self.tips]
        deviation = np.sqrt(np.where(self.depths[self.tips] > 0, self.depths[self.tips], 1.0))
        correlation = (shared + shared.T)[np.ix_(rank, rank)] / np.outer(deviation, deviation)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def take(self, positions: Sequence[int] | np.ndarray, names: Sequence[str]) -> "Tree":
        """Prune to some species, under new names. Their common ancestor becomes the root."""
        tips = self.tips[np.asarray(positions, dtype=np.intp)]
        branches = np.zeros(len(self.parents), dtype=int)
        branches[tips] = 2
        for node in range(len(branches) - 1, 0, -1):
            branches[self.parents[node]] += branches[node] > 0
        kept = branches > 1
        number = np.cumsum(kept) - 1
        above, length = np.full(len(kept), -1), self.lengths.copy()
        for node in range(1, len(kept)):
            parent = self.parents[node]
            above[node] = number[parent] if kept[parent] else above[parent]
            length[node] += 0.0 if kept[parent] else length[parent]
        length[above < 0] = 0.0
        return Tree(above[kept], length[kept], number[tips], tuple(names))

    def are_sisters(self, positions: np.ndarray) -> bool:
        """Say whether some species share a parent, or make up a clade of their own."""
        first, end = self._spans()
        ranks = first[self.tips[positions]]
        clade = (first == ranks.min()) & (end == ranks.max() + 1) & (end - first == len(ranks))
        return bool(clade.any() or np.ptp(self.parents[self.tips[positions]]) == 0)

    def clades(self, count: int) -> np.ndarray:
        """Number each species' clade from 0, with -1 for species in lineages too small to count.

        The largest clade is split until `count` of them have two or more species, and at least
        a quarter of an even share.
        """
        first, end = self._spans()
        sizes = end - first
        least = max(2, len(self.tips) / (4 * count))
        large = [0]
        while 0 < len(large) < count:
            widest = max(large, key=lambda node: sizes[node])
            large.remove(widest)
            large += [child for child in self.children[widest] if sizes[child] >= least]
        if not large:
            raise InputError(f"The tree does not split into {count} clades. Ask for fewer.")
        clade = np.full(len(self.tips), -1)
        for number, node in enumerate(sorted(sorted(large, key=lambda n: -sizes[n])[:count])):
            clade[first[node] : end[node]] = number
        return clade[first[self.tips]]

    def eigenvectors(self, count: int) -> np.ndarray:
        """Give the leading eigenvectors of the centred correlations, species by vectors."""
        centred = self.correlation()
        centred -= centred.mean(axis=0)
        centred -= centred.mean(axis=1, keepdims=True)
        vectors = np.linalg.eigh(centred)[1][:, ::-1][:, :count]
        largest = np.abs(vectors).round(10).argmax(axis=0)
        return vectors * np.sign(vectors[largest, np.arange(count)])

    def _spans(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the run of tips under each node, as first and end in drawing order."""
        sizes = np.zeros(len(self.parents), dtype=int)
        sizes[self.tips] = 1
        first = np.cumsum(sizes) - sizes
        for node in range(len(sizes) - 1, 0, -1):
            sizes[self.parents[node]] += sizes[node]
        return first, first + sizes
