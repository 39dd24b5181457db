"""A board as its firmware sees it: the converter, a late duty, a filtered sample and a load.

Each unknown is a number near zero, its distance from the design in units of its prior's width.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import kernel
from pbcobs._kernel.records import Plant
from pbcobs.converter.tolerances import usual_tolerances, with_factors
from pbcobs.converter.topology import Topology, circuit_of, kind_of
from pbcobs.recordings.signals import Signals
from pbcobs.sampling.plant import plant_of

_LOAD_WIDTH = 1.5  # of its logarithm: a bench's load may be anything
_STATE_WIDTH = 10.0  # times the largest sample, so that the first state is all but free
_UNSTATED_ESR = 0.05  # steps, for r_C · C; left at zero, a real ESR would pass for an early duty
_OPEN = 100.0  # times the converter's impedance: the start for a load that is stated as open
_BLOCKS = 64  # of a recording, in each of which the inductors have one level of saturation
_LEVELS = (1.3, 1.8)  # times the usual current, from which on the inductances may be others
_IMPEDANCE = {"inductance": 1, "resistance": 1, "resistor": 1, "load": 1, "capacitance": -1}

Step = tuple[int, float]  # a row, and the load from there on


class Prior(NamedTuple):
    """A value's start and width. One without a `least` is positive, and varies by factors."""

    start: float
    width: float
    least: float | None = None

    def at(self, x: float) -> float:
        """Return the value that is x widths from the start."""
        if self.least is None:
            return self.start * math.exp(min(max(self.width * x, -10), 10))
        return max(self.start + self.width * x, self.least)

    def widths_to(self, value: float) -> float:
        """Undo `at`."""
        distance = math.log(value / self.start) if self.least is None else value - self.start
        return distance / self.width


