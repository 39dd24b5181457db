"""A linear design's check for limit cycles. Margins say nothing of a saturated duty."""

import numpy as np

from pbcobs._checks import Array
from pbcobs.synthesis.blueprint import Blueprint
from pbcobs.synthesis.corners import Corner
from pbcobs.synthesis.designed import regulator_from
from pbcobs.synthesis.problem import Problem
from pbcobs.synthesis.rehearsal import run_stages

_BOARDS = 12  # half with the least margin, and half from all over
_STAGE, _LONGEST = 100, 30_000  # the time between two load steps: in √(LC), and at most in steps
_SWING = 0.05  # of the reference, from peak to peak: less is no limit cycle
_DECAY = 0.8  # ringing that keeps this much of itself over half a stage is a limit cycle


def oscillating_corner(problem: Problem, blueprint: Blueprint, peaks: Array) -> Corner | None:
    """Return a corner that a start or a step of the whole load leaves in a limit cycle, if any.

    `peaks` has the peak sensitivity of each of the problem's plants. The regulator runs without
    its current limits, which could hide the cycle.
    """
    spec, design = problem.spec, blueprint.design.replace(limits=())
    longest = spec.soft_start * max(x / spec.reference for x in spec.references or [spec.reference])
    stage, ramp = min(round(_STAGE / spec.turn), _LONGEST), round(2 * longest / spec.step)
    if ramp > 10 * _LONGEST:  # the load's steps must not wait for a very slow start
        quick = design.ramp.replace(rate=abs(spec.reference) / _LONGEST, ease=1e-3)
        design, ramp = design.replace(ramp=quick), 2 * _LONGEST
    regulator = regulator_from(Blueprint(spec, design))
    # Once its diodes block a converter cannot ring, and is slow to simulate.
    blocks = bool(design.diodes) and spec.r_load[1] == np.inf
    ends = ramp + np.cumsum([stage, stage // 10 if blocks else stage, stage])
    times, changes = list(ends * spec.step), [{"r_load": r_load} for r_load in spec.r_load[::-1]]

    order = (-peaks[: len(problem.corners)]).argsort(kind="stable").tolist()
    loaded = [c for k in order if (c := problem.corners.each[k]).r_load == spec.r_load[0]]
    loaded = [corner for corner in loaded if corner.r_battery == np.inf]  # a battery only damps
    half = _BOARDS // 2
    for corner in loaded[:half] + loaded[half :: max(len(loaded) // half, 1)]:
        regulator.reference, board = corner.reference, corner.converter(spec.nominal)
        gain = 1 / corner.factors.get("v_in", 1) if spec.measure_v_in else 1
        run = run_stages(spec, board, regulator, times, changes, v_in_gain=gain)
        for end in ends[:: 1 + blocks]:
            if _rings_on(run.mean_output[end - stage : end] / corner.reference):
                return corner
    return None


def _rings_on(output: Array) -> bool:
    """Tell whether a stage ends in a swing that goes to and fro, and hardly decays."""
    _, before, _, last = np.array_split(output, 4)
    swing, travel = np.ptp(last), np.abs(np.diff(last)).sum()
    return bool(max(_SWING, _DECAY * np.ptp(before)) < swing < travel / 2)
