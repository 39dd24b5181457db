"""Whether its gate drive makes a transistor a switch, and with what resistance."""

import math
from collections.abc import Mapping

from pbcobs.netlists import devices, graph
from pbcobs.netlists.branches import Draft
from pbcobs.netlists.conduction import Conduction, find_conduction
from pbcobs.netlists.deck import NetlistError
from pbcobs.netlists.gates import Drivers, Gate, is_gradual
from pbcobs.netlists.parts import GROUND, Part
from pbcobs.netlists.switching import is_among

_ROUNDS = 6  # of currents and resistances in turn; each gains about a digit
_THRESHOLDS = (0.5, 4.0)  # V; the least and the most of power transistors whose model is absent
_JUNCTION = 0.6  # V from base to emitter
_DIODE = 1.0  # V, by which a freewheeling diode may pull a source under its gate
_SLOW_EDGES = 0.02  # of a period; past this, where on its edge a gate switches moves the duty


class Transistor:
    """A switch whose gate is known, in the averaged steady state of its stage."""

    def __init__(self, part: Part, gate: Gate, p_type: bool) -> None:
        self.part, self.gate, self.sign = part, gate, -1 if p_type else 1
        self.on = self.off = self.current = self.peak = self.blocked = 0.0

    def read(self, stage: Draft, found: Conduction, duty: float) -> None:
        """Take its drive when on and when off, and its currents, from a steady state."""
        k, switch = next((k, b) for k, b in enumerate(stage.branches) if b.name == self.part.name)
        closed, opened = (-1, 0) if switch.duty > 0 else (0, -1)  # among the positions
        path = graph.path([branch.ends for branch in stage.branches], switch.b, GROUND) or []
        drives = []
        for position, level in zip((closed, opened), self.gate.levels or (), strict=True):
            source = sum(sign * found.voltage[position, step] for step, sign in path)
            drives.append(self.sign * float(level + self.gate.lift * (source - self.gate.base)))
        self.on, self.off = drives
        self.blocked = self.sign * float(found.voltage[opened, k])
        if stage.values["r_load"] < math.inf:  # or else the load is only a stand-in
            self.current = self.sign * float(found.current[closed, k])
            on_time = (stage.period or 0.0) * (duty if switch.duty > 0 else 1 - duty)
            ripple = abs(float(found.slope[closed, k])) * on_time
            self.peak = self.current + min(ripple / 2, abs(self.current))

    @property
    def headroom(self) -> float:
        """What more its channel could carry at the current's peak, in A."""
        if not devices.has_channel(self.part):
            return math.inf
        return devices.saturation_current(self.part, self.on, self.current) - self.peak

    @property
    def thresholds(self) -> tuple[float, float]:
        """The drives below which it surely is off, and above which it surely is on."""
        if self.part.kind == "Q":
            return _JUNCTION, _JUNCTION + _DIODE
        if "vto" in self.part.model[1]:
            return abs(self.part.option("vto")), abs(self.part.option("vto")) + _DIODE
        return _THRESHOLDS

    @property
    def is_off(self) -> bool:
        """Whether its drive does not even reach its threshold."""
        return self.on <= self.thresholds[0]

    def fault(self) -> str:
        """Say why it is no switch; nothing if it is one."""
        gate, source = ("base", "emitter") if self.part.kind == "Q" else ("gate", "source")
        drive = f"{self.sign * self.on:.3g} V from {gate} to {source}"
        if self.is_off and self.gate.lift < -0.5 and self.sign > 0:
            return (
                f"fully on, it would have {drive}. Its {source} only follows its {gate}, "
                f"which is driven against ground ({source} follower)"
            )
        if self.is_off:
            return f"with {drive} it stays off"
        if devices.has_channel(self.part):
            most = devices.saturation_current(self.part, self.on, self.current)
            if most <= self.current:
                return f"with {drive} it carries {most:.3g} A at most, not {self.current:.3g} A"
        if self.off > self.thresholds[1]:
            return (
                f"with {self.sign * self.off:.3g} V left from {gate} to {source} it never turns off"
            )
        return ""


def _known(draft: Draft, gates: Mapping[str, Gate], drivers: Drivers) -> dict[str, Transistor]:
    """Return the transistors whose drive is known, and warn of what is assumed for the others."""
    known = {}
    for switch in draft.of_kind("S"):
        part, gate = draft.parts[switch.name], gates[switch.name]
        if is_gradual(part) and gate.edges + gate.lag > _SLOW_EDGES:
            draft.warnings.append(f"{part.name} is taken to switch half way up its slow edges")
        if part.kind in "MQX" and gate.levels and gate.levels[0] != gate.levels[1]:
            known[switch.name] = Transistor(part, gate, drivers.is_p_type(part))
        elif devices.has_channel(part):
            taken = "its label Ron" if "ron" in part.model[1] else f"{devices.ASSUMED_DRIVE:g} V"
            draft.warnings.append(f"the gate drive of {part.name} is unknown, so {taken} is used")
    return known


def settle(
    draft: Draft, gates: Mapping[str, Gate], drivers: Drivers, named: set[str], duty: float
) -> None:
    """Take each transistor's resistance at its drive and current; refuse one that is no switch."""
    names = {branch.name: branch.series[0] for branch in draft.of_kind("S")}
    known, before = _known(draft, gates, drivers), dict(draft.values)

    def read() -> None:
        found = find_conduction(draft, duty)
        for transistor in known.values():
            transistor.read(draft, found, duty)

    def headroom(resistance: float, name: str) -> float:
        draft.values[names[name]] = resistance
        read()
        return known[name].headroom

    for _ in range(_ROUNDS * bool(known)):
        read()
        for name, x in known.items():
            if not x.is_off:
                draft.values[names[name]] = devices.on_resistance(x.part, x.on, x.current)
    faults = {name: transistor.fault() for name, transistor in known.items()}
    for name, fault in faults.items():
        if known[name].part.kind == "M" and known[name].blocked < -2 * _DIODE:
            draft.warnings.append(
                f"are the drain and source of {name} swapped? Its body diode, which is not "
                "modelled, would conduct while it is off"
            )
        if fault and not is_among(name, named):
            raise NetlistError(
                f"{name} ({known[name].part.statement.place}) is no switch: {fault}. To take it as "
                "one all the same, give switches=NAMES"
            )
        if fault:
            draft.values[names[name]] = before[names[name]]
            draft.warnings.append(f"{name} is taken as a switch, though {fault}")
        elif known[name].headroom < 0:  # it then drops whatever holds the peak to what it carries
            from scipy.optimize import brentq

            least, most = draft.values[names[name]], 1e3 * draft.impedance
            headroom(brentq(headroom, least, most, args=(name,), rtol=1e-4), name)
            draft.warnings.append(
                f"{name} saturates at the peak of its current, {known[name].peak:.3g} A; its "
                "resistance holds for this load only"
            )
