"""A finished regulator, protection and all, through a start and load steps on its nominal board."""

import contextlib
from collections.abc import Iterator

import numpy as np

from pbcobs._units import prefixed
from pbcobs._warning import warn
from pbcobs.control.base import guard_of
from pbcobs.control.regulator import Regulator
from pbcobs.converter import conduction
from pbcobs.sampling.periodic import output_ripple
from pbcobs.simulation.events import Event
from pbcobs.simulation.simulate import simulate
from pbcobs.simulation.trajectory import Trajectory
from pbcobs.synthesis.base_report import BAND
from pbcobs.synthesis.dips import load_changes
from pbcobs.synthesis.specification import Specification

_STAGES = 4, 64  # gentle starts. The first outlasts a probe; a loop that is slow gets the second
_LONGEST = 10**5  # steps in a stage or a ramp, which keep a design quick
_DECAY = 0.95  # an error that keeps less of itself over half a stage is still on its way out
_RIPPLE = 2 * BAND  # from peak to peak: with more, a sample may be a whole band from the mean


class DesignWarning(UserWarning):
    """The regulator that `design` returns trips, or does not settle, on its own nominal board."""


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
    """Return what goes wrong, in words."""
    changes = load_changes(spec)
    titles = ["the start", *(f"the load's step to {_named(change)}" for change in changes)]
    # Once its diodes block only the load drains an overshoot, and the lightest may never.
    loads = [change.get("r_load", 0) for change in changes]
    drains = [True, *(r <= loads[0] or not spec.has_blocking_diodes for r in loads)]
    gentle = spec.envelope.gentle_start() / spec.step
    for stage in sorted({min(round(length * gentle), _LONGEST) for length in _STAGES}):
        run, ends = _run(spec, regulator, changes, stage)
        if run.fault is not None and len(trips := np.flatnonzero(run.fault)):
            title = titles[np.searchsorted(ends[:-1], trips[0], "right")]
            return f"it trips on {run.fault[trips[0]]} after {title}"
        errors = np.array([run.mean_output[end - stage : end] for end in ends]) / spec.reference - 1
        _, before, _, last = (np.sqrt((x**2).mean(axis=1)) for x in np.array_split(errors, 4, 1))
        if (settled := last * drains <= BAND + spec.relative_noise).all():
            return None
    if (settled := settled | (last < _DECAY * before)).all():  # slow, which its margins tell
        return None
    k = settled.argmin()
    return f"its output stays {100 * last[k]:.3g} % RMS from the reference after {titles[k]}"


def _run(
    spec: Specification, regulator: Regulator, changes: list[dict[str, float]], stage: int
) -> tuple[Trajectory, list[int]]:
    """Return the run, and the step at which the start and each change's stage end."""
    ramp = round(2 * spec.soft_start / spec.step)
    charged = ramp > _LONGEST  # the load's steps must not wait for a very slow start
    ends = [ramp * (not charged) + k * stage for k in range(1, len(changes) + 2)]
    with conduction.recorded():
        run = simulate(
            spec.nominal,
            regulator.controller,
            regulator.observer,
            duration=ends[-1] * spec.step,
            initial=spec.point[0] if charged else None,
            events=[Event(end * spec.step, **x) for end, x in zip(ends, changes, strict=False)],
            pwm=spec.pwm,
            noise=spec.noise,
            seed=0,
        )
    return run, ends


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
    remedies += ["step in fewer periods"] * (spec.periods > 1) + ["widen the protection"] * bool(
        guard
    )
    return f"It may help to {', or '.join(remedies)}"
