"""The kernel's C structs as NumPy records, read from its headers so that each is declared once.

A header may use ``typedef struct { ... } name;`` with numbers, pointers to tables, other such
structs, and arrays whose lengths are arithmetic on enums and macros.
"""

import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

STALE = "the kernel was built from other headers; build it again"
_PLAIN = {"pbc_real": "d", "int": "i", "unsigned": "I", "long long": "q", "bool": "?"}
_PLAIN |= {"int32_t": "i4", "uint32_t": "u4"}

Record = NDArray[np.void]
Views = dict[str, NDArray[Any]]


@functools.cache
def _text() -> str:
    texts = (path.read_text("utf-8") for path in sorted(Path(__file__).parent.rglob("*.h")))
    return re.sub(r"/\*.*?\*/|const |volatile ", "", "".join(texts), flags=re.S)


@functools.cache
def _definitions() -> dict[str, str]:
    found = dict(re.findall(r"#define (\w+) (.+)", _text()))
    for entries in re.findall(r"enum \{(.*?)\}", _text(), flags=re.S):
        last = "-1"
        for name, value in re.findall(r"(\w+)(?: = ([^,]+))?", entries):
            found[name], last = value or f"{last} + 1", name
    return found


def _length(formula: str, sizes: Mapping[str, int]) -> int:
    def value(name: re.Match[str]) -> str:
        return str(sizes[name[0]] if name[0] in sizes else _length(_definitions()[name[0]], sizes))

    return int(eval(re.sub(r"[A-Za-z_]\w*", value, formula.strip()).replace("/", "//")))


@functools.cache
def capacity(name: str) -> int:
    """Return one of the sizes that the kernel is built for, such as ``PBC_STATES``."""
    return _length(name, {})


@functools.cache
def struct(name: str, /, **sizes: int) -> np.dtype[np.void]:
    """Return a struct's layout, perhaps for other sizes. A pointer is an address."""
    (body,) = re.findall(rf"typedef struct \{{([^{{}}]*)\}} {name};", _text())
    fields: list[tuple[Any, ...]] = []
    for kind, names in re.findall(r"(long long|\w+) ([^;]+);", body):
        for pointer, member, lengths in re.findall(r"(\*?)(\w+)((?:\[.*?\])*)", names):
            shape = tuple(_length(x, sizes) for x in re.findall(r"\[(.*?)\]", lengths))
            own = np.uintp if pointer else _PLAIN.get(kind) or struct(kind, **sizes)
            fields.append((member, own, shape))
    return np.dtype(fields, align=True)


class Members:
    """A struct's members as attributes, with arrays in the model's own shapes."""

    def __init__(self, **members: Any) -> None:
        vars(self).update(members)

    def __getattr__(self, name: str) -> Any:  # so that a type checker lets any member pass
        raise AttributeError(f"this struct has no member {name!r}")

    def replace(self, **changes: Any) -> "Members":
        """Return a copy with other values for some members."""
        return Members(**vars(self) | changes)


def as_dicts(value: Any) -> Any:
    """Turn `Members` into plain data, at any depth."""
    if isinstance(value, Members):
        return {name: as_dicts(x) for name, x in vars(value).items()}
    return tuple(map(as_dicts, value)) if isinstance(value, tuple) else value


def as_members(value: Any) -> Any:
    """Undo `as_dicts`."""
    if isinstance(value, dict):
        return Members(**{name: as_members(x) for name, x in value.items()})
    return tuple(map(as_members, value)) if isinstance(value, tuple) else value


class Constants:
    """A struct's bytes for the kernel, with the tables that it points to.

    An array is filled from its first corner, and the rest is zero. With `sizes`, such as
    ``PBC_STATES=2``, the members must be just those of a struct that is built for them.
    """

    def __init__(self, name: str, members: Mapping[str, Any], /, **sizes: int) -> None:
        self.record = np.zeros((), struct(name))
        self._tables: list[NDArray[np.float64]] = []
        if sizes and not _fits(members, struct(name, **sizes)):
            raise ValueError(f"these are not the members of a {name} with {sizes}")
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
                self._tables.append(np.append(np.asarray(value, float), np.zeros(4)))  # for lanes
                field[...] = self._tables[-1].ctypes.data
            elif field.ndim > 1:
                field[tuple(map(slice, np.shape(value)))] = value
            else:
                field.reshape(-1)[: np.size(value)] = np.ravel(value)


def _fits(value: Any, kind: np.dtype[Any]) -> bool:
    if kind.names:
        return value.keys() == {*kind.names} and all(_fits(value[x], kind[x]) for x in kind.names)
    if kind.base.names:
        return len(value) == kind.shape[0] and all(_fits(entry, kind.base) for entry in value)
    return np.shape(value) == kind.shape


def record_in(block: NDArray[np.uint8], name: str) -> Record:
    """View some of the kernel's bytes as a struct."""
    if block.size != struct(name).itemsize:
        raise ValueError(STALE)
    return block.view(struct(name)).reshape(())


def flattened(record: Record, prefix: str = "") -> Views:
    """Return views of all that a record holds, by dotted names."""
    views: Views = {}
    for name in record.dtype.names or ():
        nested = record[name].dtype.names
        views |= (
            flattened(record[name], f"{prefix}{name}.") if nested else {prefix + name: record[name]}
        )
    return views
