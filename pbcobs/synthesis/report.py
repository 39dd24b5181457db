"""What a design can be expected to do."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from pbcobs import _files, _plotting
from pbcobs._checks import Array
from pbcobs._extras import python_control
from pbcobs._kernel.records import Design
from pbcobs._units import prefixed
from pbcobs.converter.references import described
from pbcobs.sampling.periodic import boundary_load
from pbcobs.synthesis.accuracy import current_errors
from pbcobs.synthesis.figure import draw
from pbcobs.synthesis.loops import LOAD, OUTPUT, Loops
from pbcobs.synthesis.margins import SENSITIVITY, Margins, margins, worst_of
from pbcobs.synthesis.modes import at_rest, barely_blocking, in_a_load_step
from pbcobs.synthesis.problem import Problem
from pbcobs.synthesis.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True)
class LoadStep:
    """The answer to a step of current between the lightest load and the heaviest.

    Attributes
    ----------
    peak, settling_time : float
        The largest error in V, and the time until it stays within 1 % of the reference, in s.
    """

    peak: float
    settling_time: float


def _load_steps(spec: Specification, loops: Loops) -> Array:
    """Return the fields of `LoadStep` as columns, with a row for each corner."""
    steps = np.unique(np.rint(np.geomspace(1, 3000 / spec.turn, 600))) - 1
    transient = loops.step_response(LOAD, steps) * spec.load_swing
    last = np.where(np.abs(transient) > 0.01, np.r_[steps[1:], np.inf], 0).max(axis=1)
    # It is the sample that returns. Behind an ESR the mean keeps a share of the step.
    lasting = loops.response(OUTPUT, LOAD, np.zeros(1)).real * spec.load_swing
    peaks = np.abs(transient + lasting).max(axis=1)
    return np.column_stack([peaks * abs(spec.reference), last * spec.step])


def asked(spec: Specification, limits: tuple[float, float]) -> list[str]:
    """Return the lines that say what was designed for."""
    low, high = limits
    loads = " to ".join("open" if r == np.inf else prefixed(r, "Ω") for r in spec.r_load)
    shares = ", ".join(f"{name} {100 * x:g} %" for name, x in spec.tolerances.items())
    every = f"every {spec.periods} periods of " * (spec.periods > 1) or "every "
    inputs = "{:.4g} to {:.4g} V".format(*spec.v_in)
    outputs = " ({:.4g} to {:.4g} V)".format(*spec.references) if spec.references else ""
    loads += f", or up to {prefixed(spec.p_load, 'W')} of constant power" * bool(spec.p_load)
    return [
        f"{spec.circuit.name} to {described(spec.references_at(spec.reference))}{outputs} "
        f"from {inputs} ({spec.sensing}), into {loads}",
        f"a step {every}{prefixed(spec.dt, 's')}, pwm {spec.pwm}, delay {spec.delay}; duty "
        f"from {low:.3g} to {high:.3g}; soft start in {prefixed(spec.soft_start, 's')}",
        f"tolerances: {shares or 'none'}",
    ]


class DesignReport:
    """A designed regulator's margins, transients and accuracy; print `Regulator.report`.

    All are of the loop linearised at each corner, in the mode of conduction that it is in. A duty
    that saturates, or a change of that mode, alters a large transient: `simulate` shows that.

    Attributes
    ----------
    nominal, worst : Margins
        With nominal values at the heaviest load, and the worst of each figure at any corner.
        They have `bandwidth` and `crossover` in Hz, `phase` in degrees, `gain` in dB and
        `sensitivity`.
    worst_corner : str
        The one with the highest sensitivity.
    load_step, worst_load_step : LoadStep
        In the same way. They have `peak` in V and `settling_time` in s.
    boundary_load : float
        The load in Ω above which a diode blocks, at the nominal input; infinite if synchronous.
    jitter : float
        The RMS of the duty that the noise causes, with nominal values.
    currents : dict of str to CurrentError
        For each estimated current: its size at `full_load` and its `worst` steady error, in A, and
        the tolerance that is the main `cause`.
    protection : str
        The supervisor's thresholds, in words; empty without one.
    """

    protection = ""

    def __init__(self, spec: Specification, design: Design) -> None:
        self._problem = problem = Problem(spec)
        self._parts, self._stepped = at_rest(problem, design), in_a_load_step(problem, design)
        self._corners = [corner for part in self._parts for corner in part.corners.each]
        figures = np.vstack([margins(part.loops, spec.step) for part in self._parts])
        self.nominal, self.worst = Margins(*figures[0].tolist()), worst_of(figures)
        self.worst_corner = str(self._corners[int(figures[:, SENSITIVITY].argmax())])

        steps = np.vstack([_load_steps(spec, part.loops) for part in self._stepped])
        self.load_step = LoadStep(*steps[0].tolist())
        self.worst_load_step = LoadStep(*steps.max(axis=0).tolist())
        self.jitter = float(self._parts[0].loops.jitter()[0] * spec.relative_noise)
        self._barely = barely_blocking(problem, design)
        self.boundary_load = boundary_load(spec.nominal, spec.dt, spec.reference)
        names = [name for name in spec.circuit.states if _plotting.unit_of(name) == "A"]
        names = list(dict.fromkeys([*names, *spec.current_limit]))
        self.currents = current_errors(problem, design, names) if names else {}

    def loop(self) -> Any:
        """Return the nominal loop gain, broken at the duty, as a discrete ``control.StateSpace``.

        Its sign is for negative feedback, as ``control.margin`` expects.
        """
        step = self._problem.spec.step
        return python_control().ss(*self._parts[0].loops.opened, 0, step, name="loop")

    def plot(self, path: _files.PathLike | None = None) -> "Figure":
        """Draw the loop gain, the output impedance and the transients, over the corners.

        Parameters
        ----------
        path : path-like, optional
            Where to save the figure. Without it the figure is left for ``pyplot.show()``.
        """
        resting, stepped = ([part.loops for part in x] for x in (self._parts, self._stepped))
        figure = draw(self._problem.spec, resting, stepped, shown=path is None)
        if path is not None:
            _plotting.save(figure, path)
        return figure

    def __repr__(self) -> str:
        parts = [
            "\n".join(part)
            for part in (
                asked(self._problem.spec, self._problem.limits),
                self._table(),
                self._notes(),
            )
        ]
        return "\n\n".join(filter(None, [*parts, self.protection]))

    def _table(self) -> list[str]:
        spec = self._problem.spec
        swing = prefixed(spec.load_swing * spec.full_load, "A")
        columns = [
            ["", "bandwidth", "crossover", "phase margin", "gain margin", "peak sensitivity"],
            ["nominal"],
            [f"worst of {len(self._corners)} corners"],
        ]
        columns[0] += [f"load step of {swing}", "back within 1 % in"]
        pairs = (self.nominal, self.load_step), (self.worst, self.worst_load_step)
        for column, (m, step) in zip(columns[1:], pairs, strict=True):
            column += [prefixed(m.bandwidth, "Hz"), prefixed(m.crossover, "Hz")]
            column += [f"{m.phase:.0f}°", f"{m.gain:.1f} dB"]
            share = 100 * step.peak / abs(spec.reference)
            column += [f"{m.sensitivity:.2f}", f"{prefixed(step.peak, 'V')}, {share:.2g} %"]
            column.append(prefixed(step.settling_time, "s"))
        return [f"{a:<24}{b:<18}{c}" for a, b, c in zip(*columns, strict=True)]

    def _notes(self) -> list[str]:
        problem, spec = self._problem, self._problem.spec
        noise = prefixed(spec.noise[spec.output], "V")
        notes = [
            f"least margin at {self.worst_corner}",
            f"duty jitter {100 * self.jitter:.2g} % RMS, from {noise} of noise",
        ]
        if not spec.circuit.model.diodes:
            notes.append("synchronous: it has no diode, and its current reverses at light load")
        elif self.boundary_load > spec.r_load[0]:
            notes.append(f"discontinuous conduction above {prefixed(self.boundary_load, 'Ω')}")
        else:
            notes.append("discontinuous conduction at every load")
        if len(problem.blocking):
            lightest = max(corner.r_load for corner in problem.blocking.each)
            notes[-1] += f"; its margins hold up to {prefixed(lightest, 'Ω')}" * (lightest < np.inf)
        if self._barely and (peaks := self._barely.loops.peak[1]).max() > self.worst.sensitivity:
            peak, corner = peaks.max(), self._barely.corners.each[int(peaks.argmax())]
            how = "may hunt" if peak == np.inf else f"has a peak sensitivity of {peak:.1f}"
            notes.append(f"a blocked diode goes unnoticed at {corner}; the loop {how} there")
        if len(out := problem.left_out):
            notes.append(
                f"{len(out)} corners have under 2 % of output to spare and are left out, such as "
                f"{out.furthest}"
            )
        for name, error in self.currents.items():
            amperes = prefixed(error.full_load, "A")
            if error.worst == np.inf:
                text = "drifts without bound, since the model has no losses"
            else:
                share = error.worst / (error.full_load or np.nan)
                text = f"may be {prefixed(error.worst, 'A')} off, {share:.0%} of its {amperes}"
                text += f", mostly through {error.cause}" * bool(error.cause)
            notes.append(f"the steady estimate of {name} {text}")
        return notes
