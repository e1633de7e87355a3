"""Work out a parsed expression on the columns of a table."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.dates import ORDER_HINT, days, holds_dates, read_dates
from jsdm.common.labels import label_text, texts
from jsdm.common.numbers import Readings, stray_text
from jsdm.common.wording import listing, nearest, no_such_column, source_of
from jsdm.errors import InputError
from jsdm.formula.classes import CLASS_FUNCTIONS
from jsdm.formula.functions import FIRST_LANGUAGE, ORDERINGS, ROW_FUNCTIONS, Basis, Classes, factor
from jsdm.formula.lessons import Lesson, Memory
from jsdm.formula.scaling import SCALING_FUNCTIONS
from jsdm.formula.syntax import Call, Constant, Name, Node, deparse, is_switch, names_in

Value = np.ndarray | Classes | Basis
DROP_HINT = "drop_incomplete=True (--drop-incomplete)"
LANGUAGE = 2
"""The version of the language. A design keeps the one that it was built in."""
CONSTANTS = {"pi": np.pi, "T": True, "F": False, "Inf": np.inf, "NA": np.nan, "NULL": None}
"""What these names mean unless the table has such a column."""
_TAKE_LABELS = {"factor", "as.factor", "ordered", "as.ordered", "relevel", "droplevels"} | {
    "interaction", "paste", "paste0", "as.character",
}  # fmt: skip
"""To these a date is a class. To all else it is a number of days, as in R."""
_COMPARE = {"==", "!=", "%in%", "cut", *ORDERINGS}
_LEARNERS = ORDERINGS | CLASS_FUNCTIONS | SCALING_FUNCTIONS


class Evaluator:
    """Evaluates expressions on one table. Nothing outside our tables of functions can run.

    `memory` holds what calls such as scale() learn from the fitted rows, by their text. `fitted`
    names the columns that were used then, and so says that the rows are new and the memory frozen.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        what: str,
        memory: dict[str, Memory] | None = None,
        fitted: Collection[str] | None = None,
        language: int = LANGUAGE,
    ) -> None:
        self.table = table
        self.source = source_of(table, what)
        self.memory = memory
        self._frozen, self._language = fitted is not None, language
        self._row_functions = ROW_FUNCTIONS | (FIRST_LANGUAGE if language == 1 else {})
        columns = {str(column): column for column in table.columns}
        taken = columns if fitted is None else fitted
        self._constants = {name: value for name, value in CONSTANTS.items() if name not in taken}
        self.columns = {name: own for name, own in columns.items() if name not in self._constants}

    def column(self, name: str) -> pd.Series:
        """Give a column by the text of its name."""
        return self.table[self.columns[name]]

    def used(self, node: Node) -> tuple[str, ...]:
        """List the table's columns that an expression uses."""
        return tuple(name for name in names_in(node) if name in self.columns)

    def require(self, names: tuple[str, ...]) -> None:
        """Refuse, all at once, the names that are not columns."""
        if unknown := [n for n in names if n not in self.columns and n not in self._constants]:
            raise InputError(*map(self._unknown, unknown))

    def value(self, node: Node) -> Value:
        """Give numbers or classes, one for each row."""
        self.require(names_in(node))
        value = self.evaluate(node)
        rows = _rows(value)
        if not isinstance(rows, np.ndarray) or rows.shape[:1] != (len(self.table),):
            if isinstance(node, Name):
                raise InputError(self._unknown(node.text))
            raise InputError(f"{deparse(node)} does not give one value for each row.")
        return value

    def gaps(self, node: Node, value: Value) -> list[str]:
        """Describe the rows for which an expression has no finite value, by cause."""
        left = undefined(value)
        problems = []
        for name in self.used(node):
            empty = self.column(name).isna().to_numpy() & undefined(value)
            if empty.any():
                problems.append(
                    f"{self.source}: column {name!r} has no value in {self.rows(empty)}."
                )
            left = left & ~empty
        if left.any():
            first = int(left.argmax())
            held = ", ".join(f"{n!r} is {self.column(n).iloc[first]}" for n in self.used(node))
            trouble = "gives no class" if isinstance(value, Classes) else "is not a finite number"
            problems.append(
                f"{self.source}: {deparse(node)} {trouble} in {self.rows(left)} (column {held})."
            )
        return problems

    def rows(self, chosen: np.ndarray) -> str:
        """Name the rows of a mask."""
        return f"row{'s' * int(chosen.sum() > 1)} {listing(self.table.index[chosen])}"

    def _unknown(self, name: str) -> str:
        if name == self.table.index.name:
            return f"{name!r} holds the row labels of {self.source}, so it cannot be a variable."
        return no_such_column(name, self.columns, self.source)

    def evaluate(self, node: Node) -> Any:
        """Give any part of an expression, which may be a constant or a list."""
        if isinstance(node, Constant):
            return node.value
        if isinstance(node, Name):
            if node.text in self._constants:
                return self._constants[node.text]
            column = self.column(node.text)
            if not holds_dates(column):
                return _from_column(column)
            if self._language > 1:
                return days(column)
            return factor(column.astype(object).map(str, na_action="ignore"))
        function = self._function(node)
        arguments = self._arguments(node)
        keywords = {
            key: value == Name("T") if is_switch(key, value) else self.evaluate(value)
            for key, value in node.keywords
        }
        try:
            with np.errstate(all="ignore"):
                return _call(function, arguments, keywords)
        except (TypeError, ValueError, AttributeError, OverflowError) as error:
            for argument in node.arguments:
                if isinstance(argument, Name) and (problem := self.unsettled(argument.text)):
                    raise InputError(problem) from None
            reason = error if isinstance(error, ValueError) else "its arguments are not right"
            raise InputError(
                f"Cannot work out {deparse(node)} on {self.source}: {reason}."
            ) from None

    def unsettled(self, name: str) -> str | None:
        """Name the cell that keeps a column of text from being dates, or numbers."""
        if name not in self.columns or self.column(name).dtype == "category":
            return None
        column, where = self.column(name), f"{self.source}: column {name!r}"
        if not isinstance(classes := _from_column(column), Classes) or holds_dates(column):
            return None
        if (dated := read_dates(column)) is not None and dated.problem:
            return f"{where} {dated.problem}. {ORDER_HINT if dated.is_ambiguous else 'Correct it.'}"
        if stray_text(classes.labels[~undefined(classes)]) is not None:
            return self.not_numbers(name, classes)
        return None

    def not_numbers(self, name: str, value: Classes) -> str:
        """Name the cells that keep a variable from being numeric."""
        readings = Readings.of(value.levels)
        words = np.isfinite(np.fmin(readings.point, readings.comma))
        text = pd.Series(value.labels).isin(np.array(value.levels)[~words]).to_numpy()
        if not text.any():
            return f"{self.source}: column {name!r} holds numbers stored as text. Convert it."
        return (
            f"{self.source}: column {name!r} should hold numbers, but has "
            f"{listing(pd.unique(value.labels[text]), 3)} in {self.rows(text)}. Write a plain "
            "number there, or leave the cell empty."
        )

    def _arguments(self, call: Call) -> list[Any]:
        """Work out a call's arguments. What is compared with a date is read as one."""
        values = [self.evaluate(argument) for argument in call.arguments]
        dates = {
            position: self.column(node.text)
            for position, node in enumerate(call.arguments)
            if isinstance(node, Name) and node.text in self.columns and self._language > 1
            if holds_dates(self.column(node.text))
        }
        if call.function in _TAKE_LABELS:
            return [factor(dates[k]) if k in dates else value for k, value in enumerate(values)]
        if dates and call.function in _COMPARE:
            zone = next(iter(dates.values())).dt.tz
            return [_as_days(value, zone, call) for value in values]
        return values

    def _function(self, call: Call) -> Callable[..., Any]:
        name = call.function
        if name in _LEARNERS:
            return partial(_LEARNERS[name], Lesson(deparse(call), self.memory, self._frozen))
        if name in self._row_functions:
            return self._row_functions[name]
        if name == "offset":
            raise InputError("Give an offset apart from the formula, as in offset='log(Effort)'.")
        allowed = [known for known in [*ROW_FUNCTIONS, *_LEARNERS] if known[0].isalpha()]
        hint = f" Did you mean {close!r}?" if (close := nearest(name, allowed)) else ""
        raise InputError(
            f"{name!r} cannot be used in {deparse(call)}.{hint} Use one of: {', '.join(allowed)}."
        )


