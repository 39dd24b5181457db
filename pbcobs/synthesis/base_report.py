"""What the reports of both methods share: margins, load steps, the text and the figure."""

import abc
import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pbcobs import _files, _plotting
from pbcobs._checks import Array
from pbcobs._extras import python_control
from pbcobs._units import prefixed
from pbcobs.converter.references import described
from pbcobs.converter.tolerances import listed
from pbcobs.synthesis.corners import Corner
from pbcobs.synthesis.figure import draw_responses
from pbcobs.synthesis.loops import Complex, Loops
from pbcobs.synthesis.margins import SENSITIVITY, Margins, margins, worst_of
from pbcobs.synthesis.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BAND = 0.01  # of the reference, within which the output has settled


@dataclasses.dataclass(frozen=True)
class LoadStep:
    """The response to a step of current between the lightest load and the heaviest.

    Attributes
    ----------
    peak, settling_time : float
        The largest error in V, and the time until it stays within 1 % of the reference, in s.
    """

    peak: float
    settling_time: float


class BaseReport(abc.ABC):
    """The margins of the corners' loops, and the figures of `steps`, whose rows are `LoadStep`s.

    The nominal corner comes first in each.
    """

    protection = ""
    _MOSAIC: ClassVar[str]  # of the figure: gain G, phase P, impedance Z, and the transients
    _WIDTHS: ClassVar[tuple[int, ...]]  # of the table's columns

    def __init__(
        self, spec: Specification, corners: Sequence[Corner], resting: list[Loops], steps: Array
    ) -> None:
        self._spec, self._resting = spec, resting
        figures = np.vstack([margins(loops, spec.step) for loops in resting])
        self.nominal, self.worst = Margins(*figures[0].tolist()), worst_of(figures)
        # With several duties, the corners come again for each one that the loop is broken at.
        self.worst_corner = str(corners[int(figures[:, SENSITIVITY].argmax()) % len(corners)])
        self.jitter = float(resting[0].jitter()[:: len(corners)].max() * spec.relative_noise)
        self.load_step = LoadStep(*steps[0].tolist())
        self.worst_load_step = LoadStep(*steps.max(axis=0).tolist())

    @abc.abstractmethod
    def _sections(self) -> list[list[str]]:
        """Return the lines of each paragraph of the text."""

    @abc.abstractmethod
    def _draw_transients(self, axes: Any) -> None:
        """Draw the right half of the figure."""

    def loop(self) -> Any:
        """Return the `nominal` loop gain, broken at the duty, as a discrete ``control.StateSpace``.

        Its sign is for negative feedback, as ``control.margin`` expects.
        """
        return python_control().ss(*self._resting[0].opened, 0, self._spec.step, name="loop")

    def plot(self, path: _files.PathLike | None = None) -> "Figure":
        """Draw the loop gain, the output impedance and the transients, over the corners.

        Parameters
        ----------
        path : path-like, optional
            Where to save the figure. Without it the figure is left for ``pyplot.show()``.
        """
        figure = _plotting.blank_figure((11, 7.5), shown=path is None)
        axes = figure.subplot_mosaic(self._MOSAIC)
        draw_responses(axes, self._spec, self._resting)
        self._draw_transients(axes)
        if path is not None:
            _plotting.save(figure, path)
        return figure

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [*map("\n".join, self._sections()), self.protection]))

    def _table(
        self,
        title: str,
        cases: dict[str, tuple[Margins, LoadStep | None]],
        longest: float = math.inf,
    ) -> list[str]:
        """Give each case a column. The load step has a `title`, and lasted `longest` seconds."""
        titles = ["", "bandwidth", "crossover", "phase margin", "gain margin", "peak sensitivity"]
        columns = [[*titles, title, "back within 1 % in"]]
        for name, (m, step) in cases.items():
            cells = [name, prefixed(m.bandwidth, "Hz"), prefixed(m.crossover, "Hz")]
            cells += [f"{m.phase:.0f}°", f"{m.gain:.1f} dB", f"{m.sensitivity:.2f}", "", ""]
            if m.sensitivity == math.inf:
                cells[3:6] = "none", "none", "unstable"
            if step:
                share = 100 * step.peak / abs(self._spec.reference)
                back = prefixed(min(step.settling_time, longest), "s")
                cells[6] = f"{prefixed(step.peak, 'V')}, {float(f'{share:.2g}'):g} %"
                cells[7] = "over " * (step.settling_time > longest) + back
            columns.append(cells)
        rows = zip(*columns, strict=True)
        return ["".join(map(str.ljust, row, self._WIDTHS)).rstrip() for row in rows]

    def _margin_and_jitter(self) -> list[str]:
        noise = prefixed(self._spec.noise[self._spec.output], "V")
        return [
            f"least margin at {self.worst_corner}",
            f"duty jitter {100 * self.jitter:.2g} % RMS, from {noise} of noise",
        ]


def nominal_loop(report: BaseReport, hertz: Array, duty: int) -> tuple[Complex, Margins]:
    """Return the nominal loop's gain at these frequencies, broken at a duty, and its margins."""
    spec, loops = report._spec, report._resting[0]
    at = duty * len(loops.A) // spec.circuit.m
    loop = loops[at : at + 1]
    L = 1 / loop.sensitivity(2 * np.pi * spec.step * hertz)[0] - 1
    return L, Margins(*margins(loop, spec.step)[0].tolist())


def asked(spec: Specification, limits: tuple[float, float]) -> list[str]:
    """Return the lines that say what was designed for."""
    low, high = limits
    loads = " to ".join("open" if r == np.inf else prefixed(r, "Ω") for r in spec.r_load)
    every = f"every {spec.periods} periods of " * (spec.periods > 1) or "every "
    inputs = "{:.4g} to {:.4g} V".format(*spec.v_in)
    outputs = " ({:.4g} to {:.4g} V)".format(*spec.references) if spec.references else ""
    loads += f", or up to {prefixed(spec.p_load, 'W')} of constant power" * bool(spec.p_load)
    loads += f", or up to {prefixed(spec.i_back, 'A')} pushed back" * bool(spec.i_back)
    return [
        f"{spec.circuit.name} to {described(spec.references_at(spec.reference))}{outputs} "
        f"from {inputs} ({spec.sensing}), into {loads}",
        f"a step {every}{prefixed(spec.dt, 's')}, pwm {spec.pwm}, delay {spec.delay}; duty "
        f"from {low:.3g} to {high:.3g}; soft start in {prefixed(spec.soft_start, 's')}",
        f"tolerances: {listed(spec.tolerances) or 'none'}",
    ]
