"""The representative draw's factors: on maps, or unit by unit where a level has no places."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jsdm.analysis.posterior.draws import level_position
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.sites import site_table
from jsdm.analysis.summaries import factor_maps
from jsdm.analysis.summaries.representative import representative
from jsdm.common.arguments import check_choice
from jsdm.common.wording import counted
from jsdm.community.coordinates import coordinates_of, has_geometry
from jsdm.model.levels import Grouping, Kind
from jsdm.plots import style
from jsdm.plots.canvas import MARGIN, PAGE_WIDTH, drawing, nothing_to_show, widest
from jsdm.plots.labels import short, short_names
from jsdm.plots.maps import Sheet, by_place, distance_unit, signed_colours, unwrapped

_SHOWN = 4
_MOST_NAMED_UNITS = 60


def factor_map(
    result: Result,
    ax: Axes | None = None,
    *,
    level: str | None = None,
    factors: int | list[int] | None = None,
    background: Any = None,
) -> Figure:
    """Maps of a level's leading factors, or of those with these numbers, counted from 1.

    A spatial level is kriged to a surface, and a level without places is drawn unit by unit.
    `background` is the region to show behind the sites: polygons, or a grid of points.
    """
    levels = result.model.levels
    if not levels and level is None:
        return nothing_to_show("The model has no factors.", ax)
    if level is None:
        level = next((g for g in levels if has_places(result, g)), levels[0]).name
    grouping = levels[level_position(result, level)]
    values = factor_maps.fitted_factors(result, level)
    if values.empty:
        return nothing_to_show("The representative draw has no factors.", ax)
    numbers = range(1, values.shape[1] + 1)
    chosen = numbers[:_SHOWN] if factors is None else np.ravel(factors).tolist() or [None]
    for number in chosen:
        check_choice("factors", number, numbers)
    values = values.iloc[:, [int(number) - 1 for number in chosen]]
    if has_places(result, grouping) or grouping.kind is Kind.ROWS:
        return _maps(result, grouping, values, background, ax)
    return _by_unit(result, grouping, values, ax)


def has_places(result: Result, grouping: Grouping) -> bool:
    """Whether a level's units lie apart on the map, as routes do and years do not."""
    coordinates = result.model.community.coordinates
    if coordinates is None or grouping.kind is Kind.TIME:
        return False
    if grouping.kind is Kind.ROWS or grouping.kind is Kind.SPACE:
        return True
    within = coordinates - coordinates.groupby(grouping.index).transform("mean")
    return bool(within.var().sum() < 0.25 * coordinates.var().sum())


def _headings(result: Result, name: str) -> tuple[str, str]:
    details = representative(result).details.loc[name]
    level = f"{short(details['level'], 20)}: f" if len(result.model.levels) > 1 else "F"
    about = f"{counted(int(details['species']), 'species')}, {details['variance_share']:.0%}"
    if np.isnan(reach := details.get("range", np.nan)):
        about += " of variance"
    else:
        spatial = result.model.levels[level_position(result, details["level"])].kind is Kind.SPACE
        divisor, unit = distance_unit(result.model.community.crs if spatial else None)
        about += f", range {style.rounded(reach / divisor)} {unit}".rstrip()
    return f"{level}actor {name.rpartition('_')[2]}", about


