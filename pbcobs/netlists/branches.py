"""From parts to branches: ideal elements, with named values."""

import dataclasses
import keyword
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pbcobs.netlists import devices, sources
from pbcobs.netlists.parts import Part, plain
from pbcobs.netlists.stage import Branch, Stage

_LTSPICE_RSER = 1e-3  # Ω

# Names that a converter or a simulation's events have already, so that no part can have them.
_TAKEN = {"replace", "summary", "steady_state", "reference", "dead_time", "i_load"}
_PORTS = {"v_in", "r_load"}


@dataclasses.dataclass
class Draft(Stage):
    """A stage in the making, which can be solved once its switches have their duties."""

    parts: dict[str, Part] = dataclasses.field(default_factory=dict)  # of each branch
    warnings: list[str] = dataclasses.field(default_factory=list)  # which are notes too

    @property
    def coupled(self) -> set[str]:
        """The names of the inductors that share a core."""
        return {name for _, *windings in self.couplings for name in windings}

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

    def assign(self, duties: Mapping[str, int]) -> None:
        """Give each switch its duty."""
        self.branches = [dataclasses.replace(b, duty=duties.get(b.name, 0)) for b in self.branches]

    def remove(self, branches: list[Branch]) -> list[str]:
        """Take some branches out, and return their names."""
        names = [branch.name for branch in branches]
        self.branches = [branch for branch in self.branches if branch not in branches]
        self.couplings = [(k, *(x for x in own if x not in names)) for k, *own in self.couplings]
        return names

    def note_left_out(self, reason: str, names: Iterable[str]) -> None:
        """Say why some parts, if there are any, are not in the stage."""
        if listed := ", ".join(names):
            self.notes.append(f"left out, as {reason}: {listed}")

    def listed(self, branches: list[Branch]) -> str:
        """Name some branches, each with its line."""
        return "; ".join(f"{b.name} ({self.parts[b.name].statement.place})" for b in branches)


def add(draft: Draft, part: Part, a: str, b: str, series_default: float) -> None:
    """Add a part's branches, from node `a` to node `b`."""
    kind, name, label = part.role, part.name, part.label
    if name.lower() in map(str.lower, draft.parts):
        raise part.statement.error(f"there is another {name}")
    draft.parts[name], value = part, ""
    resistance = part.option("rser", series_default) / part.copies
    if kind in "RLC":
        if not ((size := devices.size(part)) > 1e-18 or size == 0):
            raise part.statement.error(f"its value must be positive, got {size:g}")
        if kind == "L" and not size:
            kind, size = "R", resistance
        value = draft.named(label, size)
    elif kind in "VI":
        size, varies = sources.level(part)
        value = draft.named(label, size := size * (part.copies if kind == "I" else 1))
        draft.warnings += [f"{name} varies in time, and is taken as {size:g}"] * varies
    elif kind == "D":
        drop, resistance = devices.diode(part, 1.0)
        value = draft.named(f"v_{label}", drop)
    else:
        resistance = devices.on_resistance(part)
    if resistance < 0 or (kind == "D" and drop < 0):
        raise part.statement.error("its resistance and its drop must not be negative")
    if kind == "S" and part.kind == "S" and (drop := part.option("vser")):
        inner, draft.parts[f"{name}.Vser"] = f"{name} inner", part
        draft.branches.append(
            Branch(f"{name}.Vser", "V", inner, b, draft.named(f"v_{label}", drop))
        )
        b = inner
    if kind == "R":  # which is only a series resistance
        draft.branches.append(Branch(name, kind, a, b, "", (value,)))
    else:
        series = () if kind == "I" else (draft.named(f"r_{label}", resistance),)
        draft.branches.append(Branch(name, kind, a, b, value, series))
    if kind in "LC" and (parallel := part.option("rpar") / part.copies) > 0:
        draft.parts[f"{name}.Rpar"], series = part, (draft.named(f"Rpar_{label}", parallel),)
        draft.branches.append(Branch(f"{name}.Rpar", "R", a, b, "", series))


def default_resistance(part: Part, parts: Sequence[Part]) -> float:
    """Return the series resistance that LTspice gives to an inductor that is not coupled."""
    if part.kind != "L" or part.scope.deck.dialect != "ltspice":
        return 0.0
    couplings = (other for other in parts if other.kind == "K")
    coupled = {plain(k.scope.prefix + word) for k in couplings for word in k.words}
    return 0.0 if plain(part.name) in coupled else _LTSPICE_RSER


def is_ideal(part: Part) -> bool:
    """Tell whether a switch or a diode had to be taken as ideal."""
    if part.kind == "S":
        return not (part.model[0] or "ron" in part.options)
    if part.role == "S":
        return not devices.on_resistance(part)
    return not part.model[0] or part.kind not in "DA"
