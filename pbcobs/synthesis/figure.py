"""The panels of a design's figure: the nominal loop over the band of its corners."""

from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs.synthesis.loops import LOAD, OUTPUT, Loops
from pbcobs.synthesis.specification import Specification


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
