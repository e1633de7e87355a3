"""R code as text: formulas out of R's syntax trees, and literals for the scripts that we write."""

from __future__ import annotations

import math
import re
from collections.abc import Collection

from jsdm.formula.syntax import deparse, parse, quote
from jsdm.reading.r_values import RObjectType, RValue

_TIGHT = {":", "^", "::", "$"}
_SPACED = {"+", "-", "*", "/", "~", "==", "!=", "<", ">", "<=", ">=", "&", "|", "!"}
_SPACED |= {"%in%", "%%", "%/%"}
_RESERVED = "if|else|repeat|while|function|for|in|next|break|NaN"
_CONSTANTS = ("NULL", "Inf", "NA")
_QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'|%in%"""


def formula_text(formula: RValue) -> str:
    """The right-hand side of a formula, as it was typed but for spaces."""
    return _code(formula[-1])


def expression_literal(text: str, columns: Collection[str] = ()) -> str:
    """One of our formulas or terms as an R string that parses to the same expression."""
    reserved = "|".join([_RESERVED, *(name for name in _CONSTANTS if name in columns)])
    illegal = re.compile(rf"({_QUOTED})|(?<![\w.])((?:{reserved}|_[\w.]*)(?![\w.]))")
    spelled = deparse(parse(text.strip().removeprefix("~"))).replace("\\", "\\\\")
    return string_literal(illegal.sub(lambda m: m[1] or f"`{m[2]}`", spelled))


def string_literal(text: str) -> str:
    """Any text as an R string, in ASCII so that it reads the same in every locale."""
    return '"' + "".join(_escaped(character) for character in text) + '"'


def _escaped(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    return character if " " <= character <= "~" else f"\\U{ord(character):08x}"


def _code(value: RValue) -> str:
    if value.kind is RObjectType.LANG:
        return _call(value)
    if value.kind is RObjectType.SYM:
        return quote(value.strings()[0])
    if value.kind is RObjectType.STR:
        return string_literal(value.strings()[0])
    if value.kind not in (RObjectType.LGL, RObjectType.INT, RObjectType.REAL):
        return "NULL"
    if value.kind is RObjectType.LGL and not math.isnan(value.number()):
        return "TRUE" if value.number() else "FALSE"
    return value.strings()[0].replace("inf", "Inf")


def _call(call: RValue) -> str:
    head = call[0]
    function = head.strings()[0] if head.kind is RObjectType.SYM else _code(head)
    arguments = [(f"{name} = " if name else "") + _code(value) for name, value in call.items[1:]]
    if function == "(":
        return f"({arguments[0]})"
    if function not in _TIGHT | _SPACED:
        return f"{function}({', '.join(arguments)})"
    if len(arguments) == 1:
        return function + arguments[0]
    return (function if function in _TIGHT else f" {function} ").join(arguments)
