"""A level's units, and the prior of one factor over them.

Every level is a nearest-neighbour Gaussian process (Datta et al. 2016): in a fixed order, a unit's
value is a weighted sum of its neighbours' among the earlier units, plus an independent innovation.
With all earlier units as neighbours the process is exact, and with a range of 0 units are
independent.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.kernels import inline, inner
from jsdm.numerics.compiler.lanes import padded
from jsdm.numerics.geometry import distances
from jsdm.sampler.problem import LevelProblem

#: A trace of independent variance, which keeps units that almost coincide from being singular.
_NUGGET = 1e-8
_CHUNK = 2048
_GRIDS = 32


@dataclass(frozen=True, eq=False)
class Field(ArrayGroup):
    """For m units, numbered in the process's order, and G ranges."""

    unit: np.ndarray  #: (n,)
    row: np.ndarray  #: (m,) one row of each unit
    neighbours: np.ndarray  #: (m, k) of which the first min(unit, k) count
    weights: np.ndarray  #: (G, m, k)
    scale: np.ndarray  #: (G, m) one over the innovations' standard deviations
    log_scale: np.ndarray  #: (G,) the sum of their logs
    log_prior: np.ndarray  #: (G,)
    child_start: np.ndarray  #: (m + 1,) where each unit's part of `children` starts
    children: np.ndarray  #: (links, 2) a unit that has it as a neighbour, and in which place
    constant: np.ndarray  #: the site terms that are constant within units
    white_terms: np.ndarray  #: (G, those terms, m) their standardised innovations
    white_gram: np.ndarray  #: (G, those terms, those terms)


def make_field(level: LevelProblem, w: np.ndarray) -> Field:
    """The level's field. It is built once, and the chains share it."""
    if "field" not in level.cache:
        level.cache["field"] = _build(level, w)
    return level.cache["field"]


def _build(level: LevelProblem, w: np.ndarray) -> Field:
    m, count = int(level.unit.max()) + 1, level.neighbours if level.points is not None else 0
    order = _order(level.points) if level.points is not None else np.arange(m)
    unit = np.argsort(order)[level.unit]
    row = np.unique(unit, return_index=True)[1]
    weights, scale = np.zeros((len(level.ranges), m, count)), np.ones((len(level.ranges), m))
    neighbours = np.zeros((m, count), np.int64)
    if level.points is not None and count:
        fill = _fill_exact if count == m - 1 else _fill_nearest
        fill(level.points[order], level, neighbours, weights, scale)
    links = np.argwhere(np.arange(count) < np.arange(m)[:, None])
    parents = neighbours[links[:, 0], links[:, 1]]
    constant = np.flatnonzero((w[row][unit] == w).all(axis=0))
    terms = w[row][:, constant]
    white = padded(len(scale), len(constant), m)
    for g in range(len(scale)):
        white[g, :, :m] = (
            terms - np.einsum("uk,ukc->uc", weights[g], terms[neighbours])
        ).T * scale[g]
    return Field(
        unit=unit,
        row=row,
        neighbours=neighbours.astype(np.uint32),
        weights=weights,
        scale=scale,
        log_scale=np.log(scale).sum(axis=1),
        log_prior=np.log(level.range_prior),
        child_start=np.append(0, np.cumsum(np.bincount(parents, minlength=m))),
        children=np.ascontiguousarray(links[np.argsort(parents, kind="stable")], np.uint32),
        constant=constant,
        white_terms=white,
        white_gram=white @ white.transpose(0, 2, 1),
    )


