"""Factors: on maps, or unit by unit where a level has no places."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from jsdm.analysis.posterior.draws import level_position
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.sites import site_table
from jsdm.analysis.summaries import factor_maps
from jsdm.analysis.summaries import factors as matched_factors
from jsdm.analysis.summaries.representative import representative
from jsdm.common.arguments import check_choice
from jsdm.common.wording import counted
from jsdm.community.coordinates import coordinates_of, has_geometry
from jsdm.model.groupings import Grouping
from jsdm.model.level_columns import times_of
from jsdm.model.levels import Kind
from jsdm.plots import style
from jsdm.plots.canvas import MARGIN, PAGE_WIDTH, drawing, nothing_to_show, widest
from jsdm.plots.labels import short, short_names
from jsdm.plots.maps import Sheet, by_place, distance_unit, signed_colours, unwrapped

_SHOWN = 4
_MOST_NAMED_UNITS = 60
NO_FACTORS = ("The representative draw has no factors.", "No factor is in half of the draws.")


class _Source(NamedTuple):
    """A level's factors. `at` gives their means, and any standard deviations, at sites or None."""

    details: pd.DataFrame
    at: Callable[[pd.DataFrame | None], tuple[pd.DataFrame, ...]]


def factor_map(
    result: Result,
    ax: Axes | None = None,
    *,
    level: str | None = None,
    factors: int | list[int] | None = None,
    background: Any = None,
    matched: bool = False,
) -> Figure:
    """Maps of a level's factors.

    A spatial level is kriged to a surface, and a level without places is drawn unit by unit.

    Parameters
    ----------
    ax
        Axes to draw in. By default, a new figure.
    level
        The name of the random level.
    factors
        Their numbers, counted from 1. By default, the leading ones.
    background
        The region to show behind the sites: polygons, or a grid of points.
    matched
        Show the factors of all draws with their uncertainty, and not the representative draw's.

    Returns
    -------
    Figure
        A matplotlib figure.

    Examples
    --------
    >>> fit.plot.factor_map(matched=True)
    """
    levels = result.model.levels
    if not levels and level is None:
        return nothing_to_show("The model has no factors.", ax)
    if level is None:
        level = next((g for g in levels if has_places(result, g)), levels[0]).name
    grouping = levels[level_position(result, level)]
    source = (_matched if matched else _representative)(result, level)
    details = source.details
    if factors is not None and len(details):
        chosen = np.ravel(factors).tolist() or [None]
        for number in chosen:
            check_choice("factors", number, range(1, len(details) + 1))
        details = details.iloc[[int(number) - 1 for number in chosen]]
    else:
        details = details[details["existence"] >= matched_factors.LIKELY] if matched else details
        details = details.iloc[:_SHOWN]
    if details.empty:
        return nothing_to_show(NO_FACTORS[bool(matched)], ax)
    source = source._replace(details=details)
    if has_places(result, grouping) or grouping.kind is Kind.ROWS:
        return _maps(result, grouping, source, background, ax)
    return _by_unit(result, grouping, source, ax)


def _matched(result: Result, level: str) -> _Source:
    details = matched_factors.factors(result, level).details
    return _Source(details, lambda sites: matched_factors.values_at(result, level, sites))


def _representative(result: Result, level: str) -> _Source:
    fitted = factor_maps.fitted_factors(result, level)
    return _Source(
        representative(result).details.loc[fitted.columns],
        lambda sites: (
            fitted if sites is None else factor_maps.kriged_factors(result, sites, level),
        ),
    )


def has_places(result: Result, grouping: Grouping) -> bool:
    """Whether a level's units lie apart on the map, as routes do and years do not."""
    coordinates = result.model.community.coordinates
    if coordinates is None or grouping.kind is Kind.TIME:
        return False
    if grouping.kind is Kind.ROWS or grouping.kind.mapped:
        return True
    within = coordinates - coordinates.groupby(grouping.index).transform("mean")
    return bool(within.var().sum() < 0.25 * coordinates.var().sum())


def _headings(result: Result, details: pd.Series) -> tuple[str, str]:
    level = f"{short(details['level'], 20)}: f" if len(result.model.levels) > 1 else "F"
    members = "dense" if details.get("dense") else counted(round(details["species"]), "species")
    about = f"{members}, {details['variance_share']:.0%}"
    if np.isnan(reach := details.get("range", np.nan)):
        about += " of variance"
    else:
        spatial = result.model.levels[level_position(result, details["level"])].kind.mapped
        divisor, unit = distance_unit(result.model.community.crs if spatial else None)
        about += f", range {style.rounded(reach / divisor)} {unit}".rstrip()
    existence = f" (existence {details['existence']:.2f})" if "existence" in details else ""
    return f"{level}actor {str(details.name).rpartition('_')[2]}{existence}", about


