"""The few numbers that a set of gains is optimal for."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import structs
from pbcobs.converter.model import at_duty, is_current
from pbcobs.synthesis.passivity.shares import sharing_of
from pbcobs.synthesis.specification import Specification

_DEAD_TIME = 0.0025  # of a period: by about so much it changes with the current, and so in a jump
_LINE_STEP = 0.05  # of v_in: a filter that took every jump for a larger one would swing wildly
_EXCURSIONS = 2  # times the error of a full load step: a larger one would only saturate the duty
_STRICT = 100  # the cost of duties that break their rule, over that of a duty's error


class Tuning(NamedTuple):
    """The weights of the two Riccati equations, free of units.

    Attributes
    ----------
    speed : float
        The law's bandwidth over the slowest resonance, if only the output had a weight.
    energy : float
        The cost of the error's energy, over that of the same energy in the output's capacitor.
    state, load, offset : float
        The filter's process noise on each over √(LC), in what moves the output by its noise.
    jump : float
        The size of a jump of the load that it expects, in full loads; zero for none.
    """

    speed: float
    energy: float
    state: float
    load: float
    offset: float
    jump: float = 0.0


def capacitor_of(spec: Specification) -> Array:
    """Return how the state moves with a volt on the output's capacitor."""
    circuit = spec.circuit
    row = at_duty(circuit.row("v_out"), spec.point[1]) * ~is_current(circuit.model)
    return np.asarray(circuit.model.Q @ row / (row @ circuit.model.Q @ row))


@functools.lru_cache(maxsize=16)
def unit_of(spec: Specification) -> Array:
    """Return the size of each state that holds as much energy as a volt on that capacitor."""
    return np.asarray(spec.circuit.unit * np.linalg.norm(capacitor_of(spec) / spec.circuit.unit))


def weights_of(spec: Specification, tuning: Tuning, lightest: float) -> dict[str, Any]:
    """Return the members of the struct; `lightest` is a conductance beyond the heaviest load's."""
    circuit, unit, volts = spec.circuit, unit_of(spec), abs(spec.reference)
    B = spec.step * circuit.duty_jacobian(spec.point[0])
    effort = float(((B / unit) ** 2).sum(axis=1).max()) / (spec.turn * tuning.speed**2) ** 2
    # The rule's currents come back as fast as the output, and its duties are simply kept.
    rule = sharing_of(spec).gradients(*spec.point)[1:]
    moved = ((rule[:, : circuit.n] @ B.T) ** 2).sum(axis=1) / (tuning.speed * spec.turn) ** 2
    kept = (rule[:, circuit.n :] ** 2).sum(axis=1) / _STRICT

    noise = spec.least_noise[spec.output] * math.sqrt(spec.turn)
    amperes = noise * (unit[0] / circuit.unit[0]) ** 2 / spec.radian  # C / √(LC), for each volt
    varies, jumps = not spec.knows_load, tuning.jump > 0
    return {
        "state": tuning.energy / unit**2,
        "rule": np.r_[1, effort / (moved + kept)],
        "effort": effort,
        "drift": {
            "state": (tuning.state * noise * unit) ** 2,
            "load": varies * (tuning.load * amperes / volts) ** 2,
            "line": (tuning.offset * noise * circuit.v_in / volts) ** 2,
            "offset": (tuning.offset * noise / spec.envelope.gain) ** 2,
        },
        "jump": {
            "state": np.zeros(circuit.n),
            "load": varies * (tuning.jump / spec.r_load[0]) ** 2,
            "line": jumps * (_LINE_STEP * circuit.v_in) ** 2,
            "offset": jumps * _DEAD_TIME**2,
        },
        "most_error": _EXCURSIONS * spec.envelope.excursion / max(tuning.speed, 1),
        "lightest": lightest,
        "first_rung": 0 if jumps else structs.capacity("PBC_RUNGS") - 1,
    }
