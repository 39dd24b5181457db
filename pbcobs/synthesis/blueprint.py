"""A finished design, which its controller and its observer share."""

import dataclasses
import functools
from typing import Any

import numpy as np

from pbcobs._kernel import structs
from pbcobs._kernel.records import SCHEDULE, Design
from pbcobs.synthesis.report import DesignReport
from pbcobs.synthesis.specification import Specification


@dataclasses.dataclass(frozen=True, eq=False)
class Blueprint:
    """What was asked for, and the constants that answer it."""

    spec: Specification
    design: Design

    @functools.cached_property
    def compiled(self) -> structs.Constants:
        """The constants in the kernel."""
        d, members = self.design, members_of(self.design)
        sizes = {"PBC_STATES": len(d.map), "PBC_MEASUREMENTS": len(d.sensor)}
        sizes |= {"DEGREE": members["degree"], "DIODES": len(d.diodes), "LIMITS": len(d.limits)}
        if not (
            all(0 <= size <= structs.capacity(name) for name, size in sizes.items())
            and 0 <= d.output < len(d.sensor)
            and 0 <= d.low < d.high <= 1
            and 0 <= d.smoothing <= 1
        ):
            raise ValueError("the kernel cannot hold this design")
        return structs.Constants("design", members, **sizes)

    @functools.cached_property
    def report(self) -> DesignReport:
        """What it can be expected to do."""
        return DesignReport(self.spec, self.design)

    @property
    def references(self) -> tuple[float, float]:
        """The lowest and the highest reference that the regulator reaches, in V.

        Beside the duty's limits and what was asked for, the ceiling of the brown-out's fold-back
        bounds them. It is clear of the rest in all but some stored designs.
        """
        design, fold = self.design, self.design.fold
        ceiling = fold.ratio * design.v_in + fold.slope * (design.v_in - fold.v_in)
        allowed = self.spec.references or sorted([0.0, design.sign * ceiling])
        lowest, highest = np.clip(self.spec.circuit.branch.reach(design.low, design.high), *allowed)
        return float(lowest), float(highest)

    def is_like(self, other: "Blueprint") -> bool:
        """Tell whether two came from one design."""
        ours, theirs = self.design, other.design
        return np.array_equal(ours.map, theirs.map) and np.array_equal(
            ours.schedule.observer, theirs.schedule.observer
        )

    def stored(self) -> dict[str, Any]:
        """Return plain data. The gains are kept, so that a later release does not tune anew."""
        return {"arguments": self.spec.arguments, "design": structs.as_dicts(self.design)}

    @classmethod
    def revived(cls, stored: dict[str, Any]) -> "Blueprint":
        """Undo `stored`."""
        return cls(Specification(**stored["arguments"]), structs.as_members(stored["design"]))


def members_of(design: Design) -> dict[str, Any]:
    """Return a design as its C struct has it: with its counts, and the gains entry by entry."""
    members = structs.as_dicts(design)
    members["schedule"] = [
        {name: gains[k] for name, gains in members["schedule"].items()} for k in range(SCHEDULE)
    ]
    members |= {"diode_count": len(design.diodes), "limit_count": len(design.limits)}
    return members | {"measurements": len(design.sensor), "degree": design.map.shape[2] - 1}
