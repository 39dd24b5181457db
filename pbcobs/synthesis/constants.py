"""A design's constants in SI units, and the way back from them to the gains."""

import math

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel.records import Design, Foldback, LightLoad, ScheduledGains, SoftStart
from pbcobs.converter.conduction import LEADS
from pbcobs.converter.topology import circuit_of
from pbcobs.sampling.maps import FIXED, LINE
from pbcobs.synthesis import model as models
from pbcobs.synthesis.compensator import Gains, Schedule
from pbcobs.synthesis.family import MEAN, SAMPLES, Family
from pbcobs.synthesis.observer import observer_gains
from pbcobs.synthesis.problem import Problem
from pbcobs.synthesis.specification import Specification

_FOLDED, _UNFOLDED = 0.4, 0.6  # shares of the lowest input


def assemble(problem: Problem, gains: Gains) -> Design:
    """Return every constant of the step."""
    spec, n, volts = problem.spec, problem.spec.circuit.n, abs(problem.spec.reference)
    kalman, lq, direct = (
        gain[0] * unit
        for gain, unit in zip((gains.kalman, gains.lq, gains.direct), _units(spec), strict=True)
    )
    idle, idle_duty = models.idle_guess(spec)
    # Before the first sample: a duty that drains no charged output, which a diode never does.
    top, bottom = idle_duty @ [spec.reference * (not models.diodes(spec)), spec.circuit.v_in]
    return Design(
        output=spec.output,
        periods=spec.periods,
        patience=int(np.clip(1 / spec.turn, 16, 1000)),
        map=models.powers(problem.model.series[0, :, :n]),
        sensor=models.powers(problem.model.series[0, :, n + SAMPLES :]),
        lead=LEADS[spec.pwm],
        low=problem.limits[0],
        high=problem.limits[1],
        rising=float(spec.rising),
        sign=math.copysign(1, spec.reference),
        smoothing=min(spec.turn, 0.2),
        leak=float(gains.leak[0]),
        filter=1 - float(gains.pole[0]),
        least_v_in=0.05 * spec.v_in[0],
        most_v_in=8 * spec.v_in[1],
        v_in=spec.circuit.v_in,
        conductance=1 / spec.r_load[0],
        first_duty=float(np.clip(top / max(bottom, 1e-6), *problem.limits)),
        idle=idle,
        idle_duty=idle_duty,
        ramp=SoftStart(
            rate=volts * min(spec.step / spec.soft_start, 1),
            ease=min(5 * spec.step / spec.soft_start, 1),
            lead=0.05 * volts,
            pull=spec.turn,
        ),
        fold=_foldback(problem),
        light=_light_load(spec),
        diodes=models.diodes(spec),
        limits=models.current_limits(spec),
        schedule=ScheduledGains(
            state=kalman[:, :n],
            load=kalman[:, n],
            offset=kalman[:, n + 1],
            change=lq[:, :n],
            error=lq[:, n],
            kp=direct[:, 0],
            kd=direct[:, 1],
            kv=direct[:, 2],
            ripple=_ripple(spec, problem.schedule),
            observer=observer_gains(spec, problem.schedule),
        ),
    )


def gains_of(spec: Specification, design: Design) -> Gains:
    """Return the gains that a design runs with, per unit."""
    g = design.schedule
    parts = (g.state, g.load, g.offset), (g.change, g.error), (g.kp, g.kd, g.kv)
    kalman, lq, direct = (
        np.column_stack(part)[None] / unit for part, unit in zip(parts, _units(spec), strict=True)
    )
    return Gains(kalman, lq, direct, np.array([design.leak]), np.array([1 - design.filter]))


def _units(spec: Specification) -> tuple[Array, Array, Array]:
    volts, v_in = abs(spec.reference), spec.circuit.v_in
    return (
        np.r_[spec.scale, spec.full_load, v_in] / volts,
        (volts + v_in) / np.r_[spec.scale, volts],
        (volts + v_in) / np.array([volts, volts, v_in]),
    )


def _foldback(problem: Problem) -> Foldback:
    """Some duty is kept, so that an input which is not measured shows when it returns."""
    spec, volts = problem.spec, abs(problem.spec.reference)
    lowest = spec.v_in[0] if spec.measure_v_in else problem.least_v_in
    natural = abs(
        spec.circuit.branch.output(
            np.clip(problem.limits[:: spec.rising][0], *spec.circuit.branch.duties)
        )
    )
    return Foldback(
        v_in=_FOLDED * lowest,
        ratio=0.4 * volts / spec.circuit.v_in,
        slope=volts / ((_UNFOLDED - _FOLDED) * lowest),
        least=min(1.1 * natural, volts),
        blind=float(not spec.measure_v_in),
    )


def _light_load(spec: Specification) -> LightLoad:
    """A critically damped PI around the output capacitor, well below any resonance that is left."""
    if not (found := models.discontinuous(spec)):
        return LightLoad()
    quiet = 0.01 * found.gain / max(spec.noise[spec.output], 1e-30)  # 2 % of duty jitter
    bandwidth = min(spec.turn / (4 if spec.circuit.n > 2 else 1), 0.05, quiet)
    gain = math.copysign(found.gain, spec.reference)
    highest = 1 if spec.measure_v_in else spec.v_in[1] / spec.circuit.v_in
    return LightLoad(
        kp=2 * bandwidth / gain,
        ki=bandwidth**2 / gain,
        reserve=1.5 * found.reserve,
        credible=highest * (1.03 + spec.tolerances.get("v_in", 0)),
        forget=spec.turn / 10,
    )


def _ripple(spec: Specification, schedule: Schedule) -> Array:
    """Return how far the mean output is from its sample, midway between the extreme loads."""
    circuits = [circuit_of(spec.nominal.replace(r_load=r_load)) for r_load in spec.r_load]
    family = Family.of(circuits, spec.dt, spec.pwm, spec.periods, ["v_out"])
    parts = family.steady(np.tile(schedule.duty, (2, 1)))[1]
    values = parts[..., FIXED] + schedule.v_in[:, None] * parts[..., LINE]
    gap = (values[..., MEAN] - values[..., SAMPLES]).mean(axis=0)
    return gap / schedule.duty / schedule.size
