"""A battery in a converter's model: a source behind a resistance, across the output."""

import contextlib
import dataclasses
import math

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.course import Course
from pbcobs.converter.idle import idle_guess
from pbcobs.converter.model import at_duty, is_current, is_modulated
from pbcobs.converter.topology import Topology, circuit_of, storage_values

_OPEN = 1e12  # Ω; only r_load may be infinite
_LEAST = 0.25  # of the output; a smaller source stands for a drop


@dataclasses.dataclass(frozen=True)
class Battery:
    """The names of a battery's two values among its converter's."""

    voltage: str
    resistance: str

    def removed_from(self, converter: Topology) -> Topology:
        """Return the converter with this battery disconnected."""
        return converter.replace(**{self.voltage: 0.0, self.resistance: _OPEN})

    def current(self, converter: Topology, v_out: float) -> float:
        """Return the current that charges it at an output, in A."""
        values = converter.parameters
        return float((abs(v_out) - abs(values[self.voltage])) / values[self.resistance])


def battery_of(converter: Topology, v_out: float) -> Battery | None:
    """Find a converter's battery by what its values do to the model, whatever their names."""
    if "r_load" not in converter.parameters:
        return None
    others = {"v_in", *storage_values(converter)}
    values = {name: x for name, x in converter.parameters.items() if name not in others}
    values = {name: x for name, x in values.items() if isinstance(x, float | int) and x < math.inf}
    for voltage in (name for name, x in values.items() if abs(x) > _LEAST * abs(v_out)):
        with contextlib.suppress(ValueError, ArithmeticError):  # it cannot be zero
            if voltage != "r_load" and _is_source(converter, voltage):
                for resistance in (name for name, x in values.items() if x > 0 and name != voltage):
                    if _is_across_output(converter, battery := Battery(voltage, resistance)):
                        return battery
    return None


def resting_state(converter: Topology, v_out: float, others: dict[str, float]) -> Array:
    """Return the state before a start: zero, unless a battery has charged the output.

    A bridge's diodes charge it too, to the least that its modulation can hold.
    """
    circuit = circuit_of(converter)
    if is_modulated(circuit.model) and circuit.m > 1 and circuit.r_load and v_out:
        course = Course(converter, v_out, others, circuit.duty_range)
        with contextlib.suppress(ValueError):  # it has no rule of its own, or cannot reach that
            _ = course.along
            return np.asarray(course.idle[0] @ [course.ends[0], circuit.v_in])
    has_source = np.abs(circuit.model.E[1:]).max(initial=0) > _LEAST * abs(v_out)  # a quick look
    if not (has_source and (battery := battery_of(converter, v_out))):
        return np.zeros(circuit.n)
    duty = circuit.probes[1]
    volts = circuit.polarity * abs(converter.parameters[battery.voltage])
    state = idle_guess(battery.removed_from(converter), duty)[0] @ [volts, circuit.v_in]
    row = at_duty(circuit.row("v_out"), duty) * ~is_current(circuit.model)
    return np.asarray(state + row * (volts - row @ state) / (row @ row))  # an ESR offsets its state


def _is_source(converter: Topology, name: str) -> bool:
    live, dead = circuit_of(converter), circuit_of(converter.replace(**{name: 0.0}))
    return _same(live.Lambda, dead.Lambda) and not _same(live.drive, dead.drive)


def _is_across_output(converter: Topology, battery: Battery) -> bool:
    """Tell whether the resistance acts as a load does, and alone connects the source."""
    values = converter.parameters
    try:
        with np.errstate(all="ignore"):
            bare = battery.removed_from(converter)
            opened = converter.replace(**{battery.resistance: _OPEN})
            conductance = 1 / bare.parameters["r_load"] + 1 / values[battery.resistance]
            loaded = bare.replace(r_load=1 / conductance)
            return _same(circuit_of(loaded).Lambda, circuit_of(converter).Lambda) and _same(
                circuit_of(opened).drive, circuit_of(bare).drive
            )
    except (ValueError, ArithmeticError):  # it cannot be open
        return False


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and bool(np.abs(a - b).max() <= 1e-7 * np.abs(a).max())
