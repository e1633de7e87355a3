"""Whether the model describes its data: predictive checks and residuals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator
from scipy.special import ndtri

from jsdm.analysis.assessment import checks
from jsdm.analysis.assessment.amounts import STATISTICS, judged
from jsdm.analysis.assessment.quantile_residuals import residuals as dunn_smyth
from jsdm.analysis.posterior.draws import fixed_effects, spaced_draws
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.plots import style
from jsdm.plots.canvas import MARGIN, PAGE_WIDTH, Canvas, drawing, nothing_to_show
from jsdm.plots.species_lists import chosen_columns

_HEIGHT, _AMOUNTS_HEIGHT = 3.2, 2.7
_MOST_DOTS = 10_000
_MODEL, _MISFIT = style.PALETTE[0], style.PALETTE[5]


@remembered
def default_check(result: Result) -> checks.Check:
    """The predictive check that the figure and the report share."""
    return checks.predictive_check(result)


def predictive_check(result: Result, ax: Axes | None = None) -> Figure:
    """Observed richness, co-occurrence and amounts against communities simulated from the fit.

    Parameters
    ----------
    ax
        Axes to draw in. By default, a new figure.

    Returns
    -------
    Figure
        A matplotlib figure.

    Examples
    --------
    >>> fit.plot.predictive_check()
    """
    check, species = default_check(result), result.model.community.y.columns[judged(result.model)]
    with drawing(PAGE_WIDTH, _HEIGHT + 2 * _AMOUNTS_HEIGHT * bool(len(species)), ax) as canvas:
        first, second = _two_panels(canvas)
        _richness(canvas, first, check.richness)
        _pairs(canvas, second, check.cooccurrence)
        for row, names in enumerate((STATISTICS[:2], STATISTICS[2:]) if len(species) else ()):
            panels = _two_panels(canvas, _HEIGHT + row * _AMOUNTS_HEIGHT, _AMOUNTS_HEIGHT)
            for name, panel in zip(names, panels, strict=True):
                _amounts(canvas, panel, name, check.amounts.xs(name, level=1).loc[species])
    return canvas.figure


def residuals(
    result: Result, ax: Axes | None = None, *, species: object = None, seed: int | None = 0
) -> Figure:
    """Dunn-Smyth residuals against normal quantiles, and against the covariates' prediction.

    Parameters
    ----------
    ax
        Axes to draw in. By default, a new figure.
    species
        The species to show.
    seed
        As in `Fit.residuals`.

    Returns
    -------
    Figure
        A matplotlib figure.

    Examples
    --------
    >>> fit.plot.residuals()
    """
    columns = chosen_columns(result, species)
    values = dunn_smyth(result, seed=seed).to_numpy()[:, columns]
    coef = fixed_effects(result, spaced_draws(result, 200)).mean(axis=0)[columns]
    recorded = ~np.isnan(values)
    if not recorded.any():
        return nothing_to_show("There are no records to have residuals.", ax)
    fitted, values = (result.model.regressors @ coef.T)[recorded], values[recorded]
    with drawing(PAGE_WIDTH, _HEIGHT, ax) as canvas:
        first, second = _two_panels(canvas)
        _quantiles(canvas, first, values)
        _against_fitted(canvas, second, fitted, values)
    return canvas.figure


def _two_panels(canvas: Canvas, top: float = 0.0, height: float = _HEIGHT) -> tuple[Axes, Axes]:
    across = (PAGE_WIDTH - 2 * MARGIN) / 2
    lefts = MARGIN + 0.5 + np.array([0, across])
    first, second = (canvas.chart(x, top + 0.32, across - 0.62, height - 0.78) for x in lefts)
    return first, second


def _richness(canvas: Canvas, ax: Axes, table: pd.DataFrame) -> None:
    used = np.flatnonzero(table[["observed", "upper"]].any(axis=1))
    table = table.iloc[max(used[0] - 1, 0) : used[-1] + 2]
    edges = np.append(table.index, table.index[-1] + 1) - 0.5
    band: dict[str, Any] = {"color": _MODEL, "alpha": 0.22, "fill": True, "lw": 0}
    ax.stairs(table["upper"], edges, baseline=table["lower"], label="Simulated, 90%", **band)
    ax.plot(table.index, table["mean"], color=_MODEL, lw=canvas.scale, label="Simulated, mean")
    ax.plot(
        table.index,
        table["observed"],
        "o",
        c=style.INK,
        ms=2.6 * canvas.scale,
        label="Observed",
        clip_on=False,
    )
    ax.set_ylim(top=1.25 * table[["observed", "upper"]].max().max())
    ax.xaxis.set_major_locator(style.few_ticks(6, whole=True))
    ax.yaxis.set_major_locator(style.few_ticks(6, whole=True))
    ax.legend(loc="upper left", borderaxespad=0.4)
    canvas.title(ax, "Richness")
    canvas.label_axes(ax, "Species at a site", "Number of sites")


def _pairs(canvas: Canvas, ax: Axes, table: pd.DataFrame) -> None:
    _dots(canvas, ax, table["mean"], table, size=2.4)
    _diagonal(canvas, ax)
    canvas.title(ax, "Sites shared by each pair of species")
    canvas.label_axes(ax, "Simulated, mean", "Observed")


def _amounts(canvas: Canvas, ax: Axes, name: str, table: pd.DataFrame) -> None:
    """A dot for each commoner species, on its simulated interval."""
    ends = (0.0, 1.0)
    if name != "share of zeros":
        shown = table[["observed", "median"]].to_numpy()
        shown = shown[shown > 0] if shown.any() else np.ones(1)
        ends = (shown.min() / 3, shown.max() * 3)
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(LogLocator(numticks=6))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
    ax.set(xlim=ends, ylim=ends)
    lower, median, upper = (table[part].clip(*ends) for part in ("lower", "median", "upper"))
    alpha = float(np.clip(15 / len(table), 0.05, 0.35))
    ax.hlines(table["observed"], lower, upper, color=_MODEL, alpha=alpha, lw=0.7 * canvas.scale)
    ax.plot(ends, ends, color=style.MUTED, lw=0.6 * canvas.scale, zorder=1)
    _dots(canvas, ax, median, table, size=3.2)
    canvas.title(ax, f"Each species' {name}")
    canvas.label_axes(ax, "Simulated, median and 90% interval", "Observed")


def _dots(canvas: Canvas, ax: Axes, simulated: pd.Series, table: pd.DataFrame, size: float) -> None:
    inside = table["observed"].between(table["lower"], table["upper"])
    for own, name, colour, marker in (
        (inside, "Within", _MODEL, "o"),
        (~inside, "Outside", _MISFIT, "^"),
    ):
        ax.plot(
            simulated[own],
            table["observed"][own],
            marker,
            color=colour,
            ms=size * canvas.scale,
            mew=0,
            alpha=0.6,
            rasterized=len(table) > _MOST_DOTS,
            label=f"{name} its 90% interval ({own.sum():,})",
        )
    ax.legend(loc="upper left", borderaxespad=0.4, markerscale=4.3 / size)


def _quantiles(canvas: Canvas, ax: Axes, values: np.ndarray) -> None:
    """Every residual in the tails, and an even sample of those between."""
    count = len(values)
    tails = np.arange(min(count, 200))
    ranks = np.unique([*tails, *(count - 1 - tails), *np.linspace(0, count - 1, 500).astype(int)])
    expected = ndtri((ranks + 0.5) / count)
    ax.plot(expected, np.sort(values)[ranks], "o", color=_MODEL, ms=2.4 * canvas.scale, mew=0)
    _diagonal(canvas, ax)
    canvas.title(ax, "Distribution")
    canvas.label_axes(ax, "Normal quantile", "Dunn-Smyth residual")


def _against_fitted(canvas: Canvas, ax: Axes, fitted: np.ndarray, values: np.ndarray) -> None:
    shown = np.random.default_rng(0).choice(
        len(values), min(len(values), _MOST_DOTS), replace=False
    )
    dots: dict[str, Any] = {
        "ms": 2 * canvas.scale,
        "mew": 0,
        "alpha": float(np.clip(1500 / len(shown), 0.2, 0.8)),
    }
    ax.plot(fitted[shown], values[shown], "o", color=_MODEL, rasterized=len(shown) > 2000, **dots)
    ax.axhline(0, color=style.MUTED, lw=0.6 * canvas.scale)
    bins = np.array_split(np.argsort(fitted), int(np.clip(len(values) // 50, 1, 20)))
    means = np.array([(fitted[own].mean(), values[own].mean()) for own in bins])
    ax.plot(*means.T, "o-", color=style.INK, lw=canvas.scale, ms=2 * canvas.scale)
    canvas.title(ax, "Trend, with binned means")
    canvas.label_axes(ax, "Linear predictor from the covariates", "Dunn-Smyth residual")


def _diagonal(canvas: Canvas, ax: Axes) -> None:
    ax.axline((0, 0), slope=1, color=style.MUTED, lw=0.6 * canvas.scale, zorder=1)
