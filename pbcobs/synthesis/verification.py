"""A design's verification runs, in large signals. Margins say nothing of a saturated duty."""

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter import conduction
from pbcobs.simulation.events import Event
from pbcobs.simulation.simulate import simulate
from pbcobs.synthesis.blueprint import Blueprint
from pbcobs.synthesis.corners import Corner
from pbcobs.synthesis.designed import DesignedController, DesignedObserver
from pbcobs.synthesis.problem import Problem

_BOARDS = 12  # half with the least margin, and half from all over
_STAGE, _LONGEST = 100, 30_000  # in radians, and in steps
_SWING = 0.05  # of the reference
_DECAY = 0.8  # ringing that keeps this much of itself over half a stage is a limit cycle


def oscillating_corner(problem: Problem, blueprint: Blueprint, order: list[int]) -> Corner | None:
    """Return a corner that a start or a step of the whole load leaves in a limit cycle, if any.

    `order` has the corners by rising margin. The regulator runs without its current limits, which
    could hide the cycle.
    """
    spec, design = problem.spec, blueprint.design.replace(limits=())
    bare = Blueprint(spec, design)
    controller, observer = DesignedController(bare), DesignedObserver(bare)
    longest = spec.soft_start * max(x / spec.reference for x in spec.references or [spec.reference])
    stage, ramp = min(round(_STAGE / spec.turn), _LONGEST), round(2 * longest / spec.step)
    if ramp > 10 * _LONGEST:  # the load's steps must not wait for a very slow start
        quick = design.ramp.replace(rate=abs(spec.reference) / _LONGEST, ease=1e-3)
        controller = DesignedController(Blueprint(spec, design.replace(ramp=quick)))
        ramp = 2 * _LONGEST
    # Once its diodes block a converter cannot ring, and is slow to simulate.
    blocks = bool(design.diodes) and spec.r_load[1] == np.inf
    ends = ramp + np.cumsum([stage, stage // 10 if blocks else stage, stage])
    events = [Event(ends[k] * spec.step, r_load=spec.r_load[1 - k]) for k in range(2)]

    loaded = [c for k in order if (c := problem.corners.each[k]).r_load == spec.r_load[0]]
    loaded = [corner for corner in loaded if corner.r_battery == np.inf]  # a battery only damps
    half = _BOARDS // 2
    for corner in loaded[:half] + loaded[half :: max(len(loaded) // half, 1)]:
        controller.reference = corner.reference
        with conduction.recorded():
            run = simulate(
                corner.converter(spec.nominal),
                controller,
                observer,
                duration=ends[-1] * spec.step,
                events=events,
                pwm=spec.pwm,
                v_in_gain=1 / corner.factors.get("v_in", 1) if spec.measure_v_in else 1,
            )
        for end in ends[:: 1 + blocks]:
            if _rings_on(run.mean_output[end - stage : end] / corner.reference):
                return corner
    return None


def _rings_on(output: Array) -> bool:
    """Tell whether a stage ends in a swing that goes to and fro, and hardly decays."""
    _, before, _, last = np.array_split(output, 4)
    swing, travel = np.ptp(last), np.abs(np.diff(last)).sum()
    return bool(max(_SWING, _DECAY * np.ptp(before)) < swing < travel / 2)
