"""Simulations of a finished regulator: whether it holds its board, and how far its output dips."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pbcobs._units import prefixed
from pbcobs._warning import warn
from pbcobs.control.base import guard_of
from pbcobs.control.regulator import Regulator
from pbcobs.converter import conduction
from pbcobs.converter.tolerances import at_ends
from pbcobs.converter.topology import Topology
from pbcobs.sampling.periodic import output_ripple
from pbcobs.simulation.events import Event
from pbcobs.simulation.simulate import simulate
from pbcobs.simulation.trajectory import Trajectory
from pbcobs.synthesis.base_report import BAND
from pbcobs.synthesis.corners import Corner
from pbcobs.synthesis.specification import Specification

Changes = Sequence[dict[str, float]]  # each has the keywords of an `Event`

# A stage is the time between two changes. Its lengths are in default soft starts: the first
# outlasts the probe, and a loop that has not settled by then gets the second.
_STAGES = 4, 64
_DIP_STAGE = 30  # √(LC), in which a loop has passed its dip and nearly settled
_LIGHT = 10  # times the full load's resistance. With no load an overshoot would hide the next dip
_LONGEST = 10**5  # steps in a stage or a ramp, which keep a design quick
_DECAY = 0.95  # an error that keeps less of itself over half a stage is still on its way out
_RIPPLE = 2 * BAND  # from peak to peak: with more, a sample may be a whole band from the mean


class DesignWarning(UserWarning):
    """The regulator that `design` returns trips, or does not settle, on its own nominal board."""


def run_stages(
    spec: Specification,
    board: Topology,
    regulator: Regulator,
    ends: Sequence[float],
    changes: Changes = (),
    **options: Any,
) -> Trajectory:
    """Simulate stages that end at these times in s, with a change between each two.

    It does not warn of discontinuous conduction. The options are those of `simulate`.
    """
    events = [Event(end, **change) for end, change in zip(ends[:-1], changes, strict=True)]
    parts = board, regulator.controller, regulator.observer
    with conduction.recorded():
        return simulate(*parts, duration=ends[-1], events=events, pwm=spec.pwm, **options)


def first_that_holds(spec: Specification, regulators: Iterator[Regulator]) -> Regulator:
    """Return the first that settles without a trip. If none does, warn, and return the first."""
    if (cause := failure(spec, first := next(regulators))) is None:
        return first
    for regulator in regulators:
        if failure(spec, regulator) is None:
            return regulator
    warn(
        f"this design does not hold its nominal board, even with lower gains: {cause}. "
        f"{_advice(spec, first)}",
        DesignWarning,
    )
    return first


def failure(spec: Specification, regulator: Regulator) -> str | None:
    """Return what goes wrong in a start and load steps on the nominal board, in words."""
    changes = _load_changes(spec)
    titles = ["the start", *(f"the load's step to {_named(change)}" for change in changes)]
    # Once its diodes block only the load drains an overshoot, and the lightest may never.
    loads = [change.get("r_load", 0) for change in changes]
    drains = [True, *(r <= loads[0] or not spec.has_blocking_diodes for r in loads)]
    gentle = spec.envelope.gentle_start() / spec.step
    for stage in sorted({min(round(length * gentle), _LONGEST) for length in _STAGES}):
        run, ends = _run(spec, regulator, changes, stage)
        if trip := _first_trip(run, ends[0]):
            step, fault = trip
            return f"it trips on {fault} after {titles[np.searchsorted(ends[:-1], step, 'right')]}"
        errors = np.array([run.mean_output[end - stage : end] for end in ends]) / spec.reference - 1
        _, before, _, last = (np.sqrt((x**2).mean(axis=1)) for x in np.array_split(errors, 4, 1))
        if (settled := last * drains <= BAND + spec.relative_noise).all():
            return None
    if (settled := settled | (last < _DECAY * before)).all():  # slow, which its margins tell
        return None
    k = settled.argmin()
    return f"its output stays {100 * last[k]:.3g} % RMS from the reference after {titles[k]}"


def _run(
    spec: Specification, regulator: Regulator, changes: Changes, stage: int
) -> tuple[Trajectory, list[int]]:
    """Return the run, and the step at which the start and each change's stage end."""
    ramp = round(2 * spec.soft_start / spec.step)
    charged = ramp > _LONGEST  # the load's steps must not wait for a very slow start
    ends = [ramp * (not charged) + k * stage for k in range(1, len(changes) + 2)]
    times = [end * spec.step for end in ends]
    options = {"initial": spec.point[0] if charged else None, "noise": spec.noise, "seed": 0}
    return run_stages(spec, spec.nominal, regulator, times, changes, **options), ends


