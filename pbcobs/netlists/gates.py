"""When each switch is on, from the sources that drive its gate."""

import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pbcobs._checks import Array
from pbcobs.netlists import graph
from pbcobs.netlists.expressions import evaluate
from pbcobs.netlists.parts import GROUND, Part

POINTS = 20_000  # in a period
_KEYWORDS = {"ac", "dc", "pulse", "pwl", "exp", "sin", "sine", "repeat", "endrepeat", "file"}

Wave = NDArray[np.bool_]


def arguments(source: Part, shape: str) -> list[float]:
    """Return the numbers that follow a word such as PULSE; none if the source has no such word."""
    words = [word.lower() for word in source.words]
    if shape not in words:
        return []
    following = words[words.index(shape) + 1 :]
    return [source.value(x) for x in itertools.takewhile(lambda x: x not in _KEYWORDS, following)]


def period_of(source: Part) -> float | None:
    """Return a pulse's period, if it repeats."""
    pulse = arguments(source, "pulse") if source.kind == "V" else []
    return pulse[6] if len(pulse) > 6 and pulse[6] > 1e-15 else None


def level(source: Part) -> tuple[float, bool]:
    """Return a source's constant value, or its first that is not zero; and whether it varies."""
    for shape, chosen in (("pulse", slice(2)), ("pwl", slice(1, None, 2)), ("exp", slice(2))):
        if values := arguments(source, shape):
            return next(filter(None, values[chosen]), 0.0), True
    if values := arguments(source, "sin") or arguments(source, "sine"):
        return values[0], True
    if len(values := arguments(source, "dc")) == 1:
        return values[0], False
    words = [word for word in source.words if word.lower() != "dc"]
    words = list(itertools.takewhile(lambda word: word.lower() != "ac", words))
    if len(words) > 1:
        raise source.statement.error(f"expected one value, got {' and '.join(words[:3])}")
    return source.value(words[0] if words else source.options.get("dc", "0")), False


def _initial_level(source: Part) -> float:
    """Return the first value of a source that is constant or steps, as one that adds a load."""
    value, varies = level(source)
    pulse, points = arguments(source, "pulse"), arguments(source, "pwl")
    if pulse:
        return pulse[0]
    if 2 <= len(points) <= 12 and "r" not in source.options:
        return points[1]
    if varies:
        raise ValueError("it is no pulse")
    return value


