"""The boards that a design must hold: the corners of the tolerances, the inputs and the loads."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pbcobs._checks import Array, Indices
from pbcobs.converter.tolerances import boards
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.synthesis.family import DUTY, MEAN, Family, inputs_of
from pbcobs.synthesis.specification import Specification

_HEADROOM = 1.02  # a corner counts if it can reach this much of the reference
_GRID = 46


@dataclasses.dataclass(frozen=True)
class Corner:
    """One board at one operating point.

    Attributes
    ----------
    factors : dict of str to float
        Its values over the converter's; for ``v_in``, the true input over the measured one.
    v_in, r_load : float
        The measured input in V, and the load in Ω.
    i_load : float
        A current drawn beside it, in A.
    """

    factors: dict[str, float]
    v_in: float
    r_load: float
    i_load: float = 0.0

    def __str__(self) -> str:
        load = "no load" if self.r_load == math.inf else f"{self.r_load:.4g} Ω"
        load = f"{self.i_load:.4g} A" if self.i_load else load
        parts = [f"{name} {100 * (x - 1):+.3g} %" for name, x in self.factors.items() if x != 1]
        return f"{self.v_in:.4g} V in, {load}, {', '.join(parts) or 'nominal values'}"

    def converter(self, nominal: Topology) -> Topology:
        """Return this board, given the converter that was designed for."""
        values = nominal.parameters | {"r_load": self.r_load, "v_in": self.v_in}
        names = {"r_load", "v_in", *self.factors} & nominal.parameters.keys()
        return nominal.replace(**{name: values[name] * self.factors.get(name, 1) for name in names})


@dataclasses.dataclass(frozen=True, eq=False)
class Corners:
    """Corners with their sampled models, linearised where they rest. The first is the nominal.

    Attributes
    ----------
    duty, state, values, jacobian : numpy.ndarray
        As `Family.linearised` has them.
    peak : numpy.ndarray
        The duty, within the limits, that gives the most output.
    reach : numpy.ndarray
        That output over the one wanted; zero if the least output is already too much.
    """

    each: Sequence[Corner]
    duty: Array
    state: Array
    values: Array
    jacobian: Array
    peak: Array
    reach: Array

    @classmethod
    def of(
        cls, spec: Specification, each: Sequence[Corner], duty: Array | None = None
    ) -> "Corners":
        """Linearise each corner where it gives the reference, or else at the given duties."""
        keys = [(c.r_load, *(x for x in c.factors.items() if x[0] != "v_in")) for c in each]
        distinct = dict(zip(keys, each, strict=True))
        places = {key: k for k, key in enumerate(distinct)}
        which = np.array([places[key] for key in keys])
        circuits = [circuit_of(corner.converter(spec.nominal)) for corner in distinct.values()]
        family = Family.of(circuits, spec.dt, spec.pwm, spec.periods, spec.measure)
        v_in = np.array([corner.v_in * corner.factors.get("v_in", 1) for corner in each])
        inputs = inputs_of(v_in, -np.sign(spec.reference) * np.array([c.i_load for c in each]))

        grid = np.linspace(spec.limits[0], spec.limits[1], _GRID)[:: spec.rising]
        means = family.steady(np.tile(grid, (len(circuits), 1)))[1][which, :, MEAN]
        share = (means @ inputs[..., None])[..., 0] / spec.reference
        top, family = share.argmax(axis=1), family[which]
        least = share.min(axis=1, where=np.arange(_GRID) <= top[:, None], initial=np.inf)
        if duty is None:
            above = np.maximum((share >= 1).argmax(axis=1), 1)
            bracket = np.sort([grid[above - 1], grid[above]], axis=0)
            duty = bracket.mean(axis=0)
            for _ in range(3):
                _, values, jacobian = family.linearised(duty, inputs)
                excess = values[:, MEAN] - spec.reference
                duty = np.clip(duty - excess / duty_gain(jacobian, family.n), *bracket)
        reach = np.where(least < 1, share.max(axis=1), 0)
        return cls(each, duty, *family.linearised(duty, inputs), grid[top], reach)

    def __len__(self) -> int:
        return len(self.each)

    def __getitem__(self, which: Indices) -> "Corners":
        arrays = (getattr(self, field.name)[which] for field in dataclasses.fields(self)[1:])
        return Corners([self.each[k] for k in which], *arrays)

    @property
    def furthest(self) -> Corner:
        """The corner that gives the least output."""
        return self.each[int(self.reach.argmin())]

    @property
    def has_headroom(self) -> NDArray[np.bool_]:
        """Whether each corner has duty to spare."""
        return self.reach >= _HEADROOM


def duty_gain(jacobian: Array, n: int) -> Array:
    """Return the steady change of the mean output for each unit of duty, in V."""
    D = jacobian[..., :n, :n] - 1e-14 * np.eye(n)
    moved = np.linalg.solve(D, -jacobian[..., :n, n + DUTY, None])[..., 0]
    gain = (jacobian[..., n + MEAN, :n] * moved).sum(axis=-1) + jacobian[..., n + MEAN, n + DUTY]
    return np.where(gain == 0, 1e-300, gain)


def operating_corners(spec: Specification) -> list[Corner]:
    """Return every board at the ends of both ranges, and at the nominal input."""
    inputs = dict.fromkeys([spec.circuit.v_in, *spec.v_in])
    return [
        Corner(factors, v_in, r_load)
        for factors in boards(spec.nominal, spec.tolerances)
        for v_in in inputs
        for r_load in dict.fromkeys(spec.r_load)
    ]