def _order(points: np.ndarray) -> np.ndarray:
    """Along a line the process is Markov. Elsewhere it is closest to exact from coarse to fine.

    So each point's turn is that of the coarsest grid in whose cell it is nearest the centre.
    """
    if points.shape[1] == 1:
        return np.argsort(points[:, 0])
    scaled = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() * 1.001 or 1.0)
    turn = np.full(len(points), np.inf)
    for fineness in range(_GRIDS):
        within, cell = np.modf(scaled * 2 ** (fineness / 2))
        nearest_first = np.argsort(((within - 0.5) ** 2).sum(axis=1), kind="stable")
        keys = cell[nearest_first] @ 2.0 ** (_GRIDS / 2 * np.arange(points.shape[1]))
        chosen = nearest_first[np.unique(keys, return_index=True)[1]]
        turn[chosen] = np.minimum(turn[chosen], fineness)
    shuffle = np.arange(len(points), dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return np.lexsort((shuffle, turn))


def _covariance(distance: np.ndarray, reach: float) -> np.ndarray:
    return (1 - _NUGGET) * np.exp(-distance / reach) + _NUGGET * np.eye(distance.shape[-1])


def _fill_exact(
    points: np.ndarray,
    level: LevelProblem,
    neighbours: np.ndarray,
    weights: np.ndarray,
    scale: np.ndarray,
) -> None:
    neighbours[:] = np.arange(len(points) - 1)
    distance = distances(points, points, level.radius)
    for g, reach in enumerate(level.ranges[1:], 1):
        lower = cholesky(_covariance(distance, reach), lower=True)
        inverse = solve_triangular(lower, np.eye(len(points)), lower=True)
        scale[g] = np.diag(inverse)
        weights[g] = -np.tril(inverse, -1)[:, :-1] / scale[g][:, None]


def _fill_nearest(
    points: np.ndarray,
    level: LevelProblem,
    neighbours: np.ndarray,
    weights: np.ndarray,
    scale: np.ndarray,
) -> None:
    m, count = neighbours.shape
    _find_neighbours(points, neighbours)
    for start in range(1, m, _CHUNK):
        units = np.arange(start, min(start + _CHUNK, m))
        group = points[np.column_stack([neighbours[units], units])]
        distance = distances(group, group, level.radius)
        unused = np.append(np.arange(count), -1) >= units[:, None]
        distance[(unused[:, :, None] | unused[:, None, :]) & ~np.eye(count + 1, dtype=bool)] = (
            np.inf
        )
        for g, reach in enumerate(level.ranges[1:], 1):
            covariance = _covariance(distance, reach)
            solved = np.linalg.solve(covariance[:, :-1, :-1], covariance[:, :-1, -1:])[..., 0]
            weights[g, units] = solved
            scale[g, units] = (1 - (solved * covariance[:, :-1, -1]).sum(axis=1)) ** -0.5


def _find_neighbours(points: np.ndarray, neighbours: np.ndarray) -> None:
    """Each point's nearest among the earlier ones, searching prefixes of doubling length."""
    m, count = neighbours.shape
    neighbours[: count + 1] = np.arange(count)
    start = count + 1
    while start < m:
        stop = min(2 * start, m)
        tree, waiting, asked = KDTree(points[:stop]), np.arange(start, stop), 3 * count
        while len(waiting):
            found = tree.query(points[waiting], k=min(asked, stop))[1]
            earlier = found < waiting[:, None]
            done = earlier.sum(axis=1) >= count
            first = np.argsort(~earlier[done], axis=1, kind="stable")[:, :count]
            neighbours[waiting[done]] = np.take_along_axis(found[done], first, axis=1)
            waiting, asked = waiting[~done], 2 * asked
        start = stop


@inline
def _expected(field: Field, g: int, values: np.ndarray, u: int) -> float:
    count, expected = field.neighbours.shape[1], 0.0
    if u <= count:  # All earlier units, in order.
        for k in range(u):
            expected += field.weights[g, u, k] * values[k]
    else:
        for k in range(count):
            expected += field.weights[g, u, k] * values[field.neighbours[u, k]]
    return expected


@inner
def whiten(field: Field, g: int, values: np.ndarray, out: np.ndarray) -> float:
    """Write the standardised innovations of values by unit, and return their sum of squares."""
    squares = 0.0
    for u in range(len(field.row)):
        out[u] = (
            (values[u] - _expected(field, g, values, u)) * field.scale[g, u] if g else values[u]
        )
        squares += out[u] * out[u]
    return squares


@inner
def colour(field: Field, g: int, white: np.ndarray, out: np.ndarray) -> None:
    """The inverse of `whiten`. `out` may be `white`."""
    for u in range(len(field.row)):
        out[u] = _expected(field, g, out, u) + white[u] / field.scale[g, u] if g else white[u]


@inner
def gather(field: Field, by_row: np.ndarray, by_unit: np.ndarray) -> None:
    """A factor's value for each unit."""
    for u in range(len(field.row)):
        by_unit[u] = by_row[field.row[u]]


@inner
def scatter(field: Field, by_unit: np.ndarray, by_row: np.ndarray) -> None:
    """A factor's value for each row, with 0 in the padding."""
    for i in range(len(by_row)):
        by_row[i] = by_unit[field.unit[i]] if i < len(field.unit) else 0.0


@inner
def sum_by_unit(field: Field, by_row: np.ndarray, by_unit: np.ndarray) -> None:
    for u in range(len(field.row)):
        by_unit[u] = 0.0
    for i in range(len(field.unit)):
        by_unit[field.unit[i]] += by_row[i]
