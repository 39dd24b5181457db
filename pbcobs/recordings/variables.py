"""From named arrays and nested structs to columns on one time base."""

import collections
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs._warning import warn
from pbcobs.recordings import labels
from pbcobs.recordings.recording import RecordingError
from pbcobs.recordings.table import Column, Hints, Table, assemble
from pbcobs.recordings.text import MOST_COLUMNS


@dataclasses.dataclass(frozen=True)
class Unread:
    """Stands for a variable that cannot be a channel, and says what it is."""

    what: str


@dataclasses.dataclass(eq=False)
class _Clock:
    """The time base of a struct: one of its fields, or else made from its increment."""

    path: str
    field: str
    unit: str
    values: Array
    made: bool = False

    def agrees(self, other: "_Clock") -> bool:
        a, b = (x.values * labels.to_si(x.unit) for x in (self, other))
        slack = 1e-3 * np.nan_to_num(np.median(np.abs(np.diff(a)))) if len(a) > 1 else 0
        return len(a) == len(b) and np.allclose(a, b, rtol=0, atol=slack, equal_nan=True)

    def __str__(self) -> str:
        t, unit = self.values, self.unit or "s"
        return f"{self.path} has {len(t)} samples from {t[0]:.9g} to {t[-1]:.9g} {unit}"


@dataclasses.dataclass(eq=False)
class _Series:
    name: str
    unit: str
    values: Array
    clock: _Clock | None


def tabulate(variables: Mapping[str, Any], time: str | None, dt: float | None) -> Table:
    """Return the series that share a time base, and warn of every other."""
    found = _Contents()
    holders = [name for name, value in variables.items() if _holds_series(value)]
    if len(holders) == 1 and _is_wrapper(inner := variables[holders[0]]):
        found.add("", {name: x for name, x in variables.items() if name != holders[0]}, None)
        variables = inner
    found.add("", variables, None)
    skipped = ", ".join(found.skipped)
    if not found.series and not found.clocks:
        advice = f", only {skipped}; save the samples as plain vectors" if skipped else ""
        raise RecordingError(f"the file holds no series of real numbers{advice}")
    series = _as_long_as_a_time(_on_one_clock(found, time, dt))
    if skipped:
        warn(f"left out, for not being real vectors: {skipped}")
    count = max(len(x.values) for x in series)
    padded = [np.r_[x.values, np.full(count - len(x.values), np.nan)] for x in series]
    columns = [Column(x.name, x.unit, padded[k], k) for k, x in enumerate(series)]
    return Table(columns, found.settings)


def _holds_series(value: Any) -> bool:
    if isinstance(value, Mapping | list):
        return any(map(_holds_series, value.values() if isinstance(value, Mapping) else value))
    return _is_real(value) and value.size > 1


