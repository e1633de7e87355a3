"""The area that a community's sites cover, and whether new sites could belong to it."""

import numpy as np
import pandas as pd

from jsdm.common.wording import counted, source_of
from jsdm.community.community import Community
from jsdm.community.coordinates import embed, places_in

_METRES = 1000


class Survey:
    """The box around the fitted sites. Its diagonal is the survey's width."""

    def __init__(self, community: Community) -> None:
        assert community.coordinates is not None
        self._community = community
        points, self._radius = embed(community.coordinates.to_numpy(float), community.crs)
        self._low, self._high = points.min(axis=0), points.max(axis=0)
        self._width = float(np.linalg.norm(self._high - self._low)) or np.inf

    def is_far(self, table: pd.DataFrame) -> np.ndarray:
        """Mark the rows that lie more than the survey's width outside it."""
        return self._widths_away(self._points(table)) > 1

    def doubts(self, table: pd.DataFrame) -> list[str]:
        """Point out new coordinates that seem to be in other units, or in another system."""
        points, source = self._points(table), source_of(table, "sites")
        away = self._widths_away(points)
        if (far := away > 1).any():
            return [
                f"The coordinates of {counted(int(far.sum()), 'site')} in {source} lie far outside "
                f"the survey, by up to {away[far].max():,.0f} times its width. Space adds next to "
                "nothing there. Check that they have the units, order and CRS of the fitted ones."
            ]
        points = _METRES * points[~np.isnan(away)]
        if self._radius or len(points) < 2 or self._widths_away(points).max() > 0.2:
            return []
        if np.linalg.norm(np.ptp(points, axis=0)) < self._width / 10:
            return []
        return [
            f"The sites in {source} lie in one tiny corner of the survey, and would span it at "
            f"{_METRES:,} times the size. Check that their coordinates have the fitted units."
        ]

    def _points(self, table: pd.DataFrame) -> np.ndarray:
        xy = places_in(table, self._community)
        if xy is None:
            return np.full((len(table), len(self._low)), np.nan)
        return embed(xy, self._community.crs)[0]

    def _widths_away(self, points: np.ndarray) -> np.ndarray:
        outside = points - points.clip(self._low, self._high)
        return np.asarray(np.linalg.norm(outside, axis=1) / self._width)