class Board:
    """The samples of a recording as a function of the unknowns, which `priors` names in order.

    They are the converter's values; the delay and the lag, in rows; an offset on the duty, as from
    a dead time; a factor on the input; the first state; the load from each row in `steps` on; and
    a factor on the inductances at each higher level of current, for their saturation.
    """

    def __init__(
        self, converter: Topology, signals: Signals, pwm: str | None, delay: float, periods: int
    ) -> None:
        self.signals, self.pwm, self.periods = signals, pwm, periods
        circuit, values = circuit_of(converter), converter.parameters
        self.states, self.steps = circuit.states, list[int]()
        self.voltages_only = all(name.startswith("v") for name in signals.measure)
        held = circuit.states[int(np.abs(circuit.row("v_out")[0][: circuit.n]).argmax())]
        self.capacitor = held.removeprefix("v_")
        self.priors = {
            name: Prior(values[name], share)
            for name, share in usual_tolerances(converter).items()
            if name != "v_in"
        }
        if values.get(esr := f"r_{self.capacitor}") == 0 and self.capacitor in values:
            self.priors[esr] = Prior(_UNSTATED_ESR * signals.dt / values[self.capacitor], 1.0)
        if "r_load" in values:
            load = min(values["r_load"], _OPEN * circuit.unit.max() / circuit.unit.min())
            self.priors["r_load"] = Prior(load, _LOAD_WIDTH)
        self.parts = tuple(self.priors)
        self.converter = converter.replace(**{name: x.start for name, x in self.priors.items()})
        self.priors |= {
            "delay": Prior(delay, 1.0, 0.0),  # below zero it would explain noise by the feedback
            "lag": Prior(0.2, 1.0, 0.0),
            "offset": Prior(0.0, 0.02, -math.inf),
            "line": Prior(1.0, 0.05),
        }
        sizes = circuit.unit / circuit.unit.max() * np.nanmax(np.abs(signals.y))
        for name, size in zip(self.states, sizes.tolist(), strict=True):
            self.priors[f"first {name}"] = Prior(0.0, _STATE_WIDTH * size, -math.inf)
        self.levels = {0: 0}  # of the current, from each row on
        self._built = functools.lru_cache(maxsize=64)(self._build)  # most changes need no new model

    def values(self, x: Array) -> dict[str, float]:
        """Return the unknowns by name, each in its own unit."""
        return {name: p.at(k) for (name, p), k in zip(self.priors.items(), x.tolist(), strict=True)}

    def index(self, name: str) -> int:
        """Return where an unknown is among them."""
        return [*self.priors].index(name)

    def rescaling(self) -> Array:
        """Return the change that makes every impedance e times as large, which no voltage shows."""
        kinds = {name: kind_of(self.converter, name) for name in self.parts}
        kinds |= {f"load {k}": "load" for k in range(len(self.steps))}
        return np.array(
            [_IMPEDANCE.get(kinds.get(name, ""), 0) / p.width for name, p in self.priors.items()]
        )

    def add_step(self, row: int) -> None:
        """Let the load change at a row. Its new value is the last unknown."""
        self.priors[f"load {len(self.steps)}"] = self.priors["r_load"]
        self.steps.append(row)

    def add_saturation(self, values: Mapping[str, float]) -> None:
        """Add an unknown for each level of current that the model reaches, as in a start."""
        currents = [k for k, name in enumerate(self.states) if name.startswith("i")]
        states = self._run(values)[0][:: self.periods, currents]
        size = np.linalg.norm(states / circuit_of(self.converter).unit[currents], axis=1)
        rows = np.arange(0, len(size), -(-len(size) // _BLOCKS))
        means = np.add.reduceat(size, rows) / np.diff(rows, append=len(size))
        levels = np.searchsorted(np.quantile(means, 0.25) * np.array(_LEVELS), means)
        changed = np.diff(levels, prepend=-1) != 0
        self.levels = dict(zip(rows[changed].tolist(), levels[changed].tolist(), strict=True))
        self.priors |= {f"saturation {k}": Prior(1.0, 0.2) for k in sorted({*levels} - {0})}

    def loads(self, values: Mapping[str, float]) -> dict[int, float]:
        """Return the load from each row on at which it steps, in their order."""
        return dict(sorted((row, values[f"load {k}"]) for k, row in enumerate(self.steps)))

    def converter_at(self, values: Mapping[str, float]) -> Topology:
        """Return the converter with its first load."""
        return self._built(*(values[name] for name in self.parts))[0]

    def modelled(self, values: Mapping[str, float], step: Step | None = None) -> Array:
        """Return what would have been recorded, perhaps with one more step of the load."""
        y, output = self._run(values, step)[1], self.signals.measure.index("v_out")
        y[:, output] = _lagged(y[:, output], values["lag"] * self.periods)
        return y[:: self.periods]

    def _run(self, values: Mapping[str, float], step: Step | None = None) -> tuple[Array, Array]:
        """Return the states and the samples of each switching period."""
        signals, periods = self.signals, self.periods
        loads = self.loads(values) | dict([step] if step else [])
        line = signals.v_in
        if line is None:
            line = np.full(len(signals.t), circuit_of(self.converter).v_in)
        u = signals.delayed(values["delay"]).u
        u = np.where((u > 0) & (u < 1), np.clip(u + values["offset"], 0, 1), u)  # if it has edges
        u = np.repeat(u, periods, axis=0)
        line = np.repeat(values["line"] * line, periods)
        state, parts = np.array([values[f"first {name}"] for name in self.states]), []
        coils = [x for x in self.parts if kind_of(self.converter, x) == "inductance"]
        own = dict(values)
        for first, last in itertools.pairwise([*sorted({*loads, *self.levels}), len(signals.t)]):
            if first in loads:
                own["r_load"] = loads[first]
            if first in self.levels:
                factor = values.get(f"saturation {self.levels[first]}", 1.0)
                own |= {name: factor * values[name] for name in coils}
            plant = self._built(*(own[name] for name in self.parts))[1]
            rows = slice(first * periods, last * periods + 1)  # one more, for the next one's state
            states, y, _ = kernel.drive_plant(plant, state, u[rows], None, line[rows])
            parts.append((states[bool(first) :], y[bool(first) :]))
            state = states[-1]
        return np.concatenate([z for z, _ in parts]), np.concatenate([y for _, y in parts])

    def _build(self, *values: float) -> tuple[Topology, Plant]:
        factors = {x: y / self.priors[x].start for x, y in zip(self.parts, values, strict=True)}
        board = with_factors(self.converter, factors)
        period, measure = self.signals.dt / self.periods, self.signals.measure
        return board, plant_of(circuit_of(board), period, self.pwm, measure)


def evenly_spaced(signals: Signals) -> Signals:
    """Take rows as a step apart if they nearly are, as the periods of a sampled gate are."""
    if signals.is_gated or np.abs(np.diff(signals.t) / signals.dt - 1).max() > 0.25:
        raise ValueError(
            "a diagnosis needs a row for each step, evenly spaced, with a duty between 0 and 1; "
            "reduce a capture of 30 periods or more with --gate or Recording.per_period"
        )
    return dataclasses.replace(signals, even=True)


def _lagged(y: Array, lag: float) -> Array:
    """Return samples behind an RC filter of `lag` rows, for a signal that is linear between."""
    from scipy.signal import lfilter

    pole = math.exp(-1 / lag) if lag else 0.0
    newest = 1 - lag * (1 - pole)
    return np.asarray(y[0] + lfilter([newest, 1 - pole - newest], [1, -pole], y - y[0]))
