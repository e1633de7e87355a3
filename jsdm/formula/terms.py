"""Expand a formula into its terms, by R's rules for +, -, *, :, /, ^ and the dot."""

import re
from collections.abc import Callable, Iterator, Sequence

from jsdm.common.limits import MOST_TERMS
from jsdm.errors import InputError
from jsdm.formula.syntax import Call, Constant, Name, Node, deparse, names_in, parse, quote

Term = tuple[Node, ...]
"""The variables that a term multiplies together."""

_TESTS = ("<", "<=", ">", ">=", "==", "!=", "&", "!", "%%", "%/%")
"""These mean the same inside and outside I(), so what they give is one variable."""
_CROSSINGS = ("(", "+", "-", "*", "/", ":", "%in%", "^")


def expand(formula: str | None, columns: Sequence[str]) -> list[Term]:
    """List a formula's terms other than the intercept: main effects first, then interactions."""
    terms = [term for term in _terms(_parsed(formula, columns), columns) if term]
    order = list(dict.fromkeys(variable for term in terms for variable in term))
    return sorted((tuple(sorted(term, key=order.index)) for term in terms), key=len)


def without_surfaces(
    formula: str | None, columns: Sequence[str], is_space: Callable[[Sequence[Node]], bool]
) -> tuple[str | None, list[tuple[Node, ...]]]:
    """Take each s() out of a formula, and list their variables.

    Those stay as plain terms, for the surface to fall back on, unless they are the coordinates.
    """
    terms: list[Term] = []
    found: list[tuple[Node, ...]] = []
    for term in expand(formula, columns):
        calls = [node for node in term if isinstance(node, Call) and node.function == "s"]
        if not calls:
            terms.append(term)
            continue
        if len(term) > 1 or calls[0].keywords or not calls[0].arguments:
            raise InputError(
                f"{spell([term])} is not a surface. s() stands alone and takes variables only, as "
                "in s(x) or s(x, y). Its smoothness is learned."
            )
        found.append(tuple(calls[0].arguments))
        terms += [] if is_space(found[-1]) else [(node,) for node in found[-1]]
    for term in terms if found else ():
        if isinstance(term[0], Call) and term[0].function in _CROSSINGS:
            raise InputError(f"Put {deparse(term[0])} inside I() to use it in s().")
    return (spell(_distinct(terms)) if found else formula), found


def removes_intercept(formula: str | None) -> bool:
    """Say whether a formula's last word on the intercept is `0` or `- 1`."""
    return [True, *_intercepts(_parsed(formula, []), adding=True)][-1] is False


def has_dot(formula: str | None) -> bool:
    """Say whether a formula has a dot, which stands for the table's columns."""
    return "." in names_in(_parsed(formula, []))


def spell(terms: Sequence[Term]) -> str:
    """Write terms as a formula that gives them."""
    return " + ".join(":".join(map(_spelled, term)) for term in terms) or "1"


def _spelled(node: Node) -> str:
    is_test = isinstance(node, Call) and node.function in _TESTS
    return f"({deparse(node)})" if is_test else deparse(node)


def _parsed(formula: str | None, columns: Sequence[str]) -> Node:
    if formula is not None and not isinstance(formula, str):
        raise InputError(f"A formula is a text such as 'a + b', not {formula!r}.")
    text = (formula or "").strip().removeprefix("~").strip() or "1"
    _check_spelling(text, columns)
    return parse(text)


def _intercepts(node: Node, *, adding: bool) -> Iterator[bool]:
    if isinstance(node, Constant):
        yield (node.value == 1) == adding
    elif isinstance(node, Call) and node.function in _CROSSINGS:
        sides = node.arguments[:1] if node.function == "^" else node.arguments
        for position, side in enumerate(sides, 1):
            removed = node.function == "-" and position == len(sides)
            yield from _intercepts(side, adding=adding != removed)


def columns_used(terms: Sequence[Term]) -> tuple[str, ...]:
    """List the names that terms use, each once."""
    return tuple(dict.fromkeys(name for term in terms for node in term for name in names_in(node)))


def _check_spelling(text: str, columns: Sequence[str]) -> None:
    """Refuse a response on the left, and a column such as C/N that would be read as two."""
    bare = re.sub(r"`[^`]*`|\"[^\"]*\"|'[^']*'", "``", text)
    if "~" in bare:
        raise InputError(
            f"The formula {text!r} has a left side. Every species is a response, so give "
            "only what follows the '~'."
        )
    for column in columns:
        if quote(column) == column or not re.search(r"[^\W\d]", column):
            continue
        if re.search(rf"(?<![\w.]){re.escape(column)}(?![\w.])", bare):
            raise InputError(f"Write the column {column!r} in backticks, as `{column}`.")


def _terms(node: Node, columns: Sequence[str]) -> list[Term]:
    if node == Name("."):
        return [(Name(column),) for column in columns]
    if isinstance(node, Constant):
        if node.value in (0, 1):
            return [()]
        raise InputError(
            f"{deparse(node)} is not a term. Put arithmetic inside I(), and names in backticks."
        )
    if isinstance(node, Name) or node.function[0].isalpha():
        return [(node,)]
    if node.function in _TESTS:
        if any(map(_holds_terms, node.arguments)):
            raise InputError(
                f"{deparse(node)} could be one term or several. Put each test inside I()."
            )
        return [(node,)]
    if node.function == "^":
        return _power(node, columns)
    return _operation(node, [_terms(argument, columns) for argument in node.arguments])


def _holds_terms(node: Node) -> bool:
    """In `a + x > 5` R would test the sum, where `a + I(x > 5)` was more likely meant."""
    if not isinstance(node, Call):
        return False
    if node.function in _TESTS:
        return any(map(_holds_terms, node.arguments))
    return node.function in ("+", "-", "*", "/", ":") and len(node.arguments) > 1


def _operation(node: Call, sides: list[list[Term]]) -> list[Term]:
    left, right = sides[0], sides[-1]
    match node.function:
        case "(" | "+":
            return _distinct([term for side in sides for term in side])
        case "-":
            removed = {frozenset(term) for term in right}
            return [term for term in left if frozenset(term) not in removed]
        case ":" | "%in%":
            return _crossed(left, right)
        case "*":
            return _distinct(left + right + _crossed(left, right))
        case "/":
            outer = tuple(variable for term in left for variable in term)
            return _distinct(left + _crossed([outer], right))
        case "|":
            raise InputError(
                f"Random effects such as ({deparse(node)}) do not go in the formula. "
                "Give them as levels, as in levels=[jsdm.Level('plot')]."
            )
    raise InputError(f"Put {deparse(node)} inside I() to use it as a term.")


def _power(node: Call, columns: Sequence[str]) -> list[Term]:
    base, degree = _terms(node.arguments[0], columns), node.arguments[1]
    if len(base) < 2 or not isinstance(degree, Constant) or degree.value not in range(1, 10):
        raise InputError(
            f"Outside I(), '^' crosses terms and is not a power. Write I({deparse(node)})."
        )
    terms = base
    for _ in range(int(degree.value) - 1):
        terms = _distinct(terms + _crossed(terms, base))
    return terms


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    terms: list[Term] = []
    for first in left:
        terms = _distinct(terms + [tuple(dict.fromkeys(first + second)) for second in right])
    return terms


def _distinct(terms: list[Term]) -> list[Term]:
    found: dict[frozenset[Node], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    if len(found) > MOST_TERMS:
        raise InputError(f"The formula has more than {MOST_TERMS:,} terms. Cross fewer of them.")
    return list(found.values())
