"""A linear design's constants in SI units, and the way back from them to per-unit gains."""

import math

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel.records import SCHEDULE, Design
from pbcobs._kernel.structs import Members
from pbcobs.converter.conduction import LEADS
from pbcobs.converter.idle import idle_guess
from pbcobs.converter.topology import circuit_of
from pbcobs.protection.guard import LEAD, patience_of, ramp_of
from pbcobs.sampling.maps import FIXED, LINE, PORT
from pbcobs.synthesis import model as models
from pbcobs.synthesis.compensator import FILTER, KD, KI, KP, KV, Gains, Schedule
from pbcobs.synthesis.family import MEAN, SAMPLES, Family
from pbcobs.synthesis.frame import leap_of, least_output
from pbcobs.synthesis.kalman import observer_gains
from pbcobs.synthesis.light_load import light_load
from pbcobs.synthesis.problem import Problem
from pbcobs.synthesis.specification import Specification

_FOLDED, _UNFOLDED = 0.4, 0.6  # shares of the lowest input, where a fold-back begins and ends
_CLEAR = 0.8  # and where every reference is let through, however the input is misjudged
_SMOOTHING = 0.2  # the mean duty is over five steps at least, so that jitter does not pick gains
_DEEPEST_SAG, _HIGHEST_SURGE = 0.05, 8  # times the ends of the input's range, in the law's model
_FALL_MARGIN = 1.5  # over the most that the output falls in a step when the whole load comes on


def assemble(problem: Problem, gains: Gains) -> Design:
    """Return every constant of the step."""
    spec, n, volts = problem.spec, problem.spec.circuit.n, abs(problem.spec.reference)
    kalman_units, law_units = _units(spec)
    kalman, law = gains.kalman * kalman_units, gains.law * law_units
    idle, idle_duty = idle_guess(spec.nominal, spec.point[1])
    # Before the first sample: a duty that drains no charged output, which a diode never does.
    top, bottom = idle_duty @ [spec.reference * (not models.diodes(spec)), spec.circuit.v_in]
    ramp = ramp_of(volts, spec.step, spec.soft_start, spec.turn)
    return Design(
        output=spec.output,
        periods=spec.periods,
        patience=patience_of(spec.turn),
        leap=leap_of(spec),
        map=models.powers(problem.model.series[0, :, :n]),
        sensor=models.powers(problem.model.series[0, :, n + SAMPLES :]),
        lead=LEADS[spec.pwm],
        low=problem.limits[0],
        high=problem.limits[1],
        rising=float(spec.rising),
        sign=math.copysign(1, spec.reference),
        smoothing=min(spec.turn, _SMOOTHING),
        leak=gains.leak,
        filter=float(law[0, FILTER]),
        least_v_in=_DEEPEST_SAG * spec.v_in[0],
        most_v_in=_HIGHEST_SURGE * spec.v_in[1],
        v_in=spec.circuit.v_in,
        conductance=1 / spec.r_load[0],
        first_duty=float(np.clip(top / max(bottom, 1e-6), *problem.limits)),
        idle=idle,
        idle_duty=idle_duty,
        ramp=Members(**ramp | {"lead": _lead(problem)}),
        fold=_foldback(problem),
        light=light_load(spec, problem.blocking[problem.uses_pi]),
        diodes=models.diodes(spec),
        limits=models.current_limits(spec),
        schedule=Members(
            state=kalman[:, :n],
            load=kalman[:, n],
            offset=kalman[:, n + 1],
            change=law[:, :KI],
            error=law[:, KI],
            kp=law[:, KP],
            kd=law[:, KD],
            kv=law[:, KV],
            ripple=_ripple(spec, problem.schedule),
            observer=observer_gains(spec, problem.schedule.jacobian),
        ),
    )


def gains_of(spec: Specification, design: Design) -> Gains:
    """Return the gains that a design runs with, per unit."""
    g, (kalman_units, law_units) = design.schedule, _units(spec)
    kalman = np.column_stack([g.state, g.load, g.offset])
    law = np.column_stack([g.change, g.error, g.kp, g.kd, g.kv, np.full(SCHEDULE, design.filter)])
    return Gains(kalman / kalman_units, design.leak, law / law_units)


def _units(spec: Specification) -> tuple[Array, Array]:
    """Return the factors from per unit to SI, for the Kalman gain and for the law."""
    volts, v_in = abs(spec.reference), spec.circuit.v_in
    law = (volts + v_in) / np.r_[spec.scale, volts, volts, volts, v_in]
    return np.r_[spec.scale, spec.full_load, v_in] / volts, np.r_[law, 1]


def _foldback(problem: Problem) -> Members:
    """Return how the output is lowered in a brown-out.

    Some duty is kept, so that an input which is not measured shows when it returns.
    """
    spec, volts = problem.spec, abs(problem.spec.reference)
    lowest = spec.v_in[0] if spec.measure_v_in else float(problem.pairs.v_in.min())
    highest = max(map(abs, spec.references or spec.circuit.branch.reach(*problem.limits)))
    return Members(
        v_in=_FOLDED * lowest,
        ratio=_FOLDED * volts / spec.circuit.v_in,
        slope=max(volts / (_UNFOLDED - _FOLDED), highest / (_CLEAR - _FOLDED)) / lowest,
        least=least_output(spec),
        blind=float(not spec.measure_v_in),
    )


def _lead(problem: Problem) -> float:
    """Return how far the ramp may run ahead of a saturated converter's output, in V.

    A fall of ten times that in one step restarts the regulator, so no load step may cause one.
    """
    plant, n = problem.pairs.plant, problem.spec.circuit.n
    sensor = plant[:, n + SAMPLES]
    falls = (sensor[:, :n] * plant[:, :n, n + PORT]).sum(axis=1) + sensor[:, n + PORT]
    return abs(problem.spec.reference) * max(LEAD, _FALL_MARGIN * float(np.abs(falls).max()) / 10)


def _ripple(spec: Specification, schedule: Schedule) -> Array:
    """Return how far the mean output is from its sample, midway between the extreme loads."""
    circuits = [circuit_of(spec.nominal.replace(r_load=r_load)) for r_load in spec.r_load]
    family = Family.of(circuits, spec.dt, spec.pwm, spec.periods, ["v_out"])
    parts = family.steady(np.tile(schedule.duty, (2, 1)))[1]
    values = parts[..., FIXED] + schedule.v_in[:, None] * parts[..., LINE]
    gap = (values[..., MEAN] - values[..., SAMPLES]).mean(axis=0)
    return gap / schedule.duty / schedule.size