class Drivers:
    """The circuit around the power stage, in which resistors count as wires.

    Attributes
    ----------
    stepped : set of str
        The switches whose gates step once, and are taken as they start.
    """

    def __init__(self, parts: Sequence[Part], stage: Collection[Part], rail: str) -> None:
        around = [part for part in parts if part not in stage]
        self._parts = [part for part in around if part.kind in "VEBR"]
        self._rail = rail
        self._power = {x for p in stage if p.kind in "RLCVD" for x in p.nodes} | {GROUND}
        self._leads = graph.Nodes(p.nodes for p in stage if _is_lead(p))
        self._active = {x for p in around if p.kind not in "VRCD" for x in _outputs(p)}
        self._known: dict[tuple[str, str, float], Any] = {}
        self._periods: set[float] = set()
        self._steps = False
        self.stepped: set[str] = set()

    def is_p_type(self, switch: Part) -> bool:
        """Without a model, a transistor is taken as one if its source is on the positive input."""
        if flags := switch.model[0]:
            return bool({"pmos", "pchan", "pnp", "pjf"} & set(flags))
        return "pmos" in " ".join(switch.words).lower() or switch.nodes[2] == self._rail

    def wave(self, switch: Part) -> tuple[Wave | None, float | None]:
        """Return when a switch is on in a period, and that period; None for what is unknown."""
        gate, source = switch.nodes[2:4] if switch.kind == "S" else switch.nodes[1:3]
        leads = self._leads
        near = sorted(node for node in self._power - {source} if leads[node] == leads[source])
        for reference in (source, *near, GROUND):
            self._periods.clear()
            self._known.clear()
            self._steps = False
            try:
                self._voltage(gate, reference, 1.0)  # which finds the periods
                period = min(self._periods, default=None)
                self._known.clear()
                volts = np.broadcast_to(self._voltage(gate, reference, period or 1.0), POINTS)
            except (ValueError, RecursionError):
                continue
            if period and max(self._periods) > 1.001 * period:
                return None, period
            if not np.isfinite(volts).all() or (not np.ptp(volts) and self._is_driven(gate)):
                return None, period
            if self._steps and not period:
                self.stepped.add(switch.name)
            if switch.kind == "S":
                return _is_closed(switch, volts), period
            floating = leads[reference] == leads[source]
            return _is_on(switch, volts, floating, self.is_p_type(switch)), period
        if self._is_pulled(gate, source) and not self._is_driven(gate) and switch.kind != "S":
            return np.zeros(POINTS, bool), None
        return None, None

    def _is_pulled(self, gate: str, source: str) -> bool:
        """Tell whether a gate has nothing but resistors to its source."""
        touching = [part for part in self._parts if gate in part.nodes]
        return bool(touching) and all(p.kind == "R" and source in p.nodes for p in touching)

    def _is_driven(self, gate: str) -> bool:
        """Tell whether a controller or a transistor may move a gate that seems to stand still."""
        resistors = (p.nodes for p in self._parts if p.kind == "R")
        net = graph.Nodes(nodes for nodes in resistors if not self._power & set(nodes))
        return gate not in self._power and any(net[node] == net[gate] for node in self._active)

    def _voltage(self, a: str, b: str, period: float) -> Any:
        if (key := (a, b, period)) not in self._known:
            self._known[key] = None  # which ends a loop of controlled sources
            pulls = self._power | {b}  # a resistor to one of these drives nothing
            parts = [p for p in self._parts if p.kind != "R" or not pulls & set(p.nodes)]
            if (path := graph.path([(p.nodes[0], p.nodes[1]) for p in parts], a, b)) is not None:
                self._known[key] = sum(sign * self._across(parts[k], period) for k, sign in path)
        if self._known[key] is None:
            raise ValueError("nothing known drives it")
        return self._known[key]

    def _across(self, part: Part, period: float) -> Any:
        if part.kind == "R":
            return 0.0
        if part.kind == "E" and len(part.nodes) == 4:
            return part.value(part.words[0]) * self._voltage(part.nodes[2], part.nodes[3], period)
        if part.kind != "V":
            return self._behaviour(part, period)
        if not (own := period_of(part)):
            self._steps |= level(part)[1]
            return _initial_level(part)
        self._periods.add(own)
        low, high, delay, rise, fall, width = arguments(part, "pulse")[:6]
        corners = np.cumsum([0, rise + 1e-20, width, fall + 1e-20])
        t = (np.arange(POINTS) + 0.5) * period / POINTS
        return np.interp((t - delay) % own, corners, [low, high, high, low])

    def _behaviour(self, part: Part, period: float) -> Any:
        def lookup(name: str, *nodes: str) -> Any:
            if not nodes:
                return part.scope.parameter(name)
            first, second = [*map(part.scope.node, nodes), GROUND][:2]
            return self._voltage(first, second, period)

        found = re.search(r"\s(?:v|value|vol)\s*=\s*(.+)", part.statement.text, re.I)
        return evaluate(found[1] if found else "", lookup)


def _is_lead(part: Part) -> bool:
    """Tell whether a part is as small as a shunt or a bond wire."""
    return part.kind in "RL" and part.size() < (0.5 if part.kind == "R" else 5e-8)


def _outputs(part: Part) -> tuple[str, ...]:
    """Return the nodes that a part may drive."""
    if part.kind in "XA":
        return part.nodes
    return part.nodes[:3:2] if part.kind in "MQJZ" else part.nodes[:2]


def _is_on(transistor: Part, volts: Array, floating: bool, p_type: bool) -> Wave | None:
    """A gate that moves is taken to switch half way."""
    sign = -1 if p_type else 1
    if np.ptp(volts):
        return sign * volts > sign * (volts.min() + volts.max()) / 2
    if floating:
        return sign * volts > abs(transistor.option("vto", 2))
    return None if volts.any() else np.full(POINTS, p_type)


def _is_closed(switch: Part, volts: Array) -> Wave:
    """Without a threshold, a gate that moves is taken to switch half way."""
    middle, moves = (volts.min() + volts.max()) / 2, np.ptp(volts) > 0
    usual = middle if moves else 0.0 if switch.model[0] else 0.5
    on, off = switch.option("von", usual), switch.option("voff", usual)
    threshold = switch.option("vt", (on + off) / 2)
    inverted = (on < off) != (switch.option("ron", 1) > switch.option("roff", 1e12))
    return (volts > threshold) != inverted