def undefined(value: Value) -> np.ndarray:
    """Mark the rows that have no class, or no finite number."""
    if isinstance(value, Classes):
        return np.asarray(pd.isna(value.labels))
    rows = _rows(value)
    return np.asarray(~np.isfinite(rows if rows.ndim == 2 else rows[:, None]).all(axis=1))


def _rows(value: Any) -> Any:
    if isinstance(value, Classes):
        return value.labels
    return value.values if isinstance(value, Basis) else value


def _call(function: Callable[..., Any], arguments: list[Any], keywords: dict[str, Any]) -> Any:
    """Match arguments as R does: by name or the start of one, and then the rest by position."""
    if not keywords:
        return function(*arguments)
    parameters = inspect.signature(function).parameters.values()
    names = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    named = {}
    for key, value in keywords.items():
        start = key.replace(".", "_")
        matches = [start] if start in names else [name for name in names if name.startswith(start)]
        if len(matches) != 1:
            raise ValueError(f"it takes no argument {key!r}")
        named[matches[0]] = value
    ordered, waiting = [], list(arguments)
    for name in (p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD):
        if waiting:
            ordered.append(named.pop(name) if name in named else waiting.pop(0))
    return function(*ordered, *waiting, **named)


def _as_days(value: Any, zone: Any, call: Call) -> Any:
    """Read a constant, or each of a list, as a date. The number of classes in cut() is none."""
    if isinstance(value, list):
        return [_as_days(one, zone, call) for one in value]
    if not isinstance(value, str | float) or call.function == "cut" and isinstance(value, float):
        return value
    dated = read_dates(pd.Series([value]), expected=True)
    if dated is None or dated.values is None:
        raise InputError(
            f"{deparse(call)} compares dates with {label_text(value)!r}. Write a date there, in "
            "quotes, as '2014-05-31'."
        )
    return float(days(dated.values.dt.tz_localize(zone))[0])


def _from_column(column: pd.Series) -> Value:
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.isna().all():
        return np.full(len(column), np.nan)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return factor(column)
    levels = tuple(dict.fromkeys(texts(column.cat.categories)))
    return replace(
        factor(column), levels=levels, kind="ordered" if column.cat.ordered else "factor"
    )
