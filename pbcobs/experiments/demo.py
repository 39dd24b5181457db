"""The paper's method on its own Ćuk, and the regulator that learns on a typical board."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import pbcobs
from pbcobs import _plotting
from pbcobs._files import PathLike
from pbcobs.experiments import paper
from pbcobs.simulation.trajectory import settled_at

# The share by which each part is off. Of the 64 ways to give these sizes their signs, this one is
# in the middle, both for the estimated current and for the load steps.
OFF = {"L1": -0.12, "L2": 0.1, "C1": 0.15, "C2": -0.12, "r_L1": -0.2, "r_L2": -0.2}
EXACT = 1e-8  # of a state's peak: a smaller error counts as none

_PRODUCTS = "L1·C2", "L2·C1"  # voltages tell these far better than their factors
_V_IN = 12, 14
_NOISE = 0.005  # V: a count of a 12-bit ADC
_STEPS = pbcobs.Event(0.07, r_load=200), pbcobs.Event(0.085, r_load=20)
_DURATION = 0.1
_STEADY = 0.01  # s before the first load step, over which the current is averaged
_MARGIN = 0.002  # s that are drawn before the first load step
_PAPERS = "GPEBO, the paper's gains"


@dataclasses.dataclass(frozen=True)
class Demo:
    """The paper's loop with each observer and with none, and both designs on the board."""

    observers: dict[str, pbcobs.Trajectory]
    known_state: pbcobs.Trajectory
    regulators: dict[str, pbcobs.Trajectory]
    true: dict[str, float]  # this and the next two are shares of the nominal values
    learned: dict[str, float]
    standard_errors: dict[str, float]

    def plot(self, path: PathLike) -> None:
        """Draw the paper's result above, and the regulator that learns below."""
        figure = _plotting.blank_figure((12, 7.2), shown=False)
        above, below = figure.subfigures(2, hspace=0.04, squeeze=False)[:, 0]
        above.suptitle(
            "The paper's method: a Ćuk with known values, from its output voltage alone",
            weight="bold",
        )
        below.suptitle(
            "Our addition, the regulator that learns: a typical board with parts up to 20 % off",
            weight="bold",
        )
        axes = [*above.subplots(1, 2, width_ratios=(3, 2)), *below.subplots(1, 3)]
        panels = self._errors, self._output, self._currents, self._values, self._load_steps
        for axis, draw in zip(axes, panels, strict=True):
            axis.spines[["top", "right"]].set_visible(False)
            draw(axis)
        _plotting.save(figure, path)

    def _errors(self, axis: Any) -> None:
        colours = "C0", "C9", "C1", "C2", "C4", "0.7", "k"
        for (name, run), colour in zip(self.observers.items(), colours, strict=True):
            width, line = 3 if name == _PAPERS else 1.3, ":" if colour == "k" else "-"
            error = np.maximum(run.estimation_error(), 1e-17)
            axis.semilogy(1e3 * run.t, error, line, color=colour, linewidth=width, label=name)
        axis.set_title("1. GPEBO's error ends in finite time; the others decay", loc="left")
        axis.set(xlabel="time (ms)", ylabel="worst state's error ÷ its peak")
        axis.set(xlim=(0, 20), xticks=range(0, 21, 5), ylim=(1e-13, 10))
        _plotting.legend(axis)

    def _output(self, axis: Any) -> None:
        runs = {
            "on GPEBO's estimate": self.observers[_PAPERS],
            "on the true state": self.known_state,
        }
        for (name, run), style in zip(runs.items(), ("C0", "k--"), strict=True):
            axis.plot(1e3 * run.t, run["v_out"], style, label=name)
        axis.set_title("2. The PI-PBC regulates to −15 V", loc="left")
        axis.set(xlabel="time (ms)", ylabel="output (V)", xlim=(0, 20), xticks=range(0, 21, 5))
        axis.legend(frameon=False, fontsize="small")

    def _currents(self, axis: Any) -> None:
        run = self.regulators["learning"]
        for name, colour in ("i_L1", "C2"), ("i_L2", "C4"):
            axis.plot(1e3 * run.t, run[name], colour, linewidth=4, alpha=0.3, label=name)
            axis.plot(1e3 * run.t, run[f"{name}_estimate"], colour, linewidth=1, label="estimate")
        if run.converged_at is not None:
            axis.axvspan(0, 1e3 * run.converged_at, color="0.93", zorder=0, label="learning")
        axis.set_title(
            f"3. It finds the currents, {100 * current_error(run):.0f} % off", loc="left"
        )
        axis.set(xlabel="time (ms)", ylabel="current (A)", xlim=(0, 1e3 * _DURATION))
        axis.legend(loc="upper left", ncols=3, frameon=False, fontsize="small", columnspacing=1)
        axis.set_ylim(top=1.6 * run["i_L1"].max())

    def _values(self, axis: Any) -> None:
        places = np.arange(len(self.true))
        true, learned = (100 * np.array([*x.values()]) for x in (self.true, self.learned))
        bars = [200 * error for error in self.standard_errors.values()]
        parts, products = slice(len(bars)), slice(len(bars), None)
        axis.hlines(true, places - 0.35, places + 0.35, "k", linewidth=1, label="on the board")
        style = {"fmt": "o", "markersize": 4, "capsize": 3, "label": "learned, ±2 standard errors"}
        axis.errorbar(places[parts], learned[parts], bars, **style)
        axis.plot(places[products], learned[products], "C0x", label="product of learned values")
        axis.set_title("4. It learns L·C better than L or C", loc="left")
        axis.set_xticks(places, [*self.true], rotation=45)
        axis.set_ylabel("off nominal (%)")
        axis.legend(loc="upper left", frameon=False, fontsize="small")
        axis.set_ylim(top=3 * true.max())

    def _load_steps(self, axis: Any) -> None:
        axis.axhline(paper.REFERENCE, color="k", linestyle=":", linewidth=1)
        for (name, run), colour in zip(self.regulators.items(), ("C1", "C0"), strict=True):
            shown = run.t >= _STEPS[0].time - _MARGIN
            label = f"{name}: {step_errors(run)[1]:.1f} V RMS"
            axis.plot(1e3 * run.t[shown], run.mean_output[shown], colour, label=label)
        axis.set_title("5. Load steps: 20 to 200 Ω and back", loc="left")
        axis.set(xlabel="time (ms)", ylabel="output (V)")
        axis.legend(loc="lower right", frameon=False, fontsize="small")
        axis.margins(x=0)


