"""The variables of a MAT-file of version 7.3, which is HDF5."""

import io
from typing import Any

import numpy as np

from pbcobs import _extras
from pbcobs.recordings.limits import Budget, reading_as
from pbcobs.recordings.variables import Unread

_DEEPEST = 32  # links and references can form a loop


def variables(data: bytes, limit: int) -> dict[str, Any]:
    """Return the same kinds of value as the reader of the earlier versions."""
    h5py = _extras.for_files("h5py", "a version 7.3 MAT-file", "save it with '-v7'")
    with reading_as(".mat"), h5py.File(io.BytesIO(data), "r") as file:
        return _Reader(h5py, file, Budget(limit)).fields(file, 0)


def _class_of(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


class _Reader:
    def __init__(self, h5py: Any, file: Any, budget: Budget) -> None:
        self.h5py, self.file, self.budget = h5py, file, budget

    def fields(self, group: Any, depth: int) -> dict[str, Any]:
        return {
            name: self.value(group[name], depth + 1)
            if isinstance(group.get(name, getlink=True), self.h5py.HardLink)
            else Unread("a link")
            for name in group
            if not name.startswith("#")
        }

    def value(self, node: Any, depth: int) -> Any:
        if depth > _DEEPEST:
            raise ValueError(f"structs are nested more than {_DEEPEST} deep")
        self.budget.spend_array(0)
        class_name, is_group = _class_of(node), isinstance(node, self.h5py.Group)
        if "MATLAB_sparse" in node.attrs:
            return Unread("a sparse matrix")
        if "MATLAB_object_decode" in node.attrs or (is_group and class_name not in ("struct", "")):
            return Unread(f"a MATLAB {class_name} object")
        if not is_group:
            return self.array(node, class_name, depth)
        fields = self.fields(node, depth)
        # An array of structs is stored by field, as references that have no class.
        if fields and all(
            isinstance(x, list) and not _class_of(node[k]) for k, x in fields.items()
        ):
            rows = zip(*fields.values(), strict=True)
            return [dict(zip(fields, row, strict=True)) for row in rows]
        return fields

    def array(self, node: Any, class_name: str, depth: int) -> Any:
        if "MATLAB_empty" in node.attrs:  # it holds its shape in place of data
            return np.empty(0)
        if node.external or node.is_virtual:
            return Unread("stored in another file")
        references = self.h5py.check_ref_dtype(node.dtype) is self.h5py.Reference
        if not references and node.dtype.kind not in "biuf":
            return Unread("complex" if node.dtype.names else "not numbers")
        chunk = int(np.prod(node.chunks or 0, dtype=float))  # one is unpacked whole
        self.budget.spend(8 * max(int(node.size), chunk))
        array = np.asarray(node[()])
        if references:
            return [self.value(self.file[x], depth + 1) for x in array.ravel()]
        if class_name == "char":
            return array.astype("<u2").tobytes().decode("utf-16-le", "replace")
        return array.T  # MATLAB stores by column
