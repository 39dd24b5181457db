"""Where a design's tables have their gains, and how they are laid out."""

import dataclasses
import functools
import itertools
import math
from typing import Any

import numpy as np

from pbcobs._checks import Array, Indices
from pbcobs._kernel import structs
from pbcobs.synthesis.frame import least_drive
from pbcobs.synthesis.specification import Specification

_APART = 1.15  # from one ratio to the next, within the ranges that were asked for
_MOST_WITHIN = 8
_LEAST_RATIO = 0.1  # of the highest, if the references go down to zero
_BELOW = 0.3, 0.75  # of the way from the least output to those ranges, for a start
_ABOVE = 1.25, 2  # times their end, for a brown-out or another reference
_LOADS = 0.1, 0.5, 1  # of the way from the most that is pushed back to the heaviest
_LONGEST_DWELL = 4  # √(LC) on the last rung before the steady one
_TRANSIENT = 1  # √(LC) after a jump, in which the innovations are still that jump's
_HORIZON = 200  # √(LC), in which a mode with a Q of 50 dies away


@dataclasses.dataclass(frozen=True, eq=False)
class Nodes:
    """The conversion ratios, loads and rungs at which a specification's gains are tabulated."""

    spec: Specification

    @functools.cached_property
    def ratios(self) -> Array:
        """The ratios of the output's size to the input."""
        spec = self.spec
        outputs = sorted(map(abs, spec.references or [spec.reference]))
        high = outputs[-1] / spec.v_in[0]
        low = max(outputs[0] / spec.v_in[1], _LEAST_RATIO * high)
        count = int(np.clip(math.ceil(math.log(high / low, _APART) - 1e-6), 1, _MOST_WITHIN))
        least = min(least_drive(spec)[1] / spec.circuit.v_in, low / _APART)
        below, within = np.array(_BELOW), np.geomspace(low, high, 2 * count + 1)[1::2]
        return np.r_[least + below * (low - least), within, high * np.array(_ABOVE)]

    @property
    def highest_ratio(self) -> float:
        """Where the last ratio's bin ends."""
        return float(_APART * self.ratios[-1])

    def nearest(self, ratios: Array) -> Indices:
        """Return the node of each ratio. The step finds it by cutting their range into bins."""
        width = self.highest_ratio / structs.capacity("PBC_BINS")
        middles = width * (np.floor(ratios / width) + 0.5)
        return np.searchsorted((self.ratios[:-1] + self.ratios[1:]) / 2, middles)

    @property
    def loads(self) -> Array:
        """The loads, as their conductance less the heaviest load's, in S."""
        spec = self.spec
        return (np.array(_LOADS) - 1) * (1 + spec.back) / spec.r_load[0] * (not spec.knows_load)

    @property
    def load_edges(self) -> Array:
        """The boundaries between those loads."""
        return np.asarray((self.loads[:-1] + self.loads[1:]) / 2)

    @functools.cached_property
    def dwells(self) -> Array:
        """The steps on each rung of the filter before the steady one."""
        count = structs.capacity("PBC_RUNGS") - 1
        return np.maximum(np.round(np.geomspace(0.6, _LONGEST_DWELL / self.spec.turn, count)), 1)

    @property
    def settled(self) -> int:
        """The first rung after a jump's own transient."""
        return int(np.searchsorted(np.cumsum(self.dwells) * self.spec.turn, _TRANSIENT)) + 1

    def members(self) -> dict[str, Any]:
        """Return the nodes' members of the struct."""
        bins = structs.capacity("PBC_BINS")
        return {
            "ratios": len(self.ratios),
            "ratio": self.ratios,
            "highest_ratio": self.highest_ratio,
            "node_at": self.nearest(self.highest_ratio * (np.arange(bins) + 0.5) / bins).tolist(),
            "load": self.loads,
            "load_edge": self.load_edges,
            "dwell": [*map(int, self.dwells), 1],
            "settled": self.settled,
            "doublings": math.ceil(math.log2(_HORIZON / self.spec.turn)),
        }

    def shapes(self, tracked: int, blocks: bool) -> dict[str, tuple[int, ...]]:
        """Return the shape of each part of a set of tables, for a filter with `tracked` states."""
        n, m, p = self.spec.circuit.n, self.spec.circuit.m, len(self.spec.measure)
        ratios, rungs = len(self.ratios), structs.capacity("PBC_RUNGS") + blocks
        return {
            "model": (n + 1, (m + 1) * (n + 2) + 1),
            "sensor": (p, n + 1),
            "offset": (1,),
            "law": (ratios, len(_LOADS), m, 2 * (n + m) + m),
            "filter": (ratios, rungs, p * tracked + 1),
            "unseen": (ratios, tracked + 1),
        }


def layout_of(shapes: dict[str, tuple[int, ...]]) -> dict[str, int]:
    """Return where each part but the first starts, and the size of the whole."""
    ends = itertools.accumulate(map(math.prod, shapes.values()))
    return dict(zip([*shapes, "size"][1:], ends, strict=True))