def run() -> Demo:
    """Run the paper's loop. Then design for the nominal values, and run on the board."""
    observers = {name: paper.closed_loop(observer) for name, observer in _observers().items()}
    board, learning = board_with(OFF), designed("passivity")
    runs = {"linear": on_board(board, designed("linear")), "learning": on_board(board, learning)}

    # A trajectory keeps no standard errors, so the regulator itself is given the same samples.
    for sample in runs["learning"].measurement.tolist():
        learning.step(sample, board.parameters["v_in"])
    observer: Any = learning.observer
    nominal = pbcobs.example("cuk").parameters
    errors = {name: observer.standard_errors[name] / nominal[name] for name in OFF}
    true, learned = _off(board.parameters), _off(observer.parameters)
    return Demo(observers, paper.closed_loop(None), runs, true, learned, errors)


def designed(method: str) -> pbcobs.Regulator:
    """Return a regulator for the nominal Ćuk."""
    cuk = pbcobs.example("cuk")
    return pbcobs.design(cuk, paper.DT, paper.REFERENCE, v_in=_V_IN, noise=_NOISE, method=method)


def board_with(off: Mapping[str, float]) -> pbcobs.Topology:
    """Return the Ćuk with parts that are off by these shares."""
    cuk = pbcobs.example("cuk")
    return cuk.replace(**{name: cuk.parameters[name] * (1 + share) for name, share in off.items()})


def on_board(board: pbcobs.Topology, regulator: pbcobs.Regulator) -> pbcobs.Trajectory:
    """Start a board, and step its load."""
    options: dict[str, Any] = {"events": _STEPS, "pwm": "center", "noise": _NOISE, "seed": 0}
    loop = regulator.controller, regulator.observer
    return pbcobs.simulate(board, *loop, duration=_DURATION, **options)


def time_to(share: float, run: pbcobs.Trajectory) -> float | None:
    """Return the time from which every state's error is within a share of its peak, if it is."""
    return settled_at(run.t, run.estimation_error() > share)


def current_error(run: pbcobs.Trajectory) -> float:
    """Return the share by which the estimate of the steady input current is off."""
    steady = (run.t >= _STEPS[0].time - _STEADY) & (run.t < _STEPS[0].time)
    return float(abs(run["i_L1_estimate"][steady].mean() / run["i_L1"][steady].mean() - 1))


def step_errors(run: pbcobs.Trajectory) -> tuple[float, float]:
    """Return the output's peak and RMS error from the first load step on, in V."""
    error = run.mean_output[run.t >= _STEPS[0].time] - paper.REFERENCE
    return float(np.abs(error).max()), math.sqrt(np.mean(error**2))


def _observers() -> dict[str, pbcobs.Observer]:
    """Return the paper's five, and beside them what is better tuned than the paper has it."""
    cuk, five = pbcobs.example("cuk"), paper.rivals()
    return {
        _PAPERS: five["FCT-GPEBO"],
        "GPEBO, default gains": pbcobs.GPEBO(cuk, paper.DT),
        "Kalman filter, tuned": paper.tuned_kalman(),
        "asymptotic GPEBO": five["asymptotic GPEBO"],
        "gradient GPEBO": five["gradient GPEBO"],
        "Kalman filter, untuned": five["Kalman-Bucy"],
        "the model alone": five["emulator"],
    }


def _off(values: Mapping[str, float]) -> dict[str, float]:
    """Return the share by which each part, and each of the products, is off its nominal value."""
    nominal = pbcobs.example("cuk").parameters
    return {
        name: math.prod(values[x] / nominal[x] for x in name.split("·")) - 1
        for name in (*OFF, *_PRODUCTS)
    }
