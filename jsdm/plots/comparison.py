"""Two fits side by side: their estimates against each other, and their networks."""

from itertools import compress

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jsdm.analysis.assessment.comparison import Tables
from jsdm.common.arguments import check_choice
from jsdm.plots import style
from jsdm.plots.canvas import MARGIN, PAGE_WIDTH, Canvas, drawing
from jsdm.plots.labels import short, species_names
from jsdm.plots.network import write_name
from jsdm.plots.placement import NAME_DROP, place_nodes

_SCATTER, _NETWORK = 1.75, 3.3
_MOST_POINTS, _MOST_EDGES, _MOST_NAMES = 20_000, 3000, 20


def plot_comparison(tables: Tables, ax: Axes | None = None, *, kind: str = "partial") -> Figure:
    """Scatter plots of the posterior means, above both networks with each species in one place."""
    check_choice("kind", kind, tables.networks)
    estimates = (tables.coefficients, tables.correlations, tables.partial_correlations)
    top = _SCATTER + 1.05
    with drawing(PAGE_WIDTH, top + _NETWORK + 0.35, ax) as canvas:
        for column, (title, table) in enumerate(
            zip(tables.agreement.index, estimates, strict=True)
        ):
            panel = canvas.chart(0.55 + column * (_SCATTER + 0.53), 0.3, _SCATTER, _SCATTER)
            _scatter(canvas, panel, table[list(tables.names)])
            r = tables.agreement.loc[title, "r"]
            canvas.title(panel, title.capitalize() + ("" if np.isnan(r) else f", r = {r:.3f}"))
        _networks(canvas, tables.networks[kind], kind, top)
        return canvas.figure


def _scatter(canvas: Canvas, panel: Axes, means: pd.DataFrame) -> None:
    shown = means.sample(min(len(means), _MOST_POINTS), random_state=0).to_numpy()
    panel.axline((0, 0), slope=1, color=style.FAINT, linewidth=0.7 * canvas.scale, zorder=0)
    size = (6 if len(shown) < 500 else 2) * canvas.scale**2
    first, second = shown.T
    panel.scatter(second, first, size, style.PALETTE[0], alpha=0.5, linewidths=0, rasterized=True)
    if means.empty:
        panel.text(0.5, 0.6, "none in common", ha="center", transform=panel.transAxes)
    limits = (*panel.get_xlim(), *panel.get_ylim())
    panel.set(xlim=(min(limits), max(limits)), ylim=(min(limits), max(limits)))
    panel.xaxis.set_major_locator(style.few_ticks())
    panel.yaxis.set_major_locator(style.few_ticks())
    canvas.label_axes(panel, x=means.columns[1], y=means.columns[0])


def _networks(canvas: Canvas, graphs: dict[str, nx.Graph], kind: str, top: float) -> None:
    together = nx.compose(*graphs.values())
    shown = dict(zip(together, species_names(together), strict=True))
    together.remove_nodes_from(list(nx.isolates(together)))
    points, named = np.empty((0, 2)), np.empty(0, dtype=bool)
    if len(together):
        points, named = place_nodes(
            nx.relabel_nodes(together, shown), np.full(2, _NETWORK), _MOST_NAMES
        )
    places = dict(zip(together, points, strict=True))
    strongest = max((w for g in graphs.values() for *_, w in g.edges(data="strength")), default=1)
    for column, (name, graph) in enumerate(graphs.items()):
        panel = canvas.panel(MARGIN + column * (_NETWORK + 0.16), top, _NETWORK, _NETWORK)
        panel.set(xlim=(0, _NETWORK), ylim=(0, _NETWORK), xticks=[], yticks=[])
        edges = sorted(graph.edges(data="weight"), key=lambda edge: abs(edge[2]))[-_MOST_EDGES:]
        lines = LineCollection(
            [(places[j], places[k]) for j, k, _ in edges],
            colors=[style.POSITIVE if w > 0 else style.NEGATIVE for *_, w in edges],
            linewidths=[2 * canvas.scale * abs(w) / strongest for *_, w in edges],
        )
        panel.add_collection(lines, autolim=False).set(alpha=0.4, zorder=1)
        panel.scatter(points[:, 0], points[:, 1], 9 * canvas.scale**2, style.INK, zorder=3)
        for species in compress(together, named):
            x, y = places[species]
            write_name(canvas, panel, (x, y - NAME_DROP), shown[species])
        cut = f", the strongest {len(edges):,} shown" * (len(edges) < graph.number_of_edges())
        canvas.title(panel, f"{short(name, 20)}: {graph.number_of_edges():,} {kind} edges{cut}")
    signs = {"Positive": style.POSITIVE, "Negative": style.NEGATIVE}
    key = [(Line2D([], [], color=colour), sign) for sign, colour in signs.items()]
    canvas.legend(key, MARGIN, top + _NETWORK + 0.08, ncols=2)
    said = "Linked species have the same place in both, and the best linked are named."
    canvas.write(PAGE_WIDTH - MARGIN, top + _NETWORK + 0.11, said, style.SMALL, ha="right")
