"""The values that a formula works on, and the operators and functions that treat rows one by one.

A value is an array with a number for each row, `Classes`, a `Basis`, one number or text, or a list
of those, as `c(1, 2)` and `2001:2005` give.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from jsdm.common.labels import label_text
from jsdm.formula.lessons import Lesson

LONGEST_LIST = 100_000
_TRUTH = ("FALSE", "TRUE")


@dataclass(frozen=True)
class Classes:
    """A categorical variable: each row's label (None where missing), and the labels in order.

    `kind` is the type that R would give it. `polynomial` asks for R's contrasts for ordered
    classes, in place of a baseline.
    """

    labels: np.ndarray
    levels: tuple[str, ...]
    kind: Literal["logical", "text", "factor", "ordered"] = "factor"
    polynomial: bool = False

    def positions(self, levels: list[str] | tuple[str, ...]) -> np.ndarray:
        """Each row's place among these levels, from 1, or NaN."""
        found = pd.Index(levels, dtype=object).get_indexer(pd.Index(self.labels, dtype=object))
        return np.where(found < 0, np.nan, found + 1.0)


@dataclass(frozen=True)
class Basis:
    """Several columns from one call, each with an ending for its name.

    Plain powers also say what they multiply: column k is the product of `variables ** powers[k]`.
    """

    values: np.ndarray
    endings: tuple[str, ...]
    variables: tuple[np.ndarray, ...] = ()
    powers: tuple[tuple[int, ...], ...] = ()


def factor(x: Any) -> Classes:
    """Treat values as classes, in a Categorical's own order or else sorted."""
    if isinstance(x, Classes):
        return x
    codes, values = pd.factorize(pd.Series(x))
    levels = [label_text(value) for value in values]
    labels = np.array([*levels, None], dtype=object)[codes]
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "biuf":
        in_order = tuple(dict.fromkeys(levels[i] for i in values.argsort()))
        return Classes(labels, in_order, "logical" if values.dtype.kind == "b" else "factor")
    return Classes(labels, tuple(sorted(set(levels))), "text")


def truth(values: Any, missing: Any) -> Classes:
    """Make the classes FALSE and TRUE from a test's outcome."""
    labels = np.where(values, "TRUE", "FALSE").astype(object)
    return Classes(np.where(missing, np.array(None), labels), _TRUTH, "logical")


def is_text(x: Any) -> bool:
    """Say whether a value is text or classes, other than TRUE and FALSE."""
    if isinstance(x, list):
        return any(map(is_text, x))
    return isinstance(x, str) or (isinstance(x, Classes) and not set(x.levels) <= set(_TRUTH))


def numeric(x: Any) -> Any:
    """Take a value as numbers; TRUE counts as 1."""
    if is_text(x):
        raise ValueError("it needs numbers, and was given text or classes")
    if isinstance(x, list):
        raise ValueError("it needs a column or one number, and was given a list")
    if isinstance(x, Classes):
        return np.where(pd.isna(x.labels), np.nan, x.labels == "TRUE")
    return np.asarray(x.values if isinstance(x, Basis) else x, dtype=float)


def labels_of(x: Any) -> Any:
    """Take a value as text, with None for what is missing."""
    if isinstance(x, list):
        return [labels_of(element) for element in x]
    if isinstance(x, Classes) or np.ndim(x):
        return factor(x).labels
    return None if pd.isna(x) else label_text(x[()] if isinstance(x, np.ndarray) else x)


def listed(*values: Any) -> list[Any]:
    """Join constants and lists of them, as R's c() does."""
    flat = [one for value in values for one in (value if isinstance(value, list) else [value])]
    if any(isinstance(one, Classes | Basis) or np.ndim(one) for one in flat):
        raise ValueError("a list holds numbers or quoted texts, and no columns")
    if len(flat) > LONGEST_LIST:
        raise ValueError(f"a list holds at most {LONGEST_LIST:,} values")
    return [one[()] if isinstance(one, np.ndarray) else one for one in flat]


def numbers_in(values: Any) -> np.ndarray:
    """Take a list, or one constant, as numbers."""
    if is_text(values):
        raise ValueError("it needs numbers, and was given text or classes")
    return np.array(listed(values), dtype=float)


