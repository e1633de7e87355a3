"""Users' names as figures can show them: on one line, not too long, and in a font that has them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cache

import matplotlib
import networkx as nx
from matplotlib import font_manager

from jsdm.errors import note

LONGEST = 48
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")
_BOX = "□"
_JOINING = re.compile(r"(?:(?<=[^\W_])|(?<=\.))_+(?=[^\W_]|\()")

borrowed_fonts: list[str] = []
"""The installed font families that have had to stand in for the usual one."""


def short(name: object, most: int = LONGEST) -> str:
    """One name. A long one loses its middle, and a character that no font has becomes a box."""
    return _drawable(_cut(name, most))


def readable(species: object) -> str:
    """A species' name with spaces for the underscores that join its words."""
    return _JOINING.sub(" ", str(species))


def species_names(names: Iterable[object], *, for_page: bool = False) -> list[str]:
    """As `short_names`, for species. Two that differ only by underscores keep them."""
    whole = [str(name) for name in names]
    counts = Counter(map(readable, whole))
    spaced = (readable(name) if counts[readable(name)] == 1 else name for name in whole)
    return short_names(spaced, for_page=for_page)


def short_names(
    names: Iterable[object], most: int = LONGEST, *, for_page: bool = False
) -> list[str]:
    """Several names. One that could no longer be told apart gets its position, counted from 1.

    A web page has fonts of its own, so `for_page` keeps every character.
    """
    whole = [str(name) for name in names]
    cut = [_cut(name, most) for name in whole]
    shown = cut if for_page else [_drawable(name) for name in cut]
    counts = Counter(shown)
    return [
        f"{text} #{number}" if text != uncut and (counts[text] > 1 or _BOX in text) else text
        for number, (text, uncut) in enumerate(zip(shown, whole, strict=True), start=1)
    ]


def with_short_names(graph: nx.Graph) -> nx.Graph:
    """A copy of a network, with its nodes in the same order."""
    return nx.relabel_nodes(graph, dict(zip(graph, species_names(graph), strict=True)))


def _cut(name: object, most: int) -> str:
    text = _CONTROL.sub(" ", str(name))
    end = most // 3
    return text if len(text) <= most else f"{text[: most - end - 1]}…{text[-end:]}"


def _drawable(text: str) -> str:
    if text.isascii():
        return text
    usual = font_manager.FontProperties()
    paths = tuple(_path(family) for family in usual.get_family())
    text = unicodedata.normalize("NFC", text)
    return "".join(letter if _has_font(letter, paths) else _no_font(letter) for letter in text)


def _path(family: str) -> str:
    return font_manager.findfont(font_manager.FontProperties(family=[family]))


@cache
def _has_font(letter: str, usual: tuple[str, ...]) -> bool:
    """Whether a font in use has this character, or else an installed one that can be borrowed."""
    if any(_holds(path, letter) for path in (*usual, *map(_path, borrowed_fonts))):
        return True
    # matplotlib's own fonts are for mathematics, or draw a placeholder for everything.
    own = matplotlib.get_data_path()
    for font in font_manager.fontManager.ttflist:
        plain = not font.fname.startswith(own) and "lastresort" not in font.name.lower().replace(
            " ", ""
        )
        if plain and _holds(font.fname, letter) and _holds(_path(font.name), letter):
            borrowed_fonts.append(font.name)
            return True
    return False


def _holds(path: str, letter: str) -> bool:
    return ord(letter) in _characters(path)


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (
        OSError,
        RuntimeError,
    ):  # removed since matplotlib listed it, or of no kind that it draws
        return frozenset()


def _no_font(letter: str) -> str:
    if unicodedata.category(letter) == "Cf":  # invisible anyway
        return ""
    _say_once()
    return _BOX


@cache
def _say_once() -> None:
    note(
        f"Some names have characters that no installed font can draw. Figures show {_BOX} for "
        "them, and the name's position in your table; tables have the whole names. Install a font "
        f"that has them, such as Noto Sans CJK, and delete matplotlib's list of fonts: the "
        f"fontlist file in {matplotlib.get_cachedir()}."
    )
