"""What a fit varies, as numbers near zero: logarithms if they must be positive, else offsets."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pbcobs import _checks
from pbcobs._checks import Array, Mask
from pbcobs.converter.topology import Topology, circuit_of, kind_of, may_be_zero, must_be_positive
from pbcobs.recordings.signals import Signals

_UNDETERMINED = 0.3  # the relative standard error past which a value means little
_LEAST_DROP = 1e-4  # V; at zero the converter would turn synchronous


class Unknowns:
    """The free values, and after them the entries of the initial state that are not given.

    They are scaled to all the recordings, so that a number means the same value in each.
    """

    def __init__(
        self,
        converter: Topology,
        names: tuple[str, ...],
        signals: Sequence[Signals],
        dead_time: float,
        initial: Mapping[str, float],
    ) -> None:
        circuit, period = circuit_of(converter), min(one.period for one in signals)
        sizes = np.max([np.nanmax(np.abs(one.y), axis=0) for one in signals], axis=0) + 1e-12
        known, typical = {"dead_time": dead_time}, {"dead_time": 0.02 * period}
        for name, size in zip(signals[0].measure, sizes.tolist(), strict=True):
            known |= {f"{name}.gain": 1.0, f"{name}.offset": 0.0}
            typical[f"{name}.offset"] = 0.05 * size
        known |= converter.parameters
        if not names:
            raise ValueError(f"free must name the values to fit, among {', '.join(known)}")
        for name in set(names) - set(known):
            raise ValueError(_checks.not_among("value to fit", name, known))
        if "v_in" in names and signals[0].v_in is not None:
            raise ValueError("v_in cannot be both fitted and taken from a column")
        self.converter, self.names, self.dead_time = converter, names, dead_time

        floored = np.array([may_be_zero(converter, name) or name == "dead_time" for name in names])
        self.least = np.where(floored, [_LEAST_DROP * (x == "v_diode") for x in names], -np.inf)
        self.start = np.maximum([_checks.finite(name, known[name]) for name in names], self.least)
        self.log = np.array([must_be_positive(converter, name) for name in names])
        impedance = known["r_load"] if known.get("r_load", math.inf) < math.inf else 10.0
        usual = [
            typical.get(x, 0.02 * impedance if kind_of(converter, x).startswith("resist") else 0.5)
            for x in names
        ]
        self.unit = np.where(
            floored | (self.start == 0), np.maximum(self.start, usual), abs(self.start)
        )

        for name in set(initial) - set(circuit.states):
            raise ValueError(_checks.not_among("state in initial", name, circuit.states))
        self.given = np.array([_checks.finite(x, initial.get(x, 0)) for x in circuit.states])
        self.open = np.array([name not in initial for name in circuit.states])
        self.state_unit = (circuit.unit / circuit.unit.max() * sizes.max())[self.open]
        lowest = (self.least - self.start) / self.unit - 1e-12
        self.lower = np.r_[lowest, np.full(len(self.state_unit), -np.inf)]

    def numbers(self, x: Array) -> Array:
        """Return the free values."""
        x = x[: len(self.names)]
        linear = np.maximum(self.start + self.unit * x, self.least)
        return np.where(self.log, self.start * np.exp(np.clip(x, -30, 30)), linear)

    def at(self, x: Array) -> tuple[Topology, dict[str, float]]:
        """Return the converter, and the values that are not its own."""
        values = dict(zip(self.names, self.numbers(x).tolist(), strict=True))
        own = {name: values.pop(name) for name in values.keys() & self.converter.parameters.keys()}
        given = {"dead_time": self.dead_time} if self.dead_time else {}
        return self.converter.replace(**own), given | values

    def state(self, x: Array) -> Array:
        """Return the initial state."""
        state = self.given.copy()
        state[self.open] = x[len(self.names) :] * self.state_unit
        return state

    def starting_at(self, state: Array) -> Array:
        """Return the starting values with this initial state."""
        return np.r_[np.zeros(len(self.names)), state[self.open] / self.state_unit]

    def errors(self, x: Array, spread: Array) -> tuple[Array, Mask]:
        """Return the standard errors in the values' units, and which values are undetermined.

        A parasitic found to be about zero is determined if its error is small for its kind.
        """
        values = self.numbers(x)
        errors = spread * np.where(self.log, values, self.unit)
        return errors, errors > _UNDETERMINED * np.maximum(abs(values), ~self.log * 0.1 * self.unit)
