"""The association network, with names that never overlap."""

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries import network as networks
from jsdm.common.arguments import whole_number
from jsdm.common.wording import counted
from jsdm.plots import style
from jsdm.plots.canvas import (
    MARGIN,
    PAGE_WIDTH,
    Canvas,
    drawing,
    legend_shape,
    nothing_to_show,
)
from jsdm.plots.labels import short, short_names, with_short_names
from jsdm.plots.placement import NAME_DROP, place_nodes
from jsdm.plots.species_lists import UNKNOWN, trait_classes

NO_COMMUNITY = "no community"
_DASHES = (0, (3, 1.5))
_WIDEST_EDGE = 3.2
_MOST_DRAWN = 1000


def network(
    result: Result,
    ax: Axes | None = None,
    *,
    kind: str = "partial",
    level: str | None = None,
    threshold: float | None = None,
    min_support: float | None = None,
    false_discovery: float | None = None,
    colour: str | None = None,
    labels: int | None = None,
) -> Figure:
    """The linked species, as a graph.

    Parameters
    ----------
    ax
        Axes to draw in. By default, a new figure.
    kind, level, threshold, min_support, false_discovery
        As in `Fit.network`.
    colour
        A trait to colour the species by. By default, their community.
    labels
        How many of the best linked species to name.

    Returns
    -------
    Figure
        A matplotlib figure.

    Examples
    --------
    >>> fit.plot.network(kind="residual", false_discovery=0.05, colour="Guild")
    """
    if labels is not None:
        labels = whole_number("labels", labels, 0)
    whole = networks.network(
        result,
        kind,
        level,
        threshold=threshold,
        min_support=min_support,
        false_discovery=false_discovery,
    )
    classes = community_classes(whole) if colour is None else trait_classes(result, colour)
    whole = with_short_names(whole)
    graph = whole.copy()
    graph.remove_nodes_from(list(nx.isolates(whole)))
    rule = _rule(whole)
    doubtful = np.array(
        [0 < firmness < networks.FIRM for _, firmness in graph.nodes("firmness", 1)]
    )
    doubtful = np.logical_and(doubtful, colour is None)
    if not len(graph):
        return nothing_to_show(f"No pair of species has {rule}.", ax)
    linked = np.array([node in graph for node in whole])
    classes = classes[linked].cat.remove_unused_categories()
    width = PAGE_WIDTH - 2 * MARGIN
    height = float(np.clip(0.85 * len(graph) ** 0.5, 2.0, 7.0))
    names = short_names(classes.cat.categories)
    classes = classes.cat.rename_categories(names)
    columns, legend_height = legend_shape(names, width)
    top = MARGIN + 0.2
    foot = top + height + legend_height + 0.42
    with drawing(
        PAGE_WIDTH, foot + 0.1 + 0.13 * (false_discovery is not None) + MARGIN, ax
    ) as canvas:
        panel = canvas.panel(MARGIN, top, width, height)
        panel.set(xlim=(0, width), ylim=(0, height), xticks=[], yticks=[], frame_on=False)
        canvas.title(
            panel, f"{kind.capitalize()} correlation network" + (f": {level}" if level else "")
        )
        points, named = place_nodes(graph, np.array([width, height]), labels)
        most = graph.number_of_edges() if false_discovery is None else _MOST_DRAWN
        edge_key = _draw_edges(canvas, panel, graph, points, most)
        node_key = _draw_nodes(canvas, panel, classes, points, named, doubtful)
        _write_names(canvas, panel, graph, points, named)
        title = "Community" if colour is None else short(colour)
        canvas.legend(node_key, MARGIN, top + height + 0.03, ncols=columns, title=title)
        canvas.legend(edge_key, MARGIN, foot - 0.2, ncols=len(edge_key), handlelength=2.6)
        note = _footnote(rule, int((~linked).sum()), named)
        if false_discovery is not None:
            note += "\n" + _error_rate(whole, doubtful.any())
        canvas.write(MARGIN + 0.04, foot, note, style.SMALL, color=style.MUTED)
    return canvas.figure


def _rule(graph: nx.Graph) -> str:
    settings = graph.graph
    rule = f"{'an' if settings['kind'] == 'environment' else 'a'} {settings['kind']} correlation"
    if settings["threshold"]:
        rule += f" of size {settings['threshold']:g} or more"
    if "false_discovery" in settings:
        return f"{rule} within a false discovery rate of {100 * settings['false_discovery']:g}%"
    return rule + (f" with support {settings['min_support']:g}" if settings["min_support"] else "")


