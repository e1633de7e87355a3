"""Parse what R's ``save`` and ``saveRDS`` write, as "R Internals" describes in section 1.8.

A workspace holds whatever its owner had at hand, and has no index: to reach one table, every
function, environment and piece of byte code before it must be stepped over. The `rdata` package
stops at several such kinds, so the format is parsed here. Nothing is evaluated, and code other
than formulas is not even kept. Numbers stay views of the file's bytes until they are asked for.
"""

from __future__ import annotations

import codecs
import re
import struct
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from jsdm.common.limits import check_memory, deep_recursion

NA_INTEGER = -(2**31)
SIGNATURE = re.compile(rb"(?:RD[ABX][23]\r?\n)?(?:([XB])\n(?=[\0\2\3]\0\0)|A\r?\n(?=[23]\r?\n))")
"""How a file starts, once unpacked."""


class RObjectType(IntEnum):
    """The kinds of value that are kept, under R's own numbers. The rest are `OTHER`."""

    OTHER = -1
    NIL = 0
    SYM = 1
    LIST = 2
    LANG = 6
    CHAR = 9
    LGL = 10
    INT = 13
    REAL = 14
    STR = 16
    VEC = 19
    S4 = 25


@dataclass(slots=True, eq=False)
class Node:
    """A value and its attributes.

    `value` is an array or a range of numbers, a list of texts, a list of nodes, or for pair
    lists and calls a list of (name, node). Text that R has yet to make from numbers is those.
    """

    kind: RObjectType
    value: Any = ()
    attributes: dict[str, Node] = field(default_factory=dict)


NULL = Node(RObjectType.NIL)
_OTHER = Node(RObjectType.OTHER)
_KINDS = {kind.value: kind for kind in RObjectType}
_NULL, _REFERENCE, _ALTREP = 254, 255, 238
_ENVIRONMENT, _POINTER, _WEAK_REFERENCE, _BYTE_CODE, _EXPRESSION = 4, 22, 23, 21, 20
_PRIMITIVES, _COMPLEX, _RAW = (7, 8), 15, 24
_PAIRS = (2, 3, 5, 6, 17)
"""Pair lists, closures, promises, calls and dots are all chains of cells."""
_CONSTANTS = (241, 242, 250, 251, 252, 253)
"""The environments that every R session has, and the marks for missing and unbound values."""
_NAMED_ENVIRONMENTS = (247, 248, 249)
_REPEATED_CALL, _FIRST_OF_REPEATS, _CALLS_WITH_ATTRIBUTES = 243, 244, (239, 240)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_BYTES_PER_ELEMENT = 200
_DEEPEST = 50_000


