"""The plants that a linear design must hold, and the bounds on each."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pbcobs._checks import Array, Indices, Mask
from pbcobs.synthesis import light_load
from pbcobs.synthesis.compensator import Gains, Schedule
from pbcobs.synthesis.corners import Corner, Corners, duty_gain, operating_corners
from pbcobs.synthesis.loops import JITTER, SENSITIVITY, Loops, Pairs
from pbcobs.synthesis.model import discontinuous, pruned_model
from pbcobs.synthesis.specification import Specification

# Peaks of |S| where the converter only passes through: the search's bound, and the most accepted.
_ELSEWHERE, _TOLERATED = 5.0, 10.0
# Those plants are given this decay rate at least, in units of ω₀. A mode that grows more slowly
# comes to nothing in a start, and must not be a reason to refuse a design.
_LEAST_DECAY = 0.01
_NOMINAL = 3.0  # the weight of errors at the nominal input, against those at an end of its range
_PASSING = 0.1  # and of those at all other duties together, against all of the corners'
_SPARE = 0.02  # the duty that is kept beyond the most that a corner needs, and from 0 and 1
_SHOULDER = 0.05  # the duty before the output's peak, where the plant has too little gain to tune
_EDGE = 1.2  # a load so much lighter than the boundary blocks a diode, yet has the main law


class DesignError(ValueError):
    """No regulator was found that holds the converter over its ranges and tolerances."""


def with_headroom(spec: Specification, corners: Corners) -> Corners:
    """Return the corners that have duty to spare. The first, which is nominal, must have."""
    if not corners.has_headroom[0]:
        raise DesignError(
            f"the reference {spec.reference:g} V leaves no duty to regulate with, within the "
            f"limits {spec.limits}, at {corners.each[0]}"
        )
    return corners[corners.has_headroom]


@dataclasses.dataclass(frozen=True, eq=False)
class Plants:
    """Plants that the law must hold, and what is asked of each.

    Attributes
    ----------
    names : list of str
        For messages.
    sensitivity, jitter : numpy.ndarray
        The highest peak of |S|, and the most RMS duty from the noise.
    weight : numpy.ndarray
        The weight of its errors in the cost; most have none.
    point : numpy.ndarray
        The number of its operating point. The errors of plants that share one are pooled.
    """

    pairs: Pairs
    names: list[str]
    sensitivity: Array
    jitter: Array
    weight: Array
    point: Indices

    def under(self, gains: Gains) -> Loops:
        """Return their loops, given the gains at each entry of the schedule."""
        return Loops.under_law(self.pairs, gains[self.pairs.entry])

    def are_held(self, peaks: Array) -> bool:
        """Tell whether exact peaks of |S| will do. Only the corners' bound is a promise."""
        return bool(self._held(peaks).all())

    def _held(self, peaks: Array) -> Mask:
        return peaks <= np.where(self.sensitivity > SENSITIVITY, _TOLERATED, SENSITIVITY)

    def worst_under(self, gains: Gains) -> str:
        """Name the least stable plant that is not held; a corner, if any is among them."""
        loops = self.under(gains)
        growth = np.abs(loops.poles).max(axis=1)
        return self.names[np.lexsort([-growth, self.sensitivity, self._held(loops.peak[1])])[0]]