def _on_numbers(function: Callable[..., Any], *counts: int) -> Callable[..., Any]:
    """Make a function work on columns, or on lists, but never repeat a list along a column."""

    def apply(*values: Any) -> Any:
        if counts and len(values) not in counts:
            raise ValueError(f"it takes {counts[-1]} argument{'s' * (counts[-1] > 1)}")
        if any(isinstance(value, list) for value in values):
            return function(*map(numbers_in, values)).tolist()
        return function(*map(numeric, values))

    return apply


def _equality(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Classes]:
    def compare(left: Any, right: Any) -> Classes:
        if isinstance(left, list) or isinstance(right, list):
            raise ValueError("write %in% to compare with several values")
        a, b = map(labels_of if is_text(left) or is_text(right) else numeric, (left, right))
        return truth(test(a, b), pd.isna(a) | pd.isna(b))

    return compare


def _ordering(test: Callable[[Any, Any], Any]) -> Callable[[Lesson, Any, Any], Classes]:
    def compare(lesson: Lesson, left: Any, right: Any, /) -> Classes:
        ordered = [x for x in (left, right) if isinstance(x, Classes) and x.kind == "ordered"]
        if ordered or lesson.is_known:
            levels = lesson.learn(lambda: {"levels": list(ordered[0].levels)})["levels"]
            left, right = (_rank(x, levels) for x in (left, right))
        a, b = numeric(left), numeric(right)
        return truth(test(a, b), np.isnan(a) | np.isnan(b))

    return compare


def _rank(x: Any, levels: list[str]) -> Any:
    if isinstance(x, Classes) or np.ndim(x):
        return factor(x).positions(levels)
    if labels_of(x) not in levels:
        raise ValueError(f"{labels_of(x)!r} is not one of the ordered classes")
    return levels.index(labels_of(x)) + 1


def _logical(decisive: bool) -> Callable[[Any, Any], Classes]:
    """Make 'or' (where TRUE decides) or 'and' (where FALSE does), with R's rule for missing."""

    def combine(left: Any, right: Any) -> Classes:
        a, b = np.sign(abs(numeric(left))), np.sign(abs(numeric(right)))
        decided = (a == decisive) | (b == decisive)
        return truth(decided == decisive, ~decided & np.isnan(a + b))

    return combine


def _among(x: Any, choices: Any) -> Classes:
    if is_text(x) or is_text(choices):
        return truth(pd.Series(labels_of(x)).isin(labels_of(listed(choices))).to_numpy(), False)
    return truth(pd.Series(numeric(x)).isin(numbers_in(choices)).to_numpy(), False)


def _is_na(x: Any) -> Classes:
    return truth(pd.isna(x.labels if isinstance(x, Classes) else numeric(x)), False)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    condition = numeric(test)
    if is_text(yes) or is_text(no):
        if isinstance(yes, list) or isinstance(no, list):
            raise ValueError("each outcome is a column or one value, and not a list")
        first, second = (np.array(labels_of(x), dtype=object) for x in (yes, no))
        labels = np.where(condition != 0, first, second)
        return factor(np.where(np.isnan(condition), np.array(None), labels))
    values = np.where(condition != 0, numeric(yes), numeric(no))
    values = np.where(np.isnan(condition), np.nan, values)
    if all(isinstance(x, Classes | bool) for x in (yes, no)):
        return truth(values != 0, np.isnan(values))
    return values


def _seq(from_: Any, to: Any, by: Any = None, length_out: Any = None) -> list[float]:
    start, stop = (float(numbers_in(x).item()) for x in (from_, to))
    step = (1.0 if stop >= start else -1.0) if by is None else float(numbers_in(by).item())
    steps = np.divide(stop - start, step) if length_out is None else length_out - 1
    if not 0 <= steps < LONGEST_LIST:
        raise ValueError(f"it must give from 1 to {LONGEST_LIST:,} values")
    if length_out is not None:
        return np.linspace(start, stop, int(np.ceil(length_out))).tolist()
    values = start + step * np.arange(int(steps + 1e-10) + 1)
    return values.clip(min(start, stop), max(start, stop)).tolist()


