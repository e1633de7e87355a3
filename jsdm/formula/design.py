"""Design matrices from formulas, and the recipes that repeat them on new rows."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from jsdm.common.limits import MOST_TERMS
from jsdm.common.wording import listing
from jsdm.errors import InputError, note
from jsdm.formula import design_checks
from jsdm.formula.evaluation import DROP_HINT, Evaluator, Value, undefined
from jsdm.formula.functions import Classes, Memory, factor, numeric
from jsdm.formula.syntax import Name, Node, deparse, parse
from jsdm.formula.terms import Term, columns_used, expand

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class _Column:
    """A column of the design before it is standardised."""

    name: str
    values: np.ndarray
    variables: tuple[str, ...]
    is_contrast: bool

    def times(self, other: "_Column") -> "_Column":
        return _Column(
            f"{self.name}:{other.name}",
            self.values * other.values,
            tuple(dict.fromkeys(self.variables + other.variables)),
            self.is_contrast and other.is_contrast,
        )


@dataclass(frozen=True, eq=False)
class Design:
    """A formula's standardised matrix, with all that is needed to build it for other rows.

    `matrix` is `(raw - center) / scale`, with a column for each of `terms`. The intercept and
    contrasts stay as 0 and 1. `variables` gives the table's columns that each term uses, and
    `levels` the classes of each categorical variable, the baseline first.
    """

    formula: str
    what: str
    terms: tuple[str, ...]
    variables: tuple[tuple[str, ...], ...]
    center: np.ndarray
    scale: np.ndarray
    levels: dict[str, list[str]]
    memory: dict[str, Memory] = field(repr=False)
    matrix: np.ndarray = field(repr=False)
    notes: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """The table's columns that the formula uses."""
        return tuple(dict.fromkeys(name for names in self.variables for name in names))

    def apply(self, table: pd.DataFrame, unknown: Literal["error", "nan"] = "error") -> np.ndarray:
        """Build the matrix for other rows, on the fitted scale.

        A row with a missing value, or with a level not seen in fitting, is an error, or all NaN
        with `unknown="nan"`.
        """
        if unknown not in ("error", "nan"):
            raise InputError(f"unknown is 'error' or 'nan', not {unknown!r}.")
        terms = expand(self.formula, self.columns)
        evaluator = Evaluator(table, self.what, copy.deepcopy(self.memory))
        values = _values(terms, evaluator)
        problems: list[str] = []
        unusable = np.zeros(len(table), dtype=bool)
        for node, value in values.items():
            values[node] = value = self._as_fitted(node, value, evaluator)
            unseen = self._unseen(node, value)
            unusable |= unseen | undefined(value)
            if unknown == "error":
                problems += evaluator.gaps(node, value)
                problems += self._describe_unseen(node, value, unseen, evaluator)
        if problems:
            hint = " Correct it, or pass unknown='nan' (--unknown nan) to get NaN in such rows."
            raise InputError(*(problem + hint for problem in dict.fromkeys(problems)))
        columns = _columns(terms, values, self.levels, evaluator)
        matrix = (np.column_stack([column.values for column in columns]) - self.center) / self.scale
        matrix[unusable] = np.nan
        return matrix

    def recipe(self) -> dict[str, Any]:
        """Give everything but the matrix, as plain values that JSON can hold."""
        return {
            "formula": self.formula,
            "what": self.what,
            "terms": list(self.terms),
            "variables": [list(names) for names in self.variables],
            "center": self.center.tolist(),
            "scale": self.scale.tolist(),
            "levels": copy.deepcopy(self.levels),
            "memory": copy.deepcopy(self.memory),
        }

    @classmethod
    def from_recipe(cls, recipe: dict[str, Any], table: pd.DataFrame) -> "Design":
        """Rebuild a design on some rows. Its terms may be constant there, as in a fold."""
        design = cls(
            formula=recipe["formula"],
            what=recipe["what"],
            terms=tuple(recipe["terms"]),
            variables=tuple(tuple(names) for names in recipe["variables"]),
            center=np.array(recipe["center"], dtype=float),
            scale=np.array(recipe["scale"], dtype=float),
            levels=recipe["levels"],
            memory=recipe["memory"],
            matrix=np.empty((0, 0)),
        )
        return replace(design, matrix=design.apply(table))

    def _as_fitted(self, node: Node, value: Value, evaluator: Evaluator) -> Value:
        if deparse(node) in self.levels:
            return factor(value)
        if isinstance(value, Classes):
            raise InputError(design_checks.not_numbers(node, value, evaluator))
        return value

    def _unseen(self, node: Node, value: Value) -> np.ndarray:
        if not isinstance(value, Classes):
            return np.zeros(len(value), dtype=bool)
        known = pd.Series(value.labels).isin(self.levels[deparse(node)]).to_numpy()
        return ~known & ~undefined(value)

    def _describe_unseen(
        self, node: Node, value: Value, unseen: np.ndarray, evaluator: Evaluator
    ) -> Iterator[str]:
        if isinstance(value, Classes) and unseen.any():
            yield (
                f"{evaluator.source}: {_label(node)} is {listing(pd.unique(value.labels[unseen]))} "
                f"in {evaluator.rows(unseen)}, which was not seen in fitting. The fitted levels "
                f"are {listing(self.levels[deparse(node)], 20)}."
            )


