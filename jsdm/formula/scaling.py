"""The functions that learn numbers from the fitted rows: statistics, scale() and poly()."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from jsdm.common.limits import MOST_TERMS
from jsdm.formula.functions import Basis, Classes, numbers_in, numeric
from jsdm.formula.lessons import Lesson, Memory

MOST_DEGREE = 10


def _is_column(x: Any) -> bool:
    return not isinstance(x, list) and (isinstance(x, Classes | Basis) or np.ndim(x) > 0)


def _known(x: Any) -> np.ndarray:
    """The finite values. Other rows are refused or dropped later, so `na.rm` changes nothing."""
    values = numeric(x) if _is_column(x) else numbers_in(x)
    if not np.isfinite(values).any():
        raise ValueError("it has no values")
    return values[np.isfinite(values)]


def _learned(lesson: Lesson, work: Callable[[np.ndarray], Any], *values: Any) -> Any:
    def result() -> Memory:
        return {"value": np.asarray(work(np.concatenate([*map(_known, values)]))).tolist()}

    return (lesson.learn(result) if any(map(_is_column, values)) else result())["value"]


def _of_one(work: Callable[[np.ndarray], Any]) -> Callable[..., Any]:
    def statistic(lesson: Lesson, /, x: Any, *, na_rm: Any = False) -> Any:
        return _learned(lesson, work, x)

    return statistic


def _of_all(work: Callable[[np.ndarray], Any]) -> Callable[..., Any]:
    def statistic(lesson: Lesson, /, *values: Any, na_rm: Any = False) -> Any:
        return _learned(lesson, work, *values)

    return statistic


def _quantile(lesson: Lesson, /, x: Any, probs: Any = None, na_rm: Any = False) -> Any:
    shares = np.linspace(0, 1, 5) if probs is None else numbers_in(probs)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError("probs must lie from 0 to 1")
    return _learned(lesson, lambda values: np.quantile(values, shares).squeeze(), x)


def _scale(lesson: Lesson, /, x: Any, center: Any = True, scale: Any = True) -> Any:
    """As in R, `center` and `scale` are each TRUE, FALSE or the number to use."""
    shift = 0.0 if center is False else float(numbers_in(center).item())
    size = 1.0 if scale is False else float(numbers_in(scale).item())

    def constants() -> Memory:
        known = _known(x)
        if len(np.unique(known)) < 2:
            raise ValueError("its values are all the same")
        middle = float(known.mean()) if center is True else shift
        spread = float(np.sqrt(((known - middle) ** 2).sum() / (len(known) - 1)))
        return {"center": middle, "scale": spread if scale is True else size}

    if center is True or scale is True:
        learned = lesson.learn(constants)
        shift, size = learned["center"], learned["scale"]
    return (numeric(x) - shift) / size


def _poly(lesson: Lesson, /, x: Any, *others: Any, degree: Any = 1, raw: Any = False) -> Basis:
    """Give powers or R's orthogonal polynomials, and of several columns their products too."""
    if others and not _is_column(others[0]):
        degree, raw = (*others, raw)[:2]
        others = others[2:]
    columns = tuple(numeric(column) for column in (x, *others))
    whole = not _is_column(degree) and degree in range(1, MOST_DEGREE + 1)
    if not whole or any(column.ndim != 1 for column in columns):
        raise ValueError(f"it takes columns and a whole degree from 1 to {MOST_DEGREE}")
    powers = _powers(len(columns), int(degree))
    if raw:
        singles = [[column**power for power in range(int(degree) + 1)] for column in columns]
    else:
        learned = lesson.learn(lambda: _recurrences(columns, int(degree)))
        singles = list(map(_orthogonal, columns, learned.get("each", [learned])))
    values = [np.prod([one[k] for one, k in zip(singles, p, strict=True)], axis=0) for p in powers]
    basis = partial(Basis, np.column_stack(values), tuple(".".join(map(str, p)) for p in powers))
    return basis(columns, powers) if raw else basis()


def _powers(count: int, degree: int) -> tuple[tuple[int, ...], ...]:
    """Each term's powers of the columns, in R's order: the first column's change fastest."""
    powers: list[tuple[int, ...]] = [()]
    for _ in range(count):
        powers = [(*p, k) for k, p in product(range(degree + 1), powers) if sum(p) + k <= degree]
        if len(powers) > MOST_TERMS:
            raise ValueError(f"it has more than {MOST_TERMS:,} terms")
    return tuple(powers[1:])


def _orthogonal(x: np.ndarray, recurrence: Memory) -> list[np.ndarray]:
    """The polynomials from degree 0 up, by their three-term recurrence."""
    shifts, norms = recurrence["shifts"], recurrence["norms"]
    columns = [np.zeros_like(x), np.ones_like(x)]
    for k, shift in enumerate(shifts):
        columns.append((x - shift) * columns[-1] - norms[k + 1] / norms[k] * columns[-2])
    return [columns[1], *(c / np.sqrt(n) for c, n in zip(columns[2:], norms[2:], strict=True))]


def _recurrences(columns: tuple[np.ndarray, ...], degree: int) -> Memory:
    each = [_recurrence(column[np.isfinite(column)], degree) for column in columns]
    return each[0] if len(each) == 1 else {"each": each}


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


def _variance(values: np.ndarray) -> float:
    if len(values) < 2:
        raise ValueError("it needs two values or more")
    return float(values.var(ddof=1))


SCALING_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "mean": _of_one(np.mean),
    "median": _of_one(np.median),
    "sd": _of_one(lambda values: np.sqrt(_variance(values))),
    "var": _of_one(_variance),
    "min": _of_all(np.min),
    "max": _of_all(np.max),
    "sum": _of_all(np.sum),
    "quantile": _quantile,
    "scale": _scale,
    "poly": _poly,
    "polym": _poly,
}
