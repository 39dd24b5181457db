"""Both designed regulators on the paper's Ćuk, whose parts are not what they were told."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbcobs import _plotting
from pbcobs._files import PathLike
from pbcobs.converter.registry import example
from pbcobs.observers.adaptive import relative_errors
from pbcobs.simulation.events import Event
from pbcobs.simulation.simulate import simulate
from pbcobs.simulation.trajectory import Trajectory
from pbcobs.synthesis.design import design

Values = dict[str, tuple[float, float]]  # the share off nominal, and two standard errors

_OFF = {"L1": 0.12, "L2": -0.1, "C1": -0.15, "C2": 0.12, "r_L1": -0.2, "r_L2": 0.2}
_SHOWN = (*_OFF, "L1·C2", "L2·C1")  # voltages tell such products far better than their factors
_DT, _REFERENCE, _V_IN = 10e-6, -15.0, (12, 14)
_NOISE = 0.005  # V: a count of a 12-bit ADC
_STEPS = Event(0.07, r_load=200), Event(0.085, r_load=20)
_DURATION = 0.1
_MARGIN = 0.002  # s that are drawn before the first load step


@dataclasses.dataclass(frozen=True)
class Demo:
    """The two runs; the board's values, and what the observer took them for."""

    passivity: Trajectory
    linear: Trajectory
    true: dict[str, float]
    before: Values
    learned: Values

    @property
    def _runs(self) -> dict[str, Trajectory]:
        return {"linear": self.linear, "passivity-based": self.passivity}

    def step_errors(self) -> dict[str, tuple[float, float]]:
        """Return each regulator's peak and RMS error from the first load step on, in V."""
        after = self.passivity.t >= _STEPS[0].time
        errors = {name: x.mean_output[after] - _REFERENCE for name, x in self._runs.items()}
        return {name: (np.abs(x).max(), np.sqrt(np.mean(x**2))) for name, x in errors.items()}

    def plot(self, path: PathLike) -> None:
        """Draw the start above, and what it has brought below."""
        figure = _plotting.blank_figure((11.5, 6.4), shown=False)
        axes = figure.subplot_mosaic("SC;VL")
        figure.suptitle(
            "A Ćuk whose parts are up to 20 % off, regulated with no current sensor", weight="bold"
        )
        self._draw_start(axes["S"])
        self._draw_currents(axes["C"])
        self._draw_values(axes["V"])
        self._draw_steps(axes["L"])
        for axis in axes.values():
            axis.spines[["top", "right"]].set_visible(False)
        _plotting.save(figure, path)

    def _mark_learning(self, axis: Any) -> None:
        axis.set(xlabel="time (ms)", xlim=(0, 1e3 * _DURATION))
        if (learned := self.passivity.converged_at) is not None:
            axis.axvspan(0, 1e3 * learned, color="0.93", zorder=0)

    def _draw_start(self, axis: Any) -> None:
        run = self.passivity
        axis.plot(1e3 * run.t, run.reference, "k:", linewidth=1, label="reference")
        axis.plot(1e3 * run.t, run.mean_output, "C0", label="output")
        axis.set_title("1. It starts softly, and probes the board", loc="left")
        axis.set_ylabel("output (V)")
        self._mark_learning(axis)
        notes = {
            "learning": (run.converged_at or _DURATION) / 2 + 0.005,
            "load steps": _STEPS[1].time,
        }
        for text, time in notes.items():
            axis.text(1e3 * time, -1.5, text, ha="center", color="0.35")

    def _draw_currents(self, axis: Any) -> None:
        run = self.passivity
        for name, colour in ("i_L1", "C2"), ("i_L2", "C4"):
            axis.plot(1e3 * run.t, run[name], colour, linewidth=5, alpha=0.3, label=name)
            axis.plot(1e3 * run.t, run[f"{name}_estimate"], colour, linewidth=1, label="estimate")
        axis.set_title("2. It finds the currents from the voltages", loc="left")
        axis.set_ylabel("current (A)")
        axis.legend(loc="center", frameon=False, bbox_to_anchor=(0.56, 0.46))
        self._mark_learning(axis)

    def _draw_values(self, axis: Any) -> None:
        places = np.arange(len(_SHOWN))
        both = (self.before, -0.17, "0.7", "before"), (self.learned, 0.17, "C0", "learned")
        for values, shift, colour, label in both:
            style = {"fmt": "o", "markersize": 4, "color": colour, "capsize": 3, "label": label}
            axis.errorbar(places + shift, *100 * np.array([*values.values()]).T, **style)
        true = 100 * np.array([*self.true.values()])
        axis.hlines(true, places - 0.35, places + 0.35, "k", linewidth=1, label="on the board")
        axis.set_title("3. It learns the values, here with ±2 standard errors", loc="left")
        axis.set(xticks=places, xticklabels=_SHOWN, ylabel="off nominal (%)")
        axis.legend(loc="upper left", ncols=3, frameon=False, columnspacing=1)
        axis.margins(y=0.2)

    def _draw_steps(self, axis: Any) -> None:
        t, errors = self.passivity.t, self.step_errors()
        shown = t >= _STEPS[0].time - _MARGIN
        axis.axhline(_REFERENCE, color="k", linestyle=":", linewidth=1)
        for (name, run), colour in zip(self._runs.items(), ("C1", "C0"), strict=True):
            label = f"{name}: {errors[name][1]:.2f} V RMS error"
            axis.plot(1e3 * t[shown], run.mean_output[shown], colour, label=label)
        axis.set_title("4. The load steps from 20 to 200 Ω and back", loc="left")
        axis.set(xlabel="time (ms)", ylabel="output (V)")
        axis.legend(loc="lower right", frameon=False)
        axis.margins(x=0)


def run() -> Demo:
    """Design for the nominal values, and run on the board."""
    nominal = example("cuk")
    told = nominal.parameters
    board = nominal.replace(**{name: told[name] * (1 + share) for name, share in _OFF.items()})
    regulators = [
        design(nominal, _DT, _REFERENCE, v_in=_V_IN, noise=_NOISE, method=method)
        for method in ("passivity", "linear")
    ]
    options: dict[str, Any] = {"events": _STEPS, "pwm": "center", "noise": _NOISE, "seed": 0}
    passivity, linear = (
        simulate(board, x.controller, x.observer, duration=_DURATION, **options) for x in regulators
    )

    # A trajectory keeps no standard errors, so the regulator itself is given the same samples.
    regulator = regulators[0]
    before = _values(regulator.observer)
    for sample in passivity.measurement.tolist():
        regulator.step(sample, told["v_in"])
    return Demo(passivity, linear, _off(board.parameters), before, _values(regulator.observer))


def _off(values: Mapping[str, float]) -> dict[str, float]:
    """Return the share by which each of `_SHOWN` is off its nominal value."""
    told = example("cuk").parameters
    return {name: math.prod(values[x] / told[x] for x in name.split("·")) - 1 for name in _SHOWN}


def _values(observer: Any) -> Values:
    errors = relative_errors(observer)
    return {x: (off, 2 * errors[x] * (1 + off)) for x, off in _off(observer.parameters).items()}