def _maps(
    result: Result, grouping: Grouping, source: _Source, background: Any, ax: Axes | None
) -> Figure:
    """A map of each factor, and beside it one of its standard deviation if that is known."""
    crs, sites = result.model.community.crs, factor_maps.fitted_coordinates(result)
    region, outline = _region(result, background)
    both, names = unwrapped(np.vstack([sites, region]), crs), source.details.index
    placed = [by_place(both[: len(sites)], table[names]) for table in source.at(None)]
    xy, layers = placed[0][0], [table for _, table in placed]
    paired = len(layers) > 1
    sheet = Sheet.around(both, crs, len(layers) * len(names), paired)
    scales = signed_colours(layers[0].to_numpy()), ScalarMappable(Normalize(0, 1), style.DOUBT)
    centres, inside = sheet.ground(both[len(sites) :], outline)
    kriged: tuple[pd.DataFrame, ...] = ()
    columns = result.model.community.coordinate_names or ("x", "y")
    if grouping.kind is Kind.SPACE and inside.any() and len(columns) == 2:
        kriged = source.at(pd.DataFrame(sheet.wrapped(centres[inside]), columns=columns))
    with drawing(*sheet.size, ax) as canvas:
        for number in range(sheet.count):
            factor, layer = divmod(number, len(layers))
            name, colours = names[factor], scales[layer]
            details = source.details.iloc[factor]
            headings = ("Its uncertainty", "") if layer else _headings(result, details)
            panel = sheet.panel(canvas, number, *headings)
            if smooth := bool(kriged) and details.get("range", 0) > 0:
                surface = np.full(inside.shape, np.nan)
                surface[inside] = kriged[layer][name]
                sheet.surface(panel, surface, colours)
            if background is None or smooth:
                panel.set_facecolor("#f0f0f0")
            else:
                sheet.land(panel, centres, inside)
            values = layers[layer].iloc[:, factor].to_numpy()
            sheet.dots(canvas, panel, xy, values, colours, small=smooth)
        label = "Factor value" + (", mean at each place" if len(xy) < len(grouping.units) else "")
        sheet.key(canvas, scales[0], label, -1.1 * paired)
        if paired:
            sheet.key(canvas, scales[1], "Standard deviation (1: nothing known)", 1.1)
    return canvas.figure


def _region(result: Result, background: Any) -> tuple[np.ndarray, Any]:
    """Points that span the ground to show, and its shape if the background has polygons."""
    community = result.model.community
    if background is None:
        return factor_maps.fitted_coordinates(result), None
    table = site_table(result.model, background)
    if not (has_geometry(table) and table.geom_type.isin(["Polygon", "MultiPolygon"]).all()):
        return coordinates_of(table, community), None
    shapes = table.geometry
    if community.crs is not None and shapes.crs is not None:
        shapes = shapes.to_crs(community.crs)
    return shapes.get_coordinates().to_numpy(), shapes.make_valid().union_all()


def _by_unit(result: Result, grouping: Grouping, source: _Source, ax: Axes | None) -> Figure:
    """A strip for each factor: a line through time, or a bar for each unit."""
    values, *spreads = (
        table[source.details.index].groupby(grouping.index).mean() for table in source.at(None)
    )
    in_time = grouping.kind is Kind.TIME
    along = np.argsort(np.argsort(-values.iloc[:, 0].to_numpy())).astype(float)
    if grouping.points is not None and in_time:
        first = np.unique(grouping.index, return_index=True)[1]
        along = times_of(result.model.community.sites, grouping.level)[first, 0]
    # Each group's series is a line of its own, and is ticked by its times alone.
    parts = [str(unit).rpartition("/") for unit in grouping.units]
    in_series = grouping.series is not None
    series = pd.factorize(np.array([group * in_series for group, _, _ in parts]))[0]
    labels = [part[2] if in_series else "".join(part) for part in parts]
    order, names = (
        np.argsort(along),
        np.array(short_names(label.removesuffix(" 00:00:00") for label in labels)),
    )
    ticked = _spaced(along, order) if in_time or len(order) <= _MOST_NAMED_UNITS else order[:0]
    left, pitch, width = MARGIN + 0.45, 1.15, min(PAGE_WIDTH - 0.7, 2.6 + 0.12 * len(order))
    height = 2 * MARGIN + pitch * values.shape[1] + widest(names[ticked], style.SMALL) + 0.2
    label = "Mean ± SD" if spreads and not in_series else "Value"
    with drawing(left + width + MARGIN, height, ax) as canvas:
        for number, (_, column) in enumerate(values.items()):
            top, heights = MARGIN + number * pitch, column.to_numpy()[order]
            panel = canvas.chart(left, top + 0.22, width, pitch - 0.28)
            canvas.write(
                left,
                top + 0.04,
                "{}: {}".format(*_headings(result, source.details.iloc[number])),
                style.TEXT,
            )
            panel.axhline(0, color=style.FAINT, lw=0.6 * canvas.scale, zorder=0)
            if in_series:
                for own in (series[order] == k for k in range(series.max() + 1)):
                    panel.plot(
                        along[order][own], heights[own], c=style.MUTED, lw=0.5 * canvas.scale
                    )
            elif in_time:
                panel.plot(
                    along[order], heights, "o-", c=style.INK, lw=canvas.scale, ms=3 * canvas.scale
                )
            else:
                colours = np.where(heights > 0, style.POSITIVE, style.NEGATIVE)
                thickness = min(50 * width / len(order), 12) * canvas.scale
                panel.vlines(along[order], 0, heights, list(colours), lw=thickness)
                panel.set_xlim(-0.7, len(order) - 0.3)
            for table in () if in_series else spreads:
                sd = table.iloc[:, number].to_numpy()[order]
                thin = min(12 * width / len(order), 0.6) * canvas.scale
                panel.vlines(along[order], heights - sd, heights + sd, style.MUTED, lw=thin)
            panel.yaxis.set_major_locator(style.few_ticks())
            panel.set_xticks([])
            canvas.label_axes(panel, y=label)
        panel.set_xticks(along[ticked], names[ticked], rotation=90)
        canvas.label_axes(panel, grouping.name, label)
    return canvas.figure


def _spaced(along: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Units far enough apart along the axis for their names to fit."""
    kept = [order[0]]
    for unit in order[1:]:
        if along[unit] - along[kept[-1]] >= np.ptp(along) / _MOST_NAMED_UNITS:
            kept.append(unit)
    return np.array(kept)
