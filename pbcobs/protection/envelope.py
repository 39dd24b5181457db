"""What a healthy converter does, so that the supervisor can tell a fault from a transient.

The *drive* is the mean of the duties, signed so that more drive gives more output. *Flux* is drive
times steps: volt-seconds, in the regulator's units.
"""

import dataclasses
import functools
import itertools
import math
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.course import Course
from pbcobs.converter.equilibrium import averaged_states
from pbcobs.converter.idle import idle_guess
from pbcobs.converter.model import at_duty, is_current
from pbcobs.converter.operating_point import operating_point, operating_points
from pbcobs.converter.references import others_of
from pbcobs.converter.tolerances import (
    Tolerances,
    at_ends,
    factor_of,
    usual_tolerances,
    with_factors,
)
from pbcobs.converter.topology import Topology, circuit_of

MOST_LIMITS = 4  # currents, as in the kernel

_CYCLE = np.linspace(0, 2 * math.pi, 200)  # in √(LC): a step's response peaks within one cycle
_RULED = (
    32  # outputs at which a sharing rule is solved; the allowance for dead time covers the rest
)


def usual_inputs(circuit: Circuit) -> tuple[float, float]:
    """Return the range of the input if none is given, in V."""
    return 0.9 * circuit.v_in, 1.1 * circuit.v_in


