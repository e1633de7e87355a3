"""Sixteen doubles as one value, so that kernels use vector instructions on any processor.

Left to itself the compiler vectorises short loops badly, and calls to exp and log not at all.
Arrays that are read with `load` are padded to a whole number of lanes; `padded` makes them.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_jitable, register_model, type_callable
from numba.extending import lower_builtin as lower

_ASKED_FOR = getattr(config, "CPU_FEATURES", None)
_FEATURES = get_host_cpu_features() if _ASKED_FOR is None else _ASKED_FOR
WIDTH = 16
#: A processor may have registers for only four full values. It can hold sixteen of these strips.
STRIP = 8 if "+avx512f" in _FEATURES else 4
_INDEX = ir.IntType(32)
_ALIGNMENT = 64


class LanesType(types.Type):
    """Numba's type for a vector of doubles."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")


lanes_type, strip_type = LanesType(WIDTH), LanesType(STRIP)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, ir.VectorType(ir.DoubleType(), front_type.width))


def primitive(declare: Callable[..., Any]) -> Any:
    """Numba's `intrinsic`. Callers do not pass its first argument, which mypy can't know."""
    return intrinsic(declare)


@register_jitable
def round_up(size: int) -> int:
    """The next whole number of lanes."""
    return -(-size // WIDTH) * WIDTH


def padded(*shape: int, dtype: Any = np.float64) -> np.ndarray:
    """Zeros whose last axis is padded to whole lanes, and whose rows start on cache lines."""
    shape = (*shape[:-1], round_up(shape[-1]))
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def splat(builder: Any, value: Any, width: int = WIDTH) -> Any:
    """A vector with this LLVM scalar in every lane."""
    vector = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(vector, value, _INDEX(0))
    return builder.shuffle_vector(first, vector, ir.Constant(ir.VectorType(_INDEX, width), None))


def as_doubles(context: Any, builder: Any, value: Any, kind: Any, like: Any) -> Any:
    """A numba number or vector as an LLVM value of the type `like`: a double, or a vector."""
    if kind == like:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    return splat(builder, scalar, like.width) if isinstance(like, LanesType) else scalar


def _address(context: Any, builder: Any, signature: Any, arguments: Any, width: int) -> Any:
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    kinds, index = [index_kind], [arguments[1]]
    if isinstance(index_kind, types.Tuple | types.UniTuple):
        kinds, index = list(index_kind.types), cgutils.unpack_tuple(builder, arguments[1])
    index = [context.cast(builder, i, k, types.intp) for i, k in zip(index, kinds, strict=True)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    vector = ir.VectorType(context.get_data_type(kind.dtype), width)
    return builder.bitcast(pointer, vector.as_pointer()), vector


def _loading(result: LanesType, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, vector = _address(context, builder, signature, arguments, result.width)
        value, doubles = builder.load(pointer, align=1, typ=vector), context.get_value_type(result)
        if isinstance(array.dtype, types.Integer):
            return builder.sitofp(value, doubles)
        return value if array.dtype == types.float64 else builder.fpext(value, doubles)

    return (result(array, index), generate) if array.layout == "C" else None


@primitive
def load(_: Any, array: Any, index: Any) -> Any:
    """The lanes that start at array[index], from doubles, floats or small integers."""
    return _loading(lanes_type, array, index)


@primitive
def load_strip(_: Any, array: Any, index: Any) -> Any:
    """`load`, for a strip."""
    return _loading(strip_type, array, index)


@primitive
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes of doubles, starting at array[index]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, _ = _address(context, builder, signature, arguments, WIDTH)
        builder.store(arguments[2], pointer, align=1)

    fits = array.layout == "C" and array.dtype == types.float64 and value == lanes_type
    return (types.none(array, index, value), generate) if fits else None


def _repeating(result: LanesType, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return as_doubles(context, builder, arguments[0], signature.args[0], result)

    return result(value), generate


@primitive
def lanes(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _repeating(lanes_type, value)


@primitive
def strip(_: Any, value: Any) -> Any:
    """`lanes`, for a strip."""
    return _repeating(strip_type, value)


@primitive
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, size = arguments[0], value.width
        while size > 1:
            size //= 2
            picks = [list(range(start, start + size)) for start in (0, size)]
            masks = [ir.Constant(ir.VectorType(_INDEX, size), pick) for pick in picks]
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, m) for m in masks))
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(value), generate


def _define(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def declare(_: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            others = {kind for kind in (a, b) if not isinstance(kind, types.Number)}
            return others.pop() if others in ({lanes_type}, {strip_type}) else None

        return result

    @lower(function, LanesType, LanesType)
    @lower(function, LanesType, types.Number)
    @lower(function, types.Number, LanesType)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        a, b = (as_doubles(context, builder, *pair, signature.return_type) for pair in pairs)
        return getattr(builder, instruction)(a, b, flags=("contract",))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
