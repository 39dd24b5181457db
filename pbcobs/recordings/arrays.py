"""NumPy's .npz and MATLAB's .mat files."""

import io
import warnings
from typing import Any

import numpy as np

from pbcobs.recordings import mat5, mat73
from pbcobs.recordings.limits import Budget, reading_as
from pbcobs.recordings.variables import Unread

_HDF5 = b"\x89HDF"


def read_npz(data: bytes, limit: int) -> dict[str, Any]:
    """Return the arrays of an archive; pickled objects are never loaded."""
    with reading_as(".npz"):
        Budget(limit).spend_archive(data)
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            return {name: _fields(x) for name, x in arrays.items()}


def read_mat(data: bytes, limit: int) -> dict[str, Any]:
    """Return the variables of a MAT-file of any version."""
    if data.startswith(b"MATLAB 7.3") or data[512:516] == _HDF5:
        return mat73.variables(data, limit)
    with reading_as(".mat"):
        return _version_4(data, limit) if 0 in data[:4] else mat5.variables(data, limit)


def _fields(value: Any) -> Any:
    names = value.dtype.names if isinstance(value, np.ndarray) else None
    return {name: _fields(value[name]) for name in names} if names else value


def _version_4(data: bytes, limit: int) -> dict[str, Any]:
    """Read the flat format that PicoScope writes."""
    from scipy.io import loadmat

    file: Any = io.BytesIO(data)  # SciPy's stubs know only of paths
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # that the numbers may be corrupt
        variables: dict[str, Any] = loadmat(file)
    dense = {name: x for name, x in variables.items() if isinstance(x, np.ndarray)}
    Budget(limit).spend(8 * sum(x.size for x in dense.values()))
    return {name: dense.get(name, Unread("a sparse matrix")) for name in variables}
