"""The kernel's C structs as NumPy records, read from its headers so that each is declared once."""

import functools
import math
import re
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

_HEADERS = (
    "platform.h",
    "law/rule.h",
    "learning/kernel.h",
    "learning/memory.h",
    "learning/constants.h",
    "protection/kernel.h",
    "protection/memory.h",
    "protection/constants.h",
    "passivity/memory.h",
    "passivity/constants.h",
)
_PLAIN = {"pbc_real": np.float64, "int": np.intc, "unsigned": np.uintc}

Record = NDArray[np.void]


@functools.cache
def _text() -> str:
    texts = ((resources.files(__package__) / name).read_text("utf-8") for name in _HEADERS)
    return re.sub(r"/\*.*?\*/|\b(const|volatile)\b", "", "".join(texts), flags=re.S)


@functools.cache
def capacity(name: str) -> int:
    """Return one of the sizes that the kernel is built for, such as ``PBC_STATES``."""
    return int(name if name.isdigit() else re.findall(rf"\b{name} = (\d+)", _text())[0])


def _sum(terms: str) -> int:
    return sum(map(capacity, terms.strip("()").split(" + ")))


@functools.cache
def struct(name: str) -> np.dtype[np.void]:
    """Return a struct's layout. Its arrays are flat, and a pointer is an address."""
    fields: list[tuple[Any, ...]] = []
    for members in re.findall(rf"typedef struct \{{([^{{}}]*)\}} {name};", _text())[0].split(";")[
        :-1
    ]:
        kind, names = members.split(maxsplit=1)
        for pointer, member, size in re.findall(r"(\*?)(\w+)(?:\[(.*?)\])?", names):
            shape = (math.prod(map(_sum, size.split(" * "))),) if size else ()
            fields.append(
                (member, np.uintp if pointer else _PLAIN.get(kind) or struct(kind), shape)
            )
    return np.dtype(fields, align=True)


class Constants:
    """A struct's bytes for the kernel, with the tables that it points to."""

    def __init__(self, name: str, members: Mapping[str, Any]) -> None:
        self.record = np.zeros((), struct(name))
        self._tables: list[NDArray[np.float64]] = []
        self._fill(self.record, members)

    def _fill(self, record: Record, members: Mapping[str, Any]) -> None:
        for name, value in members.items():
            field = record[name]
            if field.ndim and field.dtype.names:
                for k, entry in enumerate(value):
                    self._fill(field[k, ...], entry)
            elif isinstance(value, Mapping):
                self._fill(field, value)
            elif field.dtype == np.uintp:
                self._tables.append(np.pad(np.ravel(value).astype(float), (0, 4)))  # read in lanes
                field[...] = self._tables[-1].ctypes.data
            else:
                field.reshape(-1)[: np.size(value)] = np.ravel(value)


def flattened(record: Record, prefix: str = "") -> dict[str, NDArray[Any]]:
    """Return views of all that a record holds, by dotted names."""
    views: dict[str, NDArray[Any]] = {}
    for name in record.dtype.names or ():
        nested = record[name].dtype.names
        views |= (
            flattened(record[name], f"{prefix}{name}.") if nested else {prefix + name: record[name]}
        )
    return views
