"""A species by column table in colour, with a table of traits by the same columns beside it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from jsdm.community.tree import Tree
from jsdm.plots import style
from jsdm.plots.canvas import MARGIN, Canvas, drawing, text_width, widest
from jsdm.plots.species_lists import Rows, draw_tree

_GAP = 0.25
_TREE_WIDTH = 0.7
_KEY_WIDTH = 1.5
_MOST_VECTOR_CELLS = 60_000


@dataclass(frozen=True, eq=False)
class Table:
    """Values to colour, with a dot wherever `marked` holds."""

    title: str
    key: str
    values: np.ndarray
    marked: np.ndarray | None = None
    rows: Sequence[str] = ()
    least_limit: float = 0.0

    @property
    def limit(self) -> float:
        """The end of the colour scale."""
        return max(style.signed_limit(self.values), self.least_limit)


def paint(ax: Axes, values: np.ndarray, limit: float) -> ScalarMappable:
    """Colour a matrix, a unit a cell, from the top left corner."""
    rows, columns = values.shape
    norm = Normalize(-limit, limit)
    cells: ScalarMappable
    if values.size > _MOST_VECTOR_CELLS:
        extent = (0, columns, rows, 0)
        cells = ax.imshow(values, style.SIGNED, norm, extent=extent, aspect="auto")
    else:
        cells = ax.pcolormesh(values, cmap=style.SIGNED, norm=norm)
    ax.set(xlim=(0, columns), ylim=(rows, 0))
    return cells


def species_table(
    rows: Rows,
    columns: Sequence[str],
    main: Table,
    side: Table | None,
    *,
    column_title: str = "",
    footnote: str = "",
    tree: Tree | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Lay out the blocks of `main`, and `side` to their right."""
    upright = widest(columns, style.SMALL) > 0.15
    cell = float(np.clip(2.0 / len(columns) / len(rows.blocks) ** 0.6, 0.115, 0.3))
    across = cell * len(columns)
    lead = _TREE_WIDTH if tree is not None else 0.0
    lefts = MARGIN + np.cumsum([lead + rows.name_width(b) + across + _GAP for b in rows.blocks])
    lefts -= across + _GAP
    below = (widest(columns, style.SMALL) if upright else 0.1) + (0.3 if column_title else 0.16)
    right = lefts[-1] + across
    if side is not None:
        side_left = right + _GAP + 0.1 + widest(side.rows, style.SMALL)
        side_height = min(0.16, 6 / len(side.rows)) * len(side.rows)
        right = side_left + max(across, _KEY_WIDTH, text_width(side.title, style.TITLE))
    right = max(right, lefts[0] + max(_KEY_WIDTH + 0.1, text_width(main.title, style.TITLE)))
    top = MARGIN + 0.2
    key_top = top + rows.height + below
    foot = max(key_top, top + side_height + below if side is not None else 0) + 0.42
    width = max(right + 0.1, MARGIN + text_width(footnote, style.SMALL)) + MARGIN
    with drawing(width, foot + (0.12 if footnote else 0) + MARGIN, ax) as canvas:
        for left, block in zip(lefts, rows.blocks, strict=True):
            panel = canvas.panel(left, top, across, rows.pitch * len(block))
            marked = rows.take(main.marked, block) == 1 if main.marked is not None else None
            _fill(canvas, panel, rows.take(main.values, block), main.limit, marked, rows.pitch)
            _name_columns(canvas, panel, columns, upright, column_title)
            rows.write(canvas, panel, block)
            if tree is not None:
                start = left - rows.name_width(block) - lead
                branches = canvas.panel(start, top, lead, rows.pitch * len(block))
                draw_tree(canvas, branches, tree, rows, block)
        _head_and_key(canvas, main, lefts[0], key_top)
        if side is not None:
            panel = canvas.panel(side_left, top, across, side_height)
            _fill(canvas, panel, side.values, side.limit, side.marked, 0.16)
            _name_columns(canvas, panel, columns, upright, column_title)
            size = min(style.SMALL, 58 * side_height / len(side.rows))
            canvas.name_cells(panel, "left", enumerate(side.rows), size)
            _head_and_key(canvas, side, side_left, top + side_height + below)
        canvas.write(MARGIN, foot, footnote, style.SMALL, color=style.MUTED)
    return canvas.figure


def _fill(
    canvas: Canvas,
    ax: Axes,
    values: np.ndarray,
    limit: float,
    marked: np.ndarray | None,
    pitch: float,
) -> None:
    paint(ax, values, limit)
    ax.tick_params(length=0)
    ax.set_yticks([])
    for row in np.flatnonzero(np.isnan(values).all(axis=1)).tolist():
        ax.axhspan(row, row + 1, color="#e6e6e6", linewidth=0)
    ax.vlines(range(1, values.shape[1]), 0, len(values), "#e6e6e6", lw=0.3 * canvas.scale)
    if marked is not None:
        down, along = np.nonzero(marked)
        colours = np.where(np.abs(values[marked]) > 0.6 * limit, "white", style.INK)
        ax.scatter(along + 0.5, down + 0.5, (18 * pitch * canvas.scale) ** 2, colours, lw=0)


def _name_columns(
    canvas: Canvas, ax: Axes, columns: Sequence[str], upright: bool, title: str
) -> None:
    ax.set_xticks(np.arange(len(columns)) + 0.5, columns, rotation=90 if upright else 0)
    if not upright and len(columns) > 9:
        ax.tick_params(axis="x", labelsize=5.2 * canvas.scale)
    canvas.label_axes(ax, x=title)


def _head_and_key(canvas: Canvas, table: Table, left: float, key_top: float) -> None:
    canvas.write(left, MARGIN, table.title, style.TITLE)
    colours = ScalarMappable(Normalize(-table.limit, table.limit), style.SIGNED)
    colours.set_array(np.ma.masked_invalid(table.values))
    canvas.colour_key(colours, left, key_top, _KEY_WIDTH, table.key)
