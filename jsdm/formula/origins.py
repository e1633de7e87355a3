"""A basis for the prior that does not depend on where a variable's zero lies.

A product such as `year:grazed` or `I(year^2)` nearly repeats a lower term when `year` lies far from
zero, and a prior on standardised terms would shrink away the difference between the two. So the
prior stands on the same products of centred variables, wherever those span the same space:

    (year - m)^2 = year^2 - 2 m year + m^2

is a change of basis only if `year` is a term too.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np
from scipy.linalg import solve_triangular

from jsdm.common.wording import listing
from jsdm.formula.evaluation import Evaluator
from jsdm.formula.functions import Classes, numeric
from jsdm.formula.syntax import Call, Node, deparse

_HIGHEST_POWER = 10
_IN_SPAN = 1e-7
_ROUNDING = 100 * np.finfo(float).eps
_NEARLY_CENTRED = 0.95
"""A product that correlates this well with its centred form has its zero close enough."""


@dataclass(frozen=True, eq=False)
class Multiplicand:
    """One of the things that a column multiplies. A contrast has no `origin` that could move."""

    name: str
    values: np.ndarray
    origin: bool = True


Product = tuple[Multiplicand, ...]


def multiplicands(node: Node, evaluator: Evaluator) -> Product:
    """Take an expression apart into what it multiplies, leaving out constants.

    Anything but a product or a whole power is one variable, as `log(area)` and `year - 2015` are.
    """
    value = evaluator.evaluate(node)
    if np.ndim(value.labels if isinstance(value, Classes) else value) != 1:
        return ()
    if isinstance(value, Classes):
        return (Multiplicand(deparse(node), numeric(value), origin=False),)
    inner = _inside(node, evaluator) if isinstance(node, Call) else ()
    return inner if len(inner) > 1 else (Multiplicand(_name(node), value),)


def _inside(call: Call, evaluator: Evaluator) -> Product:
    if call.function not in ("I", "(", "scale", "+", "-", "*", "/", "^") or not call.arguments:
        return ()
    sides = [multiplicands(argument, evaluator) for argument in call.arguments]
    if call.function == "*":
        return sides[0] + sides[1]
    varying = [side for side in sides if side]
    if len(varying) != 1 or (call.function in ("/", "^") and not sides[0]):
        return ()
    if call.function != "^":
        return varying[0]
    power = evaluator.evaluate(call.arguments[1])
    whole = power in range(1, _HIGHEST_POWER + 1) and len(sides[0]) * power <= _HIGHEST_POWER**2
    return sides[0] * int(power) if whole else ()


def _name(node: Node) -> str:
    while isinstance(node, Call) and node.function in ("I", "(") and node.arguments:
        node = node.arguments[0]
    return deparse(node)


def _movable(product: Product) -> tuple[str, ...]:
    """The variables whose zero matters to a product. Standardising centres a lone one."""
    return tuple(dict.fromkeys(m.name for m in product if m.origin and len(product) > 1))


def _degree(product: Product) -> int:
    return sum(multiplicand.origin for multiplicand in product)


def centred_column(product: Product, names: Collection[str] | None = None) -> np.ndarray:
    """The standardised product, with these variables centred first, or all of them."""
    chosen = _movable(product) if names is None else names
    column = np.ones(len(product[0].values))
    for multiplicand in product:
        values = multiplicand.values - multiplicand.values.mean() * (multiplicand.name in chosen)
        column *= values / (np.abs(values).max() or 1.0)
    return (column - column.mean()) / (column.std(ddof=1) or 1.0)


def differs_much(column: np.ndarray, centred: np.ndarray) -> bool:
    """Say whether centring a product's variables matters to its prior."""
    sizes = np.linalg.norm(column) * np.linalg.norm(centred)
    return bool(abs(column @ centred) < _NEARLY_CENTRED * sizes)


@dataclass(frozen=True, eq=False)
class Centring:
    """`matrix @ basis` is the design with as many variables centred as its span allows.

    `basis` is None if that is the design itself. By the position of a term, `moved` gives the
    variables whose centring changed it much, and `stuck` those that could not be centred in it.
    """

    basis: np.ndarray | None
    moved: dict[int, tuple[str, ...]]
    stuck: dict[int, tuple[str, ...]]


