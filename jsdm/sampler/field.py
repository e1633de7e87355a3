"""A level's units, and the prior of one factor over them.

Every level is a nearest-neighbour Gaussian process (Datta et al. 2016): in a fixed order, a unit's
value is a weighted sum of its neighbours' among the earlier units, plus an independent innovation.
With all earlier units as neighbours the process is exact, and with a range of 0 units are
independent.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import csc_array
from scipy.spatial import KDTree

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.kernels import inline, inner
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, padded, round_up, store, total
from jsdm.numerics.geometry import distances
from jsdm.numerics.linear import fill
from jsdm.numerics.products import row_dot
from jsdm.sampler.problem import LevelProblem

#: A trace of independent variance, which keeps units that almost coincide from being singular.
_NUGGET = 1e-8
_CHUNK = 2048
_GRIDS = 32


@dataclass(frozen=True, eq=False)
class Field(ArrayGroup):
    """For m units, numbered in the process's order, and G ranges.

    The lower triangular R turns values into standardised innovations. It is held by columns: a
    sparse one lists its rows, and one of an exact process is whole lanes down to the last row.
    """

    unit: np.ndarray  #: (n,)
    row: np.ndarray  #: (m,) one row of each unit
    exact: bool
    start: np.ndarray  #: (m + 1,) where each column's entries start
    child: np.ndarray  #: (entries,) their rows, unless the process is exact
    entries: np.ndarray  #: (G, entries)
    scale: np.ndarray  #: (G, m) R's diagonal: one over the innovations' standard deviations
    precision: np.ndarray  #: (G, m) of each unit given all others
    log_scale: np.ndarray  #: (G,) the log-determinant of R
    log_prior: np.ndarray  #: (G,)
    unit_terms: np.ndarray  #: (c, n) the site terms' means within units
    within: np.ndarray  #: (c, n) the terms less those means. No rows if that is 0
    white_terms: np.ndarray  #: (G, c, m) the means' standardised innovations
    white_gram: np.ndarray  #: (G, c, c)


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
        solve = _fill_exact if count == m - 1 else _fill_nearest
        solve(level.points[order], level, neighbours, weights, scale)
    exact = count == m - 1 > 0
    means = np.column_stack([np.bincount(unit, term) for term in w.T]) / np.bincount(unit)[:, None]
    unit_terms, within = padded(2, *w.T.shape)
    unit_terms[:, : len(w)], within[:, : len(w)] = means[unit].T, (w - means[unit]).T
    white, precision, entries = padded(len(scale), w.shape[1], m), np.empty(scale.shape), []
    for g in range(len(scale)):
        root = _root(neighbours, weights[g], scale[g])
        white[g, :, :m], precision[g] = (root @ means).T, (root * root).sum(axis=0)
        start, values = _whole_lanes(root.toarray()) if exact else (root.indptr, root.data)
        entries.append(values)
    return Field(
        unit=unit,
        row=row,
        exact=exact,
        start=start.astype(np.int64),
        child=root.indices[: 0 if exact else None].astype(np.uint32),
        entries=np.array(entries),
        scale=scale,
        precision=precision,
        log_scale=np.log(scale).sum(axis=1),
        log_prior=np.log(level.range_prior),
        unit_terms=unit_terms,
        within=within if np.abs(within).max() > 1e-12 else padded(0, len(w)),
        white_terms=white,
        white_gram=white @ white.transpose(0, 2, 1),
    )


def _root(neighbours: np.ndarray, weights: np.ndarray, scale: np.ndarray) -> csc_array:
    """R, with an entry for every link also where its weight is 0."""
    units = np.arange(len(scale))
    child, place = np.nonzero(np.arange(neighbours.shape[1]) < units[:, None])
    values = np.append(scale, -scale[child] * weights[child, place])
    return csc_array(
        (values, (np.append(units, child), np.append(units, neighbours[child, place])))
    )


def _whole_lanes(root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column from the lane of its diagonal on: where they start, and their entries."""
    columns = padded(len(root), len(root))
    columns[:, : len(root)] = root.T
    kept = np.arange(columns.shape[1]) >= (np.arange(len(root)) // WIDTH * WIDTH)[:, None]
    return np.append(0, np.cumsum(kept.sum(axis=1))), columns[kept]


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
def prior_slope(field: Field, g: int, white: np.ndarray, u: int) -> float:
    """The slope of the log-density in unit u's value, from the innovations."""
    if g == 0:
        return -white[u]
    if field.exact:
        summed, shift = lanes(0.0), u - u % WIDTH - field.start[u]
        for entry in range(field.start[u], field.start[u + 1], WIDTH):
            summed += load(field.entries, (g, entry)) * load(white, entry + shift)
        return -total(summed)
    slope = 0.0
    for entry in range(np.uint64(field.start[u]), np.uint64(field.start[u + 1])):
        slope -= field.entries[np.uint64(g), entry] * white[field.child[entry]]
    return slope


@inline
def move_innovations(field: Field, g: int, white: np.ndarray, u: int, change: float) -> None:
    """Keep the innovations in step with a change in unit u's value."""
    if g == 0:
        white[u] += change
    elif field.exact:
        shift = u - u % WIDTH - field.start[u]
        for entry in range(field.start[u], field.start[u + 1], WIDTH):
            moved = load(white, entry + shift) + change * load(field.entries, (g, entry))
            store(white, entry + shift, moved)
    else:
        for entry in range(np.uint64(field.start[u]), np.uint64(field.start[u + 1])):
            white[field.child[entry]] += change * field.entries[np.uint64(g), entry]


@inner
def whiten(field: Field, g: int, values: np.ndarray, out: np.ndarray) -> float:
    """Write the standardised innovations of values by unit, padded; return their sum of squares."""
    width = round_up(len(field.row))
    fill(out, 0.0, width)
    for u in range(len(field.row)):
        move_innovations(field, g, out, u, values[u])
    return row_dot(out[:width], out)


@inner
def colour(field: Field, g: int, values: np.ndarray) -> None:
    """The inverse of `whiten`, in place."""
    for u in range(len(field.row) if g else 0):
        value = values[u] / field.scale[g, u]
        move_innovations(field, g, values, u, -value)
        values[u] = value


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
