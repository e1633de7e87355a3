"""Lists of species down the side of a figure: in one block, wrapped into several, or unnamed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.network import column_traits
from jsdm.common.arguments import positions
from jsdm.community.tree import Tree
from jsdm.plots import style
from jsdm.plots.canvas import Canvas, widest
from jsdm.plots.labels import short, species_names

ROWS_IN_A_BLOCK = 80
MOST_NAMED = 4 * ROWS_IN_A_BLOCK
HEADING = -1
UNKNOWN = "(not known)"


@dataclass(frozen=True, eq=False)
class Rows:
    """What each row shows: a species' position in `order` and its name, or a group's heading."""

    order: np.ndarray
    labels: Sequence[str]

    @classmethod
    def of(cls, names: pd.Index, order: np.ndarray, groups: pd.Series | None = None) -> "Rows":
        """Species in this order, under a heading wherever their group changes."""
        rows, last, shown = [], None, species_names(names)
        for position in order:
            if groups is not None and groups.iloc[position] != last:
                last = groups.iloc[position]
                rows.append((HEADING, short(last)))
            rows.append((position, shown[position]))
        return cls(np.array([position for position, _ in rows]), [label for _, label in rows])

    @property
    def named(self) -> bool:
        """Whether there is room for the species' names."""
        return len(self.order) <= MOST_NAMED

    @cached_property
    def blocks(self) -> list[range]:
        """The rows of each block."""
        total = len(self.order)
        length = math.ceil(total / math.ceil(total / ROWS_IN_A_BLOCK)) if self.named else total
        return [range(start, min(start + length, total)) for start in range(0, total, length)]

    @property
    def pitch(self) -> float:
        """The height of a row, in inches."""
        if not self.named:
            return 7.0 / len(self.order)
        return 0.09 if len(self.blocks) > 1 else float(np.clip(6.2 / len(self.order), 0.09, 0.16))

    @property
    def height(self) -> float:
        """The height of the tallest block."""
        return self.pitch * len(self.blocks[0])

    @property
    def type_size(self) -> float:
        """The size of the names, in points."""
        return min(58 * self.pitch, style.TEXT) if self.named else style.SMALL

    def name_width(self, block: range) -> float:
        """The room that a block's names need."""
        headings = [self.labels[row] for row in block if self.order[row] == HEADING]
        names = [self.labels[row] for row in block] if self.named else []
        widths = widest(names, self.type_size), 1.15 * widest(headings, self.type_size)
        return max(*widths, 0.15) + 0.06

    def take(self, values: np.ndarray, block: range) -> np.ndarray:
        """A block's rows of an array by species, with NaN beside headings."""
        order = self.order[block.start : block.stop]
        return np.where((order == HEADING)[:, None], np.nan, values[order])

    def write(self, canvas: Canvas, ax: Axes, block: range) -> None:
        """Name the rows of a panel whose y runs down from 0, a unit a row."""
        ax.set(ylim=(len(block), 0), yticks=[])
        names = list(enumerate(self.labels[block.start : block.stop]))
        is_heading = self.order[block.start : block.stop] == HEADING
        canvas.name_cells(ax, "left", compress(names, is_heading), self.type_size, weight="bold")
        if self.named:
            species = compress(names, ~is_heading)
            canvas.name_cells(ax, "left", species, self.type_size, style="italic")
        elif not is_heading.any():
            canvas.label_axes(ax, ax.get_xlabel(), f"{len(names):,} species")


def chosen_columns(result: Result, species: object) -> np.ndarray:
    """The positions of some species, or of all."""
    labels = result.model.responses.labels
    return np.arange(len(labels)) if species is None else positions("species", species, labels)


def trait_classes(result: Result, trait: str) -> pd.Series:
    """Each species' class of a trait, as an ordered Categorical. Numbers are cut into thirds."""
    traits = column_traits(result)
    values = traits.iloc[:, positions("trait", str(trait), traits.columns)[0]]
    if values.dtype.kind in "fiu" and values.nunique() > 5:
        thirds = pd.qcut(values, 3, duplicates="drop")
        ends = values.groupby(thirds, observed=True).agg(["min", "max"])
        names = {third: f"{low:.4g} to {high:.4g}" for third, low, high in ends.itertuples()}
        ranked, values = list(names.values()), thirds.astype(object).map(names)
    else:
        ranked = [str(value) for value in pd.Categorical(values).categories]
        values = values.astype(object).map(str, na_action="ignore")
    classes = list(dict.fromkeys([*ranked, UNKNOWN]))
    values = values.astype(object).fillna(UNKNOWN).astype(pd.CategoricalDtype(classes, True))
    return values.cat.remove_unused_categories()


def draw_tree(canvas: Canvas, ax: Axes, tree: Tree, rows: Rows, block: range) -> None:
    """Draw the part of the tree that lies beside a block. Clades with no row are left out."""
    heights = np.full(len(tree.parents), np.nan)
    for row, position in enumerate(rows.order):
        if 0 <= position < len(tree.tips):
            heights[tree.tips[position]] = row + 0.5
    depths, lines = tree.depths, []
    for node in reversed(range(len(heights))):
        children = [child for child in tree.children[node] if not np.isnan(heights[child])]
        if children:
            low, high = heights[children].min(), heights[children].max()
            heights[node] = (low + high) / 2
            lines.append([(depths[node], low), (depths[node], high)])
            lines += [[(depths[node], heights[c]), (depths[c], heights[c])] for c in children]
    width = (0.6 if rows.named else 0.25) * canvas.scale
    ax.add_collection(LineCollection(lines, colors=style.INK, lw=width, capstyle="projecting"))
    reach = depths.max() or 1
    ax.set(xlim=(-0.03 * reach, 1.02 * reach), ylim=(block.stop, block.start))
    ax.set_axis_off()