def _first_trip(run: Trajectory, started: int) -> tuple[int, str] | None:
    """Return its step and its fault.

    An input that is sensed behind a filter begins at zero and rings, and the supervisor waits for
    it. So until the step `started` that is no trip; if it lasts, the output does not settle.
    """
    if run.fault is not None:
        for step in np.flatnonzero(run.fault).tolist():
            if step >= started or not run.fault[step].startswith("input_"):
                return step, run.fault[step]
    return None


def _named(change: dict[str, float]) -> str:
    name, value = [*change.items()][-1]
    unit = {"r_load": "Ω", "i_load": "A", "p_load": "W"}[name]
    return "open" if value == np.inf else prefixed(value, unit)


def _advice(spec: Specification, regulator: Regulator) -> str:
    """Blame the ripple if it is large: the regulator's model has none."""
    share, guard = 0.0, guard_of(regulator.controller)
    with contextlib.suppress(ValueError):  # as with several duties
        if spec.pwm:
            share = output_ripple(spec.nominal, spec.dt, spec.reference) / abs(spec.reference)
    if share > _RIPPLE:
        margin = guard and 100 * vars(guard.settings)["over_voltage"]
        return (
            f"The output's ripple is {100 * share:.2g} % from peak to peak"
            + (f", and the over-voltage margin {margin:.2g} %" if guard else "")
            + ". Switch faster, or add capacitance"
        )
    remedies = ["damp its resonances", "narrow r_load"]
    remedies += ["step in fewer periods"] * (spec.periods > 1)
    remedies += ["widen the protection"] * bool(guard)
    return f"It may help to {', or '.join(remedies)}"


def _load_changes(spec: Specification, at_full_load: Changes = ()) -> Changes:
    """Return steps to a light load and back, to the lightest and back, and to the other kinds."""
    heaviest, lightest = spec.r_load
    loads = min(_LIGHT * heaviest, lightest), heaviest, lightest, heaviest
    powered = [{"r_load": lightest}, {"p_load": spec.p_load}] * bool(spec.p_load)
    # A load that can push is no resistor: it draws no less in a dip.
    currents = -spec.i_back, spec.full_load - abs(spec.reference) / lightest, 0.0
    pushed = [{"r_load": lightest, "i_load": i_load} for i_load in currents] * bool(spec.i_back)
    return [*({"r_load": r_load} for r_load in loads), *at_full_load, *pushed, *powered]


def deepest_dip(spec: Specification, regulator: Regulator) -> float:
    """Return the output's deepest dip in steps of the load and the input, over the reference.

    It is infinite if that is not known, as for a battery or a reference that will be changed.
    """
    stage = _DIP_STAGE * spec.radian
    start = 2 * spec.soft_start + stage
    if spec.battery or spec.references or start > _LONGEST * spec.step:
        return math.inf
    heaviest, deepest = spec.r_load[0], 0.0
    for sign, (v_in, other) in itertools.product((-1, 1), (spec.v_in, spec.v_in[::-1])):
        factors = at_ends(
            spec.nominal, spec.tolerances, inductance=sign, capacitance=-1, resistance=-sign
        )
        steps = _load_changes(spec, [{"v_in": other}] * ("v_in" in spec.nominal.parameters))
        board = Corner(factors, v_in, heaviest, spec.reference).converter(spec.nominal)
        ends = [start + k * stage for k in range(len(steps) + 1)]
        run = run_stages(spec, board, regulator, ends, steps)
        deepest = max(deepest, 1 - (run["v_out"][run.t > start] / spec.reference).min())
    return float(deepest)