class Problem:
    """The regulator's model, and the plants that it must hold.

    Attributes
    ----------
    corners, left_out : Corners
        Those that can reach the reference with duty to spare, and the others. They are linearised
        in continuous conduction, which a transient can bring any of them into.
    limits : (float, float)
        Of the duty, cut where the output peaks: beyond that more duty gives less, and a loop
        would latch.
    """

    def __init__(self, spec: Specification) -> None:
        self.spec, self.model = spec, pruned_model(spec)
        corners = Corners.of(spec, operating_corners(spec))
        self.corners, self.left_out = with_headroom(spec, corners), corners[~corners.has_headroom]

        sign, duty = spec.rising, self.corners.duty  # times the sign, more duty is more output
        needed, peaks = (sign * duty).max(), sign * self.corners.peak
        least, most = sign * np.array(spec.limits[::sign])
        most = min(most, max(peaks.min(), needed + _SPARE))
        self.limits = min(sign * least, sign * most), max(sign * least, sign * most)
        span = np.sort(sign * np.array([least, max(needed, min(most, peaks[0] - _SHOULDER))]))
        self.schedule = Schedule(spec, self.model, np.clip(span, _SPARE, 1 - _SPARE))
        self.pairs = self.paired(self.corners)

    def paired(self, corners: Corners) -> Pairs:
        """Return corners with the model that the compensator has at each."""
        return Pairs.of(self.spec, self.model, corners)

    @functools.cached_property
    def extremes(self) -> list[Corner]:
        """The corners of the few boards that stand for the rest."""
        return [corner for corner in self.corners.each if corner.is_extreme(self.spec.nominal)]

    @functools.cached_property
    def blocking(self) -> Corners:
        """The extreme boards at the ends of the load's range, where a diode blocks there."""
        spec, each = self.spec, []
        for corner in self.extremes if discontinuous(spec) else ():
            boundary = light_load.boundary(spec, corner)
            lightest = max(boundary, spec.r_load[0]) / light_load.LIGHTEST
            if corner.r_load > boundary / _EDGE:
                r_load = corner.r_load if corner.p_load else min(corner.r_load, lightest)
                each.append(dataclasses.replace(corner, r_load=r_load))
        return light_load.blocking(spec, each)

    @property
    def uses_pi(self) -> Mask:
        """Which of those corners are under the PI for light load, and not under the main law."""
        return light_load.uses_pi(self.spec, self.blocking)

    @property
    def promised(self) -> Mask:
        """Which of them must keep the margins. For the rest the main law would have to be slow."""
        loaded = [corner.r_load == self.spec.r_load[0] for corner in self.blocking.each]
        return self.uses_pi | np.array(loaded, bool)

    @functools.cached_property
    def plants(self) -> Plants:
        """The corners in either mode of conduction, and the points passed in a start."""
        spec, each = self.spec, self.corners.each
        nominal = np.array([c.v_in == spec.circuit.v_in for c in each])
        weight = np.where(nominal, _NOMINAL, 1) * [c.is_extreme(spec.nominal) for c in each]
        exact = np.array([not corner.factors for corner in each])
        jitter = np.where(weight, np.where(exact, JITTER, 2 * JITTER), np.inf)
        parts = [self._bounded(self.corners, SENSITIVITY, jitter, weight / weight.sum())]
        passing = self._passing()
        exact = np.array([not corner.factors for corner in passing.each])
        parts.append(self._bounded(passing, _ELSEWHERE, 2 * JITTER, _PASSING * exact / exact.sum()))
        parts += [self._bounded(corners, _ELSEWHERE) for corners in self._rare() if len(corners)]
        if len(barely := self.blocking[self.promised & ~self.uses_pi]):
            parts.append(self._bounded(barely, SENSITIVITY))
        corners, pairs, *asked = zip(*parts, strict=True)
        named = [corner for part in corners for corner in part]
        point = np.unique([(c.v_in, c.reference) for c in named], axis=0, return_inverse=True)[1]
        names = [str(corner) for corner in named]
        peaks, jitters, weights = map(np.concatenate, asked)
        return Plants(Pairs.joined(pairs), names, peaks, jitters, weights, point.ravel())

    def _bounded(
        self, corners: Corners, peak: float, jitter: Any = math.inf, weight: Any = 0
    ) -> tuple[Sequence[Corner], Pairs, Array, Array, Array]:
        ones, pairs = np.ones(len(corners)), self.paired(corners)
        if peak > SENSITIVITY:
            added = np.maximum(_LEAST_DECAY - pairs.decay, 0)
            # Damping moves the zeros too, and must not take a slow one out of the right half-plane.
            pairs = pairs.damped(added * self._rises(pairs.damped(added)))
        return corners.each, pairs, peak * ones, jitter * ones, weight * ones

    def _rises(self, pairs: Pairs) -> Mask:
        """Tell whose steady output follows the duty as the nominal one does.

        No integrator holds both those and the others.
        """
        n = self.spec.circuit.n
        return duty_gain(pairs.plant, n) * duty_gain(self.pairs.plant[:1], n) > 0

    def _passing(self) -> Corners:
        """Return boards at each duty of the schedule, as in a start or a brown-out.

        The nominal board is at every one, and the other extreme boards take turns. A board that
        is past its output's peak there is left out.
        """
        spec, duties = self.spec, np.unique(self.schedule.duty).tolist()
        extremes = {str(corner.factors): corner.factors for corner in self.extremes}
        others = itertools.cycle([*extremes.values()][1:] or [{}])
        at = [(factors, duty) for duty in duties for factors in ({}, next(others))]
        each = [
            Corner(factors, spec.circuit.v_in, r_load, spec.circuit.branch.output(duty) or 1.0)
            for factors, duty in at
            for r_load in dict.fromkeys(spec.r_load)
        ]
        found = Corners.of(spec, each, np.repeat([duty for _, duty in at], len(each) // len(at)))
        return found[self._rises(self.paired(found))]

    def _rare(self) -> list[Corners]:
        """Return the nominal board under a current sink, and where a diode just blocks."""
        spec, nominal = self.spec, self.corners.each[0]
        each = [Corner({}, v_in, np.inf, spec.reference, spec.full_load) for v_in in spec.v_in]
        sinks = Corners.of(spec, each)
        found = [sinks[sinks.has_headroom]]
        if discontinuous(spec):
            edge = max(_EDGE * light_load.boundary(spec, nominal), spec.r_load[0])
            if edge <= spec.r_load[1]:
                found.append(light_load.blocking(spec, [dataclasses.replace(nominal, r_load=edge)]))
        return found
