"""The events that break a loop's sensors, and repair them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from pbcobs import _checks
from pbcobs._kernel.records import SensorFault

KEYWORDS = ("open_wire", "frozen", "missing", "repaired")

Faults = dict[str, SensorFault | None]  # by the sensor's name; None is a repair


def sensor_faults(changes: Mapping[str, Any], sensors: tuple[str, ...], dt: float) -> Faults:
    """Return what an event's `KEYWORDS` do to the named `sensors`, which are read every `dt` s."""
    faults: Faults = {}
    for keyword, given in changes.items():
        for name, value in _named(keyword, given):
            if name not in sensors:
                lacking = _checks.not_among("sensor of this loop", name, sensors)
                advice = ". Give simulate measure_v_in=True" if name == "v_in" else ""
                raise ValueError(f"{keyword}: {lacking}{advice}")
            if name in faults:
                raise ValueError(f"one event names the sensor {name!r} twice")
            faults[name] = _fault(keyword, name, value, dt)
    return faults


def _named(keyword: str, given: object) -> Iterator[tuple[str, object]]:
    if not isinstance(given, Mapping):
        yield from ((name, None) for name in _checks.names(keyword, given))
    elif keyword in ("open_wire", "frozen"):
        yield from given.items()
    else:
        raise TypeError(f"{keyword} must be a sensor's name, or several, got {given!r}")


def _fault(keyword: str, name: str, value: object, dt: float) -> SensorFault | None:
    if keyword == "open_wire":
        label = f"the time constant of the open wire of {name}"
        decay = 0.0 if value is None else _checks.non_negative(label, value)
        if decay == 0:
            return SensorFault(0.0, noisy=True)
        return SensorFault(kept=math.exp(-dt / decay), noisy=True)
    if keyword == "frozen":
        return SensorFault(None if value is None else _checks.finite(f"frozen {name}", value))
    return SensorFault(math.nan) if keyword == "missing" else None
