"""Work out a parsed expression on the columns of a table."""

from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.wording import listing, no_such_column, source_of
from jsdm.errors import InputError
from jsdm.formula import functions
from jsdm.formula.functions import Classes, Memory
from jsdm.formula.syntax import Call, Constant, Name, Node, deparse, names_in

Value = np.ndarray | Classes
DROP_HINT = "drop_incomplete=True (--drop-incomplete)"


class Evaluator:
    """Evaluates expressions on one table.

    `memory` holds what poly() and scale() learned from the fitted rows, by the text of the call.
    Without it those functions are refused, since new rows could not be treated alike.
    """

    def __init__(
        self, table: pd.DataFrame, what: str, memory: dict[str, Memory] | None = None
    ) -> None:
        self.table = table
        self.source = source_of(table, what)
        self.memory = memory
        self.columns = {str(column): column for column in table.columns}

    def column(self, name: str) -> pd.Series:
        """Give a column by the text of its name."""
        return self.table[self.columns[name]]

    def used(self, node: Node) -> tuple[str, ...]:
        """List the table's columns that an expression uses."""
        return tuple(name for name in names_in(node) if name in self.columns)

    def require(self, names: tuple[str, ...]) -> None:
        """Refuse, all at once, the names that are not columns."""
        unknown = [name for name in names if name not in self.columns and name != "pi"]
        if unknown:
            raise InputError(*map(self._unknown, unknown))

    def value(self, node: Node) -> Value:
        """Give numbers or classes, one for each row."""
        self.require(names_in(node))
        with np.errstate(all="ignore"):
            value = self._evaluate(node)
        rows = value.labels if isinstance(value, Classes) else value
        if not isinstance(rows, np.ndarray) or rows.shape[:1] != (len(self.table),):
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
            problems.append(
                f"{self.source}: {deparse(node)} is not a finite number in {self.rows(left)} "
                f"(column {held})."
            )
        return problems

    def rows(self, chosen: np.ndarray) -> str:
        """Name the rows of a mask."""
        return f"row{'s' * int(chosen.sum() > 1)} {listing(self.table.index[chosen])}"

    def _unknown(self, name: str) -> str:
        if name == self.table.index.name:
            return f"{name!r} holds the row labels of {self.source}, so it cannot be a variable."
        return no_such_column(name, self.columns, self.source)

    def _evaluate(self, node: Node) -> Any:
        if isinstance(node, Constant):
            return node.value
        if isinstance(node, Name):
            return _from_column(self.column(node.text)) if node.text in self.columns else np.pi
        function = self._function(node)
        arguments = [self._evaluate(argument) for argument in node.arguments]
        keywords = {key: self._keyword(value) for key, value in node.keywords}
        try:
            return function(*arguments, **keywords)
        except (TypeError, ValueError) as error:
            reason = error if isinstance(error, ValueError) else "its arguments are not right"
            raise InputError(
                f"Cannot work out {deparse(node)} on {self.source}: {reason}."
            ) from None

    def _keyword(self, node: Node) -> Any:
        return node == Name("T") if node in (Name("T"), Name("F")) else self._evaluate(node)

    def _function(self, call: Call) -> Any:
        name = call.function
        if name in functions.LEARNING_FUNCTIONS:
            if self.memory is None:
                raise InputError(f"{name}() can be used only in a formula, not in {deparse(call)}.")
            learned = self.memory.setdefault(deparse(call), {})
            return lambda *a, **k: functions.LEARNING_FUNCTIONS[name](learned, *a, **k)
        if name == "offset":
            raise InputError("Give an offset apart from the formula, as in offset='log(Effort)'.")
        known = functions.OPERATORS | functions.FUNCTIONS
        if name not in known:
            allowed = ", ".join([*functions.FUNCTIONS, *functions.LEARNING_FUNCTIONS])
            raise InputError(f"{name!r} cannot be used in {deparse(call)}. Use one of: {allowed}.")
        return known[name]


def undefined(value: Value) -> np.ndarray:
    """Mark the rows that have no class, or no finite number."""
    if isinstance(value, Classes):
        return np.asarray(pd.isna(value.labels))
    return np.asarray(~np.isfinite(value if value.ndim == 2 else value[:, None]).all(axis=1))


def _from_column(column: pd.Series) -> Value:
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.full(len(column), np.nan) if column.isna().all() else functions.factor(column)
