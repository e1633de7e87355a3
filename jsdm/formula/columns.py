"""Multiply out a formula's terms into named columns, with R's contrasts and in R's order."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from jsdm.common.limits import MOST_TERMS
from jsdm.errors import InputError
from jsdm.formula.evaluation import Evaluator, Value
from jsdm.formula.functions import Basis, Classes
from jsdm.formula.origins import Multiplicand, Product, multiplicands
from jsdm.formula.syntax import Call, Name, Node, deparse
from jsdm.formula.terms import Term

INTERCEPT = "Intercept"
_ALIASED = 1e-10


@dataclass(frozen=True)
class Column:
    """A column of the design before it is standardised.

    `product` takes it apart when called, and `classes` counts the categorical variables in it.
    """

    name: str
    values: np.ndarray
    variables: tuple[str, ...]
    is_contrast: bool
    product: Callable[[], Product]
    classes: int = 0

    def times(self, other: "Column") -> "Column":
        """The interaction of two columns."""
        return Column(
            f"{self.name}:{other.name}",
            self.values * other.values,
            tuple(dict.fromkeys(self.variables + other.variables)),
            self.is_contrast and other.is_contrast,
            lambda: self.product() + other.product(),
            self.classes + other.classes,
        )


def label(node: Node) -> str:
    """A variable's name, as terms and messages show it."""
    return node.text if isinstance(node, Name) else deparse(node)


def columns_of(
    terms: list[Term], values: dict[Node, Value], levels: dict[str, list[str]], evaluator: Evaluator
) -> list[Column]:
    """As in R, a factor drops its baseline if the rest of its term came earlier."""
    columns = [Column(INTERCEPT, np.ones(len(evaluator.table)), (), True, tuple)]
    for position, term in enumerate(terms):
        product: list[Column] = []
        for node in term:
            rest = set(term) - {node}
            covered = not rest or any(rest <= set(earlier) for earlier in terms[:position])
            classes = levels.get(deparse(node), [])
            if len(columns) + max(len(product), 1) * (len(classes) - covered) > MOST_TERMS:
                raise InputError(
                    f"The classes of {label(node)} give more than {MOST_TERMS:,} terms. "
                    "Make it a random level instead."
                )
            value = values[node]
            if isinstance(value, Classes):
                parts = _contrasts(node, value, classes, covered, evaluator)
            else:
                parts = _numbers(node, value, evaluator)
            if len(columns) + len(product) * len(parts) > MOST_TERMS:
                raise InputError(f"The formula has more than {MOST_TERMS:,} terms. Cross fewer.")
            product = [a.times(b) for b in parts for a in product] if product else parts
        columns += product
    return columns


def aliases(columns: list[Column]) -> dict[str, list[float]]:
    """Find the products of classes that follow from earlier columns, and their weights on those.

    An empty cell of `f * g` gives one, and so do the cells of `f:g`, which add up to the intercept.
    """
    if all(column.classes < 2 for column in columns):
        return {}
    raw = np.column_stack([column.values for column in columns])
    sizes = np.linalg.norm(raw, axis=0)
    sizes[sizes == 0] = 1.0
    triangle = np.asarray(np.linalg.qr(raw / sizes, mode="r"))
    axes = np.empty((len(triangle), 0))
    kept: list[int] = []
    lost: list[int] = []
    for j, column in enumerate(columns):
        new = triangle[:, j]
        for _ in range(2):  # Once leaves too much rounding.
            new = new - axes @ (axes.T @ new)
        if is_new := (size := np.linalg.norm(new)) > _ALIASED:
            axes = np.column_stack([axes, new / size])
        (kept if is_new or column.classes < 2 else lost).append(j)
    weights = np.linalg.lstsq(triangle[:, kept], triangle[:, lost])[0]
    weights = np.where(abs(weights) > _ALIASED, weights, 0) * sizes[lost] / sizes[kept, None]
    return {columns[j].name: own.tolist() for j, own in zip(lost, weights.T, strict=True)}


def _contrasts(
    node: Node, value: Classes, levels: list[str], covered: bool, evaluator: Evaluator
) -> list[Column]:
    positions, count = np.nan_to_num(value.positions(levels)).astype(int) - 1, len(levels)
    endings, coding = levels, np.eye(count)
    if covered and value.polynomial:
        endings = [["", ".L", ".Q", ".C"][k] if k < 4 else f"^{k}" for k in range(count)]
        powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), count - 1)
        coding, triangle = np.linalg.qr(powers)
        coding = coding * np.sign(np.diag(triangle))
    columns = []
    for k in range(covered, count):
        name, values = label(node) + endings[k], coding[positions, k]
        product = partial(tuple, [Multiplicand(name, values, origin=False)])
        columns.append(Column(name, values, evaluator.used(node), True, product, classes=1))
    return columns


def _numbers(node: Node, value: np.ndarray | Basis, evaluator: Evaluator) -> list[Column]:
    name, used = label(node), evaluator.used(node)
    if not isinstance(value, Basis):
        if value.ndim == 1:
            product = partial(multiplicands, node, evaluator)
            return [Column(name, _finite(value), used, False, product)]
        value = Basis(value, tuple(str(k + 1) for k in range(value.shape[1])))
    columns = []
    for k, ending in enumerate(value.endings):
        values = _finite(value.values[:, k])
        parts = _powers(node, value, k) if value.powers else [Multiplicand(name + ending, values)]
        columns.append(Column(name + ending, values, used, False, partial(tuple, parts)))
    return columns


def _powers(node: Node, basis: Basis, k: int) -> list[Multiplicand]:
    while isinstance(node, Call) and node.function in ("I", "(") and node.arguments:
        node = node.arguments[0]
    assert isinstance(node, Call)
    given = [*(value for key, value in node.keywords if key == "x"), *node.arguments]
    variables = zip(given, basis.variables, basis.powers[k], strict=False)
    return [Multiplicand(deparse(x), values) for x, values, n in variables for _ in range(n)]


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)
