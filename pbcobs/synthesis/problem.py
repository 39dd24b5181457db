"""What is tuned, and on which plants."""

import dataclasses
import functools

import numpy as np

from pbcobs._checks import Array
from pbcobs.synthesis.compensator import Schedule
from pbcobs.synthesis.corners import Corner, Corners, operating_corners
from pbcobs.synthesis.family import DUTY, MEAN, SAMPLES
from pbcobs.synthesis.loops import Pairs
from pbcobs.synthesis.model import discontinuous, pruned_model
from pbcobs.synthesis.specification import Specification

SENSITIVITY = 2.0  # the highest peak allowed at a corner
_ELSEWHERE = 5.0  # and on the way up, with a current sink, and at the edge of conduction


class DesignError(ValueError):
    """No regulator was found that holds the converter over its ranges and tolerances."""


@dataclasses.dataclass(frozen=True, eq=False)
class Plants:
    """Plants, the distance from −1 that each needs, and what to call it."""

    pairs: Pairs
    needed: Array
    names: list[object]


class Problem:
    """The regulator's model, and the plants that it must hold.

    Attributes
    ----------
    corners, left_out : Corners
        Those that can reach the reference with duty to spare, and the others.
    limits : (float, float)
        Of the duty, cut where the output peaks: beyond that more duty gives less, and a loop
        would latch.
    judged : int
        How many corners, from the first, have nominal values and the nominal input.
    """

    def __init__(self, spec: Specification) -> None:
        self.spec, self.model = spec, pruned_model(spec)
        corners = Corners.of(spec, operating_corners(spec))
        within = corners.has_headroom
        if not within[0]:
            raise DesignError(
                f"the reference {spec.reference:g} V leaves no duty to regulate with, within the "
                f"limits {spec.limits}, at {corners.each[0]}"
            )
        self.corners = corners[np.flatnonzero(within)]
        self.left_out = corners[np.flatnonzero(~within)]
        self.judged = sum(not c.factors and c.v_in == spec.circuit.v_in for c in self.corners.each)

        sign, duty = spec.rising, self.corners.duty  # times the sign, more duty is more output
        needed, peaks = (sign * duty).max(), sign * self.corners.peak
        least, most = sign * np.array(spec.limits[::sign])
        most = min(most, max(peaks.min(), needed + 0.02))
        self.limits = min(sign * least, sign * most), max(sign * least, sign * most)
        span = np.sort(sign * np.array([least, max(needed, min(most, peaks[0] - 0.05))]))
        self.schedule = Schedule(spec, self.model, np.clip(span, 0.02, 0.98), duty)
        self.pairs = Pairs.of(spec, self.model, self.corners)

    @property
    def least_v_in(self) -> float:
        """The lowest input that the compensator's model settles on at a corner, in V."""
        return float(self.pairs.v_in.min())

    @functools.cached_property
    def plants(self) -> Plants:
        """The corners; then the nominal board at every duty, under a sink, barely conducting."""
        spec, duties = self.spec, np.unique(self.schedule.duty)
        loads = dict.fromkeys(spec.r_load)
        boards = [Corner({}, spec.circuit.v_in, r_load) for r_load in loads for _ in duties]
        passing = Corners.of(spec, boards, np.tile(duties, len(loads)))
        sinks = Corners.of(spec, [Corner({}, v_in, np.inf, spec.full_load) for v_in in spec.v_in])
        sinks, blocking = sinks[np.flatnonzero(sinks.has_headroom)], self._blocking()
        further = [Pairs.of(spec, self.model, part) for part in (passing, sinks) if len(part)]
        names: list[object] = [*self.corners.each]
        names += [f"{c}, and a duty of {u:.2f}" for c, u in zip(boards, passing.duty, strict=True)]
        names += [*sinks.each, *["the edge of discontinuous conduction"] * len(blocking)]
        peaks = np.where(np.arange(len(names)) < len(self.corners), SENSITIVITY, _ELSEWHERE)
        return Plants(Pairs.joined([self.pairs, *further, *blocking]), 1 / peaks, names)

    def _blocking(self) -> list[Pairs]:
        """Return the plant whose diodes just block: a current into the output capacitor."""
        spec, n, found = self.spec, self.spec.circuit.n, discontinuous(self.spec)
        if not found or found.share * spec.r_load[1] < spec.r_load[0]:
            return []
        pair = self.pairs[np.array([self.judged - 1])]
        plant = np.zeros_like(pair.plant)
        plant[0, :n, :n] = -np.eye(n)
        plant[0, 0, 0], plant[0, 0, n + DUTY] = -found.decay, found.gain / spec.reference
        plant[0, [n + MEAN, n + SAMPLES], 0] = 1
        return [dataclasses.replace(pair, plant=plant)]
