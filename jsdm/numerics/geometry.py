"""How far apart places are: in the plane, on a sphere, in time as well, or by a table."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree


def along_surface(straight: np.ndarray, radius: float) -> np.ndarray:
    """Turn straight-line distances into great-circle ones. A radius of 0 means a plane."""
    if not radius:
        return straight
    return 2 * radius * np.arcsin(np.minimum(straight / (2 * radius), 1.0))


def distances(a: np.ndarray, b: np.ndarray, radius: float) -> np.ndarray:
    """From each point of `a` (..., m, d) to each of `b` (..., k, d), as (..., m, k)."""
    squares = sum((a[..., :, None, d] - b[..., None, :, d]) ** 2 for d in range(a.shape[-1]))
    return along_surface(np.sqrt(squares), radius)


@dataclass(frozen=True, eq=False)
class Metric:
    """What a level's points mean. They lie on a sphere of this `radius`, unless that is 0.

    With a `pace`, the last axis is time, which has a range of its own. When neighbours are chosen,
    a unit of time counts as that distance. With a `table` of distances, the last axis is a row of
    the table, and the others are a rough map.
    """

    radius: float = 0.0
    pace: float = 0.0
    table: np.ndarray | None = None

    def gaps(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """As `distances`, with a last axis for the distance and any lapse of time."""
        if self.table is not None:
            rows, columns = (points[..., -1].astype(np.int64) for points in (a, b))
            return self.table[rows[..., :, None], columns[..., None, :]][..., None]
        if not self.pace:
            return distances(a, b, self.radius)[..., None]
        apart = distances(a[..., :-1], b[..., :-1], self.radius)
        return np.stack([apart, distances(a[..., -1:], b[..., -1:], 0.0)], axis=-1)

    def mapped(self, points: np.ndarray) -> np.ndarray:
        """Coordinates in which near points are closely correlated."""
        if self.table is not None:
            return points[:, :-1]
        return points * np.append(np.ones(points.shape[1] - 1), self.pace) if self.pace else points


def correlation(gaps: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """The exponential correlation, with a range for each of the `Metric.gaps`."""
    return np.exp(-(gaps / reach).sum(axis=-1))


class Search:
    """Finds the nearest of some points."""

    def __init__(self, points: np.ndarray, metric: Metric) -> None:
        self.points, self.metric = points, metric
        self._tree = KDTree(metric.mapped(points)) if metric.table is None else None

    def nearest(self, targets: np.ndarray, count: int) -> np.ndarray:
        """The positions of the nearest `count` to each target, the nearest first."""
        if self._tree is None:
            apart = self.metric.gaps(targets, self.points)[..., 0]
            return np.argsort(apart, axis=1, kind="stable")[:, :count]
        return self._tree.query(self.metric.mapped(targets), k=list(range(1, count + 1)))[1]
