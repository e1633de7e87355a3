"""Traces of the quantities that mix worst."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jsdm.analysis.posterior.diagnostics import (
    checked_pairs,
    correlations,
    diagnostics,
    pair_levels,
)
from jsdm.analysis.posterior.quantities import available
from jsdm.analysis.posterior.result import Result
from jsdm.common.arguments import check_choice, whole_number
from jsdm.plots import style
from jsdm.plots.canvas import MARGIN, PAGE_WIDTH, Canvas, drawing, legend_shape, text_width
from jsdm.plots.labels import short

_COLUMNS = 2
_PITCH = 1.3
_MOST_POINTS = 500
_KINDS = {
    "coef": "Coefficient",
    "trait_effect": "Trait effect",
    "correlation": "Correlation",
    "n_factors": "Number of factors",
    "variance_explained": "Variance share of the factors",
    "range": "Range",
    "time_range": "Range in time",
    "surface_scale": "Scale of a surface",
    "phylogenetic_signal": "Phylogenetic signal",
    "dispersion": "Dispersion",
    "noise_variance": "Noise variance",
    "detection": "Detection",
    "detection_trait_effect": "Trait effect on detection",
    "detection_signal": "Signal in detection",
}


def traces(
    result: Result, ax: Axes | None = None, *, quantity: str | None = None, count: int = 6
) -> Figure:
    """The quantities with the worst R-hat, with a line for each chain.

    Parameters
    ----------
    ax
        Axes to draw in. By default, a new figure.
    quantity
        One kind of quantity, such as "coef". By default, the worst of each kind.
    count
        How many panels.

    Returns
    -------
    Figure
        A matplotlib figure.

    Examples
    --------
    >>> fit.plot.traces(quantity="coef", count=4)
    """
    count = whole_number("count", count)
    rows = _worst(diagnostics(result), quantity, count)
    chains = result.posterior.sizes["chain"]
    names, colours = [f"Chain {n + 1}" for n in range(chains)], style.class_colours(chains)
    columns, legend_height = legend_shape(names, PAGE_WIDTH - 1)
    foot = MARGIN + _PITCH * math.ceil(len(rows) / _COLUMNS) + 0.15
    across = (PAGE_WIDTH - 2 * MARGIN) / _COLUMNS
    with drawing(PAGE_WIDTH, foot + legend_height + MARGIN, ax) as canvas:
        for number, (_, row) in enumerate(rows.iterrows()):
            down, along = divmod(number, _COLUMNS)
            left, top = MARGIN + 0.45 + along * across, MARGIN + down * _PITCH
            panel = canvas.chart(left, top + 0.3, across - 0.58, _PITCH - 0.52)
            _draw_chains(canvas, panel, _draws(result, row), colours)
            _head(canvas, row, left, top)
            canvas.label_axes(panel, "Draw" if number + _COLUMNS >= len(rows) else "")
        key = [
            (Line2D([], [], color=colour, lw=1.5 * canvas.scale), n)
            for colour, n in zip(colours, names, strict=True)
        ]
        canvas.legend(key, MARGIN + 0.45, foot, ncols=columns)
    return canvas.figure


def _worst(table: pd.DataFrame, quantity: str | None, count: int) -> pd.DataFrame:
    """The worst of every kind, however many, and then the next worst up to `count`."""
    table = table.assign(position=table.groupby("quantity").cumcount())
    if quantity is not None:
        check_choice("quantity", quantity, table.quantity.unique().tolist())
        table = table[table.quantity == quantity]
    ranked = table.sort_values("r_hat", ascending=False, kind="stable")
    rank = ranked.groupby("quantity").cumcount().sort_index().sort_values(kind="stable")
    return table.loc[rank.index[: max(count, table.quantity.nunique())].sort_values()]


def _draws(result: Result, row: pd.Series) -> np.ndarray:
    if row["quantity"] != "correlation":
        return available(result)[row["quantity"]](result).values[:, :, row["position"]]
    pairs = checked_pairs(result)
    level, pair = divmod(row["position"], len(pairs))
    return correlations(result, pair_levels(result)[level], pairs[[pair]]).values[:, :, 0]


def _draw_chains(canvas: Canvas, ax: Axes, draws: np.ndarray, colours: list[str]) -> None:
    shown = np.arange(0, draws.shape[1], math.ceil(draws.shape[1] / _MOST_POINTS))
    for chain, colour in zip(draws, colours, strict=True):
        ax.plot(shown + 1, chain[shown], color=colour, lw=0.45 * canvas.scale, alpha=0.85)
    ax.set_xlim(0, draws.shape[1] + 1)
    ax.xaxis.set_major_locator(style.few_ticks(5, whole=True))
    ax.yaxis.set_major_locator(style.few_ticks(4, whole=draws.dtype.kind == "i"))
    ax.yaxis.set_major_formatter("{x:g}")


def _head(canvas: Canvas, row: pd.Series, left: float, top: float) -> None:
    about = _KINDS[row["quantity"]]
    if not np.isnan(row["r_hat"]):
        about += f": R-hat {row['r_hat']:.2f}, ESS {row['ess_bulk']:,.0f}"
    canvas.write(left, top, about, style.TEXT)
    name = short(row["name"], 72)
    size = min(style.SMALL, 2.9 / text_width(name or " ", 1))
    canvas.write(left, top + 0.14, name, size, color=style.MUTED)
