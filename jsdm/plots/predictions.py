"""Predictions: response curves along a covariate, and maps."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from jsdm.analysis.posterior.detection import on_scale
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction import gradients
from jsdm.analysis.prediction.covariates import class_columns, extrapolation
from jsdm.analysis.prediction.predict import predict
from jsdm.analysis.prediction.request import query_of_all
from jsdm.analysis.prediction.sites import site_table
from jsdm.analysis.summaries.factor_maps import fitted_coordinates
from jsdm.common.arguments import positions
from jsdm.community.coordinates import coordinates_of
from jsdm.plots import style
from jsdm.plots.canvas import MARGIN, PAGE_WIDTH, Canvas, drawing, text_width, widest
from jsdm.plots.labels import short, short_names, species_names
from jsdm.plots.maps import Sheet, by_place, unwrapped

_CURVES = 12
_CHANCE = "Probability of"
_COLOUR = style.PALETTE[0]


def response_curve(
    result: Result,
    variable: str,
    ax: Axes | None = None,
    *,
    of: str = "species",
    species: object = None,
    at: Mapping[str, Any] | None = None,
    others: str = "fixed",
    kind: str = "mean",
    probability: float = 0.9,
    draws: int | None = None,
) -> Figure:
    """Predictions over a covariate's range, with a panel for each species or trait.

    Parameters
    ----------
    variable, of, at, others, kind, probability, draws
        As in `Fit.response_curve`.
    ax
        Axes to draw in. By default, a new figure.
    species
        The species to show. By default, the twelve that respond most.

    Returns
    -------
    Figure
        A matplotlib figure.

    Examples
    --------
    >>> fit.plot.response_curve("Moisture", of="richness")
    """
    table = gradients.response_curve(
        result,
        variable,
        of=of,
        at=at,
        others=others,
        kind=kind,
        probability=probability,
        most=draws,
    )
    curves = _chosen_curves(table, of, species)
    by_class = variable in class_columns(on_scale(result, kind)[0].model)
    label = _value_name(result, of, kind)
    columns = min(len(curves), 4 if len(curves) > 9 else 3)
    across = min((PAGE_WIDTH - 2 * MARGIN - 0.15) / columns, 3.4)
    down = 0.72 * across + 0.1
    names = short_names(table["value"].unique())
    upright = by_class and len(names) * (widest(names, style.SMALL) + 0.04) > across - 0.45
    foot = MARGIN + math.ceil(len(curves) / columns) * down
    foot += 0.25 + (widest(names, style.SMALL) if upright else 0.1)
    with drawing(2 * MARGIN + 0.15 + columns * across, foot + 0.1 + MARGIN, ax) as canvas:
        for number, (name, curve) in enumerate(curves.items()):
            row, column = divmod(number, columns)
            left, top = MARGIN + 0.52 + column * across, MARGIN + row * down
            panel = canvas.chart(left, top + 0.24, across - 0.45, down - 0.24)
            _draw_curve(canvas, panel, curve, names if by_class else None)
            if label.startswith(_CHANCE):
                panel.set(ylim=(-0.02, 1.02), yticks=[0, 0.5, 1])
            size = min(style.TEXT, (across - 0.3) / text_width(name or " ", 1))
            slant = "italic" if of == "species" else "normal"
            canvas.write(left, top + 0.09, str(name) * (of != "richness"), size, style=slant)
            last = number + columns >= len(curves)
            panel.tick_params(axis="x", labelbottom=last, labelrotation=90 * upright)
            canvas.label_axes(panel, short(variable, 26) * last)
        middle = MARGIN + 0.12 + math.ceil(len(curves) / columns) * down / 2
        canvas.write(MARGIN, middle, label, style.TEXT, rotation=90, va="center")
        note = f"Posterior mean and {probability:.0%} interval."
        if table.attrs["others"]:
            note += (
                " Other covariates follow."
                if others == "follow"
                else " Other covariates are fixed."
            )
        canvas.write(MARGIN + 0.52, foot, note, style.SMALL, color=style.MUTED)
    return canvas.figure


def prediction_map(
    result: Result,
    sites: Any = None,
    ax: Axes | None = None,
    *,
    species: object = None,
    kind: str = "mean",
    unknown: str = "error",
) -> Figure:
    """Maps of predictions, and of where they extrapolate.

    Parameters
    ----------
    sites, kind, unknown
        As in `Fit.predict`.
    ax
        Axes to draw in. By default, a new figure.
    species
        The species to map. By default, richness.

    Returns
    -------
    Figure
        A matplotlib figure.

    Examples
    --------
    >>> fit.plot.prediction_map(species=["sim_water_1", "sim_canopy_1"])
    """
    label = _value_name(result, "richness" if species is None else "species", kind)
    result, kind = on_scale(result, kind)
    model, community = result.model, result.model.community
    xy, outside = fitted_coordinates(result), np.zeros(len(community.y), bool)
    names = query_of_all(result, "species", kind, None).names
    shown = [0] if species is None else positions("species", species, names)
    of = "richness" if species is None else "species"
    if sites is not None:
        sites = site_table(model, sites)
        xy = coordinates_of(sites, community)
    values = predict(result, sites, of=of, kind=kind, unknown=unknown, most=200).iloc[:, shown]
    if sites is not None:
        outside = extrapolation(result, sites)["extrapolated"].to_numpy(bool)
    xy = unwrapped(xy, community.crs)
    flags = by_place(xy, pd.DataFrame(outside))[1].to_numpy()[:, 0] > 0
    xy, values = by_place(xy, values)
    titles = ["Richness"] if species is None else species_names(names)
    colours = ScalarMappable(Normalize(), style.AMOUNT.with_extremes(bad=style.FAINT))
    colours.set_array(np.ma.masked_invalid(values.to_numpy()))
    if label.startswith(_CHANCE):
        colours.set_clim(0, 1)
    colours.autoscale_None()
    sheet = Sheet.around(xy, community.crs, values.shape[1] + int(flags.any()))
    with drawing(*sheet.size, ax) as canvas:
        for number, (_, column) in enumerate(values.items()):
            title = titles[shown[number]]
            panel = sheet.panel(canvas, number, title, "Grey: no value" * bool(column.hasnans))
            sheet.dots(canvas, panel, xy, column.to_numpy(), colours)
        if flags.any():
            panel = sheet.panel(
                canvas, values.shape[1], "Extrapolated", "Black: unlike any fitted site"
            )
            order, shades = np.argsort(flags), ListedColormap(["#e2e2e2", style.INK])
            sheet.dots(
                canvas,
                panel,
                xy[order],
                flags[order] * 1.0,
                ScalarMappable(Normalize(0, 1), shades),
            )
        sheet.key(canvas, colours, label)
    return canvas.figure


def _chosen_curves(table: pd.DataFrame, of: str, species: object) -> dict[Any, pd.DataFrame]:
    curves = dict(list(table.groupby("name", sort=False)))
    names = pd.Index(list(curves))
    if species is not None:
        names = names[positions("species", species, names)]
    elif of == "species" and len(names) > _CURVES:
        change = np.array([np.ptp(curve["mean"]) for curve in curves.values()])
        names = names[np.argsort(-change, kind="stable")[:_CURVES]]
    shown = dict(
        zip(curves, (species_names if of == "species" else short_names)(curves), strict=True)
    )
    return {shown[name]: curves[name] for name in names}


def _value_name(result: Result, of: str, kind: str) -> str:
    if of != "species":
        return "Expected number of species" if of == "richness" else "Community mean"
    if result.model.detection is not None:
        return f"{_CHANCE} {'detection' if kind == 'detection' else 'occupancy'}"
    present = kind == "presence" or result.model.responses.layout.only_presence
    return f"{_CHANCE} presence" if present else "Expected value"


def _draw_curve(canvas: Canvas, ax: Axes, curve: pd.DataFrame, classes: list[str] | None) -> None:
    lower, mean, upper = (curve[name].to_numpy(float) for name in ("lower", "mean", "upper"))
    if classes is None:
        dated = curve["value"].dtype.kind == "M"
        along = dates.date2num(curve["value"]) if dated else curve["value"].to_numpy(float)
        ax.fill_between(along, lower, upper, color=_COLOUR, alpha=0.2, lw=0)
        ax.plot(along, mean, color=_COLOUR, lw=1.2 * canvas.scale)
        ax.margins(x=0)
        ax.xaxis.set_major_locator(
            dates.AutoDateLocator(minticks=2, maxticks=5) if dated else style.few_ticks()
        )
        if dated:
            locator = ax.xaxis.get_major_locator()
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    else:
        along = np.arange(len(classes))
        ax.vlines(along, lower, upper, _COLOUR, lw=1.2 * canvas.scale)
        ax.plot(along, mean, "o", color=_COLOUR, ms=3.5 * canvas.scale)
        ax.set_xticks(along, classes)
        ax.set_xlim(-0.5, len(classes) - 0.5)
    ax.yaxis.set_major_locator(style.few_ticks())
    ax.yaxis.set_major_formatter("{x:g}")