def _range(first: Any, last: Any) -> list[float]:
    if any(isinstance(x, Classes) or np.ndim(x) for x in (first, last)):
        raise ValueError("inside a function, ':' joins two numbers. Use interaction() or '*'")
    return _seq(first, last)


def _log(x: Any, base: Any = np.e) -> Any:
    return _on_numbers(lambda values, of: np.log(values) / np.log(of))(x, base)


def _round(x: Any, digits: Any = 0) -> Any:
    """As in R, 0.15 goes to the nearer of 0.1 and 0.2 as they are stored, and a tie to the even."""
    power = 10.0 ** int(numbers_in(digits).item())

    def nearer(values: np.ndarray) -> np.ndarray:
        steps = np.floor(values * power)
        down, up = steps / power, np.ceil(values * power) / power
        gap = (values - down) - (up - values)
        return np.where((gap < 0) | ((gap == 0) & (steps % 2 == 0)), down, up)

    return _on_numbers(nearer)(x)


def _extreme(plain: np.ufunc, skipping: np.ufunc) -> Callable[..., Any]:
    return lambda *values, na_rm=False: reduce(skipping if na_rm else plain, map(numeric, values))


_SAME_NAME = "log2 log10 log1p exp expm1 sqrt abs sign floor trunc sin cos tan tanh"
_OTHER_NAME: dict[str, Callable[..., Any]] = {
    "ceiling": np.ceil,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "qlogis": lambda p: np.log(p / (1 - p)),
    "plogis": special.expit,
    "qnorm": special.ndtri,
    "pnorm": special.ndtr,
}
ROW_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "(": lambda x: x,
    "+": _on_numbers(lambda *values: reduce(np.add, values)),
    "-": _on_numbers(lambda a, b=None: -a if b is None else a - b, 1, 2),
    "*": _on_numbers(np.multiply, 2),
    "/": _on_numbers(np.divide, 2),
    "^": _on_numbers(np.power, 2),
    "%%": _on_numbers(np.mod, 2),
    "%/%": _on_numbers(np.floor_divide, 2),
    "==": _equality(operator.eq),
    "!=": _equality(operator.ne),
    "&": _logical(False),
    "|": _logical(True),
    "!": lambda x: truth(numeric(x) == 0, np.isnan(numeric(x))),
    "%in%": _among,
    ":": _range,
    "I": lambda x: x,
    "log": _log,
    **{name: _on_numbers(getattr(np, name), 1) for name in _SAME_NAME.split()},
    **{name: _on_numbers(function, 1) for name, function in _OTHER_NAME.items()},
    "round": _round,
    "pmin": _extreme(np.minimum, np.fmin),
    "pmax": _extreme(np.maximum, np.fmax),
    "ifelse": _ifelse,
    "is.na": _is_na,
    "c": listed,
    "seq": _seq,
}
#: These learn nothing from numbers. From ordered classes they learn the order.
ORDERINGS: dict[str, Callable[..., Any]] = {
    "<": _ordering(operator.lt),
    "<=": _ordering(operator.le),
    ">": _ordering(operator.gt),
    ">=": _ordering(operator.ge),
}


def _equality_of_labels(symbol: str, test: Callable[[Any, Any], Any]) -> Callable[..., Classes]:
    def compare(left: Any, right: Any) -> Classes:
        if Classes not in (type(left), type(right)):
            return ROW_FUNCTIONS[symbol](left, right)
        a, b = (x.labels if isinstance(x, Classes) else label_text(x) for x in (left, right))
        return truth(test(a, b), pd.isna(a) | pd.isna(b))

    return compare


def _among_labels(x: Any, choices: Any) -> Classes:
    wanted = [label_text(value) for value in (choices if isinstance(choices, list) else [choices])]
    return truth(pd.Series(factor(x).labels).isin(wanted).to_numpy(), False)


#: The first version of the language compared labels, so that TRUE was not 1. Its fits still do.
FIRST_LANGUAGE: dict[str, Callable[..., Any]] = {
    "==": _equality_of_labels("==", operator.eq),
    "!=": _equality_of_labels("!=", operator.ne),
    "%in%": _among_labels,
}
