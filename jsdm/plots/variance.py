"""Variance partitioning, as a stacked bar for each species."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries import variance
from jsdm.plots import style
from jsdm.plots.canvas import MARGIN, PAGE_WIDTH, drawing, legend_shape, nothing_to_show
from jsdm.plots.labels import short_names
from jsdm.plots.species_lists import Rows, chosen_columns


def variance_partitioning(
    result: Result,
    ax: Axes | None = None,
    *,
    groups: variance.Groups | None = None,
    species: object = None,
) -> Figure:
    """Each species' shares of variance: covariates in colour, and random levels in grey.

    Parameters
    ----------
    ax
        Axes to draw in. By default, a new figure.
    groups
        As in `Fit.variance_partitioning`.
    species
        The species to show.

    Returns
    -------
    Figure
        A matplotlib figure. Its legend gives the mean shares.

    Examples
    --------
    >>> fit.plot.variance_partitioning(groups={"Climate": ["Temperature", "Moisture"]})
    """
    table = variance.variance_partitioning(result, groups)
    order = chosen_columns(result, species)
    if table.isna().all().all():
        return nothing_to_show("The model has no covariates or factors to share the variance.", ax)
    means, shares = table.iloc[order].mean().fillna(0), table.fillna(0).to_numpy()
    rows = Rows.of(table.index, order[np.argsort(-shares[order, means.argmax()], kind="stable")])
    levels = len(result.model.levels)
    colours = style.class_colours(len(means) - levels) + [
        str(g) for g in np.linspace(0.78, 0.3, levels)
    ]
    names = [f"{n} ({share:.0%})" for n, share in zip(short_names(means.index), means, strict=True)]
    across = 3.6 / len(rows.blocks) ** 0.9
    lefts = MARGIN + np.cumsum([rows.name_width(block) + across + 0.25 for block in rows.blocks])
    width = lefts[-1] - 0.1 + MARGIN
    lefts -= across + 0.25
    columns, legend_height = legend_shape(names, min(width, PAGE_WIDTH) - lefts[0])
    top = MARGIN + 0.22 + legend_height
    with drawing(width, top + rows.height + 0.33 + MARGIN, ax) as canvas:
        for left, block in zip(lefts, rows.blocks, strict=True):
            panel = canvas.chart(left, top, across, rows.pitch * len(block))
            _stack(panel, rows.take(shares, block), colours, 0.08 if rows.named else 0)
            panel.set_xticks([0, 0.5, 1], ["0", "50%", "100%"])
            canvas.label_axes(panel, "Share of explained variance" if left == lefts[0] else "")
            rows.write(canvas, panel, block)
        canvas.write(lefts[0], MARGIN, "Variance partitioning", style.TITLE)
        key = [(Patch(color=colour), name) for colour, name in zip(colours, names, strict=True)]
        canvas.legend(key, lefts[0] - 0.03, MARGIN + 0.16, ncols=columns, handlelength=1)
    return canvas.figure


def _stack(ax: Axes, shares: np.ndarray, colours: list[str], gap: float) -> None:
    ends = np.pad(shares.cumsum(axis=1), ((0, 0), (1, 0)))
    upper, lower = np.arange(len(shares)) + gap, np.arange(len(shares)) + 1 - gap
    for source, colour in enumerate(colours):
        start, end = ends[:, source], ends[:, source + 1]
        corners = np.array([(start, upper), (end, upper), (end, lower), (start, lower)])
        bars = PolyCollection(
            list(corners.transpose(2, 0, 1)), fc=colour, lw=0, antialiased=gap > 0
        )
        ax.add_collection(bars, autolim=False)
    ax.set_xlim(0, 1)
