"""What a passivity-based design can be expected to do."""

import functools
import math
from typing import Any

import numpy as np

from pbcobs import _plotting
from pbcobs._units import prefixed
from pbcobs.control.base import protect
from pbcobs.control.regulator import Regulator
from pbcobs.converter import conduction
from pbcobs.observers.adaptive import AdaptiveGPEBO, relative_errors
from pbcobs.protection.guard import Guard
from pbcobs.simulation.trajectory import Trajectory
from pbcobs.synthesis import cost
from pbcobs.synthesis.base_report import BAND, BaseReport, asked
from pbcobs.synthesis.figure import band
from pbcobs.synthesis.margins import margins, worst_of
from pbcobs.synthesis.passivity.boards import remaining_tolerances
from pbcobs.synthesis.passivity.controller import LearningPIPBC
from pbcobs.synthesis.passivity.load_steps import LoadSteps
from pbcobs.synthesis.passivity.plan import CAUTIOUS, FAST, Plan
from pbcobs.synthesis.passivity.shares import unseen
from pbcobs.synthesis.passivity.small_signal import after_learning, before_learning
from pbcobs.synthesis.problem import DesignError
from pbcobs.synthesis.rehearsal import run_stages
from pbcobs.synthesis.specification import Specification

_LEARNED = 0.25  # of the prior's standard deviation: a value that is known so well has been learned
_PROMPT, _LATE = 2, 16  # windows after the ramp: most boards need one; a ringing filter spoils more