def parse(data: bytes, source: str) -> Node:
    """Give the top value of an unpacked file. Raises ValueError if it is not R's, or is damaged."""
    start = SIGNATURE.match(data)
    if start is None:
        raise ValueError("no signature")
    stream = _Binary(data, start.end(), start[1]) if start[1] else _Text(data, start.end())
    try:
        with deep_recursion(_DEEPEST):
            return _Parser(stream, source).top()
    except (struct.error, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(error) from error
    except RecursionError:
        raise ValueError("nested too deeply") from None


class _Binary:
    """The usual stream: big-endian, or little-endian after ``serialize(xdr = FALSE)``."""

    def __init__(self, data: bytes, position: int, form: bytes) -> None:
        self.data, self.position = data, position
        self.order = ">" if form == b"X" else "<"
        self.unpack = struct.Struct(self.order + "i").unpack_from

    def integer(self) -> int:
        self.position += 4
        return int(self.unpack(self.data, self.position - 4)[0])

    def numbers(self, dtype: str, count: int) -> np.ndarray:
        values = np.frombuffer(self.data, self.order + dtype, count, self.position)
        self.position += values.nbytes
        return values

    def text(self, length: int) -> bytes:
        if not 0 <= length <= len(self.data) - self.position:
            raise ValueError("cut short")
        self.position += length
        return self.data[self.position - length : self.position]


class _Text:
    """The stream of ``ascii = TRUE``, with one value on each line."""

    def __init__(self, data: bytes, position: int) -> None:
        self.data, self.position = data, position

    def integer(self) -> int:
        line = self._line()
        return NA_INTEGER if line == b"NA" else int(line)

    def numbers(self, dtype: str, count: int) -> np.ndarray:
        read = {"i4": self.integer, "f8": self._real, "u1": lambda: int(self._line(), 16)}[dtype]
        return np.array([read() for _ in range(count)], dtype)

    def text(self, length: int) -> bytes:
        escaped = self._line().replace(rb"\?", b"?")
        return escaped.decode("unicode_escape").encode("latin-1")[:length]

    def _real(self) -> float:
        line = self._line().decode()
        return np.nan if line == "NA" else float.fromhex(line) if "x" in line else float(line)

    def _line(self) -> bytes:
        start, self.position = self.position, self.data.index(b"\n", self.position) + 1
        return self.data[start : self.position].rstrip(b"\r\n")


class _Parser:
    """Follows ``ReadItem`` in R's serialize.c."""

    def __init__(self, stream: _Binary | _Text, source: str) -> None:
        self.stream, self.integer, self.source = stream, stream.integer, source
        self.references: list[Node] = []
        self.encoding = "utf-8"

    def top(self) -> Node:
        version, _, _ = self.integer(), self.integer(), self.integer()
        if version == 3:
            name = self.stream.text(self.integer()).decode("ascii")
            try:
                self.encoding = codecs.lookup(name).name.replace("ascii", "utf-8")
                b"a".decode(self.encoding)
            except (LookupError, ValueError):
                self.encoding = "utf-8"
        return self.item()

    def item(self, flags: int | None = None) -> Node:
        flags = self.integer() if flags is None else flags
        code = flags & 255
        if code == _NULL:
            return NULL
        if code == _REFERENCE:
            return self.references[((flags >> 8) or self.integer()) - 1]
        if code in _PAIRS:
            return self._pairs(flags)
        if code == RObjectType.SYM:
            self.references.append(Node(RObjectType.SYM, [self.item().value]))
            return self.references[-1]
        if code == _ALTREP:
            return self._compact()
        if code in _CONSTANTS:
            return _OTHER
        if code == _ENVIRONMENT or code in _NAMED_ENVIRONMENTS:
            return self._environment(code)
        node = Node(_KINDS.get(code, RObjectType.OTHER), self._content(code, flags))
        if flags & _HAS_ATTRIBUTES:
            node.attributes = dict(self.item().value)
        return node

    def _content(self, code: int, flags: int) -> Any:
        if code == RObjectType.CHAR:
            return self._string(flags)
        if code in (RObjectType.LGL, RObjectType.INT, RObjectType.REAL):
            return self.stream.numbers("f8" if code == RObjectType.REAL else "i4", self._length())
        if code == RObjectType.STR:
            return [self._string(self.integer()) for _ in self._elements()]
        if code in (RObjectType.VEC, _EXPRESSION):
            return [self.item() for _ in self._elements()]
        self._step_over(code)
        return ()

    def _step_over(self, code: int) -> None:
        if code in (_POINTER, _WEAK_REFERENCE):
            self.references.append(_OTHER)
            self._skip(2 if code == _POINTER else 0)
        elif code in _PRIMITIVES:
            self.stream.text(self.integer())
        elif code == _COMPLEX:
            self.stream.numbers("f8", 2 * self._length())
        elif code == _RAW:
            self.stream.numbers("u1", self._length())
        elif code == _BYTE_CODE:
            self.integer()
            self._byte_code()
        elif code != RObjectType.S4:
            raise ValueError(f"unknown type {code}")

    def _pairs(self, flags: int) -> Node:
        """Follow a chain of cells in a loop, since a workspace has one for each of its objects."""
        node = Node(_KINDS.get(flags & 255, RObjectType.OTHER), [])
        while flags & 255 in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                node.attributes = dict(self.item().value) | node.attributes
            tag = self.item() if flags & _HAS_TAG else NULL
            node.value.append((tag.value[0] if tag.kind is RObjectType.SYM else "", self.item()))
            flags = self.integer()
        self.item(flags)
        return _OTHER if node.kind is RObjectType.OTHER else node

    def _environment(self, code: int) -> Node:
        self.integer()
        self.references.append(_OTHER)
        self._skip(4 if code == _ENVIRONMENT else self.integer())
        return _OTHER

    def _compact(self) -> Node:
        """Read an ALTREP value: a sequence, numbers that stand for text, or a wrapped vector."""
        about, state, attributes = self.item().value, self.item(), dict(self.item().value)
        name, kind = about[0][1].value[0], _KINDS.get(int(about[2][1].value[0]), RObjectType.OTHER)
        if name in ("compact_intseq", "compact_realseq"):
            length, first, step = map(int, state.value)
            return Node(kind, range(first, first + length * step, step), attributes)
        if name == "deferred_string" or name.startswith("wrap_"):
            inner = state.value[0][1] if state.kind is RObjectType.LIST else state.value[0]
            return Node(kind, inner.value, attributes)
        return Node(kind, state.value, attributes) if state.kind is kind else _OTHER

    def _byte_code(self) -> None:
        self.item()
        for _ in self._elements():
            if (code := self.integer()) == _BYTE_CODE:
                self._byte_code()
            else:
                self._compiled_call(code)

    def _compiled_call(self, code: int) -> None:
        while code in (
            RObjectType.LIST,
            RObjectType.LANG,
            _FIRST_OF_REPEATS,
            *_CALLS_WITH_ATTRIBUTES,
        ):
            if code == _FIRST_OF_REPEATS:
                _, code = self.integer(), self.integer()
            self._skip(2 if code in _CALLS_WITH_ATTRIBUTES else 1)
            self._compiled_call(self.integer())
            code = self.integer()
        if code == _REPEATED_CALL:
            self.integer()
        else:
            self.item()

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self.item()

    def _string(self, flags: int) -> str | None:
        if (length := self.integer()) == -1:
            return None
        raw = self.stream.text(length)
        try:
            marked = "cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else None
            return raw.decode(marked or self.encoding)
        except UnicodeDecodeError:
            return raw.decode("cp1252", errors="replace")

    def _length(self) -> int:
        if (length := self.integer()) == -1:
            length = (self.integer() << 32) + (self.integer() & 0xFFFFFFFF)
        if length < 0:
            raise ValueError("negative length")
        return length

    def _elements(self) -> range:
        if (length := self._length()) > len(self.stream.data):
            raise ValueError("cut short")
        if length > 100_000:
            check_memory(length * _BYTES_PER_ELEMENT, f"Reading {self.source}")
        return range(length)
