"""When each switch is on, from the sources that drive its gate."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pbcobs._checks import Array
from pbcobs.netlists import graph, sources
from pbcobs.netlists.parts import GROUND, SHUNT, Part

POINTS = 20_000  # in a period
_STORAGE = 0.01  # of a period; what a driver's transistor is allowed for turning off
_LONGEST_GAP = 0.15  # of a period, for which a gate that nothing drives keeps its charge

Wave = NDArray[np.bool_]


class Gate(NamedTuple):
    """What is known of a switch's drive."""

    wave: Wave | None = None  # whether it is on, through a period
    period: float | None = None
    levels: tuple[float, float] | None = None  # V from gate to source, when on and when off
    base: float = 0.0  # V at the source, for those levels
    lift: float = 0.0  # what a volt more there adds: 0 for a floating drive, −1 for a grounded
    edges: float = 0.0  # the share of the period that the drive's edges take
    lag: float = 0.0  # the same, roughly, for its RC and its transistors


class Drivers:
    """The circuit around the power stage, in which resistors count as wires.

    Attributes
    ----------
    stepped : set of str
        The switches whose gates step once, and are taken as they start.
    pulses, used : list of Part
        The pulses that repeat: those that no gate has been traced to so far, and the others.
    """

    def __init__(self, parts: Sequence[Part], stage: set[Part], rail: graph.Edge, v_in: float):
        around = [part for part in parts if part not in stage]
        self._switches = [part for part in around if part.kind in "SMQ"]
        drains = {part.nodes[0] for part in self._switches if part.kind != "S"}
        steady = {x for p in parts if p.kind == "V" and not _repeats(p) for x in p.nodes}
        self._pulls = {
            p: x
            for p in around
            if p.kind == "R" and drains & set(p.nodes)
            for x in steady & set(p.nodes)
        }
        self._parts = [part for part in around if part.kind in "VEBR" and part not in self._pulls]
        self._passives = [part for part in around if part.kind in "RC"]
        self._transistors = [p for p in parts if p in stage and p.role == "S" and p.kind != "S"]
        self._power = {x for p in stage if p.kind in "RLCVD" for x in p.nodes} | {GROUND}
        self._leads = graph.Nodes(p.nodes for p in stage if _is_lead(p))
        resistors = (p.nodes for p in self._parts if p.kind == "R")
        self._nets = graph.Nodes(nodes for nodes in resistors if not self._power & set(nodes))
        self._active = {x for p in around if p.kind not in "VRCD" for x in _outputs(p)}
        self._rail, self._rails = rail[0], {GROUND: 0.0}
        for node, other, volts in ((*rail, v_in), (*rail[::-1], -v_in)):
            if self._leads[other] == self._leads[GROUND]:
                self._rails |= {x: volts for x in self._power if self.is_near(x, node)}
        self._anchors: dict[str, float] = {}
        self._known: dict[tuple[str, str], Any] = {}
        self._periods: dict[Part, float] = {}
        self._source, self._period, self._steps = GROUND, 1.0, False
        self.stepped: set[str] = set()
        self.pulses = [part for part in around if _repeats(part)]
        self.used: list[Part] = []

    def is_p_type(self, switch: Part) -> bool:
        """Without a model or a symbol, it is one if it hangs on the input, or opposes an N type."""
        if flags := switch.model[0]:
            return bool({"pmos", "pchan", "pnp", "pjf"} & set(flags))
        if (drawn := switch.scope.deck.p_types.get(switch.name)) is not None:
            return drawn
        if "pmos" in " ".join(switch.words).lower() or switch.nodes[2] == self._rail:
            return True
        grounded = [x for x in self._transistors if self.is_near(x.nodes[2], GROUND)]
        return switch not in grounded and any(
            x.nodes[1] == switch.nodes[1] and x.nodes[0] in switch.terminals for x in grounded
        )

    def gate(self, switch: Part) -> Gate:
        """Trace a switch's gate back to its sources."""
        gate, source = switch.nodes[2:4] if switch.kind == "S" else switch.nodes[1:3]
        base = self._rails.get(source, 0.0)
        self._periods, self._steps, self._lag = {}, False, 0.0
        try:
            self._trace(gate, source, base, 1.0)  # which finds the periods
            period = min(self._periods.values(), default=None)
            volts = self._trace(gate, source, base, period or 1.0)
            lift = float(np.median(self._trace(gate, source, base + 1, period or 1.0) - volts))
        except (ValueError, RecursionError):
            is_off = self._is_pulled(gate, source) and not self._is_driven(gate)
            return Gate(np.zeros(POINTS, bool) if is_off and switch.kind != "S" else None)
        if period and max(self._periods.values()) > sources.SAME_PERIOD * period:
            return Gate(None, period)
        if not np.isfinite(volts).all() or (not np.ptp(volts) and self._is_driven(gate)):
            return Gate(None, period)
        self.used += [pulse for pulse in self.pulses if pulse in self._periods]
        self.pulses = [pulse for pulse in self.pulses if pulse not in self._periods]
        if self._steps and not period:
            self.stepped.add(switch.name)
        levels = float(volts.max()), float(volts.min())
        if switch.kind == "S":
            return Gate(_is_closed(switch, volts), period, levels, edges=edge_share(volts))
        p_type = self.is_p_type(switch)
        is_fixed = abs(lift) < 0.5 or source in self._rails or self.is_near(source, GROUND)
        wave = _is_on(switch, volts, is_fixed, p_type)
        near = [p for p in self._passives if self._nets[gate] in self._nets.of(p.terminals)]
        ohms = sum(p.size() for p in near if p.kind == "R" and source not in p.nodes)
        farads = sum(p.size() for p in near if p.kind == "C") + switch.option("cgs")
        lag = self._lag + 2 * ohms * (farads + switch.option("cgdmax")) / (period or np.inf)
        levels = levels[::-1] if p_type else levels
        return Gate(wave, period, levels, base, lift, edge_share(volts), lag)

    def start(self, period: float | None) -> int:
        """Return where a wave of this period is as at first, past any edge at 0."""
        late = [x.delay / x.period for x in map(sources.pulse_of, self.used) if x.period == period]
        return (
            int(min(late) * POINTS - 1) % POINTS if min(late, default=0) > 0.01 else POINTS // 100
        )

    def is_near(self, a: str, b: str) -> bool:
        """Tell whether only shunts and leads lie between two nodes of the stage."""
        return self._leads[a] == self._leads[b]

    def _is_pulled(self, gate: str, source: str) -> bool:
        """Tell whether a gate has nothing but resistors to its source."""
        touching = [part for part in self._parts if gate in part.nodes]
        return bool(touching) and all(p.kind == "R" and source in p.nodes for p in touching)

    def _is_driven(self, gate: str) -> bool:
        """Tell whether a controller or a transistor may move a gate that seems to stand still."""
        nets = self._nets
        return gate not in self._power and any(nets[node] == nets[gate] for node in self._active)

    def _trace(self, gate: str, source: str, volts: float, period: float) -> Array:
        """Return the gate's voltage through a period, with the switch's source at `volts`."""
        near = [source, *sorted(node for node in self._power if self.is_near(node, source))]
        self._anchors = self._rails | dict.fromkeys(near, volts * (source != GROUND))
        self._anchors[GROUND] = 0.0
        self._source, self._period, self._known = source, period, {}
        return np.broadcast_to(self._voltage(gate, source), POINTS)

    def _voltage(self, a: str, b: str) -> Any:
        if (a, b) not in self._known:
            self._known[a, b] = None  # which ends a loop of controlled sources
            direct = self._along(a, b)
            self._known[a, b] = (
                self._potential(a) - self._potential(b) if direct is None else direct
            )
        if self._known[a, b] is None:
            raise ValueError("it drives itself")
        return self._known[a, b]

    def _along(self, a: str, b: str) -> Any:
        """Return the voltage along a chain of sources and resistors; None if there is none."""
        pulls = self._power | {b}  # a resistor to one of these drives nothing
        parts = [p for p in self._parts if p.kind != "R" or not pulls & set(p.nodes)]
        path = graph.path([(p.nodes[0], p.nodes[1]) for p in parts], a, b)
        return None if path is None else sum(sign * self._across(parts[k]) for k, sign in path)

    def _potential(self, node: str) -> Any:
        if node in self._rails or node == self._source:
            return self._anchors[node]
        if node in self._power:
            raise ValueError("it is fed back from the power stage")
        for anchor, volts in self._anchors.items():
            if (above := self._along(node, anchor)) is not None:
                return volts + above
        return self._switched(node)

    def _switched(self, node: str) -> Array:
        """Return the potential of a node that switches tie to a rail, or leave to a resistor."""
        net, volts = self._nets[node], np.full(POINTS, np.nan)
        if not (ties := [p for p in self._switches if net in self._nets.of(p.terminals)]):
            raise ValueError("nothing known drives it")
        for part in ties:
            far = next((x for x in part.terminals if self._nets[x] != net), node)
            if part.kind == "S":
                closed = _is_closed(part, np.broadcast_to(self._voltage(*part.nodes[2:4]), POINTS))
            elif not (part.model[0] or part.name in part.scope.deck.p_types):
                raise ValueError("its driver's polarity is unknown")
            elif far != part.nodes[2]:  # a follower passes its input on
                return np.broadcast_to(self._voltage(part.nodes[1], GROUND), POINTS)
            else:
                drive = self._voltage(part.nodes[1], far) * (-1 if self.is_p_type(part) else 1)
                closed = drive > abs(part.option("vto", 0.6 if part.kind == "Q" else 2))
                self._lag = _STORAGE
            volts = np.where(closed, self._voltage(far, GROUND), volts)
        pulls = [x for p, x in self._pulls.items() if net in self._nets.of(p.terminals)]
        if len(pulls) == 1:
            return np.where(np.isnan(volts), self._voltage(pulls[0], GROUND), volts)
        return _held(volts, ~np.isnan(volts)) if np.isnan(volts).mean() < _LONGEST_GAP else volts

    def _across(self, part: Part) -> Any:
        if part.kind == "R":
            return 0.0
        if part.kind == "E" and len(part.nodes) == 4:
            return part.value(part.words[0]) * self._voltage(part.nodes[2], part.nodes[3])
        if part.kind != "V":
            return self._behaviour(part)
        if not (own := sources.period_of(part)):
            self._steps |= sources.level(part)[1]
            return sources.initial_level(part)
        self._periods[part] = own
        return sampled(sources.pulse_of(part), self._period)

    def _behaviour(self, part: Part) -> Any:
        def lookup(name: str, *nodes: str) -> Any:
            if not nodes:
                return part.scope.parameter(name)
            first, second = [*map(part.scope.node, nodes), GROUND][:2]
            return self._voltage(first, second)

        found = re.search(r"\s(?:v|value|vol)\s*=\s*(.+)", part.statement.text, re.I)
        return part.scope.evaluate(found[1] if found else "", lookup)


