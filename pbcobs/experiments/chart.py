"""Curves over time that can be saved as a figure and as its data."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from pbcobs import _files, _plotting
from pbcobs._checks import Array

_STYLES = ("-", "--", "-.", ":")


@dataclasses.dataclass(frozen=True)
class Panel:
    """One pair of axes: its label with the unit, and its curves by name."""

    label: str
    curves: Mapping[str, Array]
    log: bool = False
    band: tuple[Array, Array] | None = None


@dataclasses.dataclass(frozen=True)
class Chart:
    """Panels stacked over the same times, in s, with an optional line at the time `t_c`."""

    title: str
    t: Array
    panels: list[Panel]
    t_c: float | None = None

    def to_csv(self, path: _files.PathLike) -> None:
        """Write every curve, with its sign, as a column."""
        curves = {f"{p.label}: {name}": y for p in self.panels for name, y in p.curves.items()}
        _files.write_csv(path, {"t": self.t, **curves})

    def plot(self, path: _files.PathLike | None) -> None:
        """Draw the panels, for pyplot if there is no path; a logarithmic one shows sizes."""
        figure, axes = _plotting.panels(len(self.panels), height=2.4, shown=path is None)
        figure.suptitle(_plotting.literal(self.title), fontsize="medium")
        for axis, panel in zip(axes, self.panels, strict=True):
            for k, (name, y) in enumerate(panel.curves.items()):
                shown = np.maximum(np.abs(y), 1e-16) if panel.log else y
                style = {"color": "k", "linestyle": ":"} if name == "reference" else {}
                style.setdefault("linestyle", _STYLES[k % len(_STYLES)])
                kept = ~np.isnan(shown)
                label = _plotting.literal(name)
                axis.plot(self.t[kept] * 1e3, shown[kept], label=label, lw=1.3, **style)
            if panel.band is not None:
                axis.fill_between(self.t * 1e3, *panel.band, color="0.8", lw=0, label="band")
            if self.t_c is not None:
                axis.axvline(self.t_c * 1e3, color="0.5", lw=0.8, label="converged")
            axis.set(ylabel=_plotting.literal(panel.label), yscale="log" if panel.log else "linear")
            _plotting.legend(axis)
        if path is not None:
            _plotting.save(figure, path)


def error_panels(errors: Mapping[str, Array], states: Mapping[str, int]) -> list[Panel]:
    """Return a logarithmic panel for each state (name: column) of several estimation errors."""
    return [
        Panel(
            f"{state} error ({_plotting.unit_of(state)})",
            {name: error[:, column] for name, error in errors.items()},
            log=True,
        )
        for state, column in states.items()
    ]