def _error_rate(graph: nx.Graph, any_doubtful: bool) -> str:
    edges, wrong = graph.number_of_edges(), graph.graph["expected_false"]
    text = f"Expected to have the wrong sign: {wrong:,.0f} of {counted(edges, 'edge')}."
    text += f" The {_MOST_DRAWN:,} strongest are drawn." * (edges > _MOST_DRAWN)
    pale = f" Pale: a firmness under {networks.FIRM}."
    return text + pale * bool(any_doubtful)


def _footnote(rule: str, unlinked: int, named: np.ndarray) -> str:
    parts = [f"An edge is {rule}."]
    if unlinked:
        parts.append(f"Not shown: {counted(unlinked, 'species')} with no edge.")
    if named.any() and not named.all():
        parts.append(f"The {named.sum()} best linked are named.")
    return " ".join(parts)


def community_classes(graph: nx.Graph) -> pd.Series:
    """Each node's community, as a Categorical."""
    numbers = pd.Series([number for _, number in graph.nodes(data="community")])
    names = [*map(str, range(1, numbers.max() + 1)), NO_COMMUNITY]
    return numbers.astype(str).replace("0", NO_COMMUNITY).astype(pd.CategoricalDtype(names))


def _draw_edges(
    canvas: Canvas, ax: Axes, graph: nx.Graph, points: np.ndarray, most: int
) -> list[tuple[Artist, str]]:
    """Widths are proportional to size, and negative edges are dashed as well as blue."""
    weights = np.triu(nx.to_numpy_array(graph))
    pairs = np.argwhere(weights)
    pairs = pairs[np.argsort(np.abs(weights[*pairs.T]))][-most:]
    weights = weights[*pairs.T]
    strongest = np.abs(weights).max()
    crowding = float(np.clip((250 / len(pairs)) ** 0.2, 0.6, 1.0))
    # Where the edges are all of a size, as residual ones are, they would blot out the page.
    thinning = min(np.sqrt(70 * strongest / np.abs(weights).sum()), 1.0)
    per_unit = _WIDEST_EDGE * max(crowding * thinning, 0.25) * canvas.scale / strongest
    key: list[tuple[Artist, str]] = []
    for own, name, colour, dashes in (
        (weights < 0, "Negative", style.NEGATIVE, _DASHES),
        (weights > 0, "Positive", style.POSITIVE, "solid"),
    ):
        if own.any():
            sizes = np.abs(weights[own])
            lines = LineCollection(points[pairs[own]], colors=colour, linestyles=dashes, zorder=1)
            lines.set(
                linewidth=sizes * per_unit,
                alpha=crowding * (0.25 + 0.6 * (sizes / strongest) ** 0.7),
            )
            ax.add_collection(lines, autolim=False)
            key.insert(0, (Line2D([], [], color=colour, ls=dashes, lw=canvas.scale), name))
    samples = dict.fromkeys(float(f"{strongest * share:.1g}") for share in (0.25, 0.5, 0.95))
    return key + [(Line2D([], [], color=style.MUTED, lw=s * per_unit), f"{s:g}") for s in samples]


def _draw_nodes(
    canvas: Canvas,
    ax: Axes,
    classes: pd.Series,
    points: np.ndarray,
    named: np.ndarray,
    pale: np.ndarray,
) -> list[tuple[Artist, str]]:
    key: list[tuple[Artist, str]] = []
    areas = (np.where(named, 7.0, 4.4) * canvas.scale) ** 2
    for number, name in enumerate(classes.cat.categories):
        own = (classes == name).to_numpy()
        fill, marker = ("white", "o") if name in (NO_COMMUNITY, UNKNOWN) else style.symbol(number)
        edge = 0.4 * canvas.scale
        ax.scatter(
            points[own, 0],
            points[own, 1],
            areas[own],
            np.where(pale[own, None], 0.7 + 0.3 * np.array(to_rgb(fill)), to_rgb(fill)),
            marker=marker,
            ec=style.INK,
            lw=edge,
            zorder=3,
        )
        sample = Line2D([], [], ls="", marker=marker, mfc=fill, mec=style.INK, mew=edge)
        sample.set_markersize(6 * canvas.scale)
        key.append((sample, str(name)))
    return key


def _write_names(
    canvas: Canvas, ax: Axes, graph: nx.Graph, points: np.ndarray, named: np.ndarray
) -> None:
    for node, (x, y), shown in zip(graph, points, named, strict=True):
        if shown:
            write_name(canvas, ax, (x, y - NAME_DROP), str(node))


def write_name(canvas: Canvas, ax: Axes, centre: tuple[float, float], name: str) -> Text:
    """Write a species' name on a veil of white, so that it can be read over lines."""
    veil = {"facecolor": "white", "alpha": 0.72, "linewidth": 0, "pad": 0.3 * canvas.scale}
    size = style.SMALL * canvas.scale
    return ax.text(
        *centre, name, size=size, style="italic", ha="center", va="center", bbox=veil, zorder=2
    )
