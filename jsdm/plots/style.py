"""The colours and type that every figure shares."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.ticker import MaxNLocator

POSITIVE = "#b2182b"
NEGATIVE = "#2166ac"
INK = "#222222"
MUTED = "#6b6b6b"
FAINT = "#c9c9c9"

SIGNED = LinearSegmentedColormap.from_list(
    "signed",
    ["#053061", NEGATIVE, "#67a9cf", "#c9e0ee", "white", "#fcd5bf", "#ef8a62", POSITIVE, "#67001f"],
    N=255,
)
"""Blue through pure white to red, so that an exact zero leaves the paper blank."""

AMOUNT = colormaps["viridis"]
DOUBT = colormaps["Purples"]

PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#332288")
"""Okabe and Ito's colours for colour-blind readers, with indigo in place of black."""

MARKERS = ("o", "s", "^", "D", "v", "P", "X")

TEXT = 7.5
"""Size of ordinary text, in points."""
SMALL = 6.5
TITLE = 8.5


def settings(scale: float = 1.0) -> dict[Any, Any]:
    """Matplotlib's settings while a figure is built. Names are never read as mathematics."""
    return {
        "text.parse_math": False,
        "text.usetex": False,
        "text.color": INK,
        "font.size": TEXT * scale,
        "axes.titlesize": TITLE * scale,
        "axes.labelsize": TEXT * scale,
        "axes.formatter.use_mathtext": False,
        "axes.grid": False,
        "legend.fontsize": SMALL * scale,
        "legend.title_fontsize": TEXT * scale,
        "legend.frameon": False,
        "legend.handletextpad": 0.5,
        "legend.columnspacing": 1.4,
        "legend.borderaxespad": 0,
    }


def class_colours(count: int) -> list[str]:
    """One colour for each of `count` classes: the palette, or an even ramp when it runs out."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [to_hex(colour) for colour in AMOUNT(np.linspace(0, 1, count))]


def symbol(number: int) -> tuple[str, str]:
    """A class's colour and marker. The marker tells classes apart after the colours repeat."""
    turn, colour = divmod(number, len(PALETTE))
    return PALETTE[colour], MARKERS[turn % len(MARKERS)]


def signed_limit(values: np.ndarray, share: float = 0.99) -> float:
    """A round end for a colour scale about zero, which a few extreme values may pass."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size:
        return 1.0
    reach = float(np.quantile(sizes, share))
    step = 10 ** math.floor(math.log10(reach))
    return step * next(end for end in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if end * step >= reach)


def few_ticks(count: int = 4, *, whole: bool = False) -> MaxNLocator:
    """A locator of about `count` round ticks."""
    return MaxNLocator(count, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 2)


def rounded(value: float) -> str:
    """Three significant digits, with no exponent for large numbers."""
    short = float(f"{value:.3g}")
    return f"{short:,.0f}" if abs(short) >= 100 else f"{short:g}"
