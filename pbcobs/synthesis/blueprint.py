"""A finished linear design, which its controller and its observer share."""

import dataclasses
import functools
from typing import Any

import numpy as np

from pbcobs._checks import Array
from pbcobs._kernel import structs
from pbcobs._kernel.records import SCHEDULE, Design
from pbcobs.converter.model import at_duty
from pbcobs.synthesis.frame import weak_source
from pbcobs.synthesis.report import DesignReport
from pbcobs.synthesis.specification import Specification

_OF_THE_FRAME = ["output", "patience", "sign", "leap", "v_in", "low", "high", "ramp", "fold"]
_OF_THE_FRAME += ["idle", "idle_duty"]


@dataclasses.dataclass(frozen=True, eq=False)
class Blueprint:
    """What was asked for, and the constants that answer it."""

    spec: Specification
    design: Design

    @functools.cached_property
    def compiled(self) -> structs.Constants:
        """The constants in the kernel."""
        d = self.design
        sizes = {"PBC_STATES": len(d.map), "PBC_MEASUREMENTS": len(d.sensor), "PBC_DUTIES": 1}
        sizes |= {"DEGREE": d.map.shape[2] - 1, "DIODES": len(d.diodes), "LIMITS": len(d.limits)}
        if not (
            all(0 <= size <= structs.capacity(name) for name, size in sizes.items())
            and 0 <= d.output < len(d.sensor)
            and 0 <= d.low < d.high <= 1
            and 0 <= d.smoothing <= 1
        ):
            raise ValueError("the kernel cannot hold this design")
        return structs.Constants("design", self.members(), **sizes)

    @functools.cached_property
    def report(self) -> DesignReport:
        """What it can be expected to do."""
        return DesignReport(self.spec, self.design)

    @property
    def references(self) -> tuple[float, float]:
        """The lowest and the highest reference that the regulator reaches, in V.

        Beside the duty's limits and what was asked for, the ceiling of the brown-out's fold-back
        bounds them. That matters only in some designs from earlier releases.
        """
        design, fold = self.design, self.design.fold
        ceiling = fold.ratio * design.v_in + fold.slope * (design.v_in - fold.v_in)
        allowed = self.spec.references or sorted([0.0, design.sign * ceiling])
        lowest, highest = np.clip(self.spec.circuit.branch.reach(design.low, design.high), *allowed)
        return float(lowest), float(highest)

    def members(self) -> dict[str, Any]:
        """Return the design as its C struct has it: with a frame, and the gains entry by entry."""
        design, members = self.design, structs.as_dicts(self.design)
        frame = {name: members.pop(name) for name in _OF_THE_FRAME}
        members["blind"] = frame["fold"].pop("blind")
        members["frame"] = frame | {
            "measurements": len(design.sensor),
            "slices": 1,
            "source": weak_source(self.spec),
            "largest": self._largest,
            "least_drive": np.array([design.low if design.rising > 0 else design.high]),
            "idle": np.ravel(design.idle),
            "idle_duty": np.ravel(design.idle_duty),
        }
        named = zip(members["limits"], self.spec.envelope.limited, strict=False)  # or none
        members["limits"] = [limit | self._sensor(name, limit["current"]) for limit, name in named]
        members["schedule"] = [
            {name: gains[k] for name, gains in members["schedule"].items()} for k in range(SCHEDULE)
        ]
        members |= {"diode_count": len(design.diodes), "limit_count": len(design.limits)}
        return members | {"degree": design.map.shape[2] - 1}

    def _sensor(self, name: str, row: Array) -> dict[str, Any]:
        """Return the channel that measures a limited current, and its sign against the row."""
        circuit, measure = self.spec.circuit, self.spec.measure
        sign = float(np.sign(row[: circuit.n] @ at_duty(circuit.row(name), self.spec.point[1])))
        return {"sign": sign, "channel": measure.index(name) if name in measure else -1}

    @property
    def _largest(self) -> float:
        """The largest sample of the output that is believed, in V.

        An undamped step doubles both the input and a reference, which may have been changed.
        """
        highest = max(2 * abs(self.spec.reference), *map(abs, self.references))
        return 2 * (self.spec.v_in[1] + highest)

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
