"""The panels of a simulation's figure. Each is a function that draws on axes, over times in ms."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pbcobs._checks import Array
from pbcobs._plotting import legend, literal, panels, unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panel = Callable[[Any, Array], None]

_QUANTITIES = {"A": "current (A)", "V": "voltage (V)"}


def draw(
    t: Array, stack: Sequence[Panel], gates: NDArray[np.bool_] | None, shown: bool
) -> "Figure":
    """Stack panels over one time axis, shaded where the `gates` are off."""
    figure, axes = panels(len(stack), shown=shown)
    for axis, panel in zip(axes, stack, strict=True):
        if gates is not None and not gates.all():
            _shade(axis, t * 1e3, ~gates, "gates off" if axis is axes[0] else None)
        panel(axis, t * 1e3)
    return figure


def _shade(axis: Any, ms: Array, where: NDArray[np.bool_], label: str | None) -> None:
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False))
    spans = [(start, end - start) for start, end in ms[edges.clip(max=len(ms) - 1)].reshape(-1, 2)]
    style = {"color": "0.88", "linewidth": 0, "zorder": 0, "transform": axis.get_xaxis_transform()}
    axis.broken_barh(spans, (0, 1), label=label, **style)


def output_panel(v_out: Array, mean: Array | None, reference: Array) -> Panel:
    """The output, its mean over each period, and the reference."""

    def panel(axis: Any, ms: Array) -> None:
        axis.plot(ms, v_out, label="v_out", linewidth=None if mean is None else 3)
        if mean is not None:
            axis.plot(ms, mean, label="mean v_out")
        axis.plot(ms, reference, "k:", label="reference")
        axis.set_ylabel("output (V)")
        legend(axis)

    return panel


def state_panels(states: Mapping[str, Array], estimates: Mapping[str, Array]) -> list[Panel]:
    """The states with their estimates, in a panel for each unit."""
    groups: dict[str, list[str]] = {}
    for name in states:
        groups.setdefault(_QUANTITIES.get(unit_of(name), "state (A or V)"), []).append(name)

    def panel(label: str, axis: Any, ms: Array) -> None:
        for name in groups[label]:
            (line,) = axis.plot(ms, states[name], linewidth=3, alpha=0.4, label=literal(name))
            if name in estimates:
                style = {"color": line.get_color(), "linewidth": 1, "linestyle": "--"}
                axis.plot(ms, estimates[name], label=literal(f"{name} estimate"), **style)
        axis.set_ylabel(label)
        legend(axis)

    return [functools.partial(panel, label) for label in groups]


def parameter_panel(name: str, estimate: Array, true: Array | None) -> Panel:
    """A parameter with its estimate."""

    def panel(axis: Any, ms: Array) -> None:
        if true is not None:
            axis.plot(ms, true, linewidth=3, alpha=0.4, label=name)
        axis.plot(ms, estimate, "C0--", linewidth=1, label=f"{name} estimate")
        axis.set_ylabel(f"{name} ({unit_of(name)})")
        finite = estimate[np.isfinite(estimate)]
        if finite.size:  # a brief spike would flatten the rest
            low, high = np.percentile(finite, [10, 90])
            known = np.empty(0) if true is None else true[np.isfinite(true)]
            low, high = np.min(known, initial=low), np.max(known, initial=high)
            axis.set_ylim(0.6 * low, 1.4 * high + 1e-12)
        legend(axis)

    return panel


def values_panel(values: Mapping[str, tuple[Array, Array | None]]) -> Panel:
    """How far each learned value is from where it began, beside the true one if that is known."""

    def panel(axis: Any, ms: Array) -> None:
        for name, (estimate, true) in values.items():
            style = {"linestyle": "--", "linewidth": 1, "label": literal(name)}
            (line,) = axis.plot(ms, 100 * (estimate / estimate[0] - 1), **style)
            if true is not None:
                style = {"color": line.get_color(), "linewidth": 3, "alpha": 0.4}
                axis.plot(ms, 100 * (true / estimate[0] - 1), **style)
        axis.set_ylabel("values, from the first (%)")
        legend(axis)

    return panel


def error_panel(error: Array, converged_at: float | None) -> Panel:
    """The estimate's error, and when the observer converged."""

    def panel(axis: Any, ms: Array) -> None:
        axis.semilogy(ms, np.maximum(error, 1e-16), label="worst state")
        if converged_at is not None:
            axis.axvline(converged_at * 1e3, color="k", linestyle=":", label="converged")
        axis.set_ylabel("error / peak")
        legend(axis)

    return panel


def duty_panel(duty: Array, trips: Mapping[str, NDArray[np.intp]]) -> Panel:
    """The duties, and the rows at which each named fault began."""

    def panel(axis: Any, ms: Array) -> None:
        axis.plot(ms, duty)
        for k, (name, rows) in enumerate(trips.items()):
            style = {"color": f"C{k + 3}", "linestyle": ":", "label": name}
            axis.vlines(ms[rows], 0, 1, transform=axis.get_xaxis_transform(), **style)
        axis.set_ylabel("duty")
        if trips:
            legend(axis)

    return panel
