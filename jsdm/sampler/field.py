"""A level's units, and the prior of one factor over them.

Every level is a nearest-neighbour Gaussian process (Datta et al. 2016): in a fixed order, a unit's
value is a weighted sum of its neighbours' among the earlier units, plus an independent innovation.
With all earlier units as neighbours the process is exact, and with a range of 0 units are
independent. A level may multiply each row's value by a number of the row's own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import csc_array, eye_array, hstack

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.kernels import inline, inner
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, padded, round_up, store, total
from jsdm.numerics.geometry import Metric, Search, correlation
from jsdm.numerics.linear import fill
from jsdm.numerics.products import row_dot
from jsdm.sampler.problem import LevelProblem

#: A trace of independent variance, which keeps units that almost coincide from being singular.
_NUGGET = 1e-8
_CHUNK = 2048
_GRIDS = 32
#: It stands for a multiplier of 0, so that a unit's value can be read back from any of its rows.
_TINY = 1e-100
#: A cluster moves as one if its parts' prior precisions add up to this many times its own.
_CLUSTER_GAIN = 3.0


@dataclass(frozen=True, eq=False)
class Field(ArrayGroup):
    """For m units, numbered in the process's order, and G ranges.

    The lower triangular R turns values into standardised innovations. It is held by columns: a
    sparse one lists its rows, and one of an exact process is whole lanes down to the last row.
    Near units hold each other in place, so B clusters of them also move as one. The sum of each
    one's columns follows R's own.
    """

    unit: np.ndarray  #: (n,)
    by: np.ndarray  #: (n,) the multipliers
    row: np.ndarray  #: (m,) the row of each unit that has the largest
    by_row: bool  #: whether a factor's values are those of the rows themselves
    stride: int  #: from a range to the next but one; in space and time, to the next in space
    exact: bool
    start: np.ndarray  #: (m + B + 1,) where each column's entries start
    child: np.ndarray  #: (entries,) their rows, unless the process is exact
    entries: np.ndarray  #: (G, entries)
    scale: np.ndarray  #: (G, m) R's diagonal: one over the innovations' standard deviations
    precision: np.ndarray  #: (G, m + B) of each unit or cluster given all others
    by_cluster: np.ndarray  #: (m,) the units, in an order that keeps each cluster together
    clusters: np.ndarray  #: (B, 2) where each starts and stops in that order
    log_scale: np.ndarray  #: (G,) the log-determinant of R
    log_prior: np.ndarray  #: (G,)
    unit_terms: np.ndarray  #: (c, n) the common terms' means within units, as a factor would be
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
    mapped = None if level.points is None else level.metric.mapped(level.points)
    order = np.arange(m) if mapped is None else _order(mapped)
    unit = np.argsort(order)[level.unit]
    by = (
        np.ones(len(unit)) if level.by is None else np.where(abs(level.by) > _TINY, level.by, _TINY)
    )
    largest_first = np.argsort(-abs(by), kind="stable")
    row = largest_first[np.unique(unit[largest_first], return_index=True)[1]]
    weights, scale = np.zeros((len(level.ranges), m, count)), np.ones((len(level.ranges), m))
    neighbours = np.zeros((m, count), np.int64)
    if level.points is not None and count:
        solve = _fill_exact if count == m - 1 else _fill_nearest
        solve(level.points[order], level, neighbours, weights, scale)
    exact = count == m - 1 > 0
    sums = np.column_stack([np.bincount(unit, by * term) for term in w.T])
    means = sums / np.bincount(unit, by * by).clip(min=1)[:, None]
    unit_terms, within = padded(2, *w.T.shape)
    unit_terms[:, : len(w)] = by * means[unit].T
    within[:, : len(w)] = w.T - unit_terms[:, : len(w)]
    by_cluster, clusters = np.arange(m), np.empty((0, 2), np.int64)
    if mapped is not None and count:
        longest = _root(neighbours, weights[-1], scale[-1])
        by_cluster, clusters = _clusters(mapped[order], longest)
    white, entries, precision = padded(len(scale), w.shape[1], m), [], []
    moves = hstack([eye_array(m), _members(by_cluster, clusters)], format="csc")
    pattern = _root(neighbours, -np.ones(neighbours.shape), np.ones(m)) @ moves
    child, column = pattern.indices, np.repeat(np.arange(moves.shape[1]), np.diff(pattern.indptr))
    for g in range(len(scale)):
        root = _root(neighbours, weights[g], scale[g])
        white[g, :, :m], moved = (root @ means).T, root @ moves
        precision.append((moved * moved).sum(axis=0))
        start, values = (
            _whole_lanes(moved.toarray(), pattern.toarray())
            if exact
            else (pattern.indptr, np.ravel(moved[child, column]))
        )
        entries.append(values)
    return Field(
        unit=unit,
        by=by,
        row=row,
        by_row=m == len(unit) and level.by is None,
        stride=2 if level.time_ranges is None else len(np.unique(level.time_ranges[1:])),
        exact=exact,
        start=start.astype(np.int64),
        child=child[: 0 if exact else None].astype(np.uint32),
        entries=np.array(entries),
        scale=scale,
        precision=np.array(precision),
        by_cluster=by_cluster,
        clusters=clusters,
        log_scale=np.log(scale).sum(axis=1),
        log_prior=np.log(level.range_prior),
        unit_terms=unit_terms,
        within=within if np.abs(within).max() > 1e-12 else padded(0, len(w)),
        white_terms=white,
        white_gram=white @ white.transpose(0, 2, 1),
    )


def _root(neighbours: np.ndarray, weights: np.ndarray, scale: np.ndarray) -> csc_array:
    """R, for one range."""
    units = np.arange(len(scale))
    child, place = np.nonzero(np.arange(neighbours.shape[1]) < units[:, None])
    values = np.append(scale, -scale[child] * weights[child, place])
    return csc_array(
        (values, (np.append(units, child), np.append(units, neighbours[child, place])))
    )


def _whole_lanes(matrix: np.ndarray, pattern: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column from the first lane that is used: where they start, and their entries."""
    columns = padded(*matrix.T.shape)
    columns[:, : len(matrix)] = matrix.T
    kept = np.arange(columns.shape[1]) >= ((pattern != 0).argmax(axis=0) // WIDTH * WIDTH)[:, None]
    return np.append(0, np.cumsum(kept.sum(axis=1))), columns[kept]


def _members(order: np.ndarray, spans: np.ndarray) -> csc_array:
    """Units by clusters, with 1 for a member."""
    rows = np.concatenate([order[:0], *(order[start:stop] for start, stop in spans)])
    starts = np.append(0, np.cumsum(spans[:, 1] - spans[:, 0]))
    return csc_array((np.ones(len(rows)), rows, starts), (len(order), len(spans)))


def _clusters(points: np.ndarray, root: csc_array) -> tuple[np.ndarray, np.ndarray]:
    """`Field.by_cluster` and `Field.clusters`, from boxes cut at a gap near their middle."""
    order, spans, parents = np.arange(len(points)), [(0, len(points))], [-1]
    for box, (start, stop) in enumerate(spans):  # The list grows as it is read.
        if stop - start < 2:
            continue
        inside = points[order[start:stop]]
        along = inside[:, np.ptp(inside, axis=0).argmax()]
        order[start:stop], along = (
            order[start:stop][np.argsort(along, kind="stable")],
            np.sort(along),
        )
        middle, reach = (along[0] + along[-1]) / 2, (along[-1] - along[0]) / 4
        cut = start + 1 + int(np.diff(along.clip(middle - reach, middle + reach)).argmax())
        spans += [(start, cut), (cut, stop)]
        parents += [box, box]
    moved = root @ _members(order, np.array(spans))
    own, of_parts, kept = (moved * moved).sum(axis=0), np.zeros(len(spans) + 1), []
    for box in reversed(range(len(spans))):
        if worth := of_parts[box] > _CLUSTER_GAIN * own[box]:
            kept.append(spans[box])
        of_parts[parents[box]] += own[box] if worth or not of_parts[box] else of_parts[box]
    return order, np.array(kept, np.int64).reshape(-1, 2)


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
        keys = np.unique(cell[nearest_first], axis=0, return_inverse=True)[1]
        chosen = nearest_first[np.unique(keys, return_index=True)[1]]
        turn[chosen] = np.minimum(turn[chosen], fineness)
    shuffle = np.arange(len(points), dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return np.lexsort((shuffle, turn))


def _covariance(gaps: np.ndarray, reach: np.ndarray) -> np.ndarray:
    return (1 - _NUGGET) * correlation(gaps, reach) + _NUGGET * np.eye(gaps.shape[-2])


def _fill_exact(
    points: np.ndarray,
    level: LevelProblem,
    neighbours: np.ndarray,
    weights: np.ndarray,
    scale: np.ndarray,
) -> None:
    neighbours[:] = np.arange(len(points) - 1)
    gaps = level.metric.gaps(points, points)
    for g in range(1, len(scale)):
        lower = cholesky(_covariance(gaps, level.reach(g)), lower=True)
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
    _find_neighbours(points, level.metric, neighbours)
    for start in range(1, m, _CHUNK):
        units = np.arange(start, min(start + _CHUNK, m))
        group = points[np.column_stack([neighbours[units], units])]
        gaps = level.metric.gaps(group, group)
        unused = np.append(np.arange(count), -1) >= units[:, None]
        gaps[(unused[:, :, None] | unused[:, None, :]) & ~np.eye(count + 1, dtype=bool)] = np.inf
        for g in range(1, len(scale)):
            covariance = _covariance(gaps, level.reach(g))
            solved = np.linalg.solve(covariance[:, :-1, :-1], covariance[:, :-1, -1:])[..., 0]
            weights[g, units] = solved
            scale[g, units] = (1 - (solved * covariance[:, :-1, -1]).sum(axis=1)) ** -0.5


def _find_neighbours(points: np.ndarray, metric: Metric, neighbours: np.ndarray) -> None:
    """Each point's nearest among the earlier ones, searching prefixes of doubling length."""
    m, count = neighbours.shape
    neighbours[: count + 1] = np.arange(count)
    start = count + 1
    while start < m:
        stop = min(2 * start, m)
        search, waiting, asked = Search(points[:stop], metric), np.arange(start, stop), 3 * count
        while len(waiting):
            found = search.nearest(points[waiting], min(asked, stop))
            earlier = found < waiting[:, None]
            done = earlier.sum(axis=1) >= count
            first = np.argsort(~earlier[done], axis=1, kind="stable")[:, :count]
            neighbours[waiting[done]] = np.take_along_axis(found[done], first, axis=1)
            waiting, asked = waiting[~done], 2 * asked
        start = stop


@inline
def prior_slope(field: Field, g: int, white: np.ndarray, u: int) -> float:
    """The slope of the log-density in unit or cluster u, from the innovations."""
    if g == 0:
        return -white[u]
    if field.exact:
        summed, shift = lanes(0.0), round_up(len(field.row)) - field.start[u + 1]
        for entry in range(field.start[u], field.start[u + 1], WIDTH):
            summed += load(field.entries, (g, entry)) * load(white, entry + shift)
        return -total(summed)
    slope = 0.0
    for entry in range(np.uint64(field.start[u]), np.uint64(field.start[u + 1])):
        slope -= field.entries[np.uint64(g), entry] * white[field.child[entry]]
    return slope


@inline
def move_innovations(field: Field, g: int, white: np.ndarray, u: int, change: float) -> None:
    """Keep the innovations in step with a change in unit or cluster u."""
    if g == 0:
        white[u] += change
    elif field.exact:
        shift = round_up(len(field.row)) - field.start[u + 1]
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
        by_unit[u] = by_row[field.row[u]] / field.by[field.row[u]]


@inner
def scatter(field: Field, by_unit: np.ndarray, by_row: np.ndarray) -> None:
    """A factor's value for each row, with 0 in the padding."""
    for i in range(len(by_row)):
        by_row[i] = field.by[i] * by_unit[field.unit[i]] if i < len(field.unit) else 0.0


@inner
def sum_by_unit(field: Field, by_row: np.ndarray, power: int, by_unit: np.ndarray) -> None:
    """Each row counts with a power of its multiplier: 0, 1 for slopes, or 2 for curvatures."""
    for u in range(len(field.row)):
        by_unit[u] = 0.0
    for i in range(len(field.unit)):
        by = field.by[i] if power else 1.0
        by_unit[field.unit[i]] += (by * by if power == 2 else by) * by_row[i]
