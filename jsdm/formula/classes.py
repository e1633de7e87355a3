"""The functions that make classes, arrange them, or turn them into numbers, as R's do."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.labels import repeated
from jsdm.common.numbers import to_number
from jsdm.common.wording import counted, listing
from jsdm.formula.functions import (
    LONGEST_LIST,
    Classes,
    factor,
    is_text,
    labels_of,
    listed,
    numbers_in,
    numeric,
    truth,
)
from jsdm.formula.lessons import Lesson, Memory


def in_use(x: Any) -> Classes:
    """Take a value as classes, without the levels that no row has."""
    classes = factor(x)
    seen = set(classes.labels.ravel())
    return replace(classes, levels=tuple(level for level in classes.levels if level in seen))


def _named(positions: np.ndarray, names: list[str], ordered: Any) -> Classes:
    """Label rows by their positions from 1. Levels that are given one name become one."""
    labels = np.array([None, *names], dtype=object)[np.nan_to_num(positions).astype(int)]
    kind = "ordered" if ordered else "factor"
    return Classes(labels, tuple(dict.fromkeys(names)), kind, bool(ordered))  # type: ignore[arg-type]


def _names(labels: Any, count: int) -> list[str]:
    names = labels_of(listed(labels))
    if len(names) != count or None in names:
        raise ValueError(f"it has {counted(len(names), 'label')} for {count:,} classes")
    return names


def _factor(
    lesson: Lesson, /, x: Any, levels: Any = None, labels: Any = None, *, ordered: Any = False
) -> Classes:
    classes = in_use(x)
    if levels is None and labels is None and not ordered:
        return replace(classes, kind="ordered" if classes.kind == "ordered" else "factor")
    if levels is None:
        chosen = list(classes.levels)
        if labels is not None:
            chosen = lesson.learn(lambda: {"levels": chosen})["levels"]
    else:
        chosen = [level for level in labels_of(listed(levels)) if level is not None]
        if twice := repeated(chosen):
            raise ValueError(f"levels has {listing(twice)} twice")
    names = chosen if labels is None else _names(labels, len(chosen))
    return _named(classes.positions(chosen), names, ordered)


def _ordered(lesson: Lesson, /, x: Any, levels: Any = None, labels: Any = None) -> Classes:
    return _factor(lesson, x, levels, labels, ordered=True)


def _as_factor(_: Lesson, /, x: Any) -> Classes:
    classes = factor(x)
    return classes if classes.kind in ("factor", "ordered") else replace(in_use(x), kind="factor")


def _relevel(lesson: Lesson, /, x: Any, ref: Any) -> Classes:
    """A number is a position, as in R. Where R would refuse it as one, it may be a label."""
    classes = replace(factor(x), kind="factor", polynomial=False)
    if lesson.frozen:  # The design holds the fitted order, and new rows may lack the baseline.
        return classes
    (first,) = labels_of(listed(ref))
    if isinstance(x, Classes) and isinstance(ref, float) and ref in range(1, len(x.levels) + 1):
        first = x.levels[int(ref) - 1]
    if first not in (seen := in_use(classes).levels):
        raise ValueError(f"there is no level {first!r}. The rows have {listing(seen)}")
    return replace(classes, levels=(first, *(name for name in classes.levels if name != first)))


def _interaction(
    _: Lesson, /, *values: Any, drop: Any = False, sep: Any = ".", lex_order: Any = False
) -> Classes:
    """Combinations that no row has never become terms, so `drop` matters to as.numeric alone."""
    parts = [factor(value) for value in values]
    sizes = [len(part.levels) for part in parts]
    if not parts or np.prod(sizes, dtype=float) > LONGEST_LIST:
        raise ValueError(f"it takes classes with at most {LONGEST_LIST:,} combinations")
    step = 1 if lex_order else -1
    names = [sep.join(one[::step]) for one in product(*(part.levels for part in parts[::step]))]
    if twice := repeated(names):
        raise ValueError(f"two combinations would be called {listing(twice)}. Give another sep")
    positions = np.zeros(1)
    for part in parts[::step]:
        positions = positions * len(part.levels) + part.positions(part.levels) - 1
    classes = _named(positions + 1, names, False)
    return in_use(classes) if drop else classes


def _cut(
    lesson: Lesson,
    /,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
) -> Any:
    values, edges = numeric(x), np.sort(numbers_in(breaks))
    if len(edges) == 1:
        edges = np.array(lesson.learn(lambda: _even_breaks(values, edges[0]))["breaks"])
    if not (np.diff(edges) > 0).all():
        raise ValueError("its breaks must be numbers that all differ")
    found = np.searchsorted(edges, values, side="left" if right else "right")
    if include_lowest:
        end, its_class = (edges[0], 1) if right else (edges[-1], len(edges) - 1)
        found = np.where(values == end, its_class, found)
    positions = np.where((found > 0) & (found < len(edges)), found, np.nan)
    if labels is False:
        return positions
    if labels is None:
        labels = _intervals(edges, bool(right), bool(include_lowest), int(dig_lab))
    return _named(positions, _names(labels, len(edges) - 1), ordered_result)


def _even_breaks(values: np.ndarray, count: float) -> Memory:
    known = values[np.isfinite(values)]
    if not 2 <= count <= LONGEST_LIST:
        raise ValueError("breaks is a list of limits, or a number of classes from 2 up")
    if len(np.unique(known)) < 2:
        raise ValueError("its values are all the same")
    edges = np.linspace(known.min(), known.max(), int(count) + 1)
    edges[[0, -1]] += np.array([-1, 1]) * np.ptp(known) / 1000
    return {"breaks": edges.tolist()}


def _intervals(edges: np.ndarray, right: bool, include_lowest: bool, digits: int) -> list[str]:
    """R's names for intervals, with the fewest digits that tell their limits apart."""
    for shown in range(min(max(digits, 1), 17), 18):
        limits = [f"{edge + 0:.{shown}g}".replace("inf", "Inf") for edge in edges]
        if len(set(limits)) == len(limits):
            break
    if (limits[0], limits[-1]) == ("-Inf", "Inf"):
        limits[-1] = " Inf"  # R pads the two to one width.
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{a},{b}{closing}" for a, b in zip(limits, limits[1:], strict=False)]
    if include_lowest:
        end = 0 if right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return names


