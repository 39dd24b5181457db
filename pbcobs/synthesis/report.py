"""What a linear design can be expected to do."""

from typing import Any

import numpy as np

from pbcobs import _plotting
from pbcobs._checks import Array
from pbcobs._kernel.records import Design
from pbcobs._units import prefixed
from pbcobs.sampling.periodic import boundary_load
from pbcobs.synthesis import cost
from pbcobs.synthesis.accuracy import current_errors
from pbcobs.synthesis.base_report import BAND, BaseReport, asked
from pbcobs.synthesis.base_report import LoadStep as LoadStep  # where stored ones look for it
from pbcobs.synthesis.figure import band
from pbcobs.synthesis.loops import INPUT, LOAD, OUTPUT, Loops
from pbcobs.synthesis.modes import at_rest, barely_blocking, in_a_load_step
from pbcobs.synthesis.problem import Problem
from pbcobs.synthesis.specification import Specification


def _load_steps(spec: Specification, loops: Loops) -> Array:
    """Return the fields of `LoadStep` as columns, with a row for each corner."""
    steps = np.unique(np.rint(np.geomspace(1, 3000 / spec.turn, 600))) - 1
    transient = loops.step_responses(steps)[LOAD] * spec.load_swing
    last = np.where(np.abs(transient) > BAND, np.r_[steps[1:], np.inf], 0).max(axis=1)
    # It is the sample that returns. Behind an ESR the mean keeps a share of the step.
    lasting = loops.response(OUTPUT, LOAD, np.zeros(1)).real * spec.load_swing
    peaks = np.abs(transient + lasting).max(axis=1)
    return np.column_stack([peaks * abs(spec.reference), last * spec.step])


class DesignReport(BaseReport):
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

    _MOSAIC, _WIDTHS = "GL;GL;PL;PV;ZV;ZV", (24, 18, 0)

    def __init__(self, spec: Specification, design: Design) -> None:
        self._problem = problem = Problem(spec)
        parts = at_rest(problem, design)
        self._stepped = [part.loops for part in in_a_load_step(problem, design)]
        self._corners = [corner for part in parts for corner in part.corners.each]
        steps = np.vstack([_load_steps(spec, loops) for loops in self._stepped])
        super().__init__(spec, self._corners, [part.loops for part in parts], steps)
        self._barely = barely_blocking(problem, design)
        self.boundary_load = boundary_load(spec.nominal, spec.dt, spec.reference)
        names = [name for name in spec.circuit.states if _plotting.unit_of(name) == "A"]
        names = list(dict.fromkeys([*names, *spec.current_limit]))
        self.currents = current_errors(problem, design, names) if names else {}

    def _draw_transients(self, axes: Any) -> None:
        spec, volts = self._spec, abs(self._spec.reference)
        steps = np.unique(np.rint(np.linspace(0, 30 / spec.turn, 1500)))
        load = f"{spec.load_swing * spec.full_load:.3g} A more load"
        for name, loops, source, size, cause in (
            ("L", self._stepped, LOAD, -spec.reference * spec.load_swing, load),
            ("V", self._resting, INPUT, 0.1 * volts, f"{0.1 * spec.circuit.v_in:.3g} V more input"),
        ):
            errors = size * np.vstack([each.step_responses(steps)[source] for each in loops])
            band(axes[name], 1e3 * spec.step * steps, errors, f"error after {cause} (V)")
        axes["V"].set_xlabel("time (ms)")

    def _sections(self) -> list[list[str]]:
        spec = self._spec
        table = self._table(
            f"load step of {prefixed(spec.load_swing * spec.full_load, 'A')}",
            {
                "nominal": (self.nominal, self.load_step),
                f"worst of {len(self._corners)} corners": (self.worst, self.worst_load_step),
            },
        )
        costs = cost.described(spec, "linear")
        return [asked(spec, self._problem.limits), table, self._notes(), costs]

    def _notes(self) -> list[str]:
        problem, spec, notes = self._problem, self._spec, self._margin_and_jitter()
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