def is_gradual(switch: Part) -> bool:
    """Tell whether a switch closes over a range of its gate's voltage."""
    return switch.kind != "S" or "von" in switch.model[1] or switch.option("vh") < 0


def sampled(pulse: sources.Pulse, period: float) -> Array:
    """Return a pulse's voltage through a period."""
    corners = np.cumsum([0, pulse.rise + 1e-20, pulse.width, pulse.fall + 1e-20])
    t = ((np.arange(POINTS) + 0.5) * period / POINTS - pulse.delay) % pulse.period
    return np.interp(t, corners, [pulse.low, pulse.high, pulse.high, pulse.low])


def edge_share(volts: Array) -> float:
    """Return the share of a period that a voltage spends between 10 and 90 % of its swing."""
    return float(np.mean(np.abs(volts - (volts.max() + volts.min()) / 2) < 0.4 * np.ptp(volts)))


def _held(values: NDArray[Any], known: Wave) -> NDArray[Any]:
    """Fill the gaps of a periodic signal with the last value that was known."""
    places = np.flatnonzero(known)
    return np.asarray(values[places[np.searchsorted(places, np.arange(POINTS), "right") - 1]])


def _repeats(part: Part) -> bool:
    try:
        return sources.period_of(part) is not None
    except ValueError:  # which matters only if it drives a gate
        return False


