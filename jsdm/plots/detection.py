"""Each species' occupancy beside the share of units where it was seen, and its detection."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.estimates import summary
from jsdm.plots import style
from jsdm.plots.canvas import MARGIN, drawing
from jsdm.plots.species_lists import Rows, chosen_columns

_ESTIMATE, _OBSERVED = style.PALETTE[0], style.PALETTE[5]
_GAP = 0.2


def detection(result: Result, ax: Axes | None = None, *, species: object = None) -> Figure:
    """Each species' occupancy and detection, with 90% intervals, and how widely it was seen.

    Parameters
    ----------
    ax
        Axes to draw in. By default, a new figure.
    species
        The species to show.

    Returns
    -------
    Figure
        A matplotlib figure.

    Examples
    --------
    >>> visits = community.sites.assign(Plot=[row // 4 for row in range(200)])
    >>> repeated = jsdm.Model(jsdm.Community(community.y, visits), "1", visits="Plot")
    >>> repeated.fit(draws=100, warmup=100, progress=False).plot.detection()
    """
    occupancy, order = summary(result, "occupancy"), chosen_columns(result, species)
    tables = {"Occupancy": occupancy, "Detection": summary(result, "detection_rate")}
    order = order[np.argsort(-occupancy["mean"].to_numpy()[order], kind="stable")]
    rows = Rows.of(occupancy.index, order)
    across = 2.1 / len(rows.blocks) ** 1.2
    lefts = MARGIN + np.cumsum([rows.name_width(b) + 2 * (across + _GAP) for b in rows.blocks])
    width, top = lefts[-1] - 0.05 + MARGIN, MARGIN + 0.45
    lefts -= 2 * (across + _GAP)
    size = 3.0 if rows.named else 1.2
    with drawing(width, top + rows.height + 0.33 + MARGIN, ax) as canvas:
        dot: dict[str, Any] = {"ms": size * canvas.scale, "ls": "", "clip_on": False}
        for left, block in zip(lefts, rows.blocks, strict=True):
            for place, (title, table) in enumerate(tables.items()):
                start, y = left + place * (across + _GAP), np.arange(len(block)) + 0.5
                panel = canvas.chart(start, top, across, rows.pitch * len(block))
                mean, *ends = rows.take(table[["mean", "lower", "upper"]].to_numpy(), block).T
                panel.hlines(y, ends[0], ends[1], _ESTIMATE, lw=0.3 * size * canvas.scale)
                panel.plot(mean, y, marker="o", c=_ESTIMATE, **dot)
                panel.set(xlim=(0, 1), ylim=(len(block), 0), yticks=[])
                panel.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
                canvas.label_axes(panel, title)
                if table is occupancy:
                    seen = rows.take(table[["observed"]].to_numpy(), block)
                    panel.plot(seen, y, marker="x", c=_OBSERVED, mew=0.8 * canvas.scale, **dot)
                    rows.write(canvas, panel, block)
        canvas.write(lefts[0], MARGIN, "Occupancy and detection", style.TITLE)
        key = [
            (Line2D([], [], marker="o", c=_ESTIMATE, ms=3), "Estimate, with its 90% interval"),
            (Line2D([], [], marker="x", c=_OBSERVED, ms=3, ls=""), "Share of units where seen"),
        ]
        canvas.legend(key, lefts[0] - 0.03, MARGIN + 0.16, ncols=2)
    return canvas.figure
