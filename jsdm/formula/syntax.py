"""Parse the part of R's grammar that formulas use. Text is never handed to Python to run."""

import re
from dataclasses import dataclass
from typing import NoReturn

from jsdm.errors import InputError

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)L?
    | (?:(?:base|stats)::)?(?P<name>(?:[^\W\d]|\.)[\w.]*)
    | `(?P<quoted>[^`]+)`
    | "(?P<text>[^"]*)" | '(?P<single>[^']*)'
    | (?P<symbol>%(?:in|/)?%|\*\*|[<>=!]=|[-+*/^:~(),=<>!&|])
    )""",
    re.VERBOSE,
)
_PLAIN_NAME = re.compile(r"(?:[^\W\d]|\.(?![0-9]))[\w.]*")
_COMPARISONS = dict.fromkeys(["<", ">", "<=", ">=", "==", "!="], 4)
_INFIX = {
    "|": 1,
    "&": 2,
    **_COMPARISONS,
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    **dict.fromkeys(["%in%", "%%", "%/%"], 7),
    ":": 8,
    "^": 10,
}
_PREFIX = {"!": 3, "-": 9, "+": 9}
_CONSTANTS = {"TRUE": True, "FALSE": False}
#: The arguments that are TRUE or FALSE. There T and F mean those, even if a column has the name.
_SWITCHES = "raw center scale right include.lowest ordered ordered_result drop lex.order na.rm"
_TIGHT = ("^", "/", ":", "%%", "%/%")
MOST_TOKENS = 600
MOST_NESTING = 30


@dataclass(frozen=True)
class Name:
    """A column, or else one of R's constants, such as pi."""

    text: str


@dataclass(frozen=True)
class Constant:
    """A number, a quoted text, TRUE or FALSE."""

    value: float | str | bool


@dataclass(frozen=True)
class Call:
    """A function, an operator or a pair of brackets, with its arguments."""

    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()


Node = Name | Constant | Call


def parse(text: str) -> Node:
    """Read an expression into a tree."""
    parser = _Parser(text)
    node = parser.expression(0)
    if parser.tokens:
        parser.fail(f"{parser.tokens[-1][1]!r} was not expected")
    return node


def deparse(node: Node) -> str:
    """Write an expression with R's spacing, so that terms get the names that R gives them."""
    if isinstance(node, Name):
        return quote(node.text)
    if isinstance(node, Constant):
        if isinstance(node.value, str):
            return f"'{node.value}'" if '"' in node.value else f'"{node.value}"'
        return str(node.value).upper() if isinstance(node.value, bool) else f"{node.value:.15g}"
    parts = [deparse(argument) for argument in node.arguments]
    if node.function in _PREFIX and len(parts) == 1:
        return node.function + parts[0]
    if node.function in _INFIX:
        return (node.function if node.function in _TIGHT else f" {node.function} ").join(parts)
    parts += [f"{key} = {deparse(value)}" for key, value in node.keywords]
    return f"{node.function.strip('(')}({', '.join(parts)})"


def quote(name: str) -> str:
    """Put backticks around a column's name if a formula needs them."""
    return name if _PLAIN_NAME.fullmatch(name) else f"`{name}`"


def is_switch(key: str, value: Node) -> bool:
    """Say whether an argument is like `raw = T`. R lets a key be cut short."""
    named = any(switch.startswith(key) for switch in _SWITCHES.split())
    return named and value in (Name("T"), Name("F"))


def names_in(node: Node) -> tuple[str, ...]:
    """List the names that an expression uses, each once, in order."""
    if not isinstance(node, Call):
        return (node.text,) if isinstance(node, Name) else ()
    given = (value for key, value in node.keywords if not is_switch(key, value))
    children = [*node.arguments, *given]
    return tuple(dict.fromkeys(name for child in children for name in names_in(child)))


class _Parser:
    """Precedence climbing over a stack of (kind, text) tokens."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self.depth = 0
        self.tokens = self._tokens()[::-1]

    def _tokens(self) -> list[tuple[str, str]]:
        tokens: list[tuple[str, str]] = []
        position = 0
        while position < len(self.text):
            match = _TOKEN.match(self.text, position)
            if match is None:
                self.fail(f"{self.text[position:].strip()[0]!r} was not expected")
            if len(tokens) == MOST_TOKENS:
                self.fail("it is too long; '.' stands for all columns")
            kind = str(match.lastgroup)
            tokens.append(("symbol", "^") if match["symbol"] == "**" else (kind, match[kind]))
            position = match.end()
        return tokens

    def fail(self, reason: str) -> NoReturn:
        raise InputError(
            f"Cannot read {self.text[:200]!r}: {reason}. Write a name that has spaces or "
            "symbols in backticks, as in `soil pH`."
        )

    def _accept(self, symbol: str) -> bool:
        found = self.tokens[-1:] == [("symbol", symbol)]
        if found:
            self.tokens.pop()
        return found

    def _expect(self, symbol: str) -> None:
        if not self._accept(symbol):
            found = repr(self.tokens[-1][1]) if self.tokens else "the end"
            self.fail(f"{symbol!r} was expected before {found}")

    def expression(self, least: int) -> Node:
        self.depth += 1
        if self.depth > MOST_NESTING:
            self.fail("it is nested too deeply")
        node = self._operand()
        while self.tokens and self.tokens[-1][0] == "symbol":
            symbol = self.tokens[-1][1]
            if _INFIX.get(symbol, -1) < least:
                break
            self.tokens.pop()
            right = self.expression(_INFIX[symbol] + (symbol != "^"))
            node = _joined(symbol, node, right)
        self.depth -= 1
        return node

    def _operand(self) -> Node:
        if not self.tokens:
            self.fail("it ends too soon")
        kind, text = self.tokens.pop()
        if kind == "number":
            return Constant(float(text))
        if kind in ("text", "single"):
            return Constant(text)
        if kind == "name" and self._accept("("):
            return self._call(text)
        if kind == "name" and text in _CONSTANTS:
            return Constant(_CONSTANTS[text])
        if kind != "symbol":
            return Name(text)
        if text in _PREFIX:
            return Call(text, (self.expression(_PREFIX[text]),))
        if text != "(":
            self.fail(f"{text!r} was not expected")
        inside = self.expression(0)
        self._expect(")")
        return Call("(", (inside,))

    def _call(self, function: str) -> Call:
        arguments: list[Node] = []
        keywords: list[tuple[str, Node]] = []
        while not self._accept(")"):
            if arguments or keywords:
                self._expect("," if self.tokens[-1:] == [("symbol", ",")] else ")")
            if self.tokens[-2:-1] == [("symbol", "=")]:
                key = self.tokens.pop()[1]
                if key in dict(keywords):
                    self.fail(f"{key!r} is given twice")
                self.tokens.pop()
                keywords.append((key, self.expression(0)))
            else:
                arguments.append(self.expression(0))
        return Call(function, tuple(arguments), tuple(keywords))


def _joined(symbol: str, left: Node, right: Node) -> Call:
    """Apply an operator. A long sum stays flat, so that walking it needs no deep recursion."""
    if symbol == "+" and isinstance(left, Call) and left.function == "+" and left.arguments[1:]:
        return Call("+", (*left.arguments, right))
    return Call(symbol, (left, right))
