"""What a converter honestly does, so that the supervisor can tell a fault from a transient."""

import dataclasses
import functools
import itertools
import math
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.equilibrium import averaged_states
from pbcobs.converter.model import at_duty, is_current
from pbcobs.converter.operating_point import operating_point
from pbcobs.converter.tolerances import at_ends, usual_tolerances, with_factors
from pbcobs.converter.topology import Topology, circuit_of

_RING = np.linspace(0, 2 * math.pi, 200)  # radians, within which a step's response peaks


@dataclasses.dataclass(frozen=True, eq=False)
class Envelope:
    """A converter at its heaviest load, and the ranges that it works in, as `design` has them."""

    converter: Topology
    dt: float  # the switching period
    periods: int
    reference: float
    highest: float  # size of a reference
    v_in: tuple[float, float]
    measure_v_in: bool
    tolerances: dict[str, float]
    measure: tuple[str, ...]
    limits: tuple[float, float]
    soft_start: float
    limited: tuple[str, ...]  # the currents that can be

    @classmethod
    def usual(
        cls, converter: Topology, dt: float, reference: float, measure: tuple[str, ...], limits: Any
    ) -> "Envelope":
        """Return that of a regulator without a design: the converter's load, and ±10 % of input."""
        circuit = circuit_of(converter)
        if "v_out" not in measure:
            raise ValueError(f"protection needs 'v_out' among measure, got {measure!r}")
        if not reference or circuit.r_load in (None, math.inf):
            raise ValueError(
                "protection is scaled to the reference and the converter's r_load, so it needs "
                "both: give the converter its heaviest load, and the controller its usual reference"
            )
        line = 0.9 * circuit.v_in, 1.1 * circuit.v_in
        shares = usual_tolerances(converter)
        draft = cls(
            converter, dt, 1, reference, abs(reference), line, False, shares, measure, limits, 0, ()
        )
        return dataclasses.replace(draft, soft_start=draft.gentle_start(), limited=draft.drivable())

    @property
    def circuit(self) -> Circuit:
        """Of the converter."""
        return circuit_of(self.converter)

    @property
    def step(self) -> float:
        """The time from one step to the next, in s."""
        return self.dt * self.periods

    @property
    def full_load(self) -> float:
        """The size of the heaviest load's current, in A."""
        return abs(self.reference) * self.circuit.port.conductance

    @functools.cached_property
    def point(self) -> tuple[Array, Array]:
        """The nominal state and duties."""
        return operating_point(self.converter, self.reference, self.limits)

    @functools.cached_property
    def radian(self) -> float:
        """The time in which the slowest mode of the unloaded converter turns a radian, in s."""
        unloaded = circuit_of(self.converter.replace(r_load=math.inf))
        rates = np.abs(np.linalg.eigvals(at_duty(unloaded.Lambda, self.point[1])))
        return 1 / float(rates[rates > 1e-9 * rates.max()].min())

    @functools.cached_property
    def gain(self) -> float:
        """The volts by which a unit of every duty takes the steady output away from zero."""
        duties = self.point[1] + np.array([[-1e-4], [1e-4]])
        outputs = (
            at_duty(self.circuit.row("v_out"), duties) * self.circuit.steady_states(duties)
        ).sum(1)
        return float(np.diff(np.abs(outputs))[0] / 2e-4)

    @property
    def rising(self) -> int:
        """1 if more duty takes the output further from zero, and otherwise −1."""
        return 1 if self.gain > 0 else -1

    def gentle_start(self) -> float:
        """Return a time that a loop can follow, in which charging takes at most the full load."""
        return max(15 * self.radian, 100 * self.step, self.charging_time)

    @property
    def charging_time(self) -> float:
        """The shortest ramp at whose end charging takes only as much as the full load, in s."""
        state = self.point[0]
        charge = state @ np.linalg.solve(self.circuit.model.Q, state) / abs(self.reference)
        return float(charge) / self.full_load

    def swings(self, name: str) -> tuple[Array, Array]:
        """Return a current's row, positive at full load, and each drive's pull on it, in A/s."""
        state, duty = self.point
        row = at_duty(self.circuit.row(name), duty)
        row = row * math.copysign(1, row @ state)
        return row, self.rising * self.circuit.duty_jacobian(state) @ row

    def is_drivable(self, name: str) -> bool:
        """Tell whether a switch drives a current directly."""
        row, swings = self.swings(name)
        return name != "v_out" and swings.max() > 1e-3 * (row @ self.point[0]) / self.radian

    def drivable(self) -> tuple[str, ...]:
        """Return the currents to offer limits on: those measured, or else each switch's own."""
        currents = [
            x
            for x, is_one in zip(self.circuit.states, is_current(self.circuit.model), strict=True)
            if is_one
        ]
        names = [
            x
            for x in dict.fromkeys([*self.measure, *currents])
            if self.is_drivable(x) and x[0] in "iI"
        ]
        measured = [name for name in names if name in self.measure]
        return tuple(measured or names[: self.circuit.m])[:4]

    def _board(self, **signs: int) -> Circuit:
        """Return the unloaded converter with each kind of value at an end, ±1, of its tolerance."""
        factors = at_ends(self.converter, self.tolerances, **signs)
        return circuit_of(with_factors(self.converter, factors).replace(r_load=math.inf))

    @functools.cached_property
    def excursion(self) -> float:
        """The most that a step of the load, or of an unseen input, moves the output alone, in V."""
        from scipy.linalg import expm

        circuit = self._board(inductance=1, capacitance=-1, resistance=1)
        n, found = circuit.n, []
        for v_in in self.v_in:
            try:
                duty = np.atleast_1d(
                    self.converter.equilibrium(self.reference * circuit.v_in / v_in).duty
                )
            except ValueError:
                duty = self.point[1]
            M = np.zeros((n + 1, n + 1))
            M[:n, :n], M[:n, n] = at_duty(circuit.Lambda, duty), at_duty(circuit.port.drive, duty)
            row = np.r_[
                at_duty(circuit.row("v_out"), duty), at_duty(circuit.port.through["v_out"], duty)
            ]
            step = expm(M * _RING[1] * self.radian)
            states = itertools.accumulate(_RING, lambda x, _: step @ x, initial=np.eye(n + 1)[n])  # noqa: B023
            found.append(np.abs(np.array([*states]) @ row).max() * self.full_load)
        unseen = 0 if self.measure_v_in else abs(self.reference) * (self.v_in[1] / self.v_in[0] - 1)
        return max(*found, 2 * unseen)  # an undamped converter rings to twice a step

    @functools.cached_property
    def flux(self) -> float:
        """The drive times steps that takes the slowest inductor from nothing to its full load."""
        state, model = self.point[0], self.circuit.model
        swings = np.abs(self.circuit.duty_jacobian(state)).sum(axis=0)
        driven = is_current(model) & (
            swings / self.circuit.unit > 0.05 * (swings / self.circuit.unit).max()
        )
        return float(np.max(np.abs(state[driven]) / swings[driven], initial=0)) / self.step

    def most_drive(self, ratios: Array, loads: float) -> Array:
        """Return the drive that outputs of so many times the measured input need.

        That is at the worst corner, and with so many full loads.
        """
        circuit, sign = self._board(resistance=1), math.copysign(1, self.reference)
        least, most = self.rising * np.array(self.limits[:: self.rising])
        drives = np.linspace(least, most, 400)
        duties = np.clip(self.point[1] - self.point[1].mean() + self.rising * drives[:, None], 0, 1)
        v_in, current = (
            self.v_in[0] * (1 - self.tolerances.get("v_in", 0)),
            -sign * loads * self.full_load,
        )
        drive = circuit.sources @ [1, v_in] + current * circuit.port.drive
        states = averaged_states(circuit.Lambda, drive, duties)
        through = at_duty(circuit.port.through["v_out"], duties)
        volts = sign * (
            (at_duty(circuit.row("v_out"), duties) * states).sum(axis=1) + current * through
        )
        reached = np.maximum.accumulate(np.nan_to_num(volts, nan=-math.inf)) / self.v_in[0]
        return np.r_[drives, most][np.searchsorted(reached, ratios)]
