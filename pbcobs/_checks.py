"""Argument checks. Each returns the value in the form that the library works with."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pbcobs import _foreign

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

LARGEST = 1e12
"""The largest voltage or current accepted, so that no sum of their products can overflow."""

LONGEST_STEP = 1e9
"""The longest step accepted, in units of the model's fastest time constant."""


def real(name: str, value: object) -> float:
    """Return a real number, which may be NaN or infinite."""
    if isinstance(value, float) or (type(value) is int and abs(value) < 2**63):
        return float(value)
    _foreign.require_bare(name, value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = np.asarray(_foreign.bare(name, value)).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None


def finite(name: str, value: object) -> float:
    """Return a number no larger than `LARGEST` in size."""
    number = real(name, value)
    if not abs(number) <= LARGEST:
        raise ValueError(f"{name} must be finite and at most {LARGEST:g} in size, got {number!r}")
    return number


def positive(name: str, value: object) -> float:
    """Return a finite number above zero."""
    number = real(name, value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {number!r}")
    return number


def load(name: str, value: object) -> float:
    """Return a resistance above zero; an open load's is infinite."""
    return math.inf if real(name, value) == math.inf else positive(name, value)


def non_negative(name: str, value: object) -> float:
    """Return a finite number, zero or more."""
    number = real(name, value)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and not negative, got {number!r}")
    return number


def count(name: str, value: object) -> int:
    """Return an integer, one or more."""
    _foreign.require_bare(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < 1:
        raise ValueError(f"{name} must be 1 or more, got {value!r}")
    return int(value)


def step(name: str, value: object, rate: float) -> float:
    """Return a time step that a model as fast as `rate` (1/s) can be advanced by."""
    seconds = positive(name, value)
    if not (seconds > 1e-100 and seconds * rate <= LONGEST_STEP):
        raise ValueError(
            f"{name} must be between 1e-100 s and {LONGEST_STEP / rate:.3g} s for this "
            f"converter, got {seconds!r}"
        )
    return seconds


def numeric(name: str, value: object) -> NDArray[np.number]:
    """Return an array of real numbers in its own dtype; a masked entry becomes NaN."""
    try:
        values = np.asarray(_foreign.bare(name, value))
    except (ValueError, RecursionError):
        raise ValueError(f"{name} must be a regular array; its parts differ in shape") from None
    if values.dtype.kind not in "biuf":
        shown = repr(value) if values.ndim == 0 else f"an array of {values.dtype}"
        raise TypeError(f"{name} must hold real numbers, got {shown}")
    return values


def array(name: str, value: object) -> Array:
    """Return a float64 copy in which every entry is finite."""
    values = numeric(name, value).astype(float)
    if np.count_nonzero(np.isfinite(values)) < values.size:
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return values


def vector(name: str, value: object, size: int) -> Array:
    """Return a contiguous float64 vector; a lone number stands for a vector of one."""
    values = numeric(name, value)
    if values.shape != (size,) and not (size == 1 and values.ndim == 0):
        wanted = "one number" if size == 1 else f"a vector of {size} numbers"
        raise ValueError(f"{name} must be {wanted}, got shape {values.shape}")
    return values.astype(float).reshape(size)


def state(name: str, value: object, states: Sequence[str]) -> Array:
    """Return a vector of currents and voltages; None stands for rest."""
    value = np.zeros(len(states)) if value is None else _foreign.in_order(name, value, states)
    values = vector(name, value, len(states))
    for number in values.tolist():
        finite(name, number)
    return values


def each(name: str, value: object, size: int) -> Array:
    """Return `size` finite numbers, none negative; a lone number stands for all of them."""
    given = numeric(name, value)
    values = np.full(size, given, float) if given.ndim == 0 else vector(name, given, size)
    for number in values.tolist():
        non_negative(name, number)
    return values


def series(name: str, value: object, width: int, length: int | None = None) -> NDArray[np.number]:
    """Return rows of `width` numbers as a view, without converting them."""
    values = numeric(name, value)
    if values.ndim == 1 and width == 1:
        values = values[:, np.newaxis]
    if values.ndim != 2 or values.shape[1] != width:
        wanted = "(N,)" if width == 1 else f"(N, {width})"
        raise ValueError(f"{name} must have shape {wanted}, time first, got shape {values.shape}")
    if length is not None and len(values) != length:
        raise ValueError(f"{name} must have the same length as u, {length}, got {len(values)}")
    return values


def duties(name: str, values: object, ends: tuple[float, float] = (0, 1)) -> None:
    """Refuse a duty outside its range."""
    for duty in numeric(name, values).ravel().tolist():
        if not ends[0] <= duty <= ends[1]:
            hint = "; divide a duty in per cent by 100" if 1 < duty <= 100 else ""
            span = "[{:g}, {:g}]".format(*ends)
            raise ValueError(f"the duty {name} must be in {span}, got {duty!r}{hint}")


def lone(values: Array) -> Any:
    """Return a vector as users get it: a float if it has one entry, and otherwise a copy."""
    return float(values[0]) if len(values) == 1 else values.copy()


def samples(name: str, values: object) -> None:
    """Refuse a sample that is infinite or absurdly large."""
    for sample in numeric(name, values).ravel().tolist():
        if abs(sample) > LARGEST:
            raise ValueError(
                f"the sample {name} must be finite and at most {LARGEST:g} in size, got "
                f"{sample!r}; pass NaN for a missing sample"
            )


def names(name: str, value: object) -> tuple[str, ...]:
    """Return distinct names; a lone string stands for one."""
    given = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    for item in given:
        if not (isinstance(item, str) and item):
            raise TypeError(f"{name} must be a name or a sequence of names, got {value!r}")
    if len(set(given)) != len(given):
        raise ValueError(f"{name} must not repeat a name, got {value!r}")
    return tuple(map(str, given))


def not_among(what: str, name: object, known: Iterable[str]) -> str:
    """Word the message for an unknown name, with the nearest and all known ones."""
    folded = {item.lower(): item for item in known}
    nearest = difflib.get_close_matches(str(name).lower(), folded, n=1)
    hint = f"did you mean {folded[nearest[0]]!r}? Known" if nearest else "known"
    return f"unknown {what} {name!r}; {hint}: {', '.join(known) or 'none'}"
