"""Formulas without branches, written once and compiled for single numbers and for lanes.

A function marked `@elementwise` runs at compile time on `Value`s, whose arithmetic emits LLVM
instructions. Kernels then call it with numbers or lanes. One formula uses another through
`.formula`.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from jsdm.numerics.compiler.lanes import WIDTH, as_doubles, lanes_type, primitive


def _binary(instruction: str, swapped: bool = False) -> Callable[["Value", Any], "Value"]:
    def method(self: "Value", other: Any) -> "Value":
        a, b = (self.like(other), self) if swapped else (self, self.like(other))
        return self.new(getattr(self.builder, instruction)(a.raw, b.raw, flags=("contract",)))

    return method


class Value:
    """A double, or a vector of them, while its formula is being compiled."""

    def __init__(self, builder: Any, raw: Any) -> None:
        self.builder, self.raw = builder, raw
        self.wide = isinstance(raw.type, ir.VectorType)

    __add__ = __radd__ = _binary("fadd")
    __mul__ = __rmul__ = _binary("fmul")
    __sub__, __rsub__ = _binary("fsub"), _binary("fsub", swapped=True)
    __truediv__, __rtruediv__ = _binary("fdiv"), _binary("fdiv", swapped=True)

    def __neg__(self) -> "Value":
        return self.new(self.builder.fneg(self.raw))

    def __abs__(self) -> "Value":
        return self.call("fabs")

    def __lt__(self, other: Any) -> "Value":
        return self.new(self.builder.fcmp_ordered("<", self.raw, self.like(other).raw))

    def __gt__(self, other: Any) -> "Value":
        return self.like(other) < self

    def new(self, raw: Any) -> "Value":
        return Value(self.builder, raw)

    def constant(self, element: Any, number: float) -> Any:
        """An LLVM constant of this value's width."""
        scalar = ir.Constant(element, number)
        return ir.Constant(ir.VectorType(element, WIDTH), [scalar] * WIDTH) if self.wide else scalar

    def like(self, other: Any) -> "Value":
        """A number as a value of this width."""
        if isinstance(other, Value):
            return other
        return self.new(self.constant(ir.DoubleType(), float(other)))

    def call(self, name: str) -> "Value":
        """Apply one of LLVM's own functions of one argument."""
        kind = ir.FunctionType(self.raw.type, [self.raw.type])
        name = f"llvm.{name}.{f'v{WIDTH}' if self.wide else ''}f64"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.new(self.builder.call(function, [self.raw]))

    def on_bits(self, *steps: tuple[str, int]) -> "Value":
        """Apply integer instructions to the bits of a double."""
        word = ir.IntType(64)
        bits = self.builder.bitcast(self.raw, self.constant(word, 0).type)
        for instruction, operand in steps:
            bits = getattr(self.builder, instruction)(bits, self.constant(word, operand))
        return self.new(self.builder.bitcast(bits, self.raw.type))


def where(condition: Value, yes: Any, no: Any) -> Value:
    """Choose lane by lane."""
    chosen = (condition.like(yes).raw, condition.like(no).raw)
    return condition.new(condition.builder.select(condition.raw, *chosen))


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """The lowest power comes first. Even and odd powers are summed apart, which halves the wait."""
    square, halves = x * x, []
    for part in (coefficients[::2], coefficients[1::2]):
        value = x.like(part[-1])
        for coefficient in reversed(part[:-1]):
            value = value * square + coefficient
        halves.append(value)
    return halves[0] + x * halves[1]


def elementwise(formula: Callable[..., Any]) -> Any:
    """Make a formula callable from kernels. It returns one value, or a tuple as annotated."""
    count = len(getattr(formula.__annotations__["return"], "__args__", ()))

    def declare(_: Any, *kinds: Any) -> Any:
        single = lanes_type if lanes_type in kinds else types.float64
        result = types.UniTuple(single, count) if count else single

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            values = (as_doubles(context, builder, *pair, single) for pair in pairs)
            out = formula(*(Value(builder, value) for value in values))
            return context.make_tuple(builder, result, [v.raw for v in out]) if count else out.raw

        return result(*kinds), generate

    first = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = [first, *inspect.signature(formula).parameters.values()]
    declare.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    declare.__name__ = formula.__name__
    compiled = primitive(declare)
    compiled.formula = formula
    return compiled


_LOG_2 = math.log(2)
_EXP_SERIES = [1 / math.factorial(k) for k in range(12)]
_LOG_SERIES = [2 / (2 * k + 1) for k in range(9)]


@elementwise
def exp(x: Value) -> Value:
    """Good to 1e-13. The argument is held within +-700, so the result is finite and positive."""
    x = where(x < -700, -700, where(x > 700, 700, x))
    power = (x * (1 / _LOG_2)).call("rint")
    # Adding 2^52 leaves the biased exponent in the low bits.
    scale = (power + (2.0**52 + 1023)).on_bits(("shl", 52))
    return polynomial(x - power * _LOG_2, _EXP_SERIES) * scale


@elementwise
def log(x: Value) -> Value:
    """Good to 1e-15, for positive finite numbers."""
    one, root_half, big = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 0x4330000000000000
    power = x.on_bits(("add", one - root_half), ("lshr", 52), ("or_", big)) - (2.0**52 + 1023)
    mantissa = x.on_bits(("add", one - root_half), ("and_", 2**52 - 1), ("add", root_half))
    ratio = (mantissa - 1) / (mantissa + 1)
    return power * _LOG_2 + ratio * polynomial(ratio * ratio, _LOG_SERIES)


@elementwise
def sqrt(x: Value) -> Value:
    return x.call("sqrt")


@elementwise
def softplus(x: Value) -> tuple[Value, Value]:
    """log(1 + e^x) and its derivative."""
    small = exp.formula(-abs(x))
    return log.formula(1 + small) + where(x > 0, x, 0), where(x > 0, 1, small) / (1 + small)