def _is_lead(part: Part) -> bool:
    """Tell whether a part is as small as a shunt or a bond wire."""
    return part.kind in "RL" and part.size() < (SHUNT if part.kind == "R" else 5e-8)


def _outputs(part: Part) -> tuple[str, ...]:
    """Return the nodes that a part may drive."""
    if part.kind in "XA":
        return part.nodes
    return part.nodes[:3:2] if part.kind in "MQJZ" else part.nodes[:2]


def _is_on(transistor: Part, volts: Array, is_fixed: bool, p_type: bool) -> Wave | None:
    """A gate that moves is taken to switch half way."""
    sign = -1 if p_type else 1
    if np.ptp(volts):
        return sign * volts > sign * (volts.min() + volts.max()) / 2
    if is_fixed:
        return sign * volts > abs(transistor.option("vto", 2))
    return None if volts.any() else np.full(POINTS, p_type)


def _is_closed(switch: Part, volts: Array) -> Wave:
    """Without a model, a control voltage that moves is taken to switch half way."""
    middle = (volts.min() + volts.max()) / 2 if np.ptp(volts) else 0.5
    usual = 0.0 if switch.model[0] else middle
    on, off = switch.option("von", usual), switch.option("voff", usual)
    threshold, hysteresis = switch.option("vt", (on + off) / 2), max(switch.option("vh"), 0)
    inverted = (on < off) != (switch.option("ron", 1) > switch.option("roff", 1e12))
    above, below = volts > threshold + hysteresis, volts <= threshold - hysteresis
    return (_held(above, above | below) if (above | below).any() else above) != inverted
