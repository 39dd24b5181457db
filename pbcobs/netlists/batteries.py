"""Finding a battery among a netlist's parts."""

from collections.abc import Mapping
from typing import NamedTuple

from pbcobs.netlists import graph, sources
from pbcobs.netlists.parts import GROUND, OUTPUTS, Part, plain

_LEAST_INPUT = 0.15  # of a battery's voltage; a smaller source stands for a drop


class Battery(NamedTuple):
    """A steady source, the resistors in series with it, and the nodes across them all."""

    source: Part
    resistors: list[Part]
    nodes: graph.Edge

    def is_called(self, name: str) -> bool:
        """Tell whether one of its parts has this name."""
        return plain(name) in {plain(part.name) for part in (self.source, *self.resistors)}

    @property
    def looks_charged(self) -> bool:
        """Whether its names say that it is at the output. An input has a resistance too."""
        return "bat" in self.source.name.lower() or bool(OUTPUTS & set(self.nodes))


def batteries(ends: Mapping[Part, graph.Edge], source: str | None) -> list[Battery]:
    """Return the sources behind a resistance at a capacitor, if another can be the input."""
    supplies = [part for part in ends if part.kind == "V" and not sources.period_of(part)]
    found = [_with_resistors(ends, p) for p in supplies if plain(p.name) != plain(source or "")]
    smoothed = {node for part in ends if part.kind == "C" for node in ends[part]} - {GROUND}
    resistive = [x for x in found if x.resistors or x.source.option("rser")]
    found = [x for x in resistive if x.nodes[0] in smoothed]
    return [x for x in found if source or _has_an_input(x.source, supplies)]


def _has_an_input(battery: Part, supplies: list[Part]) -> bool:
    least = _LEAST_INPUT * abs(sources.level(battery)[0])
    return any(abs(sources.level(part)[0]) > least for part in supplies if part is not battery)


def _with_resistors(ends: Mapping[Part, graph.Edge], source: Part) -> Battery:
    resistors: list[Part] = []
    nodes = []
    for node in ends[source]:
        others = [part for part in ends if node in ends[part] and part is not source]
        if len(others) == 1 and others[0].kind == "R":
            resistors += others
            nodes += [x for x in ends[others[0]] if x != node]
        else:
            nodes.append(node)
    a, b = nodes
    return Battery(source, resistors, (b, a) if a == GROUND else (a, b))
