"""The operators and functions that a formula may use. Nothing outside these tables can run."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.labels import label_text

MOST_DEGREE = 10
Memory = dict[str, Any]
"""What one call learns from the fitted rows and uses again for new ones."""


@dataclass(frozen=True)
class Classes:
    """A categorical variable: each row's label (None where missing), and the labels in order."""

    labels: np.ndarray
    levels: tuple[str, ...]


def factor(x: Any) -> Classes:
    """Treat values as classes, in a Categorical's own order or else sorted."""
    if isinstance(x, Classes):
        return x
    codes, values = pd.factorize(pd.Series(x))
    levels = [label_text(value) for value in values]
    labels = np.array([*levels, None], dtype=object)[codes]
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "biuf":
        return Classes(labels, tuple(dict.fromkeys(levels[i] for i in values.argsort())))
    return Classes(labels, tuple(sorted(set(levels))))


def truth(values: Any, missing: Any) -> Classes:
    """Make the classes FALSE and TRUE from a test's outcome."""
    labels = np.where(values, "TRUE", "FALSE").astype(object)
    return Classes(np.where(missing, np.array(None), labels), ("FALSE", "TRUE"))


def numeric(x: Any) -> Any:
    """Take a value as numbers; TRUE counts as 1."""
    if isinstance(x, Classes) and set(x.levels) <= {"FALSE", "TRUE"}:
        return np.where(pd.isna(x.labels), np.nan, x.labels == "TRUE")
    if isinstance(x, Classes | str | list):
        raise ValueError("it needs numbers, and was given text or classes")
    return np.asarray(x, dtype=float)


def _on_numbers(function: Callable[..., Any], count: int = 1) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        if len(values) != count:
            raise ValueError(f"it takes {count} argument{'s' * (count > 1)}")
        return function(*map(numeric, values))

    return apply


def _comparison(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Classes]:
    def compare(left: Any, right: Any) -> Classes:
        if test in (operator.eq, operator.ne) and Classes in (type(left), type(right)):
            a, b = (x.labels if isinstance(x, Classes) else label_text(x) for x in (left, right))
        else:
            a, b = numeric(left), numeric(right)
        return truth(test(a, b), pd.isna(a) | pd.isna(b))

    return compare


def _logical(decisive: bool) -> Callable[[Any, Any], Classes]:
    """Make 'or' (where TRUE decides) or 'and' (where FALSE does), with R's rule for missing."""

    def combine(left: Any, right: Any) -> Classes:
        a, b = np.sign(abs(numeric(left))), np.sign(abs(numeric(right)))
        decided = (a == decisive) | (b == decisive)
        return truth(decided == decisive, ~decided & np.isnan(a + b))

    return combine


def _among(x: Any, choices: Any) -> Classes:
    wanted = [label_text(value) for value in (choices if isinstance(choices, list) else [choices])]
    return truth(pd.Series(factor(x).labels).isin(wanted).to_numpy(), False)


def _relevel(x: Any, ref: Any) -> Classes:
    classes, first = factor(x), label_text(ref)
    return Classes(classes.labels, (first, *(name for name in classes.levels if name != first)))


def _log(x: Any, base: Any = np.e) -> Any:
    return np.log(numeric(x)) / np.log(numeric(base))


def _scale(memory: Memory, x: Any) -> Any:
    x = numeric(x)
    if not memory:
        known = x[np.isfinite(x)]
        if len(np.unique(known)) < 2:
            raise ValueError("its values are all the same")
        memory.update(center=float(known.mean()), scale=float(known.std(ddof=1)))
    return (x - memory["center"]) / memory["scale"]


def _poly(memory: Memory, x: Any, degree: Any = 1, raw: Any = False) -> np.ndarray:
    """Give powers, or R's orthogonal polynomials by their three-term recurrence."""
    x = numeric(x)
    if x.ndim != 1 or np.ndim(degree) or degree not in range(1, MOST_DEGREE + 1):
        raise ValueError(f"it takes one column and a whole degree from 1 to {MOST_DEGREE}")
    if raw:
        return np.column_stack([x**power for power in range(1, int(degree) + 1)])
    if not memory:
        memory.update(_recurrence(x[np.isfinite(x)], int(degree)))
    shifts, norms = memory["shifts"], memory["norms"]
    columns = [np.zeros_like(x), np.ones_like(x)]
    for k, shift in enumerate(shifts):
        columns.append((x - shift) * columns[-1] - norms[k + 1] / norms[k] * columns[-2])
    return np.column_stack(columns[2:]) / np.sqrt(norms[2:])


def _recurrence(x: np.ndarray, degree: int) -> Memory:
    if len(np.unique(x)) <= degree:
        raise ValueError("the degree must be less than the number of distinct values")
    shifts, norms = [], [1.0, float(len(x))]
    before, current = np.zeros_like(x), np.ones_like(x)
    for _ in range(degree):
        shifts.append(float(x @ current**2) / norms[-1])
        before, current = current, (x - shifts[-1]) * current - norms[-1] / norms[-2] * before
        norms.append(float(current @ current))
    return {"shifts": shifts, "norms": norms}


OPERATORS: dict[str, Any] = {
    "(": lambda x: x,
    "+": lambda *values: reduce(np.add, map(numeric, values)),
    "-": lambda a, b=None: -numeric(a) if b is None else numeric(a) - numeric(b),
    "*": _on_numbers(np.multiply, 2),
    "/": _on_numbers(np.divide, 2),
    "^": _on_numbers(np.power, 2),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "&": _logical(False),
    "|": _logical(True),
    "!": _on_numbers(lambda x: truth(x == 0, np.isnan(x))),
    "%in%": _among,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "log": _log,
    **{
        name: _on_numbers(getattr(np, name))
        for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
    },
    "asin": _on_numbers(np.arcsin),
    "qlogis": _on_numbers(lambda p: np.log(p / (1 - p))),
    "pmin": _on_numbers(np.minimum, 2),
    "pmax": _on_numbers(np.maximum, 2),
    "factor": factor,
    "as.factor": factor,
    "relevel": _relevel,
    "c": lambda *values: list(values),
}
LEARNING_FUNCTIONS: dict[str, Callable[..., Any]] = {"poly": _poly, "scale": _scale}
