"""The ordination biplot: sites as dots and species as arrows."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries import ordination as ordinations
from jsdm.common.arguments import positions, whole_number
from jsdm.plots import style
from jsdm.plots.canvas import MARGIN, Canvas, drawing, legend_shape, nothing_to_show, text_width
from jsdm.plots.labels import short, short_names, species_names
from jsdm.plots.network import write_name
from jsdm.plots.placement import Floor

_SIDE = 5.4
_MOST_COVARIATES = 12
_COVARIATE = style.PALETTE[5]
_LEFT = MARGIN + 0.45
_TOP = MARGIN + 0.2


def ordination(
    result: Result,
    ax: Axes | None = None,
    *,
    level: str | None = None,
    colour: str | None = None,
    labels: int = 15,
    covariates: bool | str = False,
) -> Figure:
    """The sites and species on the first two axes.

    Parameters
    ----------
    ax
        Axes to draw in. By default, a new figure.
    level, covariates
        As in `Fit.ordination`. With `covariates`, they are drawn in too.
    colour
        A site column.
    labels
        How many of the longest arrows to name.

    Returns
    -------
    Figure
        A matplotlib figure.

    Examples
    --------
    >>> fit.plot.ordination(colour="Habitat", covariates=True)
    """
    labels = whole_number("labels", labels, 0)
    scores = ordinations.ordination(result, level, covariates=covariates)
    covariate = _site_column(result, colour)
    if len(scores.share) < 2 or not scores.share.any():
        return nothing_to_show("An ordination needs two species and at least one factor.", ax)
    sites, arrows = scores.sites.to_numpy(), scores.species.to_numpy()
    reach = 1.12 * (np.abs(sites).max() or 1)
    gradients = scores.covariates.iloc[: None if covariates else 0]
    stretch = 0.72 * reach / np.hypot(*np.vstack([arrows, gradients]).T).max()
    key_height = 0.0
    if covariate is not None:
        numeric = covariate.dtype.kind in "fiu"
        classes = [] if numeric else sorted(covariate.dropna().astype(str).unique())
        columns, key_height = (1, 0.25) if numeric else legend_shape(short_names(classes), _SIDE)
        key_height += 0.2
    foot = _TOP + _SIDE + 0.38
    with drawing(_LEFT + _SIDE + MARGIN, foot + key_height + 0.1 + MARGIN, ax) as canvas:
        panel = canvas.panel(_LEFT, _TOP, _SIDE, _SIDE)
        panel.set(xlim=(-reach, reach), ylim=(-reach, reach))
        for rule in (panel.axhline, panel.axvline):
            rule(0, color=style.FAINT, lw=0.5 * canvas.scale, zorder=0)
        dots = {"s": np.clip(2500 / len(sites), 3, 18) * canvas.scale**2, "lw": 0, "alpha": 0.8}
        if covariate is None:
            panel.scatter(sites[:, 0], sites[:, 1], c=style.PALETTE[4], **dots)
        elif numeric:
            shades = panel.scatter(
                sites[:, 0],
                sites[:, 1],
                c=covariate,
                cmap=style.AMOUNT.with_extremes(bad=style.FAINT),
                plotnonfinite=True,
                **dots,
            )
            canvas.colour_key(shades, _LEFT, foot + 0.04, 1.8, str(colour))
        else:
            key = _by_class(panel, sites, covariate, classes, dots)
            canvas.legend(key, _LEFT, foot, ncols=columns, title=short(colour))
        tips = scores.species.set_axis(species_names(scores.species.index)) * stretch
        gradients = gradients.set_axis(short_names(gradients.index)) * stretch
        _draw_arrows(canvas, panel, tips, gradients, reach, labels)
        title = "Ordination" if covariates else "Residual ordination"
        canvas.title(panel, title + (f": {level}" if level else ""))
        whose = "explained" if covariates else "factors'"
        names = [
            f"Axis {n + 1} ({share:.0%} of the {whose} variance)"
            for n, share in enumerate(scores.share)
        ]
        canvas.label_axes(panel, *names)
        which = "species' (black) and covariates' (orange)" if len(gradients) else "species'"
        note = (
            f"Dots are sites. Arrows are {which} correlations with the axes, times {stretch:.1f}."
        )
        canvas.write(_LEFT, foot + key_height, note, style.SMALL, color=style.MUTED)
    return canvas.figure


def _site_column(result: Result, name: str | None) -> pd.Series | None:
    sites = result.model.community.sites
    return None if name is None else sites.iloc[:, positions("colour", str(name), sites.columns)[0]]


def _by_class(
    ax: Axes, sites: np.ndarray, covariate: pd.Series, classes: list[str], dots: dict
) -> list[tuple[Artist, str]]:
    key: list[tuple[Artist, str]] = []
    known = covariate.notna().to_numpy()
    ax.scatter(sites[~known, 0], sites[~known, 1], c=style.FAINT, **dots)
    for number, (name, shown) in enumerate(zip(classes, short_names(classes), strict=True)):
        own = known & (covariate.astype(str) == name).to_numpy()
        fill, marker = style.symbol(number)
        key.append((ax.scatter(sites[own, 0], sites[own, 1], c=fill, marker=marker, **dots), shown))
    return key


def _notable(points: np.ndarray, count: int) -> np.ndarray:
    """The longest arrows, with each further one in the same direction counting for less."""
    lengths = pd.Series(np.hypot(*points.T))
    direction = np.round(np.arctan2(points[:, 1], points[:, 0]) * 6 / np.pi) % 12
    merit = lengths * 0.85 ** lengths.groupby(direction).rank(method="first", ascending=False)
    return np.array(merit[lengths > 1e-3 * lengths.max()].nlargest(count).index, dtype=int)


def _draw_arrows(
    canvas: Canvas, ax: Axes, tips: pd.DataFrame, gradients: pd.DataFrame, reach: float, labels: int
) -> None:
    """Name the longest arrows beyond their tips, with a dotted line to any that had to move."""
    count, tips = len(tips), pd.concat([tips, gradients])
    points, inches = tips.to_numpy(), _SIDE / (2 * reach)
    lengths = np.hypot(*points.T)
    longest = np.append(
        count + _notable(points[count:], _MOST_COVARIATES), _notable(points[:count], labels)
    )
    spokes = np.stack([np.zeros_like(points), points], axis=1)
    ax.add_collection(
        LineCollection(list(spokes), colors=style.FAINT, lw=0.5 * canvas.scale, zorder=0.5)
    )
    if not len(longest):
        return
    origin = np.zeros(len(longest))
    ax.quiver(
        origin,
        origin,
        *points[longest].T,
        angles="xy",
        scale_units="xy",
        scale=1,
        width=0.002,
        color=np.where(longest < count, style.INK, _COVARIATE),
        headwidth=5,
        headlength=7,
        headaxislength=6,
    )
    floor, leaders = Floor(_SIDE, _SIDE), []
    floor.block((np.linspace(0, points[longest], 120).reshape(-1, 2) + reach) * inches)
    for species in longest:
        name, tip = str(tips.index[species]), (points[species] + reach) * inches
        box = np.array(
            [text_width(name, style.SMALL) * (1 if species < count else 1.15) + 0.04, 0.12]
        )
        wanted = tip + points[species] / lengths[species] * (box / 2 + 0.03)
        if (centre := floor.claim(wanted, box, reach=1.2)) is not None:
            text = write_name(canvas, ax, tuple(centre / inches - reach), name)
            if species >= count:
                text.set(color=_COVARIATE, style="normal", weight="bold")
            leaders.append(
                np.array([tip, tip.clip(centre - box / 2, centre + box / 2)]) / inches - reach
            )
    ax.add_collection(LineCollection(leaders, colors=style.MUTED, lw=0.4 * canvas.scale, ls=":"))
