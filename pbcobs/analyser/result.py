"""A measured loop gain, its margins and its figure."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pbcobs import _files, _plotting
from pbcobs._checks import Array
from pbcobs._kernel import structs
from pbcobs._units import prefixed
from pbcobs._warning import warn
from pbcobs.control.regulator import Regulator
from pbcobs.synthesis.base_report import nominal_loop
from pbcobs.synthesis.loops import Complex
from pbcobs.synthesis.margins import Margins, crossings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUNNING, DONE, _STOPPED, _CHANGED = (
    structs.capacity(f"PBC_SWEEP_{state}") for state in ("RUNNING", "DONE", "STOPPED", "CHANGED")
)
ENDINGS = {
    _STOPPED: "a fault, the gates going off or a command stopped it",
    _CHANGED: "the reference changed, or the regulator changed between its cautious and fast gains",
}
_NYQUIST = 0.47  # cycles a step: from there the loop gain is carried on to half the sampling rate
_NEVER = 200  # dB: beyond this is a crossing of the positive real axis, which is no margin
_FINE = 20  # frequencies between two points, on which the margins are found


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LoopGain:
    """The loop gain at one duty, measured with a sine. Its sign is for negative feedback.

    Attributes
    ----------
    frequencies : numpy.ndarray
        In Hz, rising.
    response : numpy.ndarray
        The complex loop gain at each. It is NaN where the duty saturated, the load jumped or the
        noise was too much.
    errors : numpy.ndarray
        The standard error of each, as a share of it.
    crossover : float
        The highest frequency at which the loop gain is one, in Hz.
    phase_margin : float
        The least of all such frequencies, in degrees.
    gain_margin : float
        The least change of gain, up or down, that makes the loop oscillate, in dB. Like the last
        two, it is NaN unless it lies between two neighbours that were measured.
    cautious : bool
        Whether a regulator that learns was still on its cautious gains.
    """

    frequencies: Array
    response: Complex
    errors: Array
    crossover: float
    phase_margin: float
    gain_margin: float
    cautious: bool
    _predicted: tuple[Array, Complex, Margins]

    def __repr__(self) -> str:
        expected = self._predicted[2]
        columns = [
            ["", "crossover", "phase margin", "gain margin"],
            ["measured", *_cells(self.crossover, self.phase_margin, self.gain_margin)],
            ["predicted", *_cells(expected.crossover, expected.phase, expected.gain)],
        ]
        lines = ["{:16}{:14}{}".format(*row) for row in zip(*columns, strict=True)]
        note = "measured on the cautious gains; the prediction is for the fast ones"
        return "\n".join(lines + [note] * self.cautious)

    def plot(self, path: _files.PathLike | None = None) -> "Figure":
        """Draw it beside the report's nominal loop, with the margins of both.

        Parameters
        ----------
        path : path-like, optional
            Where to save the figure. Without it the figure is left for ``pyplot.show()``.
        """
        figure = _plotting.blank_figure((8.5, 6.5), shown=path is None)
        gain, phase = figure.subplots(2, sharex=True)
        (hertz, predicted, expected), f, L = self._predicted, self.frequencies, self.response
        text = "{}: crossover {}, phase margin {}, gain margin {}".format
        name = "measured" + " on the cautious gains" * self.cautious
        ours = text(name, *_cells(self.crossover, self.phase_margin, self.gain_margin))
        theirs = text("predicted", *_cells(expected.crossover, expected.phase, expected.gain))
        angle = np.unwrap(np.angle(predicted, deg=True), period=360)
        angle -= 360 * np.round((np.interp(expected.bandwidth, hertz, angle) + 120) / 360)
        near = np.interp(f, hertz, angle)
        measured = near + (np.angle(L, deg=True) - near + 180) % 360 - 180
        error = self.errors / math.sqrt(2)  # half of the variance is in the size, half in the angle
        gain.plot(hertz, 20 * np.log10(np.abs(predicted)), label=theirs)
        phase.plot(hertz, angle)
        gain.errorbar(f, 20 * np.log10(np.abs(L)), 20 / math.log(10) * error, fmt=".", label=ours)
        phase.errorbar(f, measured, np.degrees(error.clip(max=np.pi)), fmt=".")
        if (spoiled := f[np.isnan(L)]).size:
            gain.plot(spoiled, 0 * spoiled, "rx", label="not measured")
        for axis, level, label in ((gain, 0, "loop gain (dB)"), (phase, -180, "its phase (°)")):
            axis.axhline(level, color="k", linewidth=0.8)
            axis.set(xscale="log", ylabel=label)
            axis.grid(alpha=0.3, which="both")
        gain.set_ylim(max(gain.get_ylim()[0], -60), min(gain.get_ylim()[1], 80))
        phase.set_xlabel("frequency (Hz)")
        figure.legend(loc="outside upper center", frameon=False)
        if path is not None:
            _plotting.save(figure, path)
        return figure


def result_of(points: Any, regulator: Regulator, duty: int, cautious: bool) -> LoopGain:
    """Return the result of a sweep, from the members of its ``pbc_point`` by name."""
    step, good = regulator.controller.dt, points["good"] > 0
    hertz = np.array(points["hertz"], float)
    L = np.where(good, points["real"] + 1j * points["imaginary"], np.nan)
    if not good.all():
        warn(
            f"{np.sum(~good)} of {len(good)} frequencies could not be measured, from "
            f"{prefixed(hertz[~good][0], 'Hz')} to {prefixed(hertz[~good][-1], 'Hz')}: the duty "
            "saturated, the load jumped, or the noise was too much. A margin there would be missed"
        )
    fine = np.geomspace(0.8 * hertz[0], min(1.25 * hertz[-1], 0.4995 / step), 2000)
    errors = np.where(good, points["error"], np.nan)
    predicted = fine, *nominal_loop(regulator.report, fine, duty)
    return LoopGain(hertz, L, errors, *_margins(hertz, L, step), cautious, predicted)


def _margins(hertz: Array, L: Complex, step: float) -> tuple[float, float, float]:
    """Interpolate the sensitivity, which stays smooth where the loop gain has a resonance."""
    from scipy.interpolate import PchipInterpolator

    hertz, first = np.unique(hertz, return_index=True)
    L = L[first]
    if hertz[-1] * step > _NYQUIST:
        hertz, L = np.r_[hertz, 0.5 / step], np.r_[L, L[-1].real]
    if (good := ~np.isnan(L)).sum() < 2:
        return math.nan, math.nan, math.nan
    x, S = np.log(hertz), 1 / (1 + L[good])
    places = np.arange(_FINE * (len(x) - 1) + 1) / _FINE
    fine = np.interp(places, np.arange(len(x)), x)
    real, imaginary = PchipInterpolator(x[good], np.c_[S.real, S.imag])(fine).T
    imaginary[-1] = S[-1].imag  # exactly, since it is zero at half the sampling rate
    known = np.interp(places, np.arange(len(x)), good) == 1
    between = np.where(known, 1 / (real + 1j * imaginary) - 1, np.nan)
    found = crossings(np.exp(fine)[None], between[None])
    unity, phase, gain = (x[~np.isnan(x)].tolist() for x in found)
    gain = [x for x in gain if x < _NEVER]
    return max(unity, default=math.nan), min(phase, default=math.nan), min(gain, default=math.nan)


def _cells(crossover: float, phase: float, gain: float) -> list[str]:
    cells = prefixed(np.nan_to_num(crossover), "Hz"), f"{phase:.1f}°", f"{gain:.1f} dB"
    found = map(math.isfinite, (crossover, phase, gain))
    return [cell if known else "not found" for cell, known in zip(cells, found, strict=True)]