def build_design(table: pd.DataFrame, formula: str | None, what: str = "sites") -> Design:
    """Build and check the design matrix of a formula on the sites or the traits."""
    memory: dict[str, Memory] = {}
    evaluator = Evaluator(table, what, memory)
    terms = expand(formula, list(evaluator.columns))
    values = _values(terms, evaluator)
    _check_values(values, evaluator)
    levels = {deparse(n): list(v.levels) for n, v in values.items() if isinstance(v, Classes)}
    columns = _columns(terms, values, levels, evaluator)
    raw = np.column_stack([column.values for column in columns])
    names = tuple(column.name for column in columns)
    variables = tuple(column.variables for column in columns)
    notes = design_checks.check_matrix(raw, names, variables, evaluator.source)
    for text in notes:
        note(text)
    center = np.array([0.0 if c.is_contrast else c.values.mean() for c in columns])
    scale = np.array([1.0 if c.is_contrast else c.values.std(ddof=1) for c in columns])
    text = _without_dot(formula, terms)
    matrix = (raw - center) / scale
    return Design(text, what, names, variables, center, scale, levels, memory, matrix, notes)


def evaluate_term(table: pd.DataFrame, term: str) -> np.ndarray:
    """Work out one numeric expression, such as the offset `log(Effort)`, for every row."""
    evaluator = Evaluator(table, "sites")
    node = parse_term(term, evaluator)
    value = evaluator.value(node)
    if isinstance(value, Classes):
        raise InputError(design_checks.not_numbers(node, value, evaluator))
    if problems := evaluator.gaps(node, value):
        raise InputError(*(f"{text} Correct it, or leave such rows out." for text in problems))
    return numeric(value)


def parse_term(term: str, evaluator: Evaluator) -> Node:
    """Parse one expression. A column's exact name needs no backticks."""
    if not isinstance(term, str):
        raise InputError(
            f"Expected an expression such as 'log(Effort)', not {type(term).__name__}."
        )
    return Name(term) if term in evaluator.columns else parse(term)


def _values(terms: list[Term], evaluator: Evaluator) -> dict[Node, Value]:
    evaluator.require(columns_used(terms))
    nodes = dict.fromkeys(node for term in terms for node in term)
    return {node: evaluator.value(node) for node in nodes}


def _check_values(values: dict[Node, Value], evaluator: Evaluator) -> None:
    problems = []
    for node, value in values.items():
        problems += [
            f"{gap} Correct it, or leave such rows out with {DROP_HINT}."
            for gap in evaluator.gaps(node, value)
        ]
        problems += design_checks.variable_problems(node, value, evaluator)
    if problems:
        raise InputError(*dict.fromkeys(problems))


def _without_dot(formula: str | None, terms: list[Term]) -> str:
    """Spell out a dot, so that it keeps its meaning on a table with other columns."""
    if terms and columns_used(terms) != columns_used(expand(formula, ["."])):
        return " + ".join(":".join(map(deparse, term)) for term in terms)
    return (formula or "").strip() if terms else "1"


def _label(node: Node) -> str:
    return node.text if isinstance(node, Name) else deparse(node)


def _columns(
    terms: list[Term], values: dict[Node, Value], levels: dict[str, list[str]], evaluator: Evaluator
) -> list[_Column]:
    """Multiply out the terms. As in R, a factor drops its baseline if the rest came earlier."""
    columns = [_Column(INTERCEPT, np.ones(len(evaluator.table)), (), True)]
    for position, term in enumerate(terms):
        product: list[_Column] = []
        for node in term:
            rest = set(term) - {node}
            covered = not rest or any(rest <= set(earlier) for earlier in terms[:position])
            kept = levels.get(deparse(node), [])[int(covered) :]
            if len(columns) + max(len(product), 1) * len(kept) > MOST_TERMS:
                raise InputError(
                    f"The classes of {_label(node)} give more than {MOST_TERMS:,} terms. "
                    "Make it a random level instead."
                )
            parts = _parts(node, values[node], kept, evaluator.used(node))
            product = [a.times(b) for b in parts for a in product] if product else parts
        columns += product
    return columns


def _parts(node: Node, value: Value, kept: list[str], used: tuple[str, ...]) -> list[_Column]:
    name = _label(node)
    if isinstance(value, Classes):
        return [_Column(name + k, (value.labels == k).astype(float), used, True) for k in kept]
    value = np.where(np.isfinite(value), value, np.nan)
    if value.ndim == 1:
        return [_Column(name, value, used, False)]
    return [_Column(f"{name}{k + 1}", value[:, k], used, False) for k in range(value.shape[1])]