class PassivityReport(BaseReport):
    """The margins, transients and learning of a passivity-based design; print `Regulator.report`.

    The margins are of the loop in continuous conduction, while its filter is quiet. With several
    duties, each is broken in turn. The transients and the learning are simulated.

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
        Between the heaviest load and a light one, with `peak` in V and `settling_time` in s; that
        is infinite if the simulated step ends first.
    jitter : float
        The RMS of the duty that the noise causes.
    learning_time : float
        From the start until the fast gains, in s; infinite if the nominal board is never learned.
        With a ``clock`` it includes the time of the fit and of building the tables.
    standard_errors : dict of str to float
        Of each value then, and of each product of an inductance and a capacitance, as shares.
    protection : str
        The supervisor's thresholds, in words; empty without one.
    """

    _MOSAIC, _WIDTHS = "GS;PU;ZD", (20, 20, 20, 20)

    def __init__(self, plan: Plan, guard: Guard | None = None) -> None:
        self._plan, spec = plan, plan.spec
        learned, wide = after_learning(spec), before_learning(spec)
        self.cautious = worst_of(margins(wide.loops(plan.tables(CAUTIOUS)), spec.step))
        self.remaining = remaining_tolerances(spec)

        steps = LoadSteps(spec)
        regulator = steps.regulator(plan.fast)
        signed = np.array([steps.errors(regulator, k)[0][:2] for k in range(len(steps.corners))])
        errors, times = np.abs(signed), (1 + np.arange(signed.shape[2])) * steps.spec.step
        self._steps, self._loads = (times.astype(float), signed * spec.reference), steps.loads
        times[-1] = math.inf
        peaks = errors.max(axis=(1, 2)) * abs(spec.reference)
        settled = np.where(errors > BAND, times, 0).max(axis=(1, 2))
        loops = learned.loops(plan.tables(FAST))
        super().__init__(spec, learned.corners.each, [loops], np.c_[peaks, settled])
        self._learn(guard)

    def _learn(self, guard: Guard | None) -> None:
        """Start the nominal board, and see what that teaches."""
        plan, spec = self._plan, self._spec
        law, observer = LearningPIPBC(plan), plan.observer()
        protect(law, guard)
        for windows in _PROMPT, _LATE:
            self._start = run = _start(spec, law, observer, windows)
            if run.converged_at is not None:
                break
        filled = math.inf if run.converged_at is None else run.converged_at
        with conduction.recorded():
            # The simulation stepped a copy. The same samples take this observer to the same place.
            regulator, sensed = Regulator(law, observer), spec.measure_v_in
            lines = run[sensed] if isinstance(sensed, str) else [spec.circuit.v_in] * len(run.t)
            for y, v_in in zip(run.measurement[run.t <= filled], lines, strict=False):
                regulator.step(y, v_in if sensed else None)
        self.standard_errors = relative_errors(observer)
        self.learning_time = filled + cost.fit_time(spec, plan.learning)

    def _draw_transients(self, axes: Any) -> None:
        start, (t, errors) = self._start, self._steps
        axes["G"].set_title("after learning, in small signals")
        axes["S"].plot(1e3 * start.t, start.mean_output)
        if start.converged_at is not None:
            axes["S"].axvline(1e3 * start.converged_at, color="k", linestyle=":", label="learned")
            axes["S"].legend(frameon=False, fontsize="small", loc="center right")
        axes["S"].set(title="simulated", ylabel="output at the start (V)")
        axes["S"].grid(alpha=0.3)
        band(axes["U"], 1e3 * t, errors[:, 0], "error as the load drops (V)")
        band(axes["D"], 1e3 * t, errors[:, 1], "error as it returns (V)")
        axes["D"].set_xlabel("time (ms)")

    def _sections(self) -> list[list[str]]:
        spec, longest = self._spec, float(self._steps[0][-1])
        cases = {
            "learned, nominal": (self.nominal, self.load_step),
            "learned, worst": (self.worst, self.worst_load_step),
            "until then, worst": (self.cautious, None),
        }
        table = self._table("load step", cases, longest)
        return [asked(spec, spec.limits), table, self._notes(), self._learning(), self._costs()]

    def _costs(self) -> list[str]:
        spec, learning = self._spec, self._plan.learning
        fit = (
            f"  a fit and its tables are about {cost.first_fit(spec, learning) / 1e6:.0f} million, "
            f"and take {prefixed(cost.fit_time(spec, learning), 's', 2)} between the steps"
        )
        return [*cost.described(spec, "passivity"), fit] if spec.clock else []

    def _notes(self) -> list[str]:
        spec = self._spec
        left = ", ".join(f"{name} {100 * x:g} %" for name, x in self.remaining.items())
        loads = (prefixed(x, "Ω") for x in self._loads)
        return [
            f"the load steps from {' to '.join(loads)} and back",
            f"the worst after learning allows for {left or 'no tolerances'}",
            *self._margin_and_jitter(),
            *filter(None, [unseen(spec)]),
        ]

    def _learning(self) -> list[str]:
        plan, spec = self._plan, self._spec
        if spec.battery:
            return ["Learning", "  a charger does not learn, and keeps its cautious gains"]
        probe = f"  probes by ±{100 * plan.probe:.2g} % of duty"
        if self.learning_time == math.inf:
            return ["Learning", f"{probe}, but never learns the nominal board, and stays cautious"]
        prior, found = relative_errors(plan.observer()), dict[bool, list[str]]()
        for name, error in self.standard_errors.items():
            found.setdefault(error < _LEARNED * prior[name], []).append(
                f"{name} ±{100 * error:.2g} %"
            )
        lines = [
            "Learning",
            f"{probe}, and takes its fast gains after {prefixed(self.learning_time, 's')}",
        ]
        titles = {True: "learned, to one standard error", False: "still uncertain"}
        lines += [
            f"  {text}: {', '.join(found[key])}" for key, text in titles.items() if key in found
        ]
        if all(_plotting.unit_of(name) != "A" for name in spec.measure):
            lines.append(
                "  voltages cannot give the scale of the currents; regulation does not need it"
            )
        return lines


def _start(
    spec: Specification, law: LearningPIPBC, observer: AdaptiveGPEBO, windows: int
) -> Trajectory:
    """Simulate the nominal board's ramp, and so many windows after it. A fit takes no time."""
    end = spec.soft_start + windows * observer.window
    return run_stages(spec, spec.nominal, Regulator(law, observer), [end], seed=0, noise=spec.noise)


def require_learning(plan: Plan) -> None:
    """Refuse the `periods` that a clock needs, if the nominal board is then never learned."""
    spec, law, observer = plan.spec, LearningPIPBC(plan), plan.observer()
    # A battery is never probed.
    if not spec.battery and _start(spec, law, observer, _PROMPT).converged_at is None:
        linear = ', or use method="linear"' * spec.circuit.has_one_switch
        raise DesignError(
            f"at clock={prefixed(spec.clock or 0, 'Hz')} a step takes {spec.periods} periods, and "
            f"the regulator then never learns the board. Give it a faster clock{linear}"
        )


@functools.lru_cache(maxsize=8)
def report_of(plan: Plan, guard: Guard | None) -> PassivityReport:
    """Return a design's report, which is worked out once."""
    return PassivityReport(plan, guard)