def _is_real(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf"


def _is_wrapper(value: Any) -> bool:
    """Tell a struct of channels, whose name adds nothing if it is alone, from a channel's own."""
    return isinstance(value, Mapping) and not ("XInc" in value or _signals(value) or _axes(value))


def _records(value: Any, field: str) -> list[Mapping[str, Any]]:
    """Return a struct, or an array of them, as a list; nothing unless each has the field."""
    listed: list[Any] = value if isinstance(value, list) else [value]
    return listed if all(isinstance(x, Mapping) and field in x for x in listed) else []


def _axes(struct: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return the time axes of a recording by dSPACE's ControlDesk, whose signals are in Y."""
    return _records(struct.get("X"), "Data") if _records(struct.get("Y"), "Data") else []


def _signals(struct: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return the signals of a struct that Simulink logged."""
    return _records(struct.get("signals"), "values")


class _Contents:
    """All that a walk through the variables finds."""

    def __init__(self) -> None:
        self.series: list[_Series] = []
        self.clocks: list[_Clock] = []
        self.settings: dict[str, float] = {}
        self.skipped: list[str] = []

    def add(self, path: str, value: Any, clock: _Clock | None) -> None:
        if isinstance(value, Mapping) and _axes(value):
            self._rasters(path, value)
        elif isinstance(value, Mapping):
            self._struct(path, value, clock)
        elif isinstance(value, list):
            for k, item in enumerate(value, 1):
                self.add(f"{path}({k})", item, clock)
        elif isinstance(value, Unread):
            self.skipped.append(f"{path!r} ({value.what})")
        elif isinstance(value, np.ndarray) and value.size > 1 and value.dtype.kind not in "SU":
            self._array(path, np.squeeze(value), clock)

    def _array(self, path: str, array: Any, clock: _Clock | None) -> None:
        too_wide = array.ndim == 2 and min(array.shape) > MOST_COLUMNS
        if not _is_real(array) or array.ndim > 2 or too_wide:
            self.skipped.append(f"{path!r} ({array.dtype.name} of shape {array.shape})")
        elif array.ndim == 1:
            self.series.append(_Series(*labels.parse_label(path), array.astype(float), clock))
        else:
            timed = clock is not None and array.shape[0] == len(clock.values)
            for k, row in enumerate(array.T if timed or len(array) >= len(array.T) else array, 1):
                self._array(f"{path}_{k}", row, clock)

    def _rasters(self, path: str, struct: Mapping[str, Any]) -> None:
        prefix, clocks = f"{path}." if path else "", []
        for k, axis in enumerate(_axes(struct), 1):
            if not (_is_real(axis["Data"]) and axis["Data"].size):
                raise RecordingError(f"{prefix}X({k}).Data holds no times")
            unit, times = _text(axis, "Unit") or "s", axis["Data"].astype(float).ravel()
            clocks.append(_Clock(f"{prefix}X({k})", "time", unit, times))
        self.clocks += clocks
        for k, signal in enumerate(_records(struct["Y"], "Data"), 1):
            name, axis_number = _text(signal, "Name") or f"{prefix}Y({k})", _scalars(signal)
            if (index := axis_number.get("XIndex", 1)) not in range(1, len(clocks) + 1):
                raise RecordingError(f"{name} is on the time axis {index:g}, which the file lacks")
            first = len(self.series)
            self.add(name, signal["Data"], clocks[int(index) - 1])
            for series in self.series[first:]:
                series.unit = series.unit or _text(signal, "Unit")

    def _struct(self, path: str, struct: Mapping[str, Any], clock: _Clock | None) -> None:
        prefix, scalars = f"{path}." if path else "", _scalars(struct)
        self.settings |= scalars
        own = _own_clock(prefix, struct, scalars) if path else None
        if own is not None:
            self.clocks.append(clock := own)
        signals = _signals(struct)
        for field, value in struct.items():
            if own is not None and not own.made and prefix + field == own.path:
                continue
            if field == "signals" and signals:
                for k, signal in enumerate(signals, 1):
                    label = signal.get("label")
                    name = label.strip("<> ") if isinstance(label, str) else ""
                    unnamed = path if path and len(signals) == 1 else f"{prefix}signals({k})"
                    self.add(name or unnamed, signal["values"], clock)
            elif field == "Data" and _is_real(value):
                self.add(prefix + field, _scaled(prefix, value, scalars), clock)
            else:
                self.add(prefix + field, value, clock)


def _text(struct: Mapping[str, Any], field: str) -> str:
    return text.strip() if isinstance(text := struct.get(field), str) else ""


def _scalars(struct: Mapping[str, Any]) -> dict[str, float]:
    scalars = {}
    for field, value in struct.items():
        if _is_real(value) and value.size == 1:
            name, unit = labels.parse_label("XOrigin" if field == "XOrg" else field)
            scalars[name] = float(value.item()) * labels.to_si(unit)
    return scalars


def _scaled(prefix: str, data: Any, scalars: Mapping[str, float]) -> Any:
    """Turn an oscilloscope's counts into its units."""
    gain, offset = scalars.get("YInc", 1.0), scalars.get("YOrg", 0.0)
    if (gain, offset) == (1, 0):
        return data
    if np.array_equal(data, np.round(data), equal_nan=True):
        return data.astype(float) * gain + offset
    warn(f"{prefix}Data is not in whole counts, so YInc and YOrg were taken to be applied")
    return data


def _own_clock(prefix: str, struct: Mapping[str, Any], scalars: dict[str, float]) -> _Clock | None:
    arrays = {k: np.squeeze(x) for k, x in struct.items() if _is_real(x) and x.size > 1}
    vectors = [k for k, x in arrays.items() if x.ndim == 1]
    if timed := [k for k in vectors if labels.is_time_name(labels.parse_label(k)[0])]:
        field = min(timed, key=lambda name: (name.lower() == "x", len(name) == 1))
        return _Clock(prefix + field, *labels.parse_label(field), arrays[field].astype(float))
    if not arrays:
        return None
    blank = np.zeros(max(max(x.shape) for x in arrays.values()))
    try:
        t = assemble(Table([Column("blank", "", blank, 0)], scalars), Hints()).t
    except ValueError:
        if "XInc" in scalars:
            raise RecordingError(f"{prefix}XInc and XOrg give no time base") from None
        return None
    return _Clock(prefix + "time", "time", "s", t, made=True)


def _on_one_clock(found: _Contents, time: str | None, dt: float | None) -> list[_Series]:
    """Return the series with one column for the time of the structs, if they agree on it."""
    series, clocks = found.series, found.clocks
    if not clocks:
        return series
    plain = [x for x in series if x.clock is None]
    loose = [x for x in plain if labels.is_time_name(x.name) and x.name.lower() != "x"]
    if loose:
        clocks = [_Clock(loose[0].name, loose[0].name, loose[0].unit, loose[0].values), *clocks]
        series = [x for x in series if x is not loose[0]]
        for x in plain:
            x.clock = clocks[0]
    chosen = next((clock for clock in clocks if clock.path == time), None)
    clock = chosen or clocks[0]
    others = [other for other in clocks if not clock.agrees(other)]
    if others and dt is None:
        if chosen is None:
            raise RecordingError(
                f"the time bases differ: {clock}, and {others[0]}",
                f"time={clock.path} to read the channels on that one",
            )
        apart = [x for x in series if x.clock in others]
        series = [x for x in series if x not in apart]
        names = ", ".join([repr(x.name) for x in apart] or [repr(x.path) for x in others])
        warn(f"left out, for not being on {clock.path}: {names}")
    if dt is not None and clock.made:
        return series
    name = clock.path if chosen else clock.field
    return [_Series(name, clock.unit, clock.values, clock), *series]


def _as_long_as_a_time(series: list[_Series]) -> list[_Series]:
    timed = [len(x.values) for x in series if labels.is_time_name(x.name.rpartition(".")[2])]
    lengths = collections.Counter(timed or [len(x.values) for x in series])
    length = max(lengths, key=lambda length: (lengths[length], length))
    words = [(len(x.values), labels.split_time(x.name)[0]) for x in series]
    kept = {length} | {n for n, word in words if (length, word) in words and word.strip("xX")}
    others = [f"{x.name!r} has {len(x.values)}" for x in series if len(x.values) not in kept]
    if others and len(others) == len(series) - 1:
        raise RecordingError(f"no two series are alike: one has {length} samples, {others[0]}")
    if others:
        warn(f"left out, for not having {length} samples: {', '.join(others)}")
    return [x for x in series if len(x.values) in kept]
