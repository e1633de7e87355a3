"""Work on the bits of whole numbers: the SplitMix64 hash, and a count of zeros."""

from typing import Any

from llvmlite import ir
from numba import types

from jsdm.numerics.compiler.elementwise import Value
from jsdm.numerics.compiler.lanes import WIDTH, lanes_type, primitive, splat

_WORD = ir.IntType(64)
_STRIDE = 0x9E3779B97F4A7C15


def _hash_to_uniform(builder: Any, bits: Any) -> Any:
    """`bits` is the counter times the stride."""
    value = Value(builder, bits)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = builder.xor(bits, builder.lshr(bits, value.constant(_WORD, shift)))
        bits = builder.mul(bits, value.constant(_WORD, factor))
    doubles = value.new(builder.bitcast(bits, value.like(0).raw.type))
    from_1_to_2 = doubles.on_bits(("lshr", 12), ("or_", 0x3FF0000000000000))
    return (from_1_to_2 - (1 - 2.0**-53)).raw


@primitive
def uniform_at(_: Any, counter: Any) -> Any:
    """Number `counter` of the stream, strictly between 0 and 1."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _hash_to_uniform(builder, builder.mul(arguments[0], _WORD(_STRIDE)))

    return types.float64(types.int64), generate


@primitive
def uniforms_at(_: Any, counter: Any) -> Any:
    """Lanes of the numbers from `counter` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        steps = ir.Constant(
            ir.VectorType(_WORD, WIDTH), [k * _STRIDE % 2**64 for k in range(WIDTH)]
        )
        first = splat(builder, builder.mul(arguments[0], _WORD(_STRIDE)))
        return _hash_to_uniform(builder, builder.add(first, steps))

    return lanes_type(types.int64), generate


@primitive
def trailing_zeros(_: Any, number: Any) -> Any:
    """The place of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate
