"""The constants of frame/constants.h: the sample checks, soft start and fold-back of a step."""

import math
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.model import at_duty
from pbcobs.protection.guard import patience_of, ramp_of
from pbcobs.synthesis.specification import Specification

_ABOVE_NATURAL = 1.1  # over a boost's output at its least duty, so that the loop stays closed
_FOLDED, _CLEAR = 0.7, 0.8  # of the lowest input: where a fold-back begins, and where it has ended
_LOADS = 2.5  # load ranges that may step at once, which allows for the tolerance of C and ringing
_SAG = 0.15  # of the lowest input: where a charger's current is zero at once, before it would trip
_RAISED = 2  # full loads: the highest limit that a charger is likely to be given later
_SPIKE = 8  # standard deviations of the noise, which two samples in a row never differ by
_RINGING = 0.1  # of the reference: ringing this large is still no bad sample


def frame_of(spec: Specification, slices: int) -> dict[str, Any]:
    """Return the members of the struct, if the slow work is done once in `slices` steps."""
    volts, (idle, idle_duty), lowest = abs(spec.reference), spec.envelope.idle, spec.v_in[0]
    ramp = ramp_of(volts, spec.step, spec.soft_start, spec.turn)  # whose slope lasts a round
    return {
        "measurements": len(spec.measure),
        "output": spec.output,
        "slices": slices,
        "patience": patience_of(spec.turn),
        "sign": math.copysign(1, spec.reference),
        "largest": spec.envelope.largest,
        "leap": leap_of(spec),
        "v_in": spec.circuit.v_in,
        "low": float(spec.limits[0]),
        "high": float(spec.limits[1]),
        "least_drive": least_drive(spec)[0],
        "idle": idle.ravel(),
        "idle_duty": idle_duty.ravel(),
        "ramp": ramp | {name: min(ramp[name], 1 / slices) for name in ("ease", "pull")},
        "fold": {
            "v_in": _FOLDED * lowest,
            "ratio": volts / spec.circuit.v_in,
            "slope": spec.envelope.largest / ((_CLEAR - _FOLDED) * lowest),
            "least": least_output(spec),
        },
        "source": weak_source(spec),
    }


def weak_source(spec: Specification) -> dict[str, float]:
    """Return how a charger lowers its current limit as its measured input sags."""
    limited = spec.envelope.limited[:1] if spec.battery and spec.measure_v_in else ()
    full = sum(spec.envelope.full_current(name) for name in limited)
    return {"v_in": spec.v_in[0], "per_volt": 1 / (_SAG * spec.v_in[0]), "most": _RAISED * full}


def least_drive(spec: Specification) -> tuple[Array, float]:
    """Return the duties that give the least output, and its size in V."""
    if course := spec.envelope.course:
        return course.duties(np.array([course.ends[0] / spec.reference]))[0], abs(course.ends[0])
    duty, branch = spec.limits[:: spec.rising][0], spec.circuit.branch
    return np.array([duty], float), abs(float(branch.output(np.clip(duty, *branch.duties))))


def least_output(spec: Specification) -> float:
    """Return the size below which a brown-out does not fold the output back, in V."""
    return min(_ABOVE_NATURAL * least_drive(spec)[1], abs(spec.reference))


def leap_of(spec: Specification) -> float:
    """Return the most that a good sample of the output can move in a step, in V."""
    circuit, duty = spec.envelope.stretched(capacitance=-1, resistance=1).circuit, spec.point[1]
    charging = at_duty(circuit.row("v_out"), duty) @ at_duty(circuit.port.drive, duty)
    ohms = abs(at_duty(circuit.port.through["v_out"], duty)) + spec.step * abs(charging)
    noise = _SPIKE * spec.least_noise[spec.output]
    amperes = _LOADS * spec.envelope.load_range
    return float(amperes * ohms + noise + _RINGING * abs(spec.reference) * spec.turn)
