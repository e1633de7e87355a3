"""Values in the files that R writes with ``saveRDS`` and ``save``.

Values are converted on request, and a list keeps its elements whatever their names: those of the
draws in an Hmsc chain are all empty. Nothing in the file is ever evaluated.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import pandas as pd

from jsdm.common.limits import check_memory
from jsdm.common.unpacking import File
from jsdm.errors import InputError
from jsdm.reading.r_stream import NA_INTEGER, NULL, SIGNATURE, Node, RObjectType, parse

__all__ = ["RObjectType", "RValue", "is_r_file", "read_r_file"]

_PAIRS = (RObjectType.LIST, RObjectType.LANG)
_NUMBERS = (RObjectType.REAL, RObjectType.INT, RObjectType.LGL)


@dataclass(frozen=True)
class RValue:
    """One R value. A missing element or attribute is R's ``NULL``, which has length 0."""

    node: Node = NULL

    @property
    def kind(self) -> RObjectType:
        """The basic type, as R's ``typeof`` would give it."""
        return self.node.kind

    @property
    def is_null(self) -> bool:
        """Whether this is ``NULL``."""
        return self.kind is RObjectType.NIL

    @property
    def is_list(self) -> bool:
        """Whether this is a list, of which data frames and Hmsc models are kinds."""
        return self.kind is RObjectType.VEC

    def inherits(self, name: str) -> bool:
        """Whether ``name`` is one of the value's classes."""
        return name in self.attribute("class").strings()

    def attribute(self, name: str) -> RValue:
        """An attribute, or a slot of an S4 object."""
        return RValue(self.node.attributes.get(name, NULL))

    @cached_property
    def items(self) -> list[tuple[str, RValue]]:
        """Every element of a list or a call with its name, which may be empty or repeated."""
        if self.kind in _PAIRS:
            return [(name, RValue(node)) for name, node in self.node.value]
        if not self.is_list:
            return []
        names = chain(self.attribute("names").strings(), repeat(""))
        return [(name, RValue(node)) for name, node in zip(names, self.node.value, strict=False)]

    def __getitem__(self, key: str | int) -> RValue:
        """An element by its exact name, or by its position from 0."""
        if isinstance(key, int):
            return self.items[key][1]
        return next((value for name, value in self.items if name == key), RValue())

    def __iter__(self) -> Iterator[RValue]:
        """The elements of a list, in order."""
        return (value for _, value in self.items)

    def __len__(self) -> int:
        """The number of elements of a list or a vector."""
        return len(self.node.value)

    def array(self) -> np.ndarray:
        """Numbers in the value's own shape, with NaN for ``NA``."""
        if self.inherits("data.frame"):
            return np.column_stack([column.array() for column in self])
        if self.is_null:
            return np.empty(0)
        if self.kind not in _NUMBERS:
            raise TypeError(f"An R value of kind {self.kind.name} holds no numbers.")
        values = _floats(self.node.value)
        shape = self.attribute("dim").array().astype(int)
        return values.reshape(shape, order="F") if shape.size else values

    def number(self, default: float = 0.0) -> float:
        """The first number, or ``default`` for ``NULL``."""
        return float(self.array().flat[0]) if len(self) else default

    def strings(self) -> list[str]:
        """The elements as text. A factor gives its labels, and ``NA`` gives "NA"."""
        return ["NA" if text is None else text for text in self.texts()]

    def texts(self) -> list[str | None]:
        """The same, with None for ``NA``."""
        if self.kind in (RObjectType.SYM, RObjectType.STR) and isinstance(self.node.value, list):
            return self.node.value
        if self.kind not in (*_NUMBERS, RObjectType.STR):
            return []
        numbers = _floats(self.node.value).tolist()
        if self.inherits("factor"):
            levels = self.attribute("levels").texts()
            return [levels[int(code) - 1] if code == code else None for code in numbers]
        return [f"{number:.15g}" if number == number else None for number in numbers]

    def labels(self, axis: int) -> list[str]:
        """The row (0) or column (1) names of a matrix or a data frame; empty if it has none."""
        if not self.inherits("data.frame"):
            names = self.attribute("dimnames")
            return [] if names.is_null else names[axis].strings()
        if axis == 1:
            return [name for name, _ in self.items]
        rows = self.attribute("row.names")
        if rows.kind is RObjectType.INT and len(rows) == 2 and np.isnan(rows.array()[0]):
            # R abbreviates the row names 1 to n as (NA, -n).
            return [str(row + 1) for row in range(abs(int(rows.array()[1])))]
        return rows.strings()

    def columns(self) -> dict[str, np.ndarray | pd.Categorical]:
        """The numeric, logical, text and factor columns of a data frame."""
        simple = (*_NUMBERS, RObjectType.STR)
        return {
            name: column._column()
            for name, column in self.items
            if column.kind in simple and len(column.attribute("dim")) < 2
        }

    def _column(self) -> np.ndarray | pd.Categorical:
        if self.inherits("factor"):
            levels = self.attribute("levels").strings()
            codes = np.nan_to_num(self.array()).astype(int) - 1
            return pd.Categorical.from_codes(codes, pd.Index(levels)).remove_unused_categories()
        if self.kind is RObjectType.STR:
            return np.array(self.strings(), dtype=object)
        if self.kind is RObjectType.LGL:
            return self.array() > 0
        return self.array()


def is_r_file(path: Path) -> bool:
    """Say whether R wrote a file, whatever its name."""
    return path.is_file() and SIGNATURE.match(File(path).start()) is not None


def read_r_file(path: Path | File) -> dict[str, RValue]:
    """The objects in a file by name. The one object of a ``saveRDS`` file has the name ""."""
    file = path if isinstance(path, File) else File(path)
    data = file.read()
    try:
        top = RValue(parse(data, file.name))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"{file.name}: not readable as a file from R's saveRDS() or save(). It may be cut "
            "short. Copy it again, or save it again in R."
        ) from error
    return dict(top.items) if data.startswith(b"RD") else {"": top}


def _floats(stored: np.ndarray | range) -> np.ndarray:
    if len(stored) > 10**6:
        check_memory(32 * len(stored), "A vector in this R file")
    if isinstance(stored, range):
        return np.arange(stored.start, stored.stop, stored.step, dtype=float)
    values = stored.astype(float)
    # R's NA is a signalling NaN, on which numpy warns.
    values[stored == NA_INTEGER if stored.dtype.kind == "i" else np.isnan(values)] = np.nan
    return values
