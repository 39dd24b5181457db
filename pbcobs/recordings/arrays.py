"""NumPy's .npz and MATLAB's .mat files."""

import collections
import io
import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs.recordings import labels
from pbcobs.recordings.recording import RecordingError
from pbcobs.recordings.table import Column, Table


def read_npz(data: bytes, limit: int) -> Table:
    """Read the arrays of an archive; pickled objects are never loaded."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _require_size(sum(entry.file_size for entry in archive.infolist()), limit)
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            variables = dict(arrays)
    except RecordingError:
        raise
    except Exception as error:
        raise RecordingError(f"this is not a readable .npz file: {error}") from error
    return _table(variables)


def read_mat(data: bytes, limit: int) -> Table:
    """Read the variables of a MAT-file up to version 7, and the fields of its structs."""
    from scipy.io import loadmat, whosmat

    try:
        file: Any = io.BytesIO(data)  # SciPy's stubs know only of paths
        _require_size(8 * sum([math.prod(shape) for _, shape, _ in whosmat(file)]), limit)
        variables = loadmat(file, simplify_cells=True)
    except RecordingError:
        raise
    except NotImplementedError:
        raise RecordingError("version 7.3 MAT-files are not read; save it with '-v7'") from None
    except Exception as error:
        raise RecordingError(f"this is not a readable .mat file: {error}") from error
    return _table({name: x for name, x in variables.items() if not name.startswith("__")})


def _require_size(size: int, limit: int) -> None:
    if size > limit:
        raise RecordingError(f"it unpacks to {size >> 20} MiB, and the limit is {limit >> 20} MiB")


def _numbers(variables: Mapping[str, Any]) -> Iterator[tuple[str, Array]]:
    """Yield every real scalar and vector; a matrix gives a vector for each channel."""
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _numbers(value)
            continue
        array = np.squeeze(value) if isinstance(value, np.ndarray | int | float) else np.array("")
        if array.dtype.names:
            yield from _numbers({field: array[field] for field in array.dtype.names})
        elif array.dtype.kind in "biuf" and array.ndim < 2:
            yield name, array.astype(float)
        elif array.dtype.kind in "biuf" and array.ndim == 2:
            channels = array if array.shape[0] < array.shape[1] else array.T
            yield from ((f"{name}_{k}", row.astype(float)) for k, row in enumerate(channels, 1))


def _table(variables: Mapping[str, Any]) -> Table:
    numbers = list(_numbers(variables))
    series = [(*labels.parse_label(name), x) for name, x in numbers if x.ndim == 1 and x.size]
    if not series:
        raise RecordingError("the file holds no series of real numbers")
    timed = [len(x) for name, _, x in series if labels.is_time_name(name)]
    lengths = collections.Counter(timed or [len(x) for _, _, x in series])
    length = max(lengths, key=lambda length: (lengths[length], length))
    others = [f"{name!r} has {len(x)}" for name, _, x in series if len(x) != length]
    if others and len(others) == len(series) - 1:
        raise RecordingError(f"no two series are alike: one has {length} samples, {others[0]}")
    if others:
        warnings.warn(
            f"left out, for not having {length} samples: {', '.join(others)}", stacklevel=4
        )
    columns = [Column(n, unit, x, k) for k, (n, unit, x) in enumerate(series) if len(x) == length]
    scalars = [(*labels.parse_label(name), float(x)) for name, x in numbers if x.ndim == 0]
    return Table(columns, {name: x * (labels.scale_of(unit) or 1) for name, unit, x in scalars})