def _as_numeric(lesson: Lesson, /, x: Any) -> Any:
    """A factor gives its classes' positions, and text the numbers that it spells."""
    if lesson.is_known or (isinstance(x, Classes) and x.kind in ("factor", "ordered")):
        return factor(x).positions(lesson.learn(lambda: {"levels": list(x.levels)})["levels"])
    if not is_text(x):
        return numeric(x)
    text = factor(x)
    numbers = np.array([np.nan, *map(to_number, text.levels)])
    if words := [word for word, n in zip(text.levels, numbers[1:], strict=True) if np.isnan(n)]:
        raise ValueError(
            f"it was given text such as {listing(words, 3)}. To number classes, give their order, "
            'as in as.numeric(factor(f, levels = c("low", "high")))'
        )
    return numbers[np.nan_to_num(text.positions(text.levels)).astype(int)]


def _as_logical(_: Lesson, /, x: Any) -> Classes:
    return truth(numeric(x) != 0, np.isnan(numeric(x)))


def _as_character(_: Lesson, /, x: Any) -> Classes:
    return factor(pd.Series(labels_of(x), dtype=object))


def _paste(_: Lesson, /, *values: Any, sep: Any = " ") -> Classes:
    """Unlike R's, it gives no class where a part is missing."""
    parts = [pd.Series(labels_of(x), dtype=object) for x in values if not isinstance(x, list)]
    if len(parts) < max(len(values), 1):
        raise ValueError("it takes columns and single texts")
    rows = zip(*np.broadcast_arrays(*parts), strict=True)
    return factor(pd.Series([None if None in row else sep.join(row) for row in rows], dtype=object))


CLASS_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "factor": _factor,
    "as.factor": _as_factor,
    "ordered": _ordered,
    "as.ordered": _ordered,
    "droplevels": lambda _, x: in_use(x),
    "relevel": _relevel,
    "interaction": _interaction,
    "cut": _cut,
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": lambda lesson, x: np.trunc(_as_numeric(lesson, x)),
    "as.logical": _as_logical,
    "as.character": _as_character,
    "paste": _paste,
    "paste0": lambda lesson, *values: _paste(lesson, *values, sep=""),
}
