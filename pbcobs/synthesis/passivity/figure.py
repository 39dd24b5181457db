"""The figure of a passivity-based design."""

from typing import TYPE_CHECKING

from pbcobs._checks import Array
from pbcobs._plotting import blank_figure
from pbcobs.simulation.trajectory import Trajectory
from pbcobs.synthesis.figure import band, draw_responses
from pbcobs.synthesis.loops import Loops
from pbcobs.synthesis.specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(
    spec: Specification, loops: Loops, start: Trajectory, t: Array, errors: Array, shown: bool
) -> "Figure":
    """Draw responses to frequency on the left, and the start and the load steps on the right.

    `errors` is in V, by board, step and time.
    """
    figure = blank_figure((11, 7.5), shown)
    axes = figure.subplot_mosaic("GS;PU;ZD")
    draw_responses(axes, spec, [loops])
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
    return figure
