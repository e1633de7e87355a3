"""A page measured in inches, on which a figure lays out its panels.

Figures here grow with the number of species and the length of their names, so each works out its
own geometry. That is also several times as fast as matplotlib's automatic layouts.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, Literal, cast

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import offset_copy

from jsdm.plots import style
from jsdm.plots.labels import borrowed_fonts, short

MARGIN = 0.12
PAGE_WIDTH = 7.0
"""The full width of a journal's page, in inches."""

_LONGEST_TITLE = 80
_SIDES: dict[str, tuple[tuple[int, int], dict[str, Any]]] = {
    "left": ((-1, 0), {"ha": "right", "va": "center_baseline"}),
    "right": ((1, 0), {"ha": "left", "va": "center_baseline"}),
    "bottom": ((0, -1), {"ha": "center", "va": "top", "rotation": 90}),
}
_detached: ContextVar[bool] = ContextVar("detached", default=False)


@contextmanager
def detached() -> Iterator[None]:
    """Keep the figures made inside out of pyplot, so that none is shown or left open."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


@lru_cache(maxsize=4096)
def _advance(character: str) -> float:
    """Width of a character in inches, for text of one point."""
    measure = text_to_path.get_text_width_height_descent
    font = FontProperties(size=100)
    font.set_family([*font.get_family(), *borrowed_fonts])
    framed, frame = (measure(text, font, ismath=False)[0] for text in (f"|{character}|", "||"))
    return (framed - frame) / 100 / 72


def text_width(text: object, size: float) -> float:
    """Width in inches of one label set at `size` points."""
    return size * max(sum(map(_advance, line)) for line in str(text).split("\n"))


def widest(labels: Iterable[object], size: float) -> float:
    """Width in inches of the longest label."""
    return max((text_width(label, size) for label in labels), default=0.0)


class Canvas:
    """A rectangle of known size: a new figure, or the place of the user's axes.

    Positions are in inches from the top left corner. In the user's axes the whole drawing is scaled
    to fit, text included, and those axes become its first panel.
    """

    def __init__(self, width: float, height: float, ax: Axes | None = None) -> None:
        self.width, self.height = width, height
        self._unused = ax
        if ax is None:
            self._parent: Any = _new_figure(width, height)
            self._frame = (0.0, 0.0, 1.0, 1.0)
            self.scale = 1.0
        else:
            self._parent = ax.figure
            self._frame, self.scale = _fit_inside(ax, width, height)

    @property
    def figure(self) -> Figure:
        """The whole figure that holds the drawing."""
        return cast(Figure, self._parent.figure)

    def locate(self, left: float, top: float) -> tuple[float, float]:
        """Turn a position in inches into fractions of the figure."""
        x, y, width, height = self._frame
        return x + width * left / self.width, y + height * (1 - top / self.height)

    def panel(self, left: float, top: float, width: float, height: float) -> Axes:
        """Add axes with a light frame."""
        x, y = self.locate(left, top + height)
        right, upper = self.locate(left + width, top)
        box = (x, y, right - x, upper - y)
        ax, self._unused = self._unused, None
        if ax is None:
            ax = cast(Axes, self._parent.add_axes(box))
        else:
            ax.set_position(box)
        ax.spines[:].set(linewidth=0.5 * self.scale, color=style.MUTED)
        ax.tick_params(
            labelsize=style.SMALL * self.scale,
            length=2 * self.scale,
            width=0.5 * self.scale,
            pad=2 * self.scale,
            color=style.MUTED,
        )
        return ax

    def chart(self, left: float, top: float, width: float, height: float) -> Axes:
        """Add axes with a line on the left and at the bottom only."""
        ax = self.panel(left, top, width, height)
        ax.spines[["top", "right"]].set_visible(False)
        return ax

    def write(self, left: float, top: float, text: str, size: float, **options: Any) -> None:
        """Put text on the page, by its top left corner unless told otherwise."""
        options = {"va": "top", **options}
        self._parent.text(*self.locate(left, top), text, fontsize=size * self.scale, **options)

    def title(self, ax: Axes, text: str, size: float = style.TITLE) -> None:
        """Head a panel."""
        ax.set_title(
            short(text, _LONGEST_TITLE), fontsize=size * self.scale, y=1.0, pad=4 * self.scale
        )

    def label_axes(self, ax: Axes, x: str = "", y: str = "") -> None:
        """Name the two axes of a panel."""
        ax.set_xlabel(short(x), fontsize=style.TEXT * self.scale, labelpad=3 * self.scale)
        ax.set_ylabel(short(y), fontsize=style.TEXT * self.scale, labelpad=3 * self.scale)

    def name_cells(
        self,
        ax: Axes,
        side: Literal["left", "right", "bottom"],
        names: Iterable[tuple[int, str]],
        size: float,
        **options: Any,
    ) -> None:
        """Write names beside numbered rows or columns. Plain text is far cheaper than ticks."""
        direction, alignment = _SIDES[side]
        edge = ax.get_xaxis_transform() if side == "bottom" else ax.get_yaxis_transform()
        across, up = 2.5 * self.scale * np.array(direction)
        shifted = offset_copy(edge, self.figure, across, up, units="points")
        for cell, name in names:
            x, y = (cell + 0.5, 0.0) if side == "bottom" else (float(side == "right"), cell + 0.5)
            ax.text(x, y, name, transform=shifted, size=size * self.scale, **alignment, **options)

    def colour_key(
        self, colours: ScalarMappable, left: float, top: float, width: float, label: str
    ) -> None:
        """Add a horizontal colour bar, pointed at an end that some values pass."""
        ax = self.panel(left, top, width, 0.08)
        bar = self._parent.colorbar(
            colours, cax=ax, orientation="horizontal", extend=_passed_ends(colours)
        )
        bar.outline.set(linewidth=0.4 * self.scale, edgecolor=style.MUTED)
        bar.locator = style.few_ticks(4 if width > 1.2 else 2)
        bar.set_label(short(label), fontsize=style.SMALL * self.scale, labelpad=2 * self.scale)

    def legend(
        self, entries: Sequence[tuple[Artist, str]], left: float, top: float, **options: Any
    ) -> None:
        """Add a legend by its top left corner."""
        self._parent.legend(
            [handle for handle, _ in entries],
            [label for _, label in entries],
            loc="upper left",
            bbox_to_anchor=self.locate(left, top),
            alignment="left",
            **options,
        )


@contextmanager
def drawing(width: float, height: float, ax: Axes | None = None) -> Iterator[Canvas]:
    """Open a canvas, with the shared style in force while it is drawn on."""
    canvas = Canvas(width, height, ax)
    with matplotlib.rc_context(style.settings(canvas.scale)):
        yield canvas
    for text in canvas.figure.findobj(Text) if borrowed_fonts else ():
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *borrowed_fonts])))


def nothing_to_show(reason: str, ax: Axes | None = None) -> Figure:
    """A figure that says why it is empty."""
    width = text_width(reason, style.TITLE) + 0.6
    with drawing(width, 0.7, ax) as canvas:
        panel = canvas.panel(0, 0, width, 0.7)
        panel.text(0.5, 0.5, reason, ha="center", va="center", size=style.TITLE * canvas.scale)
        panel.set_axis_off()
    return canvas.figure


def legend_shape(labels: Sequence[str], width: float) -> tuple[int, float]:
    """How many columns of a legend fit in `width` inches, and how tall it then is."""
    columns = int(np.clip(width // (widest(labels, style.SMALL) + 0.36), 1, max(len(labels), 1)))
    return columns, 0.145 * -(-len(labels) // columns) + 0.05


def _new_figure(width: float, height: float) -> Figure:
    options: dict[str, Any] = {"figsize": (width, height), "layout": "none", "facecolor": "white"}
    if _detached.get():
        return Figure(**options)
    from matplotlib import pyplot  # choosing a backend is slow, and often needless

    return pyplot.figure(**options)


def _fit_inside(
    ax: Axes, width: float, height: float
) -> tuple[tuple[float, float, float, float], float]:
    """The largest centred part of the axes' place that has the drawing's shape, and its scale."""
    box = ax.get_position(original=True)
    room = np.array(ax.figure.bbox.size) * box.size / ax.figure.dpi
    scale = float(min(room / (width, height)))
    across, up = scale * np.array([width, height]) * box.size / room
    return (box.x0 + (box.width - across) / 2, box.y0 + (box.height - up) / 2, across, up), scale


def _passed_ends(colours: ScalarMappable) -> Literal["neither", "both", "min", "max"]:
    values, (low, high) = colours.get_array(), colours.get_clim()
    if values is None or not np.ma.count(values):
        return "neither"
    if values.min() < low:
        return "both" if values.max() > high else "min"
    return "max" if values.max() > high else "neither"
