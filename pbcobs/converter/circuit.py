"""The inner model: all that is derived from a converter, worked out once and kept with it."""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.equilibrium import Branch, averaged_states
from pbcobs.converter.load_port import LoadPort, load_port
from pbcobs.converter.model import (
    PortHamiltonian,
    at_duty,
    corners,
    ends_of,
    is_current,
    is_modulated,
    row_terms,
)

T = TypeVar("T")

_PROBES = np.array([[0.25], [0.5], [0.75]]) + np.array([0.0, 0.07, -0.11, 0.13])


@dataclasses.dataclass(eq=False)
class Circuit:
    """A converter's model in the form ``ż = Λ(u) z + b(u)``, in amperes and volts.

    Attributes
    ----------
    name : str
        Of the topology, for messages.
    model : PortHamiltonian
        The matrices as the topology gave them; `n`, `m` and `states` are its own.
    Lambda, drive : numpy.ndarray
        The m + 1 terms of Λ and b.
    sources : numpy.ndarray
        b again, in two columns: without v_in, and for each volt of it.
    v_in : float
        The input voltage, in V.
    r_load : float or None
        The load, in Ω; None without a load port.
    example_duty : callable
        Gives the duties of the topology's example output, or None.
    unit : numpy.ndarray
        The current or voltage at which each state alone stores half a joule.
    rate : float
        A bound on the spectral norm of Λ(u) in those units, over all duties, in 1/s.
    """

    name: str
    model: PortHamiltonian
    r_load: float | None
    with_load: Callable[[float], PortHamiltonian]  # the model with another r_load
    example_duty: Callable[[], Array | None]
    Lambda: Array
    drive: Array
    sources: Array
    unit: Array
    rate: float

    def __post_init__(self) -> None:
        model = self.model
        self.n, self.m, self.states, self.v_in = model.n, model.m, model.states, float(model.E[0])
        self._derived: dict[Hashable, Any] = {}

    @property
    def duty_range(self) -> tuple[float, float]:
        """The least and the most of a duty."""
        return self.model.duty_range or (0, 1)

    @property
    def has_one_switch(self) -> bool:
        """Whether it has one duty, which is a share of the period."""
        return self.m == 1 and not is_modulated(self.model)

    @property
    def shifts(self) -> Array:
        """How late each duty's carrier is, in periods."""
        return np.array(self.model.shifts or [0.0] * self.m)

    @functools.cached_property
    def probes(self) -> Array:
        """A low, a middle and a high duty; several switches get unequal ones.

        Most pairs of modulation indices short the source, so theirs are about the example's.
        """
        if is_modulated(self.model) and (usual := self.example_duty()) is not None:
            return np.array([[0.8], [1], [0.9]]) * usual
        low, high = ends_of(self.model)
        shares = _PROBES[:, : self.m]
        return low + (high - low) * (0.5 + shares / 2 if low < 0 else shares)

    def row(self, name: str) -> Array:
        """Return the m + 1 terms of the row that gives an output or a state."""
        return row_terms(self.model, name)

    def steady_states(self, duties: Array) -> Array:
        """Return the averaged steady state at each row of `duties`; NaN where there is none."""
        return averaged_states(self.Lambda, self.drive, duties)

    def steady_outputs(self, duties: Array) -> Array:
        """Return v_out in each of those states."""
        return (at_duty(self.row("v_out"), duties) * self.steady_states(duties)).sum(axis=1)

    def duty_jacobian(self, state: Array) -> Array:
        """Return what each switch adds to dz/dt by turning on, as rows."""
        return self.Lambda[1:] @ state + self.drive[1:]

    @functools.cached_property
    def natural_rates(self) -> tuple[float, float]:
        """The slowest and the fastest natural frequency at half duty, in rad/s."""
        rates = np.abs(np.linalg.eigvals(at_duty(self.Lambda, self.probes[1])))
        moving = [rate for rate in rates.tolist() if rate > 1e-9 * self.rate] or [self.rate]
        slowest = 1 / self.radian(self.probes[1]) if is_modulated(self.model) else min(moving)
        return slowest, max(moving)

    @property
    def admittance(self) -> float:
        """That of the output capacitor at the slowest natural frequency, in S."""
        row = self.row("v_out")[0]
        return self.natural_rates[0] / (row @ self.model.Q @ row)

    def radian(self, duty: Array) -> float:
        """Return 1/ω₀ in s, where ω₀ is the slowest resonance: √(LC) for a buck.

        Several duties also have modes that only decay, as a current that circles between two phases
        does. The law damps those, so they set no pace.
        """
        modes = np.linalg.eigvals(at_duty(self.Lambda, duty))
        rates, rings = np.abs(modes), np.abs(modes.imag) > 1e-6 * np.abs(modes).max()
        counted = rings if self.m > 1 and rings.any() else rates > 1e-9 * rates.max()
        return 1 / float(min(rates[counted], default=self.rate))

    @functools.cached_property
    def equal_duties(self) -> Branch:
        """The duty with the least loss for each output, if all switches have the same."""
        return Branch(self.model)

    @property
    def branch(self) -> Branch:
        """The same, for a converter that must have one duty."""
        if self.m != 1:
            raise ValueError(
                f"{self.name} has {self.m} duties, so it must override "
                "equilibrium(reference) to say how they share the work; or name each reference"
            )
        return self.equal_duties

    @functools.cached_property
    def diodes(self) -> Array:
        """The row of each diode's current at each of `corners`; zero where it cannot conduct.

        One that was declared by a single row conducts while the switches are off that make its
        current rise, and on that make it fall.
        """
        positions = corners(self.m)
        rows = np.zeros((len(positions), len(self.model.diodes), self.n))
        for k, terms in enumerate(self.model.diodes.values()):
            rows[:, k] = at_duty(terms, positions)
            if not terms[1:].any():
                rises = self._swings @ terms[0]
                moved = np.abs(rises) > 0.2 * np.abs(rises).max()
                rows[(positions[:, moved] == (rises[moved] > 0)).any(axis=1), k] = 0
        return rows

    @functools.cached_property
    def commutated(self) -> Array:
        """The row of the current that each switch hands to its complement; zero if to a diode.

        It flows through the inductors whose voltage the switch changes.
        """
        volts = np.linalg.solve(self.model.Q, self._swings.T).T
        rows = volts * is_current(self.model)
        rows *= np.abs(rows) > 0.05 * np.abs(rows).max(axis=1, keepdims=True)
        alone_on = 2 ** np.arange(self.m)[::-1]
        rows[(self.diodes[alone_on] != self.diodes[0]).any(axis=(1, 2))] = 0
        return rows

    @functools.cached_property
    def polarity(self) -> float:
        """The sign of the output."""
        duty = self.probes[1]
        return -1.0 if at_duty(self.row("v_out"), duty) @ self._typical < 0 else 1.0

    @functools.cached_property
    def _typical(self) -> Array:
        """A steady state under a volt of input alone: drops would reverse that of a low input."""
        return np.nan_to_num(averaged_states(self.Lambda, self._line, self.probes[1:2])[0])

    @property
    def _swings(self) -> Array:
        """The `duty_jacobian` there."""
        return self.Lambda[1:] @ self._typical + self._line[1:]

    @property
    def _line(self) -> Array:
        return self.sources[..., 1] * (-1 if self.v_in < 0 else 1)

    @functools.cached_property
    def port(self) -> LoadPort:
        """How a current injected at the load acts."""
        if self.r_load is None:
            raise ValueError(
                f"{self.name} declares no load port, so its load cannot be estimated: give it a "
                "field r_load, the resistor across v_out"
            )
        conductance, row = 1 / self.r_load, self.row("v_out")[0]
        extra = conductance + 0.1 * self.rate / (row @ self.model.Q @ row)
        heavier = self.with_load(1 / (conductance + extra))
        return load_port(self.model, heavier, conductance, extra, self.name)

    def remember(self, key: Hashable, derive: Callable[[], T]) -> T:
        """Keep a few results that also depend on `key`, for copies and later runs to share."""
        value: T | None = self._derived.get(key)
        if value is None:
            self.keep(key, value := derive())
        return value

    def keep(self, key: Hashable, value: object) -> None:
        """Say beforehand what `remember` is to return."""
        if len(self._derived) >= 32:
            self._derived.clear()
        self._derived[key] = value
