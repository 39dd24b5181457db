"""A finished design, which its controller and its observer share."""

import dataclasses
import functools
from typing import Any

import numpy as np

from pbcobs._kernel import kernel, records
from pbcobs.synthesis.report import DesignReport
from pbcobs.synthesis.specification import Specification

_PARTS = {
    "ramp": records.SoftStart,
    "fold": records.Foldback,
    "light": records.LightLoad,
    "schedule": records.ScheduledGains,
}


@dataclasses.dataclass(frozen=True, eq=False)
class Blueprint:
    """What was asked for, and the constants that answer it."""

    spec: Specification
    design: records.Design

    @functools.cached_property
    def tables(self) -> "kernel.DesignTables":
        """The constants in the kernel."""
        return kernel.DesignTables(self.design)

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
        return {"arguments": self.spec.arguments, "design": dataclasses.asdict(self.design)}

    @classmethod
    def revived(cls, stored: dict[str, Any]) -> "Blueprint":
        """Undo `stored`."""
        design = stored["design"]
        parts: dict[str, Any] = {name: kind(**design[name]) for name, kind in _PARTS.items()}
        parts["diodes"] = tuple(records.Diode(**diode) for diode in design["diodes"])
        parts["limits"] = tuple(records.CurrentLimit(**limit) for limit in design["limits"])
        return cls(Specification(**stored["arguments"]), records.Design(**design | parts))
