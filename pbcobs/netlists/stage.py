"""A power stage as plain data: all that a converter keeps of its netlist."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any

MOST_BRANCHES = 200


@dataclass(frozen=True)
class Branch:
    """An element from node `a` to node `b`."""

    name: str
    kind: str  # R, L, C, V or I; D for a diode; S for a switch
    a: str
    b: str
    value: str = ""  # the name of its value, if it has one; a diode's is its drop
    series: tuple[str, ...] = ()  # the names of its series resistances, which are all that an R has
    duty: int = 0  # which one a switch follows, from 1; negative for its complement
    merged: tuple["Branch", ...] = ()  # capacitors in parallel that count as one with it

    @property
    def ends(self) -> tuple[str, str]:
        """Its nodes."""
        return self.a, self.b

    @property
    def members(self) -> tuple["Branch", ...]:
        """Itself, and those that are merged into it."""
        return self, *self.merged

    def is_across(self, other: "Branch") -> bool:
        """Tell whether two are in parallel."""
        return {self.a, self.b} == {other.a, other.b}


@dataclass
class Stage:
    """The branches, and what was found out about them."""

    title: str = ""
    branches: list[Branch] = field(default_factory=list)
    values: dict[str, float] = field(default_factory=dict)  # as the netlist has them
    couplings: list[tuple[str, ...]] = field(default_factory=list)  # a factor's name, its inductors
    conducting: tuple[tuple[str, ...], ...] = ()  # the diodes, in each position of `corners`
    period: float | None = None
    duty: float | None = None
    shifts: tuple[float, ...] = ()  # how late each duty's carrier is, in periods; empty if none is
    aliases: dict[str, str] = field(default_factory=dict)  # from a part's name to its value's
    notes: list[str] = field(default_factory=list)  # what was assumed or left out

    @property
    def m(self) -> int:
        """The number of duties."""
        return max(abs(branch.duty) for branch in self.branches)

    @property
    def source(self) -> Branch:
        """The input, whose node `a` is the positive one."""
        return next(branch for branch in self.branches if branch.value == "v_in")

    @property
    def load(self) -> Branch:
        """The branch across which the output is."""
        return next(branch for branch in self.branches if branch.series == ("r_load",))

    @property
    def impedance(self) -> float:
        """The load in Ω, or for an open one a resistance that would load the stage well."""
        if self.values["r_load"] < math.inf:
            return self.values["r_load"]
        return 3 * math.sqrt((self.largest("L") or 1) / (self.largest("C") or 1))

    def of_kind(self, kinds: str) -> list[Branch]:
        """Return the branches of some kinds."""
        return [branch for branch in self.branches if branch.kind in kinds]

    def largest(self, kind: str) -> float:
        """Return the largest inductance or capacitance; 0 if there is none."""
        return max((self.values[branch.value] for branch in self.of_kind(kind)), default=0)

    def to_json(self) -> str:
        """Return the text that is stored in a pickle and in a fit's file."""
        data = asdict(self)
        shifts = data.pop("shifts")
        return json.dumps(data | {"staggered": list(shifts) or False})

    @classmethod
    def from_json(cls, text: str) -> "Stage":
        """Undo `to_json`."""

        def branch(x: dict[str, Any]) -> Branch:
            x.update(series=tuple(x["series"]), merged=tuple(map(branch, x["merged"])))
            return Branch(**x)

        data = json.loads(text)
        if len(data["branches"]) > MOST_BRANCHES:
            raise ValueError(f"a power stage has at most {MOST_BRANCHES} parts")
        data["branches"], data["notes"] = list(map(branch, data["branches"])), list(data["notes"])
        data["couplings"] = list(map(tuple, data["couplings"]))
        data["conducting"] = tuple(map(tuple, data["conducting"]))
        shifts = data.pop("staggered", False)
        if shifts is True:  # 1.1 kept only that they were shifted, which is evenly as a rule
            m = max(abs(branch.duty) for branch in data["branches"])
            shifts = [k / m for k in range(m)]
        return cls(**data, shifts=tuple(shifts or ()))
