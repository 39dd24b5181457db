"""When each switch is on, from the sources that drive its gate."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pbcobs._checks import Array
from pbcobs.netlists import graph
from pbcobs.netlists.expressions import evaluate
from pbcobs.netlists.parts import GROUND, Part

POINTS = 20_000  # in a period

Wave = NDArray[np.bool_]


def arguments(source: Part, shape: str) -> list[float] | None:
    """Return the numbers that follow a word such as PULSE; None if the source has no such word."""
    words = [word.lower() for word in source.words]
    if shape not in words:
        return None
    following = words[words.index(shape) + 1 :]
    end = next((k for k, word in enumerate(following) if word.isalpha()), None)
    return [source.value(word) for word in following[:end]]


def period_of(source: Part) -> float | None:
    """Return a pulse's period, if it repeats."""
    pulse = arguments(source, "pulse") if source.kind == "V" else None
    return pulse[6] if pulse and len(pulse) > 6 and pulse[6] > 0 else None


def level(source: Part) -> tuple[float, bool]:
    """Return a source's constant value, or its first that is not zero; and whether it varies."""
    for shape, chosen in (("pulse", slice(2)), ("pwl", slice(1, None, 2)), ("exp", slice(2))):
        if values := arguments(source, shape):
            return next(filter(None, values[chosen]), 0.0), True
    if values := arguments(source, "sin") or arguments(source, "sine"):
        return values[0], True
    if values := arguments(source, "dc"):
        return values[0], False
    first = source.words[0] if source.words else source.options.get("dc", "0")
    return (0.0 if first.lower() == "ac" else source.value(first)), False


class Drivers:
    """The circuit around the power stage, in which resistors count as wires."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = [part for part in parts if part.kind in "VEBR" and len(part.nodes) > 1]
        self._known: dict[tuple[str, str, float], Any] = {}
        self._periods: set[float] = set()

    def wave(self, switch: Part) -> tuple[Wave | None, float | None]:
        """Return when a switch is on in a period, and that period; None for what is unknown."""
        ends = switch.nodes[2:4] if switch.kind == "S" else switch.nodes[1:3]
        for reference in (ends[1], GROUND):
            self._periods.clear()
            self._known.clear()
            try:
                self._voltage(ends[0], reference, 1.0)  # which finds the periods
                period = min(self._periods, default=None)
                self._known.clear()
                volts = np.broadcast_to(self._voltage(ends[0], reference, period or 1.0), POINTS)
            except (ValueError, RecursionError):
                continue
            steady = period is None or max(self._periods) < 1.001 * period
            return _is_on(switch, volts, reference != ends[1]) if steady else None, period
        return None, None

    def _voltage(self, a: str, b: str, period: float) -> Any:
        if (a, b, period) not in self._known:
            self._known[a, b, period] = None
            sources = [p for p in self._parts if p.kind != "R" or not {b, GROUND} & set(p.nodes)]
            for parts in (sources, self._parts):  # a pull-down counts only if nothing drives
                way = graph.path([(p.nodes[0], p.nodes[1]) for p in parts], a, b)
                if way is not None and (parts is sources or len(way) == 1):
                    self._known[a, b, period] = sum(
                        s * self._across(parts[k], period) for k, s in way
                    )
                    break
        if self._known[a, b, period] is None:
            raise ValueError("nothing known drives it")
        return self._known[a, b, period]

    def _across(self, part: Part, period: float) -> Any:
        if part.kind == "R":
            return 0.0
        if part.kind == "E" and len(part.nodes) == 4:
            return part.value(part.words[0]) * self._voltage(part.nodes[2], part.nodes[3], period)
        t = (np.arange(POINTS) + 0.5) * period / POINTS
        if part.kind != "V":
            return self._behaviour(part, period)
        if not (own := period_of(part)):
            value, varies = level(part)
            if varies:
                raise ValueError("it does not repeat")
            return value
        self._periods.add(own)
        low, high, delay, rise, fall, width = (arguments(part, "pulse") or [])[:6]
        corners = np.cumsum([0, rise + 1e-20, width, fall + 1e-20])
        return np.interp((t - delay) % own, corners, [low, high, high, low])

    def _behaviour(self, part: Part, period: float) -> Any:
        def lookup(name: str, *nodes: str) -> Any:
            if not nodes:
                return part.scope.parameter(name)
            first, second = [*map(part.scope.node, nodes), GROUND][:2]
            return self._voltage(first, second, period)

        found = re.search(r"\s(?:v|value|vol)\s*=\s*(.+)", part.statement.text, re.I)
        return evaluate(found[1] if found else "", lookup)


def _is_on(switch: Part, volts: Array, from_ground: bool) -> Wave | None:
    """Without a threshold, a gate that moves is taken to switch half way."""
    middle, moves = (volts.min() + volts.max()) / 2, np.ptp(volts) > 0
    if switch.kind != "S":
        flags, name = switch.model[0], " ".join(switch.words).lower()
        sign = -1 if {"pmos", "pchan"} & set(flags) or (not flags and "pmos" in name) else 1
        if from_ground and not moves:
            return None if volts.any() else np.full(POINTS, sign < 0)
        return sign * volts > (sign * middle if moves else abs(switch.option("vto", 2)))
    usual = 1.0 if not switch.model[0] and not moves else middle * moves
    on, off = switch.option("von", usual), switch.option("voff", usual)
    threshold = switch.option("vt", (on + off) / 2)
    inverted = (on < off) != (switch.option("ron", 1) > switch.option("roff", 1e12))
    return (volts > threshold) != inverted