@dataclasses.dataclass(frozen=True, eq=False)
class Envelope:
    """A converter at its heaviest load, and the ranges that it works in, as `design` has them."""

    converter: Topology
    dt: float  # the switching period
    periods: int
    reference: float
    highest: float  # the size of the highest reference
    v_in: tuple[float, float]
    measure_v_in: bool
    tolerances: Tolerances
    measure: tuple[str, ...]
    limits: tuple[float, float]
    soft_start: float
    limited: tuple[str, ...]  # the currents that can be limited
    others: dict[str, float] = dataclasses.field(default_factory=dict)  # references beside v_out
    i_back: float = 0.0  # the most that the load pushes back, in A

    @classmethod
    def usual(
        cls,
        converter: Topology,
        dt: float,
        references: dict[str, float],
        measure: tuple[str, ...],
        limits: Any,
    ) -> "Envelope":
        """Return the envelope without a design: the converter's own load, and ±10 % of input."""
        circuit = circuit_of(converter)
        if "v_out" not in measure:
            raise ValueError(f"protection needs 'v_out' among measure, got {measure!r}")
        if not (reference := references.get("v_out")) or circuit.r_load in (None, math.inf):
            raise ValueError(
                "protection is scaled to the reference and the converter's r_load, so it needs "
                "both: give the converter its heaviest load, and the controller its usual reference"
            )
        draft = cls(
            converter,
            dt,
            periods=1,
            reference=reference,
            highest=abs(reference),
            v_in=usual_inputs(circuit),
            measure_v_in=False,
            tolerances=usual_tolerances(converter),
            measure=measure,
            limits=limits,
            soft_start=0,
            limited=(),
            others=others_of(references),
        )
        return dataclasses.replace(draft, soft_start=draft.gentle_start(), limited=draft.drivable())

    @property
    def circuit(self) -> Circuit:
        """The converter's equations."""
        return circuit_of(self.converter)

    @property
    def step(self) -> float:
        """The time from one step to the next, in s."""
        return self.dt * self.periods

    @property
    def full_load(self) -> float:
        """The size of the heaviest load's current, in A."""
        return abs(self.reference) * self.circuit.port.conductance

    @property
    def load_range(self) -> float:
        """From the full load to the most that is pushed back, in A."""
        return self.full_load + self.i_back

    @property
    def largest(self) -> float:
        """The most that the output could read, in V: a boost's, at its highest duty."""
        return 20 * max(self.highest, self.v_in[1])

    @functools.cached_property
    def point(self) -> tuple[Array, Array]:
        """The nominal state and duties."""
        return operating_point(
            self.converter, {"v_out": self.reference, **self.others}, self.limits
        )

    @functools.cached_property
    def radian(self) -> float:
        """√(LC) in s: 1/ω₀, for the slowest resonance ω₀ of the unloaded converter."""
        return circuit_of(self.converter.replace(r_load=math.inf)).radian(self.point[1])

    @property
    def turn(self) -> float:
        """The length of a step in √(LC), which is ω₀ in radians a step; at most 1."""
        return min(self.step / self.radian, 1)

    @functools.cached_property
    def course(self) -> Course | None:
        """The steady states of several duties; None for one switch, which has a `Branch`."""
        if self.circuit.has_one_switch:
            return None
        return Course(self.converter, self.reference, self.others, self.limits)

    @functools.cached_property
    def gain(self) -> float:
        """The DC gain from the duty, or the drive, to the output's size, in V."""
        if self.course:
            return self.course.gain
        duties = self.point[1] + np.array([[-1e-4], [1e-4]])
        return float(np.diff(np.abs(self.circuit.steady_outputs(duties)))[0] / 2e-4)

    @property
    def droop(self) -> float:
        """The volts that the least resistances take from the output at full load; 0 if unknown."""
        boards = (self._board(k / self.circuit.port.conductance, resistance=-1) for k in (1, 2))
        full, half = (abs(board.steady_outputs(self.point[1][None])[0]) for board in boards)
        return float(np.fmax(2 * (half - full), 0))

    @property
    def along(self) -> Array:
        """Each duty's signed share in the drive."""
        return self.course.along if self.course else np.array([1.0 if self.gain > 0 else -1.0])

    @property
    def drives(self) -> Array:
        """The least drive, and the most."""
        return np.sort(np.outer(self.along, self.limits)).sum(axis=0)

    @functools.cached_property
    def idle(self) -> tuple[Array, Array]:
        """As `idle_guess`, for each duty."""
        return self.course.idle if self.course else idle_guess(self.converter, self.point[1])

    def stretched(self, **signs: int) -> "Envelope":
        """Return the envelope with each kind of value at an end, ±1, of its pair of factors.

        A tolerance that is one number is left out: the allowances on the nominal board cover it.
        """
        pairs = {name: x for name, x in self.tolerances.items() if isinstance(x, tuple)}
        if not (factors := at_ends(self.converter, pairs, **signs)):
            return self
        return dataclasses.replace(self, converter=with_factors(self.converter, factors))

    def gentle_start(self) -> float:
        """Return a time that a loop can follow, in which charging takes at most the full load."""
        radian = self.stretched(inductance=1, capacitance=1).radian
        return max(15 * radian, 100 * self.step, self.charging_time)

    @property
    def charging_time(self) -> float:
        """The shortest ramp at whose end charging takes only as much as the full load, in s."""
        state, largest = self.point[0], self.stretched(inductance=1, capacitance=1).circuit
        charge = state @ np.linalg.solve(largest.model.Q, state) / abs(self.reference)
        return float(charge) / self.full_load

    def current_row(self, name: str) -> Array:
        """Return the row that gives a current, signed so that it is positive at full load."""
        state, duty = self.point
        row = at_duty(self.circuit.row(name), duty)
        return row * math.copysign(1, row @ state)

    def full_current(self, name: str) -> float:
        """Return its size at full load, in A."""
        return float(self.current_row(name) @ self.point[0])

    def slopes(self, name: str) -> Array:
        """Return what each switch adds to its slope by turning on, in A/s."""
        return self.circuit.duty_jacobian(self.point[0]) @ self.current_row(name)

    def is_drivable(self, name: str) -> bool:
        """Tell whether a switch drives a current directly."""
        slope = np.abs(self.slopes(name)).max() if self.course else self.along @ self.slopes(name)
        return name != "v_out" and bool(slope > 1e-3 * self.full_current(name) / self.radian)

    def check_limits(self, limits: dict[str, float]) -> None:
        """Refuse a current limit that no duty can enforce, or that leaves no room for the load."""
        for name, most in limits.items():
            if name == "v_out":  # through an ESR it would pass for a current
                raise ValueError("v_out cannot be limited: current_limit takes currents, in A")
            if not self.is_drivable(name):
                raise ValueError(
                    f"{name} cannot be limited: the switch does not drive it directly. Limit the "
                    "current of an inductor that it does"
                )
            if most <= (needed := self.full_current(name)):
                raise ValueError(
                    f"the limit of {most:g} A on {name} is below the {needed:.3g} A that the "
                    f"heaviest load, {self.circuit.r_load:g} Ω, needs"
                )

    def drivable(self) -> tuple[str, ...]:
        """Return the currents to offer limits on: those measured, or else each switch's own."""
        currents = itertools.compress(self.circuit.states, is_current(self.circuit.model))
        candidates = dict.fromkeys([*self.measure, *currents])
        names = [x for x in candidates if self.is_drivable(x) and x[0] in "iI"]
        measured = [name for name in names if name in self.measure]
        return tuple(measured or names[: self.circuit.m])[:MOST_LIMITS]

    def _board(self, r_load: float = math.inf, **signs: int) -> Circuit:
        """Return the converter at a load, each kind of value at an end, ±1, of its tolerance."""
        factors = at_ends(self.converter, self.tolerances, **signs)
        return circuit_of(with_factors(self.converter, factors).replace(r_load=r_load))

    @functools.cached_property
    def excursion(self) -> float:
        """The open loop's largest error after a step of the load or an unmeasured v_in, in V."""
        from scipy.linalg import expm

        circuit = self._board(inductance=1, capacitance=-1, resistance=1)
        n, found = circuit.n, []
        for v_in in self.v_in:
            try:
                references = {"v_out": self.reference * circuit.v_in / v_in, **self.others}
                duty = np.atleast_1d(self.converter.equilibrium(references).duty)
            except ValueError:
                duty = self.point[1]
            M = np.zeros((n + 1, n + 1))
            M[:n, :n], M[:n, n] = at_duty(circuit.Lambda, duty), at_duty(circuit.port.drive, duty)
            through = at_duty(circuit.port.through["v_out"], duty)
            row = np.r_[at_duty(circuit.row("v_out"), duty), through]
            step, states = expm(M * _CYCLE[1] * self.radian), [np.eye(n + 1)[n]]
            for _ in _CYCLE:
                states.append(step @ states[-1])
            found.append(np.abs(np.array(states) @ row).max() * self.load_range)
        unseen = 0 if self.measure_v_in else abs(self.reference) * (self.v_in[1] / self.v_in[0] - 1)
        return max(*found, 2 * unseen)  # an undamped converter rings to twice a step

    @functools.cached_property
    def flux(self) -> float:
        """The flux that takes the slowest inductor's current over the whole range of loads."""
        state, circuit = self.point[0], self.stretched(inductance=1).circuit
        slopes = np.abs(circuit.duty_jacobian(state)).sum(axis=0)
        shares = slopes / circuit.unit
        driven = is_current(circuit.model) & (shares > 0.05 * shares.max())
        to_full = float(np.max(np.abs(state[driven]) / slopes[driven], initial=0)) / self.step
        return to_full * (self.load_range / self.full_load)

    def most_drive(self, ratios: Array, loads: float) -> Array:
        """Return the drive that outputs of so many times the measured input need.

        That is at the worst corner, and with so many full loads.
        """
        if self.course:
            return self._drive_by_rule(ratios, loads)
        circuit, sign = self._board(resistance=1), math.copysign(1, self.reference)
        least, most = self.drives
        drives = np.linspace(least, most, 400)
        duties = self.along * drives[:, None]
        v_in = self.v_in[0] * factor_of(self.tolerances.get("v_in", 0), -1)
        current = -sign * loads * self.full_load
        drive = circuit.sources @ [1, v_in] + current * circuit.port.drive
        states = averaged_states(circuit.Lambda, drive, duties)
        through = at_duty(circuit.port.through["v_out"], duties)
        volts = (at_duty(circuit.row("v_out"), duties) * states).sum(axis=1) + current * through
        reached = np.maximum.accumulate(np.nan_to_num(sign * volts, nan=-math.inf)) / self.v_in[0]
        return np.r_[drives, most][np.searchsorted(reached, ratios)]

    def _drive_by_rule(self, ratios: Array, loads: float) -> Array:
        """As `most_drive`, for several duties. A resistor scales the load to the nominal input."""
        board = with_factors(self.converter, at_ends(self.converter, self.tolerances, resistance=1))
        least = factor_of(self.tolerances.get("v_in", 0), -1)
        volts = math.copysign(self.circuit.v_in, self.reference) / least
        tried, drives = np.linspace(ratios[0], ratios[-1], _RULED), []
        for ratio in tried:
            loaded = board.replace(r_load=ratio * self.v_in[0] / (loads * self.full_load))
            point = operating_points(loaded, [ratio * volts], self.limits, self.others)[0]
            drives.append(point[self.circuit.n :] @ self.along)
        if not (reached := np.isfinite(drives)).any():
            return np.full(len(ratios), self.drives[1])
        return np.interp(ratios, tried[reached], np.array(drives)[reached], right=self.drives[1])
