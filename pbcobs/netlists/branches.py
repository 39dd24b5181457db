"""From parts to branches: ideal elements, with named values."""

import dataclasses
import keyword
import math
import re
from collections.abc import Iterable
from typing import Any

from pbcobs.netlists import gates
from pbcobs.netlists.parts import Part
from pbcobs.netlists.stage import Branch, Stage

_THERMAL = 0.025865  # V, at 27 °C
_DRIVE = 10.0  # V on a MOSFET's gate, at which its channel is taken

# Names that a converter or a simulation's events have already, so that no part can have them.
_TAKEN = {"replace", "summary", "steady_state", "reference", "dead_time", "i_load"}
_PORTS = {"v_in", "r_load"}


@dataclasses.dataclass
class Draft(Stage):
    """A stage in the making."""

    parts: dict[str, Part] = dataclasses.field(default_factory=dict)  # of each branch
    warnings: list[str] = dataclasses.field(default_factory=list)  # which are notes too

    def named(self, text: str, value: float) -> str:
        """Keep a value under a name that can be a field's."""
        name = re.sub(r"\W", "_", text, flags=re.ASCII)
        while name in self.values or keyword.iskeyword(name) or name in _TAKEN | _PORTS:
            name += "_"
        self.values[name] = value
        return name

    def resistance(self, branch: Branch) -> float:
        """Return what is in series with a branch, in Ω."""
        return sum(self.values[name] for name in branch.series)

    def change(self, old: Branch, **changes: Any) -> Branch:
        """Change some fields of a branch, and return it as it is then."""
        self.branches[self.branches.index(old)] = new = dataclasses.replace(old, **changes)
        return new

    def remove(self, branches: list[Branch]) -> list[str]:
        """Take some branches out, and return their names."""
        self.branches = [branch for branch in self.branches if branch not in branches]
        return [branch.name for branch in branches]

    def note_left_out(self, reason: str, names: Iterable[str]) -> None:
        """Say why some parts, if there are any, are not in the stage."""
        if listed := ", ".join(names):
            self.notes.append(f"left out, as {reason}: {listed}")

    def listed(self, branches: list[Branch]) -> str:
        """Name some branches, each with its line."""
        return "; ".join(f"{b.name} ({self.parts[b.name].statement.place})" for b in branches)


def role(part: Part) -> str:
    """Return the kind of branch that a part would be in a power stage; empty for none."""
    if part.kind in "MQJZS":
        return "S"
    if part.kind == "A":
        return "D" * (part.model[0][:1] == ["sidiode"])
    if part.kind == "X":  # whose subcircuit is missing
        is_diode = re.match(r"X\W?D", part.name.rpartition(".")[2], re.I)
        return "S" if len(part.nodes) == 3 else "D" if len(part.nodes) == 2 and is_diode else ""
    return part.kind if part.kind in "RLCVID" else ""


def terminals(part: Part) -> tuple[str, str]:
    """Return the nodes between which a part carries power."""
    return part.nodes[0], part.nodes[2 if part.kind in "MQJZX" and len(part.nodes) > 2 else 1]


def add(draft: Draft, part: Part, a: str, b: str) -> None:
    """Add a part's branches, from node `a` to node `b`."""
    kind, name = role(part), part.name
    if name.lower() in map(str.lower, draft.parts):
        raise part.statement.error(f"there is another {name}")
    draft.parts[name], value, resistance = part, "", part.option("rser")
    if kind in "RLC":
        size, count = part.size(), part.option("m", 1)
        if not (count > 1e-6 and (size > 1e-18 or (size == 0 and kind == "R"))):
            raise part.statement.error(f"its value must be positive, got {size:g}")
        value = draft.named(name, size * count if kind == "C" else size / count)
        resistance /= count
    elif kind in "VI":
        size, varies = gates.level(part)
        value = draft.named(name, size)
        draft.warnings += [f"{name} varies in time, and is taken as {size:g}"] * varies
    elif kind == "D":
        drop, resistance = diode(part, 1.0)
        value = draft.named(f"v_{name}", drop)
    else:
        resistance = _on_resistance(part)
    if resistance < 0 or (kind == "D" and drop < 0):
        raise part.statement.error("its resistance and its drop must not be negative")
    if kind == "R":  # which is only a series resistance
        draft.branches.append(Branch(name, kind, a, b, "", (value,)))
    else:
        series = () if kind == "I" else (draft.named(f"r_{name}", resistance),)
        draft.branches.append(Branch(name, kind, a, b, value, series))
    if kind in "LC":
        if (parallel := part.option("rpar")) > 0:
            draft.parts[f"{name}.Rpar"], series = part, (draft.named(f"Rpar_{name}", parallel),)
            draft.branches.append(Branch(f"{name}.Rpar", "R", a, b, "", series))
        unmodelled = (option for option in ("Lser", "Cpar") if part.option(option.lower()))
        draft.notes += [f"left out: {option} of {name}" for option in unmodelled]


def diode(part: Part, current: float) -> tuple[float, float]:
    """Return the drop and the resistance of a diode's tangent at a current; 0 if unknown."""
    flags, given = part.model
    if not flags or part.kind not in "DA":
        return 0.0, 0.0
    if given.keys() & {"vfwd", "ron", "roff"}:
        return part.option("vfwd"), part.option("ron", 1)
    slope, saturation = part.option("n", 1) * _THERMAL, max(part.option("is", 1e-14), 1e-300)
    current = max(current, 1e-3)
    drop = max(slope * (math.log1p(current / saturation) - 1), 0)
    return drop, part.option("rs") + slope / current


def _on_resistance(part: Part) -> float:
    flags, given = part.model
    if part.kind == "S":
        return min(part.option("ron", 1), part.option("roff", 1e12)) if flags else 0.0
    if part.kind != "M" or not given.keys() & {"ron", "kp"}:
        return 0.0
    gain = part.option("kp", 1) * part.option("w", 1e-4) / (part.option("l", 1e-4) or 1e-4)
    channel = 1 / max(gain * (_DRIVE - abs(part.option("vto"))), 1e-9)
    ohms = part.option("ron", channel + part.option("rd") + part.option("rs"))
    return ohms / max(part.option("m", 1), 1)


def is_ideal(part: Part) -> bool:
    """Tell whether a switch or a diode had to be taken as ideal."""
    if role(part) == "S":
        return not part.model[0] if part.kind == "S" else not _on_resistance(part)
    return not part.model[0] or part.kind not in "DA"
