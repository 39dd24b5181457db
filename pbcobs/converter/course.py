"""The steady states that a converter with several duties passes as its output rises."""

import dataclasses
import functools
import math

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.idle import fitted_ratio
from pbcobs.converter.operating_point import operating_points
from pbcobs.converter.topology import Topology, circuit_of

_NEARBY = np.geomspace(1 / 3, 3, 25)  # times the reference
_HALVINGS = 24  # of the search for an end, which then is as exact as a float32
_FURTHEST = 1000  # times the reference: a lossless converter has no highest output
_MINOR = 0.25  # of the duty that moves most: one that moves less only follows
_UNLOADED = 1e4  # times the load's resistance; a plugin's rule may divide by its current


@dataclasses.dataclass(frozen=True, eq=False)
class Course:
    """What `Branch` is for one duty. The `others` are the references beside v_out."""

    converter: Topology
    reference: float
    others: dict[str, float]
    limits: tuple[float, float]

    def duties(self, factors: Array) -> Array:
        """Return those for some multiples of the reference; NaN where that is out of reach."""
        points = operating_points(
            self.converter, factors * self.reference, self.limits, self.others
        )
        return points[:, circuit_of(self.converter).n :]

    @functools.cached_property
    def along(self) -> Array:
        """Each duty's share in the *drive*: their mean, signed so that more gives more output."""
        duties = self.duties(_NEARBY)
        duties = duties[np.isfinite(duties[:, 0])]
        if len(duties) < 2:
            raise ValueError(f"the reference {self.reference:g} V leaves no duty to regulate with")
        moved = duties[-1] - duties[0]
        signs = np.sign(moved) * (np.abs(moved) > _MINOR * np.abs(moved).max())
        return np.asarray(signs / np.abs(signs).sum())

    @functools.cached_property
    def gain(self) -> float:
        """The volts by which a unit of drive takes the output away from zero."""
        factors = np.array([0.999, 1, 1.001])
        slopes = np.diff(factors) / np.diff(self.duties(factors) @ self.along)
        return abs(self.reference) * float(np.nanmean(slopes))

    @functools.cached_property
    def ends(self) -> tuple[float, float]:
        """The least output in size, and the most, in V."""
        inside, outside = np.ones(2), np.array([1 / _FURTHEST, _FURTHEST])
        for _ in range(_HALVINGS):
            middle = np.sqrt(inside * outside)
            reached = np.isfinite(self.duties(middle)[:, 0])
            inside, outside = np.where(reached, middle, inside), np.where(reached, outside, middle)
        return float(inside[0] * self.reference), float(inside[1] * self.reference)

    @functools.cached_property
    def idle(self) -> tuple[Array, Array]:
        """As `idle_guess`, with a ratio for each duty. That is clipped where the rule parks it."""
        circuit = circuit_of(self.converter)
        unloaded = self.converter.replace(r_load=_UNLOADED * (circuit.r_load or math.inf))
        outputs = _NEARBY * self.reference
        points = operating_points(unloaded, outputs, circuit.duty_range, self.others)
        if (reached := np.isfinite(points[:, 0])).sum() < 3:  # the others need a load
            points = operating_points(self.converter, outputs, self.limits, self.others)
            reached = np.isfinite(points[:, 0])
        given = np.column_stack([outputs / circuit.v_in, np.ones(len(outputs))])[reached]
        states, duties = np.split(points[reached], [circuit.n], axis=1)
        state = np.linalg.lstsq(given, states / circuit.v_in, rcond=None)[0].T
        return np.asarray(state), np.array([self._ratio(given, duty) for duty in duties.T])

    def _ratio(self, given: Array, duty: Array) -> Array:
        low, high = circuit_of(self.converter).duty_range
        free = (low < duty) & (duty < high)
        if free.sum() < 3 or np.ptp(duty[free]) < 0.01:
            return np.array([[0, np.median(duty)], [0, 1]])
        ratio = fitted_ratio(given[free], duty[free])
        return np.asarray(ratio / (ratio[1] @ given[free][-1]))
