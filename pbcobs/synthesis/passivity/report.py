"""What a passivity-based design can be expected to do."""

import functools
import math
from typing import Any

import numpy as np

from pbcobs._extras import python_control
from pbcobs._units import prefixed
from pbcobs.converter import conduction
from pbcobs.converter.topology import kind_of
from pbcobs.observers.adaptive import covariance_of
from pbcobs.simulation.simulate import simulate
from pbcobs.synthesis.margins import SENSITIVITY, Margins, margins, worst_of
from pbcobs.synthesis.passivity.boards import after_learning, before_learning, remaining_tolerances
from pbcobs.synthesis.passivity.controller import LearningPIPBC
from pbcobs.synthesis.passivity.load_steps import LoadSteps
from pbcobs.synthesis.passivity.plan import Plan
from pbcobs.synthesis.passivity.small_signal import SmallSignal
from pbcobs.synthesis.report import LoadStep, asked

_LEARNED = 0.25  # of the prior's standard deviation: a value that is known so well has been learned
_BAND = 0.01


class PassivityReport:
    """The margins, transients and learning of a passivity-based design; print `Regulator.report`.

    The margins are of the loop in continuous conduction, on the sample of v_out alone, while its
    filter is quiet. The transients and the learning are simulated.

    Attributes
    ----------
    nominal, worst : Margins
        With the fast gains: for an exact model at the heaviest load, and the worst of each figure
        within the tolerances that remain after learning.
    cautious : Margins
        The worst before learning, over the full tolerances.
    remaining : dict of str to float
        Those tolerances, as shares.
    worst_corner : str
        The one with the highest sensitivity after learning.
    load_step, worst_load_step : LoadStep
        Between the heaviest load and a light one, with `peak` in V and `settling_time` in s.
    jitter : float
        The RMS of the duty that the noise causes.
    learning_time : float
        From the start until the fast gains, in s; infinite if the nominal board is never learned.
    standard_errors : dict of str to float
        Of each value then, and of each product of an inductance and a capacitance, as shares.
    protection : str
        The supervisor's thresholds, in words; empty without one.
    """

    protection = ""

    def __init__(self, plan: Plan) -> None:
        self._plan, spec = plan, plan.spec
        corners = after_learning(spec)
        self._loops = SmallSignal(spec, corners, plan.agility).loops(plan.fast)
        figures = margins(self._loops, spec.step)
        self.nominal, self.worst = Margins(*figures[0].tolist()), worst_of(figures)
        self.worst_corner = str(corners.each[int(figures[:, SENSITIVITY].argmax())])
        wide = SmallSignal(spec, before_learning(spec), plan.agility)
        self.cautious = worst_of(margins(wide.loops(plan.cautious), spec.step))
        self.remaining = remaining_tolerances(spec)
        self.jitter = float(self._loops.jitter()[0] * spec.relative_noise)

        steps = LoadSteps(spec)
        errors = np.abs(steps.errors(plan)[0][:, :2])
        times = (1 + np.arange(errors.shape[2])) * steps.spec.step
        times[-1] = math.inf
        rows = np.c_[
            errors.max(axis=(1, 2)) * abs(spec.reference),
            np.where(errors > _BAND, times, 0).max(axis=(1, 2)),
        ]
        self.load_step, self.worst_load_step = (
            LoadStep(*rows[0].tolist()),
            LoadStep(*rows.max(axis=0).tolist()),
        )
        self._learn()

    def _learn(self) -> None:
        """Start the nominal board, and see what that teaches."""
        plan, spec = self._plan, self._plan.spec
        observer = plan.observer()
        with conduction.recorded():
            run = simulate(
                spec.nominal,
                LearningPIPBC(plan),
                observer,
                duration=spec.soft_start + 2 * observer.window,
                pwm=spec.pwm,
                noise=spec.noise,
                seed=0,
                measure_v_in=bool(spec.measure_v_in),
            )
            self.learning_time = math.inf if run.converged_at is None else run.converged_at
            end = np.searchsorted(run.t, self.learning_time)
            rows = slice(max(int(end) - round(observer.window / spec.step), 0), end)
            observer.run(run.duty[rows], run.measurement[rows])
        names, covariance = [*plan.learning.tolerances], covariance_of(observer)
        self.standard_errors = dict(
            zip(names, np.sqrt(covariance.diagonal()).tolist(), strict=True)
        )
        kinds = [kind_of(spec.nominal, name) for name in names]
        for i, j in (
            np.argwhere(np.outer(np.equal(kinds, "inductance"), np.equal(kinds, "capacitance")))
            if names
            else ()
        ):
            variance = covariance[i, i] + covariance[j, j] + 2 * covariance[i, j]
            self.standard_errors[f"{names[i]}·{names[j]}"] = math.sqrt(max(variance, 0))

    def loop(self) -> Any:
        """Return the nominal loop gain with the fast gains, as a discrete ``control.StateSpace``."""
        return python_control().ss(*self._loops.opened, 0, self._plan.spec.step, name="loop")

    def __repr__(self) -> str:
        spec = self._plan.spec
        parts = [
            "\n".join(part) for part in (asked(spec, spec.limits), self._table(), self._notes())
        ]
        return "\n\n".join(filter(None, [*parts, self.protection]))

    def _table(self) -> list[str]:
        rows = [
            [
                "",
                "bandwidth",
                "phase margin",
                "gain margin",
                "peak sensitivity",
                "load step",
                "back within 1 % in",
            ]
        ]
        for title, m, step in (
            ("learned, nominal", self.nominal, self.load_step),
            ("learned, worst", self.worst, self.worst_load_step),
            ("before, worst", self.cautious, None),
        ):
            cells = [
                title,
                prefixed(m.bandwidth, "Hz"),
                f"{m.phase:.0f}°",
                f"{m.gain:.1f} dB",
                f"{m.sensitivity:.2f}",
            ]
            share = 100 * step.peak / abs(self._plan.spec.reference) if step else 0
            transient = (
                [f"{prefixed(step.peak, 'V')}, {share:.2g} %", prefixed(step.settling_time, "s")]
                if step
                else ["", ""]
            )
            rows.append(cells + transient)
        return [
            "".join(f"{cell:<20}" for cell in line).rstrip() for line in zip(*rows, strict=True)
        ]

    def _notes(self) -> list[str]:
        plan, spec, errors = self._plan, self._plan.spec, self.standard_errors
        left = ", ".join(f"{name} {100 * x:g} %" for name, x in self.remaining.items())
        prior = dict(zip(plan.learning.tolerances, plan.learning.sigma, strict=True))
        bound = {name: _LEARNED * max(prior[x] for x in name.split("·")) for name in errors}
        learned, hidden = (
            [
                f"{x} ±{100 * error:.2g} %"
                for x, error in errors.items()
                if (error < bound[x]) == known
            ]
            for known in (True, False)
        )
        when = (
            "never learns the nominal board"
            if self.learning_time == math.inf
            else f"has learned after {prefixed(self.learning_time, 's')}"
        )
        notes = [
            f"probes by ±{100 * plan.probe:.2g} % of duty, and {when}",
            f"learns, to one standard error: {', '.join(learned) or 'nothing'}",
            f"cannot learn from {' and '.join(spec.measure)}: {', '.join(hidden) or 'nothing'}",
            f"tolerances allowed for after learning: {left or 'none'}",
            f"K_P puts a pole at {plan.fast.damping:.2g} times the resonance, and the voltage's term at {plan.fast.voltage:.2g}",
            f"least margin at {self.worst_corner}",
            f"duty jitter {100 * self.jitter:.2g} % RMS, from {prefixed(spec.noise[spec.output], 'V')} of noise",
        ]
        if not any(name[0] in "iI" for name in spec.measure):
            notes.insert(
                3, "voltages cannot give the scale of the currents, which regulation does not need"
            )
        return notes


@functools.lru_cache(maxsize=8)
def report_of(plan: Plan) -> PassivityReport:
    """Return a design's report, which is worked out once."""
    return PassivityReport(plan)
