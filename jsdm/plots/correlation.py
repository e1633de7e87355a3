"""The matrix of correlations, with similar species side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import estimate, support
from jsdm.common.arguments import check_share
from jsdm.plots import style
from jsdm.plots.canvas import MARGIN, Canvas, drawing, widest
from jsdm.plots.heatmaps import paint
from jsdm.plots.labels import short, species_names
from jsdm.plots.species_lists import chosen_columns

_NAMED_ON_BOTH_AXES = 80
_NAMED_ON_ALTERNATE_SIDES = 240


def correlation(
    result: Result,
    ax: Axes | None = None,
    *,
    kind: str = "residual",
    level: str | None = None,
    min_support: float = 0.0,
    species: object = None,
) -> Figure:
    """The correlations between species, in clustered order.

    Parameters
    ----------
    ax
        Axes to draw in. By default, a new figure.
    kind, level
        As in `Fit.correlation`.
    min_support
        Pairs with less are left white.
    species
        The species to show.

    Returns
    -------
    Figure
        A matplotlib figure.

    Examples
    --------
    >>> fit.plot.correlation(min_support=0.95)
    """
    check_share("min_support", min_support)
    table, shown = estimate(result, kind, level), chosen_columns(result, species)
    order = shown[clustered_order(table.to_numpy()[np.ix_(shown, shown)])]
    values = table.to_numpy()[np.ix_(order, order)]
    if min_support:
        values[support(result, kind, level).to_numpy()[np.ix_(order, order)] < min_support] = 0
    np.fill_diagonal(values, np.nan)
    names, count = np.array(species_names(table.index))[order].tolist(), len(order)
    both = count <= _NAMED_ON_BOTH_AXES
    side = float(np.clip(0.2 * count, 1.8, max(5.2, min(count, 80) * 0.075) if both else 6.6))
    size = min(style.TEXT, 58 * side / count * (1 if both else 2.4), 7.5 if both else 5.5)
    room = widest(names, size) + 0.08 if count <= _NAMED_ON_ALTERNATE_SIDES else 0.0
    left, top = MARGIN + room, MARGIN + 0.2
    key_top = top + side + (room if both else 0) + 0.15
    with drawing(
        left + side + (0 if both else room) + MARGIN, key_top + 0.4 + MARGIN, ax
    ) as canvas:
        panel = canvas.panel(left, top, side, side)
        cells = paint(panel, values, min(style.signed_limit(values, 0.998), 1.0))
        panel.set(facecolor=style.FAINT, xticks=[], yticks=[])
        if room:
            _name_species(canvas, panel, names, size, both)
        canvas.title(
            panel, f"{kind.capitalize()} correlations" + (f": {short(level, 24)}" if level else "")
        )
        order_note = "" if both else "; columns in the order of the rows"
        canvas.colour_key(cells, left + side / 2 - 0.85, key_top, 1.7, f"Correlation{order_note}")
    return canvas.figure


def clustered_order(correlations: np.ndarray) -> np.ndarray:
    """The leaves of an average-linkage tree on one minus the correlation."""
    if len(correlations) < 3:
        return np.arange(len(correlations))
    distances = squareform(1 - correlations, checks=False).clip(min=0)
    tree = hierarchy.linkage(distances, "average", optimal_ordering=len(correlations) <= 300)
    return np.asarray(hierarchy.leaves_list(tree))


def _name_species(canvas: Canvas, ax: Axes, names: list[str], size: float, both: bool) -> None:
    cells = list(enumerate(names))
    if both:
        canvas.name_cells(ax, "left", cells, size, style="italic")
        canvas.name_cells(ax, "bottom", cells, size, style="italic")
        return
    canvas.name_cells(ax, "left", cells[::2], size, style="italic")
    canvas.name_cells(ax, "right", cells[1::2], size, style="italic")
    rows = np.arange(len(names))
    edges, reach = len(names) * (rows % 2), 0.004 * len(names) * (2 * (rows % 2) - 1)
    ax.hlines(rows + 0.5, edges, edges + reach, style.MUTED, lw=0.3 * canvas.scale, clip_on=False)