def _maps(
    result: Result, grouping: Grouping, values: pd.DataFrame, background: Any, ax: Axes | None
) -> Figure:
    crs, sites = result.model.community.crs, factor_maps.fitted_coordinates(result)
    region, outline = _region(result, background)
    both = unwrapped(np.vstack([sites, region]), crs)
    xy, values = by_place(both[: len(sites)], values)
    sheet, colours = Sheet.around(both, crs, values.shape[1]), signed_colours(values.to_numpy())
    centres, inside = sheet.ground(both[len(sites) :], outline)
    surfaces = {}
    if grouping.kind is Kind.SPACE and inside.any():
        surfaces = _surfaces(result, grouping, sheet.wrapped(centres[inside]), inside)
    with drawing(*sheet.size, ax) as canvas:
        for number, (name, column) in enumerate(values.items()):
            panel = sheet.panel(canvas, number, *_headings(result, str(name)))
            if name in surfaces:
                sheet.surface(panel, surfaces[str(name)], colours)
            if background is None or name in surfaces:
                panel.set_facecolor("#f0f0f0")
            else:
                sheet.land(panel, centres, inside)
            sheet.dots(canvas, panel, xy, column.to_numpy(), colours, small=name in surfaces)
        repeated = len(xy) < len(grouping.units)
        sheet.key(canvas, colours, "Factor value" + (", mean at each place" if repeated else ""))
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


def _surfaces(
    result: Result, grouping: Grouping, points: np.ndarray, inside: np.ndarray
) -> dict[str, np.ndarray]:
    """The factors that have a range, kriged to the cells of a grid that are `inside`."""
    names = result.model.community.coordinate_names or ("x", "y")
    kriged = factor_maps.kriged_factors(result, pd.DataFrame(points, columns=names), grouping.name)
    surfaces = {}
    for name, column in kriged.loc[:, kriged.any()].items():
        surfaces[str(name)] = np.full(inside.shape, np.nan)
        surfaces[str(name)][inside] = column
    return surfaces


def _by_unit(result: Result, grouping: Grouping, values: pd.DataFrame, ax: Axes | None) -> Figure:
    """A strip for each factor: a line through time, or a bar for each unit."""
    values = values.groupby(grouping.index).mean()
    in_time = grouping.kind is Kind.TIME
    along = np.argsort(np.argsort(-values.iloc[:, 0].to_numpy())).astype(float)
    if grouping.points is not None and in_time:
        along = grouping.points[:, 0]
    order, names = (
        np.argsort(along),
        np.array(short_names(str(unit).removesuffix(" 00:00:00") for unit in grouping.units)),
    )
    ticked = _spaced(along, order) if in_time or len(order) <= _MOST_NAMED_UNITS else order[:0]
    left, pitch, width = MARGIN + 0.45, 1.15, min(PAGE_WIDTH - 0.7, 2.6 + 0.12 * len(order))
    height = 2 * MARGIN + pitch * values.shape[1] + widest(names[ticked], style.SMALL) + 0.2
    with drawing(left + width + MARGIN, height, ax) as canvas:
        for number, (name, column) in enumerate(values.items()):
            top, heights = MARGIN + number * pitch, column.to_numpy()[order]
            panel = canvas.chart(left, top + 0.22, width, pitch - 0.28)
            canvas.write(
                left, top + 0.04, "{} ({})".format(*_headings(result, str(name))), style.TEXT
            )
            panel.axhline(0, color=style.FAINT, lw=0.6 * canvas.scale, zorder=0)
            if in_time:
                panel.plot(
                    along[order], heights, "o-", c=style.INK, lw=canvas.scale, ms=3 * canvas.scale
                )
            else:
                colours = np.where(heights > 0, style.POSITIVE, style.NEGATIVE)
                thickness = min(50 * width / len(order), 12) * canvas.scale
                panel.vlines(along[order], 0, heights, list(colours), lw=thickness)
                panel.set_xlim(-0.7, len(order) - 0.3)
            panel.yaxis.set_major_locator(style.few_ticks())
            panel.set_xticks([])
            canvas.label_axes(panel, y="Value")
        panel.set_xticks(along[ticked], names[ticked], rotation=90)
        canvas.label_axes(panel, grouping.name, "Value")
    return canvas.figure


def _spaced(along: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Units far enough apart along the axis for their names to fit."""
    kept = [order[0]]
    for unit in order[1:]:
        if along[unit] - along[kept[-1]] >= np.ptp(along) / _MOST_NAMED_UNITS:
            kept.append(unit)
    return np.array(kept)
