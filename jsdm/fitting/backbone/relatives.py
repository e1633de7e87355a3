"""What a species' relatives say of its responses, in time linear in the size of the tree."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from jsdm.community.tree import Tree

#: A branch of no length is given this share of the tree's depth.
_SHORTEST = 1e-8


def from_relatives(tree: Tree, known: np.ndarray, values: np.ndarray, signal: float) -> np.ndarray:
    """The mean of the other species' values, given those of the species in the mask `known`.

    Values have mean 0 and correlation `signal * tree.correlation() + (1 - signal) * I`. Times the
    root of its depth, a tip's value is Brownian motion plus noise. The precision of that motion
    over all nodes links only parents and children, so solving from the tips down fills nothing in.
    """
    count, depth = len(tree.parents), tree.depths[tree.tips]
    depth = np.where(depth > 0, depth, 1.0)
    nodes = np.arange(1, count)
    ends = np.tile(nodes - 1, 2), np.append(nodes, tree.parents[1:])
    steps = sparse.csc_array((np.repeat([1.0, -1.0], count - 1), ends), (count - 1, count))
    lengths = signal * np.maximum(tree.lengths[1:], _SHORTEST * depth.max())
    seen, pull = np.zeros(count), np.zeros((count, values.shape[1]))
    seen[tree.tips[known]] = 1 / ((1 - signal) * depth[known])
    pull[tree.tips[known]] = values / ((1 - signal) * np.sqrt(depth[known]))[:, None]
    precision = steps.T @ sparse.diags_array(1 / lengths) @ steps + sparse.diags_array(seen)
    tips_first = nodes[::-1]  # The root stays at 0.
    solver = splu(
        sparse.csc_array(precision)[tips_first][:, tips_first], "NATURAL", diag_pivot_thresh=0.0
    )
    motion = np.zeros(pull.shape)
    motion[tips_first] = solver.solve(pull[tips_first])
    return motion[tree.tips[~known]] / np.sqrt(depth[~known])[:, None]
