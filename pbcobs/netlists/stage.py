"""A power stage as plain data: all that a converter keeps of its netlist."""

import dataclasses
import json
import math
from typing import Any

MOST_BRANCHES = 200


@dataclasses.dataclass(frozen=True)
class Branch:
    """An element from node `a` to node `b`.

    Attributes
    ----------
    kind : str
        R, L, C, V or I; D for a diode; S for a switch.
    value : str
        The name of its value, if it has one; a diode's is its drop.
    series : tuple of str
        The names of the resistances in series with it. A resistor has only these.
    duty : int
        Which one a switch follows, from 1; negative for its complement.
    merged : tuple of Branch
        Capacitors in parallel that count as one with it.
    """

    name: str
    kind: str
    a: str
    b: str
    value: str = ""
    series: tuple[str, ...] = ()
    duty: int = 0
    merged: tuple["Branch", ...] = ()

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


@dataclasses.dataclass
class Stage:
    """The branches, and what was found out about them.

    Attributes
    ----------
    values : dict of str to float
        As the netlist has them.
    couplings : list
        The name of each factor, with those of its inductors.
    conducting : tuple
        For each position of the switches, in the order of `corners`, the diodes that conduct.
    shifts : tuple of float
        How late each duty's carrier is, in periods; empty if none is.
    aliases : dict of str to str
        From the netlist's names of the source and the load to ``v_in`` and ``r_load``.
    notes : list of str
        What was assumed or left out.
    """

    title: str = ""
    branches: list[Branch] = dataclasses.field(default_factory=list)
    values: dict[str, float] = dataclasses.field(default_factory=dict)
    couplings: list[tuple[str, ...]] = dataclasses.field(default_factory=list)
    conducting: tuple[tuple[str, ...], ...] = ()
    period: float | None = None
    duty: float | None = None
    shifts: tuple[float, ...] = ()
    aliases: dict[str, str] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)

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
        data = dataclasses.asdict(self)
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
