"""The variables of a MAT-file of version 5 to 7.

SciPy's reader is not used: it cannot bound what a struct or a compressed variable unpacks to,
and a damaged tag can crash the interpreter.
"""

import collections
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from pbcobs.recordings.limits import Budget
from pbcobs.recordings.variables import Unread

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8"}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = range(6, 16)
_COMPLEX = 0x800


def variables(data: bytes, limit: int) -> dict[str, Any]:
    """Return arrays and strings, with a dict for a struct and a list for several, or for cells."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER])
    if order is None:
        raise ValueError("the header is incomplete")
    reader, inflated, found = _Reader(order, Budget(limit)), Budget(limit), {}
    for kind, body in reader.elements(memoryview(data)[_HEADER:]):
        if kind == _COMPRESSED:
            kind, body = next(reader.elements(_inflate(body, inflated)))
        name, value = reader.matrix(kind, body)
        if name:  # the nameless one holds the insides of objects
            found[name] = value
    return found


def _inflate(body: memoryview, budget: Budget) -> memoryview:
    stream = zlib.decompressobj()
    data = stream.decompress(body, budget.limit - budget.spent + 1)
    budget.spend(len(data))
    if not stream.eof:
        raise ValueError("a compressed variable ends early")
    return memoryview(data)


def _name(body: memoryview) -> str:
    return bytes(body).partition(b"\0")[0].decode(errors="replace")


class _Reader:
    def __init__(self, order: str, budget: Budget) -> None:
        self.order, self.budget = order, budget

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Yield the type and the bytes of each element."""
        at = 0
        while at < len(data):
            if at + 8 > len(data):
                raise ValueError("a tag ends early")
            kind, size = struct.unpack_from(self.order + "II", data, at)
            if kind >> 16:  # up to four bytes fit into the tag
                yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
                at += 8
                continue
            if at + 8 + size > len(data):
                raise ValueError("a variable ends early")
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def numbers(self, kind: int, body: memoryview) -> Any:
        if kind not in _NUMBERS:
            raise ValueError(f"{kind} is not a type of number")
        return np.frombuffer(body, self.order + _NUMBERS[kind])

    def matrix(self, kind: int, body: memoryview) -> tuple[str, Any]:
        """Return a variable's name and value."""
        if kind != _MATRIX:
            raise ValueError(f"an element of type {kind} stands in place of a variable")
        self.budget.spend_array(0)
        if not body:
            return "", np.empty(0)
        parts = self.elements(body)
        flags = int(self.numbers(*next(parts))[0])
        if flags & 0xFF == _OPAQUE:
            name, _, class_name = (_name(next(parts)[1]) for _ in range(3))
            return name, Unread(f"a MATLAB {class_name} object")
        shape = self.numbers(*next(parts))[:32].tolist()
        if min(shape) < 0:
            raise ValueError(f"a variable has the shape {shape}")
        return _name(next(parts)[1]), self.value(flags, shape, parts)

    def value(self, flags: int, shape: list[int], parts: Iterator[tuple[int, memoryview]]) -> Any:
        category, count = flags & 0xFF, math.prod(shape)
        if category in _NUMERIC:
            if flags & _COMPLEX:
                return Unread("complex")
            self.budget.spend(8 * count)
            return self.numbers(*next(parts)).reshape(shape, order="F")
        if category == _CHAR:
            kind, body = next(parts, (1, memoryview(b"")))
            wide = "utf-16-le" if self.order == "<" else "utf-16-be"
            return bytes(body).decode(wide if kind in (4, 17) else "utf-8", "replace")
        if category == _CELL:
            return [self.matrix(*next(parts))[1] for _ in range(count)]
        if category == _STRUCT:
            length, names = int(self.numbers(*next(parts))[0]), next(parts)[1]
            self.budget.spend(len(names) * 8)
            fields = [_name(names[k : k + length]) for k in range(0, len(names), length or 1)]
            if len(set(fields)) < len(fields):  # some writers repeat a name
                counts = collections.Counter(fields)
                fields = [x if counts[x] == 1 else f"{x}_{k}" for k, x in enumerate(fields, 1)]
            structs = [
                {field: self.matrix(*next(parts))[1] for field in fields}
                for _ in range(count if fields else 0)
            ]
            return structs[0] if len(structs) == 1 else structs
        if category == _OBJECT:
            return Unread(f"a MATLAB {_name(next(parts)[1])} object")
        if category in (_SPARSE, _FUNCTION):
            return Unread("a sparse matrix" if category == _SPARSE else "a function handle")
        raise ValueError(f"{category} is not a class of variable")
