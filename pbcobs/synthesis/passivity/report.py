"""What a passivity-based design can be expected to do."""

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pbcobs import _plotting
from pbcobs._extras import python_control
from pbcobs._files import PathLike
from pbcobs._units import prefixed
from pbcobs.control.regulator import Regulator
from pbcobs.converter import conduction
from pbcobs.observers.adaptive import relative_errors
from pbcobs.simulation.simulate import simulate
from pbcobs.synthesis.margins import SENSITIVITY, Margins, margins, worst_of
from pbcobs.synthesis.passivity.boards import after_learning, before_learning, remaining_tolerances
from pbcobs.synthesis.passivity.controller import LearningPIPBC
from pbcobs.synthesis.passivity.figure import draw
from pbcobs.synthesis.passivity.load_steps import LoadSteps
from pbcobs.synthesis.passivity.plan import Plan
from pbcobs.synthesis.passivity.shares import unseen
from pbcobs.synthesis.passivity.small_signal import SmallSignal
from pbcobs.synthesis.report import LoadStep, asked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEARNED = 0.25  # of the prior's standard deviation: a value that is known so well has been learned
_BAND = 0.01  # of the reference, within which the output has settled


class PassivityReport:
    """The margins, transients and learning of a passivity-based design; print `Regulator.report`.

    The margins are of the loop in continuous conduction, while its filter is quiet. With one duty
    they count on the sample of v_out alone; with several, each is broken in turn. The transients
    and the learning are simulated.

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
        self.worst_corner = str(corners.each[int(figures[:, SENSITIVITY].argmax()) % len(corners)])
        wide = SmallSignal(spec, before_learning(spec), plan.agility)
        self.cautious = worst_of(margins(wide.loops(plan.cautious), spec.step))
        self.remaining = remaining_tolerances(spec)
        self.jitter = float(self._loops.jitter()[:: len(corners)].max() * spec.relative_noise)

        steps = LoadSteps(spec)
        signed = steps.errors(plan)[0][:, :2]
        errors, times = np.abs(signed), (1 + np.arange(signed.shape[2])) * steps.spec.step
        self._steps, self._loads = (times.astype(float), signed * spec.reference), steps.loads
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
            self._start = run
            self.learning_time = math.inf if run.converged_at is None else run.converged_at
            # The simulation stepped a copy. The same samples take this observer to the same place.
            regulator, sensed = Regulator(LearningPIPBC(plan), observer), spec.measure_v_in
            lines = run[sensed] if isinstance(sensed, str) else [spec.circuit.v_in] * len(run.t)
            for y, v_in in zip(run.measurement[run.t <= self.learning_time], lines, strict=False):
                regulator.step(y, v_in if sensed else None)
        self.standard_errors = relative_errors(observer)

    def loop(self) -> Any:
        """Return the nominal loop gain after learning, as a discrete ``control.StateSpace``."""
        return python_control().ss(*self._loops.opened, 0, self._plan.spec.step, name="loop")

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the loop gain with the fast gains, the start, and the load steps.

        Parameters
        ----------
        path : path-like, optional
            Where to save the figure. Without it the figure is left for ``pyplot.show()``.
        """
        figure = draw(self._plan.spec, self._loops, self._start, *self._steps, shown=path is None)
        if path is not None:
            _plotting.save(figure, path)
        return figure

    def __repr__(self) -> str:
        spec = self._plan.spec
        parts = asked(spec, spec.limits), self._table(), self._notes(), self._learning()
        return "\n\n".join(filter(None, [*map("\n".join, parts), self.protection]))

    def _table(self) -> list[str]:
        titles = ["", "bandwidth", "crossover", "phase margin", "gain margin", "peak sensitivity"]
        columns = [[*titles, "load step", "back within 1 % in"]]
        for title, m, step in (
            ("learned, nominal", self.nominal, self.load_step),
            ("learned, worst", self.worst, self.worst_load_step),
            ("until then, worst", self.cautious, None),
        ):
            cells = [title, prefixed(m.bandwidth, "Hz"), prefixed(m.crossover, "Hz")]
            cells += [f"{m.phase:.0f}°", f"{m.gain:.1f} dB", f"{m.sensitivity:.2f}"]
            if m.sensitivity == math.inf:
                cells[3:] = "none", "none", "unstable"
            columns.append(cells + (self._step_cells(step) if step else ["", ""]))
        return ["".join(f"{x:<20}" for x in row).rstrip() for row in zip(*columns, strict=True)]

    def _step_cells(self, step: LoadStep) -> list[str]:
        share = 100 * step.peak / abs(self._plan.spec.reference)
        longest = float(self._steps[0][-1])
        back = "over " * (step.settling_time > longest) + prefixed(
            min(step.settling_time, longest), "s"
        )
        return [f"{prefixed(step.peak, 'V')}, {float(f'{share:.2g}'):g} %", back]

    def _notes(self) -> list[str]:
        plan, spec = self._plan, self._plan.spec
        left = ", ".join(f"{name} {100 * x:g} %" for name, x in self.remaining.items())
        noise, loads = (
            prefixed(spec.noise[spec.output], "V"),
            (prefixed(x, "Ω") for x in self._loads),
        )
        gains = (
            f"K_P puts a pole at {plan.fast.damping:.2g} times the resonance, and the voltage's "
            f"term one at {plan.fast.voltage:.2g}"
        )
        return [
            f"the load steps from {' to '.join(loads)} and back",
            f"the worst after learning allows for {left or 'no tolerances'}",
            f"least margin at {self.worst_corner}",
            f"duty jitter {100 * self.jitter:.2g} % RMS, from {noise} of noise",
            "no fast gains keep the margins, so it stays cautious"
            if plan.fast == plan.cautious
            else gains,
            *filter(None, [unseen(spec)]),
        ]

    def _learning(self) -> list[str]:
        plan, spec = self._plan, self._plan.spec
        if spec.battery:
            return ["Learning", "  it does not probe a battery, and so may stay cautious"]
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


@functools.lru_cache(maxsize=8)
def report_of(plan: Plan) -> PassivityReport:
    """Return a design's report, which is worked out once."""
    return PassivityReport(plan)
