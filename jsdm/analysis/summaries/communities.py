"""Groups of species that positive edges join, and how firmly each species belongs to its own."""

from collections.abc import Iterable

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

_STARTS = 5
_MOST_ROUNDS = 20


def communities(weights: np.ndarray) -> np.ndarray:
    """Louvain communities of the positive edges, numbered from 1 by size. Lone species get 0."""
    positive = nx.from_numpy_array(np.triu(weights, 1).clip(min=0))
    groups = np.arange(len(weights))
    if edges := positive.number_of_edges():
        # One run often stops short of the best split, so take the best of as many as are cheap.
        seeds = range(int(np.clip(20_000 // edges, 1, 20)))
        splits = (nx.community.louvain_communities(positive, seed=seed) for seed in seeds)
        for group in max(splits, key=lambda split: nx.community.modularity(positive, split)):
            groups[list(group)] = min(group)
    return _by_size(groups)


def consensus(networks: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The communities that many draws of a network agree on, and each species' firmness.

    Each draw is split on its own. Its communities are paired with the consensus by their overlap,
    and each species goes where most draws put it: its firmness is the share that do. A species that
    most draws leave alone gets community 0, and no firmness.
    """
    rng = np.random.default_rng(0)
    splits = np.array([_by_size(_louvain(weights.clip(min=0), rng)) for weights in networks])
    starts = splits[:: max(len(splits) // _STARTS, 1)]
    groups, firmness = max((_settle(splits, start) for start in starts), key=lambda f: f[1].sum())
    numbers = _by_size(np.where(groups > 0, groups, -1 - np.arange(len(groups))))
    return numbers, np.where(numbers > 0, firmness, 0.0)


def _settle(splits: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    species = np.arange(len(groups))
    for _ in range(_MOST_ROUNDS):
        votes = np.zeros((len(groups), groups.max() + 2))  # the last is for unpaired communities
        for split in splits:
            overlap = np.zeros((split.max() + 1, groups.max() + 1))
            np.add.at(overlap, (split, groups), 1)
            own, partner = linear_sum_assignment(overlap[1:, 1:], maximize=True)
            renamed = np.append(0, np.full(split.max(), -1))
            renamed[own + 1] = np.where(overlap[own + 1, partner + 1] > 0, partner + 1, -1)
            votes[species, renamed[split]] += 1
        before, groups = groups, votes[:, :-1].argmax(axis=1)
        if (groups == before).all():
            break
    return groups, votes[species, groups] / len(splits)


def _louvain(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The Louvain method on a matrix. networkx takes too long to split every draw of a dense graph.

    `gains[j, k]` is what modularity gains by having j and k together. Nodes move to their best
    group until none can, and each group then becomes a node.
    """
    degrees = weights.sum(axis=1)
    gains = weights - np.outer(degrees, degrees / (degrees.sum() or 1))
    groups = np.arange(len(weights))
    while True:
        np.fill_diagonal(gains, 0)
        own, moved = np.arange(len(gains)), True
        while moved:
            moved = False
            for node in rng.permutation(len(gains)):
                worth = np.bincount(own, gains[node], len(gains))
                if worth[best := worth.argmax()] > worth[own[node]] + 1e-9:
                    own[node], moved = best, True
        kept, own = np.unique(own, return_inverse=True)
        if len(kept) == len(gains):
            return groups
        members = sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own)))))
        gains, groups = members @ (members @ gains).T, own[groups]


def _by_size(groups: np.ndarray) -> np.ndarray:
    """Number groups from 1, the largest first. A group of one gets 0."""
    _, first, own, sizes = np.unique(
        groups, return_index=True, return_inverse=True, return_counts=True
    )
    ranks = np.argsort(np.lexsort((first, -sizes))) + 1
    return np.where(sizes > 1, ranks, 0)[own]
