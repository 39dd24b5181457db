"""Values from other libraries, whose units, masks and labels `numpy.asarray` would drop."""

import itertools
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

_PLAIN = {float, int, bool, np.float64, np.float32, np.int64, np.ndarray}


def require_bare(name: str, value: Any) -> None:
    """Refuse a duration or a quantity: its number alone would be in an unknown unit."""
    if type(value) in (float, int):
        return
    dtype = getattr(value, "dtype", None)
    if getattr(dtype, "kind", "") in ("m", "M"):
        raise TypeError(
            f"{name} must be in plain seconds, got {dtype}; divide by np.timedelta64(1, 's')"
        )
    if hasattr(dtype, "units") or any(hasattr(type(value), x) for x in ("units", "to_value")):
        raise TypeError(f"{name} carries a unit; pass its plain number in SI units, got {value!r}")


def bare(name: str, value: Any) -> Any:
    """Return what NumPy can convert without loss: whatever is masked or missing becomes NaN."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        if kinds <= {list, tuple}:
            kinds = set(map(type, itertools.chain.from_iterable(value)))
        return value if kinds <= _PLAIN else [bare(name, item) for item in value]
    require_bare(name, value)
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biuf":
        return np.where(value.mask, np.nan, value.data)
    if pandas := sys.modules.get("pandas"):
        if value is pandas.NA:
            return np.nan
        if isinstance(value, pandas.DataFrame) and value.shape[1]:
            return np.column_stack([bare(name, column) for _, column in value.items()])
        if hasattr(getattr(value, "dtype", None), "na_value") and value.dtype.kind in "biuf":
            return value.to_numpy(dtype=float, na_value=np.nan)
    return value


def in_order(name: str, value: Any, names: Sequence[str]) -> Any:
    """Put a table's columns, or a row's entries, in the order of `names` if they bear those."""
    if len(names) < 2 or not hasattr(value, "iloc"):
        return value
    labels = list(value.columns if value.ndim == 2 else value.index)
    if len(labels) == len(names) and set(labels) == set(names):
        return value[list(names)]
    if any(
        label in names and label != wanted for label, wanted in zip(labels, names, strict=False)
    ):
        raise ValueError(f"{name} is labelled {labels}, but must hold {list(names)}, in that order")
    return value
