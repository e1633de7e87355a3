"""Small maps side by side, of values at points or on a grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from pyproj import CRS
from scipy import ndimage
from scipy.spatial import KDTree

from jsdm.community.coordinates import is_geographic
from jsdm.plots import style
from jsdm.plots.canvas import MARGIN, PAGE_WIDTH, Canvas, text_width

_CELLS = 16_000
_GAP = 0.12
_HEAD = 0.36
_LEFT = 0.45


@dataclass(frozen=True, eq=False)
class Sheet:
    """The extent that some maps share, and where each stands on the page."""

    low: np.ndarray
    high: np.ndarray
    stretch: float
    crs: str | None
    count: int
    paired: bool = False

    @classmethod
    def around(cls, xy: np.ndarray, crs: str | None, count: int, paired: bool = False) -> "Sheet":
        """An extent a little beyond the points, widened if they lie in a narrow strip."""
        geographic = is_geographic(crs)
        centre = (xy.min(axis=0) + xy.max(axis=0)) / 2
        stretch = 1 / max(math.cos(math.radians(centre[1])), 0.1) if geographic else 1.0
        span = np.ptp(xy, axis=0) * (1, stretch)
        span = np.maximum(span + 0.1 * (span.max() or 1), span.max() / 3) / (1, stretch)
        return cls(centre - span / 2, centre + span / 2, stretch, crs, count, paired)

    @property
    def shape(self) -> float:
        """A map's height over its width."""
        across, up = self.high - self.low
        return float(self.stretch * up / across)

    @property
    def columns(self) -> int:
        """How many maps stand in a row. Those that are `paired` stay side by side."""
        if self.paired:
            return 4 if self.shape > 0.7 and self.count > 2 else 2
        most = 4 if self.shape > 1.3 else 3 if self.shape > 0.7 else 2
        return math.ceil(self.count / math.ceil(self.count / most))

    @property
    def panel_size(self) -> tuple[float, float]:
        """A map's width and height in inches."""
        room = (PAGE_WIDTH - 2 * MARGIN - _LEFT + _GAP) / self.columns - _GAP
        width = min(room, 4.2, 4.2 / self.shape)
        return width, width * self.shape

    @property
    def size(self) -> tuple[float, float]:
        """The width and height of the whole figure."""
        width, height = self.panel_size
        across = 2 * MARGIN + _LEFT + self.columns * (width + _GAP) - _GAP
        return max(across, 4.8 if self.paired else 2.8), MARGIN + math.ceil(
            self.count / self.columns
        ) * (height + _HEAD) + 0.85

    def panel(self, canvas: Canvas, number: int, title: str, subtitle: str = "") -> Axes:
        """The axes of one map. Only the outer ones have coordinates written along them."""
        row, column = divmod(number, self.columns)
        width, height = self.panel_size
        left = MARGIN + _LEFT + column * (width + _GAP)
        top = MARGIN + _HEAD + row * (height + _HEAD)
        ax = canvas.panel(left, top, width, height)
        ax.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]))
        unit = 1000 if in_metres(self.crs) and (self.high - self.low).max() > 10_000 else 1
        ax.set_xticks(unit * np.array(_inner_ticks(self.low[0] / unit, self.high[0] / unit, width)))
        ax.yaxis.set_major_locator(style.few_ticks(3 if height < 2 else 6))
        ax.ticklabel_format(style="plain", useOffset=False)
        if is_geographic(self.crs):
            ax.xaxis.set_major_formatter(lambda x, _: f"{(x + 180) % 360 - 180:g}°")
            ax.yaxis.set_major_formatter(lambda y, _: f"{y:g}°")
        elif unit > 1:
            ax.xaxis.set_major_formatter(lambda x, _: f"{x / unit:g}")
            ax.yaxis.set_major_formatter(lambda y, _: f"{y / unit:g} km")
        ax.tick_params(labelleft=column == 0, labelbottom=number + self.columns >= self.count)
        ax.tick_params(labelsize=5.5 * canvas.scale, labelcolor=style.MUTED)
        room = width + _GAP / 2
        size = min(style.TEXT, room / text_width(title or " ", 1))
        canvas.write(left, top - (0.28 if subtitle else 0.17), title, size)
        size = min(6, room / text_width(subtitle or " ", 1))
        canvas.write(left, top - 0.14, subtitle, size, color=style.MUTED)
        return ax

    def key(self, canvas: Canvas, colours: ScalarMappable, label: str, shift: float = 0) -> None:
        """Add a colour bar below the maps, `shift` inches from the middle."""
        width, height = self.size
        canvas.colour_key(colours, (width + _LEFT) / 2 - 0.9 + shift, height - 0.52, 1.8, label)

    def dots(
        self,
        canvas: Canvas,
        ax: Axes,
        xy: np.ndarray,
        values: np.ndarray,
        colours: ScalarMappable,
        *,
        small: bool = False,
    ) -> None:
        """Draw a dot for each place, sized to their number."""
        width, height = self.panel_size
        crowded = len(xy) > 2000
        room = (85 if crowded else 28) * math.sqrt(width * height / len(xy))
        area = (np.clip(room, 0.5, 7) * canvas.scale) ** 2 / (3 if small else 1)
        edge = 0 if crowded else 0.3 * canvas.scale
        fills = colours.to_rgba(np.ma.masked_invalid(values))
        ax.scatter(
            xy[:, 0],
            xy[:, 1],
            s=area,
            c=fills,
            ec=style.MUTED,
            lw=edge,
            rasterized=crowded,
            zorder=2,
        )

    def ground(self, xy: np.ndarray, outline: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """The centres of a grid over the extent, and which lie in a shape or among the points."""
        across = round(math.sqrt(_CELLS / self.shape))
        counts = (across, round(across * self.shape))
        axes = [
            low + (np.arange(count) + 0.5) * (high - low) / count
            for low, high, count in zip(self.low, self.high, counts, strict=True)
        ]
        centres = np.stack(np.meshgrid(*axes), axis=-1)
        if outline is not None:
            inside = shapely.contains_xy(outline, *self.wrapped(centres.reshape(-1, 2)).T)
            return centres, inside.reshape(centres.shape[:2])
        places = np.unique(xy, axis=0) * (1, self.stretch)
        tree, span = KDTree(places), ((self.high - self.low) * (1, self.stretch)).max()
        spacing = np.quantile(tree.query(places, k=2)[0][:, 1].clip(max=span), 0.9)
        distance = tree.query(centres * (1, self.stretch))[0]
        # Reach well out from the points and draw back again, which closes the gaps between them.
        reach, cell = max(spacing, 0.007 * span), (self.high - self.low)[0] / across
        depth = ndimage.distance_transform_edt(np.pad(distance <= 3 * reach, 1, mode="edge"))
        return centres, (distance <= reach) | (depth[1:-1, 1:-1] * cell > 2 * reach)

    def wrapped(self, xy: np.ndarray) -> np.ndarray:
        """Points of the sheet as valid coordinates."""
        if not is_geographic(self.crs):
            return xy
        return np.column_stack([(xy[:, 0] + 180) % 360 - 180, xy[:, 1].clip(-90, 90)])

    def land(self, ax: Axes, centres: np.ndarray, inside: np.ndarray) -> None:
        """Shade the ground, with its edge smoothed."""
        smooth = ndimage.gaussian_filter(inside.astype(float), 0.8)
        ax.contourf(*centres.transpose(2, 0, 1), smooth, [0.5, 2], colors=["#e2e2e2"], zorder=0)

    def surface(self, ax: Axes, values: np.ndarray, colours: ScalarMappable) -> None:
        """Colour a grid that covers the extent. NaN stays blank."""
        extent = (self.low[0], self.high[0], self.low[1], self.high[1])
        options = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        ax.imshow(values, colours.cmap, colours.norm, extent=extent, **options)  # type: ignore[arg-type]


def _inner_ticks(low: float, high: float, width: float) -> list[float]:
    """Round values whose labels stay within a map's width, and so clear of its neighbour's."""
    label = text_width(f"{max(abs(low), abs(high)):.0f}.0", 5.5)
    inset = (high - low) * max(label - _GAP, 0) / 2 / width
    ticks = style.few_ticks(int(np.clip(width / label / 1.2, 2, 5))).tick_values(low, high)
    return [tick for tick in ticks if low + inset <= tick <= high - inset]


def in_metres(crs: str | None) -> bool:
    """Whether a reference system is known to count in metres."""
    return crs is not None and CRS(crs).axis_info[0].unit_name == "metre"


def distance_unit(crs: str | None) -> tuple[float, str]:
    """What to divide a spatial range by, and the name of the unit that it is then in, if known."""
    return (1000, "km") if in_metres(crs) else (1, "km" if is_geographic(crs) else "")


def unwrapped(xy: np.ndarray, crs: str | None) -> np.ndarray:
    """Shift longitudes by whole turns, so that a survey across the date line stays in one piece."""
    if not is_geographic(crs):
        return xy
    longitudes = np.unique(xy[:, 0] % 360)
    west = longitudes[
        (np.argmax(np.diff(longitudes, append=longitudes[0] + 360)) + 1) % len(longitudes)
    ]
    shifted = np.where(xy[:, 0] % 360 < west, 360, 0) + xy[:, 0] % 360 - 360 * (west > 180)
    return np.column_stack([shifted, xy[:, 1]])


def by_place(xy: np.ndarray, values: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """The distinct places, and the mean of the rows at each."""
    places, index = np.unique(xy, axis=0, return_inverse=True)
    return places, values.groupby(index.ravel()).mean()


def signed_colours(values: np.ndarray) -> ScalarMappable:
    """A colour scale about zero for these values."""
    limit = style.signed_limit(values)
    colours = ScalarMappable(Normalize(-limit, limit), style.SIGNED)
    colours.set_array(np.ma.masked_invalid(values))
    return colours
