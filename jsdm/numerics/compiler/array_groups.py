"""Named groups of arrays and numbers that reach a kernel as one pointer.

Numba inspects and copies every member of a named tuple at every call, which costs as much as a
third of a sweep on a small survey. A group lays its members out once, as numba would.
"""

from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)


class ArrayGroup:
    """The base of frozen dataclasses whose members are arrays, integers and floats."""

    def __post_init__(self) -> None:
        members = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        kinds, words = zip(*map(_lay_out, members.values()), strict=True)
        memory = np.array([word for part in words for word in part], np.int64)
        kind = _group_type(type(self).__name__, tuple(zip(members, kinds, strict=True)))
        vars(self).update(_memory=memory, _address=memory.ctypes.data, _numba_type_=kind)

    def as_dict(self) -> dict[str, Any]:
        """The members by name."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has its own addresses."""
        return type(self), tuple(self.as_dict().values())


def _lay_out(value: Any) -> tuple[Any, list[int]]:
    if isinstance(value, np.ndarray):
        # As in `insides.ARRAY_LAYOUT`. No owner and no parent: the group keeps the array alive.
        head = [0, 0, value.size, value.itemsize, value.ctypes.data]
        return typeof(value), [*head, *value.shape, *value.strides]
    if isinstance(value, float):
        return types.float64, [int(np.float64(value).view(np.int64))]
    return types.int64, [int(value)]


class _GroupType(types.Type):
    def __init__(self, name: str, members: tuple[tuple[str, Any], ...]) -> None:
        self.members = dict(members)
        super().__init__(f"{name}({', '.join(f'{key}: {kind}' for key, kind in members)})")


_group_type = cache(_GroupType)
register_model(_GroupType)(models.OpaqueModel)


@infer_getattr
class _Members(AttributeTemplate):
    key = _GroupType

    def generic_resolve(self, group: _GroupType, name: str) -> Any:  # type: ignore[override]
        return group.members.get(name)


@lower_getattr_generic(_GroupType)
def _read_member(context: Any, builder: Any, group: _GroupType, pointer: Any, name: str) -> Any:
    layout = ir.LiteralStructType([context.get_value_type(kind) for kind in group.members.values()])
    place = [ir.IntType(32)(index) for index in (0, list(group.members).index(name))]
    value = builder.load(builder.gep(builder.bitcast(pointer, layout.as_pointer()), place))
    # Members never change, so their reads may be lifted out of loops.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@unbox(_GroupType)
def _unbox(_: _GroupType, group: Any, context: Any) -> NativeValue:
    address = context.pyapi.object_getattr_string(group, "_address")
    pointer = context.pyapi.long_as_voidptr(address)
    context.pyapi.decref(address)
    return NativeValue(pointer)
