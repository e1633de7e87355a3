"""A tree's independent contrasts (Felsenstein 1985), which keep its cost near linear in species.

Species j's value, times the root of its depth, is Brownian motion along the branches (scaled by
the signal) plus its own noise. Sister lineages are merged from the tips down. Each merge gives one
contrast, which is kept in the right lineage's slot, and leaves their weighted mean in the left
one's. A block's last merge is with the root, whose slot p holds 0 with no variance.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.elementwise import log
from jsdm.numerics.compiler.kernels import inner
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, padded, store
from jsdm.sampler.arrays import Hierarchy
from jsdm.sampler.problem import Kinship, Problem

LEFT, RIGHT = range(2)


@dataclass(frozen=True, eq=False)
class Merges(ArrayGroup):
    """The p merges, in an order that goes from the tips to the root."""

    slots: np.ndarray  #: (p, 2) left and right
    lengths: np.ndarray  #: (p, 2) of the branches that lead to them
    depth: np.ndarray  #: (p + 1,) of each tip, and 0 for the root
    path: np.ndarray  #: (entries, 2) a merge that a species goes through, and on which side
    variances: np.ndarray  #: (p, 2) room for those of the two lineages
    lineage: np.ndarray  #: (c + 1, (p + 1) lanes) room for each slot's values, and its variance


def make_merges(problem: Problem) -> tuple[Merges, np.ndarray, np.ndarray]:
    """The merges, with `Hierarchy.start` and `Hierarchy.contrast`."""
    if "merges" not in problem.cache:
        problem.cache["merges"] = _lay_out(problem.kinship, len(problem.y))
    slots, lengths, depth, path, start = problem.cache["merges"]
    rows = 1 if problem.kinship is None else (problem.w.shape[1] + 1)
    lineage = padded(rows, len(depth) * (1 if problem.kinship is None else WIDTH))
    merges = Merges(slots, lengths, depth, path, np.zeros(lengths.shape), lineage)
    return merges, start, slots[path[:, 0], RIGHT]


def _lay_out(kinship: Kinship | None, p: int) -> tuple[np.ndarray, ...]:
    depth = np.zeros(p) if kinship is None else kinship.depths[kinship.tips]
    # A species at the root shares no history, so it hangs from there on a branch of its own.
    merges = [(p, int(j), 0.0, 1.0) for j in np.flatnonzero(depth == 0)]
    if kinship is not None:
        for block in np.unique(kinship.blocks[depth > 0]):
            merges += _merge_block(kinship, np.flatnonzero((kinship.blocks == block) & (depth > 0)))
    table = np.array(merges)
    slots, held = table[:, :2].astype(np.int64), [[j] for j in range(p)]
    paths: list[list[tuple[int, int]]] = [[] for _ in range(p)]
    for merge, (left, right) in enumerate(slots):
        for j in held[right]:
            paths[j].append((merge, RIGHT))
        if left < p:
            for j in held[left]:
                paths[j].append((merge, LEFT))
            held[left] += held[right]
    start = np.cumsum([0, *map(len, paths)])
    path = np.array([step for steps in paths for step in steps])
    return slots, table[:, 2:].copy(), np.append(np.where(depth > 0, depth, 1.0), 0.0), path, start


def _merge_block(kinship: Kinship, columns: np.ndarray) -> list[tuple[int, int, float, float]]:
    """A node with many children merges them in pairs, which keeps the paths short."""
    merges = []
    waiting = {int(kinship.tips[j]): [(j, kinship.depths[kinship.tips[j]])] for j in columns}
    for node in range(len(kinship.parents) - 1, -1, -1):
        lineages, here = deque(waiting.pop(node, [])), kinship.depths[node]
        while len(lineages) > 1:
            (left, first), (right, second) = lineages.popleft(), lineages.popleft()
            merges.append((left, right, first - here, second - here))
            lineages.append((left, here))
        waiting.setdefault(int(kinship.parents[node]), []).extend(lineages)
    ((last, depth),) = waiting[-1]
    return [*merges, (len(kinship.tips), last, 0.0, depth)]


@inner
def set_basis(hierarchy: Hierarchy, merges: Merges, signals: np.ndarray) -> None:
    """Each species' coefficients in its contrasts, for the signal of each group."""
    p, own, both = len(merges.slots), merges.lineage[len(merges.lineage) - 1], merges.variances
    for j in range(p):
        own[j] = (1 - signals[hierarchy.group[j]]) * merges.depth[j]
    own[p] = 0.0
    for merge in range(p):
        signal = signals[hierarchy.group[merges.slots[merge, RIGHT]]]
        for side in range(2):
            both[merge, side] = (
                own[merges.slots[merge, side]] + signal * merges.lengths[merge, side]
            )
        left, right = both[merge, LEFT], both[merge, RIGHT]
        own[merges.slots[merge, LEFT]] = left * right / (left + right)
    for j in range(p):
        share = math.sqrt(merges.depth[j])
        for entry in range(hierarchy.start[j], hierarchy.start[j + 1]):
            merge, side = merges.path[entry, 0], merges.path[entry, 1]
            whole = both[merge, LEFT] + both[merge, RIGHT]
            hierarchy.basis[entry] = (share if side == RIGHT else -share) / math.sqrt(whole)
            share *= both[merge, 1 - side] / whole


@inner
def add_log_densities(
    hierarchy: Hierarchy,
    merges: Merges,
    group: int,
    white: np.ndarray,
    signals: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the log-density of a group's rows under each of the padded `signals`, a lane at a time.

    `white` is (c, p), with the columns' covariance V taken out.
    """
    p, c, held = len(merges.slots), len(hierarchy.deviation), merges.lineage
    for k in range(0, len(signals), WIDTH):
        signal, summed = load(signals, k), lanes(0.0)
        for j in range(p + 1):
            store(held, (c, j * WIDTH), (1 - signal) * merges.depth[j])
            for term in range(c):
                value = white[term, j] * math.sqrt(merges.depth[j]) if j < p else 0.0
                store(held, (term, j * WIDTH), lanes(value))
        for merge in range(p):
            if hierarchy.group[merges.slots[merge, RIGHT]] != group:
                continue
            a, b = merges.slots[merge, LEFT] * WIDTH, merges.slots[merge, RIGHT] * WIDTH
            left = load(held, (c, a)) + signal * merges.lengths[merge, LEFT]
            right = load(held, (c, b)) + signal * merges.lengths[merge, RIGHT]
            inverse = 1 / (left + right)
            summed += c * log(inverse)
            store(held, (c, a), left * right * inverse)
            for term in range(c):
                gap = load(held, (term, b)) - load(held, (term, a))
                summed -= inverse * gap * gap
                store(held, (term, a), load(held, (term, a)) + left * inverse * gap)
        store(out, k, load(out, k) + 0.5 * summed)
