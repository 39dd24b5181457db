"""The figure of a design: the nominal loop over the band of its corners."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pbcobs._checks import Array
from pbcobs._plotting import blank_figure
from pbcobs.synthesis.loops import INPUT, LOAD, OUTPUT, Loops
from pbcobs.synthesis.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(spec: Specification, resting: list[Loops], stepped: list[Loops], shown: bool) -> "Figure":
    """Draw responses to frequency on the left, and to steps on the right. The first is nominal."""
    figure = blank_figure((11, 7.5), shown)
    axes = figure.subplot_mosaic("GL;GL;PL;PV;ZV;ZV")
    draw_responses(axes, spec, resting)
    volts = abs(spec.reference)
    steps = np.unique(np.rint(np.linspace(0, 30 / spec.turn, 1500)))
    ms, line = 1e3 * spec.step * steps, 0.1 * spec.circuit.v_in
    drawn = -np.sign(spec.reference) * spec.load_swing
    label = f"error after {spec.load_swing * spec.full_load:.3g} A more load (V)"
    band(
        axes["L"],
        ms,
        drawn * volts * np.vstack([loops.step_response(LOAD, steps) for loops in stepped]),
        label,
    )
    label = f"error after {line:.3g} V more input (V)"
    band(
        axes["V"],
        ms,
        0.1 * volts * np.vstack([loops.step_response(INPUT, steps) for loops in resting]),
        label,
    )
    axes["V"].set_xlabel("time (ms)")
    return figure


def draw_responses(axes: Any, spec: Specification, resting: list[Loops]) -> None:
    """Draw the loop's gain and phase on the axes G and P, and the output impedance on Z."""
    angles = np.geomspace(spec.turn / 100, np.pi * 0.999, 1500)
    hertz = angles / (2 * np.pi * spec.step)
    L = 1 / np.vstack([loops.sensitivity(angles) for loops in resting]) - 1
    impedance = np.vstack([loops.response(OUTPUT, LOAD, angles) for loops in resting])
    band(axes["G"], hertz, 20 * np.log10(np.abs(L)), "loop gain (dB)")
    band(axes["P"], hertz, np.degrees(np.unwrap(np.angle(L))), "its phase (°)")
    band(axes["Z"], hertz, np.abs(impedance) * spec.r_load[0], "output impedance (Ω)")
    for name in "GPZ":
        axes[name].set_xscale("log")
    axes["G"].axhline(0, color="k", linewidth=0.8)
    axes["G"].set_ylim(bottom=-50)
    axes["G"].legend(frameon=False, fontsize="small")
    axes["P"].set(ylim=(-450, 90), yticks=range(-450, 91, 90))
    axes["Z"].set(yscale="log", xlabel="frequency (Hz)")


def band(axis: Any, x: Array, curves: Array, label: str) -> None:
    """Draw the first curve over the span of all."""
    axis.fill_between(x, curves.min(axis=0), curves.max(axis=0), alpha=0.3, label="corners")
    axis.plot(x, curves[0], label="nominal")
    axis.set_ylabel(label)
    axis.grid(alpha=0.3)
