"""The figure of a simulation."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pbcobs._checks import Array
from pbcobs._plotting import legend, literal, panels, unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pbcobs.simulation.trajectory import Trajectory

_QUANTITIES = {"A": "current (A)", "V": "voltage (V)"}


def draw(run: "Trajectory", shown: bool) -> "Figure":
    """Stack the panels of a run over one time axis."""
    groups: dict[str, list[str]] = {}
    for name in run.states:
        groups.setdefault(_QUANTITIES.get(unit_of(name), "state (A or V)"), []).append(name)
    figure, grid = panels(
        2 + len(groups) + len(run.parameters) + (run.estimate is not None), shown=shown
    )
    axes, ms = iter(grid), run.t * 1e3

    axis = next(axes)
    axis.plot(ms, run["v_out"], label="v_out")
    if run.switched:
        axis.plot(ms, run.mean_output, label="mean v_out")
    axis.plot(ms, run.reference, "k:", label="reference")
    axis.set_ylabel("output (V)")
    legend(axis)
    for label, names in groups.items():
        _states(next(axes), ms, run, names, label)
    for name, estimate in run.parameters.items():
        _parameter(next(axes), ms, name, estimate)
    if run.estimate is not None:
        _error(next(axes), ms, run)
    axis = next(axes)
    axis.plot(ms, run.duty)
    axis.set_ylabel("duty")
    return figure


def _states(axis: Any, ms: Array, run: "Trajectory", names: list[str], label: str) -> None:
    for name in names:
        (line,) = axis.plot(ms, run[name], linewidth=3, alpha=0.4, label=literal(name))
        if run.estimate is not None and name in run.estimated:
            estimate = run.estimate[:, run.estimated.index(name)]
            style = {"color": line.get_color(), "linewidth": 1, "linestyle": "--"}
            axis.plot(ms, estimate, label=literal(f"{name} estimate"), **style)
    axis.set_ylabel(label)
    legend(axis)


def _parameter(axis: Any, ms: Array, name: str, estimate: Array) -> None:
    axis.plot(ms, estimate, label=f"{name} estimate")
    axis.set_ylabel(f"{name} ({unit_of(name)})")
    finite = estimate[np.isfinite(estimate)]
    if finite.size:  # a brief spike would flatten the rest
        low, high = np.percentile(finite, [10, 90])
        axis.set_ylim(0.6 * low, 1.4 * high + 1e-12)
    legend(axis)


def _error(axis: Any, ms: Array, run: "Trajectory") -> None:
    axis.semilogy(ms, np.maximum(run.estimation_error(), 1e-16), label="worst state")
    if run.converged_at is not None:
        axis.axvline(run.converged_at * 1e3, color="k", linestyle=":", label="converged")
    axis.set_ylabel("error / peak")
    legend(axis)
