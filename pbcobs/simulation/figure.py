"""The panels of a simulation's figure. Each draws its series on axes, over times in ms."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pbcobs._checks import Array, Indices, Mask
from pbcobs._plotting import legend, literal, panels, unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panel = Callable[[Any, Array], None]


def draw(t: Array, stack: Sequence[Panel], gates: Mask | None, shown: bool) -> "Figure":
    """Stack panels over one time axis, shaded where the `gates` are off."""
    figure, axes = panels(len(stack), shown=shown)
    for axis, panel in zip(axes, stack, strict=True):
        if gates is not None and not gates.all():
            _shade(axis, t * 1e3, ~gates, "gates off" if axis is axes[0] else None)
        panel(axis, t * 1e3)
        if any(axis.get_legend_handles_labels()):
            legend(axis)
    return figure


def _shade(axis: Any, ms: Array, where: Mask, label: str | None) -> None:
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False))
    spans = [(start, end - start) for start, end in ms[edges.clip(max=len(ms) - 1)].reshape(-1, 2)]
    style = {"color": "0.88", "linewidth": 0, "zorder": 0, "transform": axis.get_xaxis_transform()}
    axis.broken_barh(spans, (0, 1), label=label, **style)


def output(v_out: Array, mean: Array | None, reference: Array, axis: Any, ms: Array) -> None:
    """Draw the output, its mean over each period, and the reference."""
    axis.plot(ms, v_out, label="v_out", linewidth=None if mean is None else 3)
    if mean is not None:
        axis.plot(ms, mean, label="mean v_out")
    axis.plot(ms, reference, "k:", label="reference")
    axis.set_ylabel("output (V)")


def states(
    label: str, true: Mapping[str, Array], estimates: Mapping[str, Array], axis: Any, ms: Array
) -> None:
    """Draw some states with their estimates."""
    for name, series in true.items():
        (line,) = axis.plot(ms, series, linewidth=3, alpha=0.4, label=literal(name))
        if name in estimates:
            style = {"color": line.get_color(), "linewidth": 1, "linestyle": "--"}
            axis.plot(ms, estimates[name], label=literal(f"{name} estimate"), **style)
    axis.set_ylabel(label)


def parameter(name: str, estimate: Array, true: Array | None, axis: Any, ms: Array) -> None:
    """Draw a parameter with its estimate."""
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


def values(learned: Mapping[str, tuple[Array, Array | None]], axis: Any, ms: Array) -> None:
    """Draw how far each learned value is from where it began, beside the true one if known."""
    for name, (estimate, true) in learned.items():
        style = {"linestyle": "--", "linewidth": 1, "label": literal(name)}
        (line,) = axis.plot(ms, 100 * (estimate / estimate[0] - 1), **style)
        if true is not None:
            style = {"color": line.get_color(), "linewidth": 3, "alpha": 0.4}
            axis.plot(ms, 100 * (true / estimate[0] - 1), **style)
    axis.set_ylabel("values, from the first (%)")


def error(share: Array, converged_at: float | None, axis: Any, ms: Array) -> None:
    """Draw the estimate's error, and when the observer converged."""
    axis.semilogy(ms, np.maximum(share, 1e-16), label="worst state")
    if converged_at is not None:
        axis.axvline(converged_at * 1e3, color="k", linestyle=":", label="converged")
    axis.set_ylabel("error / peak")


def duty(duties: Array, trips: Mapping[str, Indices], axis: Any, ms: Array) -> None:
    """Draw the duties, and the rows at which each named fault began."""
    axis.plot(ms, duties)
    for k, (name, rows) in enumerate(trips.items()):
        style = {"color": f"C{k + 3}", "linestyle": ":", "label": name}
        axis.vlines(ms[rows], 0, 1, transform=axis.get_xaxis_transform(), **style)
    axis.set_ylabel("duty")