def centre(matrix: np.ndarray, products: Sequence[Product], sizes: np.ndarray) -> Centring:
    """Centre the variables in each column of a standardised design, from low degrees to high.

    A column can be centred if it is then a multiple of itself less columns of lower degree. `sizes`
    is the largest raw value of each column in its standard deviations, which bounds its rounding.
    """
    centred, weights = matrix.copy(), np.eye(len(products))
    moved, stuck = {}, {}
    order = sorted(range(len(products)), key=lambda j: _degree(products[j]))
    lower: list[int] = []
    for _, group in groupby(order, key=lambda j: _degree(products[j])):
        alike = list(group)
        if waiting := [j for j in alike if _movable(products[j])]:
            span = _Span(centred[:, lower])
        for j in waiting:
            names = span.centrable(matrix[:, j], products[j], sizes[j])
            if left := tuple(name for name in _movable(products[j]) if name not in names):
                stuck[j] = left
            if names:
                column = centred_column(products[j], names)
                own, others, _ = span.split(matrix[:, j], column)
                centred[:, j] = np.sign(own) * column
                weights[j, j], weights[lower, j] = abs(own), others
                if differs_much(matrix[:, j], column):
                    moved[j] = names
        lower += alike
    weights[np.abs(weights) < _ROUNDING] = 0.0
    if np.allclose(weights, np.eye(len(order)), rtol=0, atol=1e-9):
        return Centring(None, moved, stuck)
    basis, square = np.empty_like(weights), np.ix_(order, order)
    basis[square] = solve_triangular(weights[square], np.eye(len(order)))
    return Centring(basis, moved, stuck)


class _Span:
    """The columns of lower degree."""

    def __init__(self, columns: np.ndarray) -> None:
        self._axes, self._triangle = np.linalg.qr(columns)

    def split(self, target: np.ndarray, column: np.ndarray) -> tuple[float, np.ndarray, float]:
        """Regress `target` on `column` and the span. Give both weights, and the residual's size."""
        rest, new = self._beyond(target), self._beyond(column)
        own = float(rest @ new / (new @ new)) if new.std() > _IN_SPAN else 0.0
        others = solve_triangular(self._triangle, self._axes.T @ (target - own * column))
        return own, others, float((rest - own * new).std())

    def centrable(self, target: np.ndarray, product: Product, size: float) -> tuple[str, ...]:
        """The variables that can be centred in a product: all, or else as many as can in turn."""

        @cache
        def allowed(names: tuple[str, ...]) -> bool:
            own, _, residual = self.split(target, centred_column(product, names))
            return own != 0 and bool(residual <= _IN_SPAN * abs(own) + _ROUNDING * size)

        if allowed(_movable(product)):
            return _movable(product)
        names: tuple[str, ...] = ()
        for name in _movable(product):
            if allowed((*names, name)):
                names += (name,)
        return names

    def _beyond(self, column: np.ndarray) -> np.ndarray:
        return column - self._axes @ (self._axes.T @ column)


def origin_notes(
    centring: Centring, terms: Sequence[str], source: str, *, centred: bool
) -> Iterator[str]:
    """Name the terms whose results depend on a zero. `centred` says if the prior uses the basis."""
    if centring.stuck:
        named, variables = _listed(centring.stuck, terms)
        yield (
            f"{source}: the formula lacks lower terms of {named}, so the results depend on where "
            f"zero lies for {variables}. If that zero is arbitrary, as a year's is, add them, as "
            "a * b and x + I(x^2) do."
        )
    if centring.moved and not centred:
        named, variables = _listed(centring.moved, terms)
        yield (
            f"{source}: under this preset, the prior of {named} depends on where zero lies for "
            f"{variables}, and can hide a real effect. Use the default preset, or centre each "
            "variable, as scale(a) * b and poly(x, 2) do."
        )


def _listed(found: dict[int, tuple[str, ...]], terms: Sequence[str]) -> tuple[str, str]:
    variables = dict.fromkeys(name.strip("`") for names in found.values() for name in names)
    return listing(terms[j] for j in sorted(found)), listing(variables)


def all_centred(raw: np.ndarray, products: Sequence[Product]) -> np.ndarray:
    """The design with every variable centred, whether or not that changes its span."""
    columns = zip(raw.T, products, strict=True)
    return np.column_stack([centred_column(p) if _movable(p) else own for own, p in columns])


def far_from_zero(products: Sequence[Product]) -> list[str]:
    """The variables in products that lie so far from zero that rounding may spoil them."""
    moving = (m for product in products for m in product if m.name in _movable(product))
    far = (m.name for m in moving if abs(m.values.mean()) > 10 * m.values.std())
    return [name.strip("`") for name in dict.fromkeys(far)]
