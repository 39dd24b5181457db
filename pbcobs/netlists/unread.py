"""Every part, option and model parameter in the power stage is used, is harmless, or is named."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from pbcobs.netlists import devices, graph
from pbcobs.netlists.branches import Draft
from pbcobs.netlists.deck import NetlistError
from pbcobs.netlists.expressions import number
from pbcobs.netlists.parts import GROUND, Part
from pbcobs.netlists.schematic import UNKNOWN

_THERMAL = "temp dtemp tnom "
_PASSIVE = _THERMAL + "m scale tc tc1 tc2 "
_USED = {
    "R": _PASSIVE + "r",
    "L": _PASSIVE + "l rser rpar",
    "C": _PASSIVE + "c rser rpar",
    "V": "m dc rser",
    "I": "m dc",
    "D": _THERMAL + "m area is n rs eg xti vfwd ron",
    "S": "m ron vt vh von voff vser",
    "M": _THERMAL + "m level kp vto w l rd rs ron mtriode",
}
_USED["A"] = _USED["D"]
# Ratings and labels; starting values; noise and small signals.
_LABELS = "mfg pn type description ipk irms iave vpk ppk diss pwr tol v vds qg ic ac kf af "
# Charges, which move in a small part of the period, and what acts only in reverse or when off.
_JUNCTION = "cjo cj0 cj vj m mj fc tt bv ibv nbv ibvl nbvl "
_HARMLESS = {
    "D": _JUNCTION + "level vrev rrev epsilon revepsilon",
    "S": "level",
    "M": _JUNCTION + "cgs cgdmin cgdmax a cgso cgdo cgbo cbd cbs pb ad as pd ps tox rg is n rb "
    "lambda phi ksubthres subshift eg xti",
}
_HARMLESS["A"] = _HARMLESS["D"]
_SLIGHT = 1e-3  # of the stage's own inductance, capacitance or conductance
_SENSING = 1e3  # Ω; what lies behind this much draws no power


def _cause(part: Part) -> str:
    """Say why a part could not be read, and what to do."""
    if part.statement.text[0] == UNKNOWN:
        return f"lacks its symbol. Put {part.words[-1]} beside the schematic"
    if part.kind == "X":
        absent = "".join(f"; {x} could not be read" for x in dict.fromkeys(part.scope.deck.missing))
        return f"lacks {part.words[0]}, so include its library or add its schematic{absent}"
    return "is no part that can be modelled. Replace it by R, L, C, I, a diode or a switch"


@contextlib.contextmanager
def blaming_parts(parts: Sequence[Part]) -> Iterator[None]:
    """Where no power stage is found, name the unread parts that may be what it lacks."""
    try:
        yield
    except NetlistError as error:
        power = {x for p in parts if p.role in ("L", "D", "S") for x in p.terminals} - {GROUND}
        has_switch = any(part.role == "S" for part in parts)  # then many pins mean a controller
        blamed = [p for p in parts if p.kind in "XA" and not p.role and power & set(p.nodes)]
        blamed = [p for p in blamed if len(p.nodes) <= 3 or not has_switch]
        if not blamed or str(error).startswith(tuple(f"{p.statement.place}:" for p in parts)):
            raise
        causes = "".join(f"{p.name} ({p.statement.place}) {_cause(p)}. " for p in blamed[:4])
        raise NetlistError(f"{causes}As the circuit stands, {error}") from None


def require_read(
    draft: Draft, parts: Sequence[Part], node: Callable[[str], str], carrying: set[str]
) -> list[str]:
    """Refuse an unread part that may carry power; return the others that touch the stage.

    It may if it bridges the stage from a `carrying` node, alone or in series with other parts; or
    if two of its three pins are across a switch or a diode. A controller or a sensor does neither.
    """
    inside = {x for branch in draft.branches for x in branch.ends}
    power = {*carrying, *draft.source.ends, GROUND}
    switched = [set(branch.ends) for branch in draft.of_kind("SD")]
    hidden = [{*map(node, p.terminals)} for p in parts if p.statement.place == "switch_nodes"]
    around = (part for part in parts if part.name not in draft.parts)
    pins = {p: set(map(node, p.nodes if p.kind in "XA" else p.nodes[:2])) for p in around}
    unknown = {p: ends for p, ends in pins.items() if not p.role or p.kind == "X"}
    weak = {p for p in pins if p.kind == "R" and p.size_or_nan() >= _SENSING}
    links = {p: x for p, x in pins.items() if len(x) == 2 and p.kind in "RLCDIXA" and p not in weak}
    chains = graph.Nodes((f"part {p.name}", x) for p, ends in links.items() for x in ends - inside)
    bridged: dict[str, set[str]] = defaultdict(set)
    for part, ends in links.items():
        bridged[chains[f"part {part.name}"]] |= ends & inside
    for part, own in unknown.items():
        if len(part.nodes) > 2 and any(switch <= own for switch in hidden):
            continue  # the controller that hides the switch
        ends = bridged[chains[f"part {part.name}"]] if part in links else own
        bridges = len(ends) > 1 and ends <= (inside if len(own) == 2 else power)
        is_switch = len(part.nodes) == 3 and ends & inside in switched
        if (bridges or is_switch) and ends & carrying - {GROUND}:
            raise part.statement.error(f"{part.name} is in the power stage, but {_cause(part)}")
    return [p.name for p, ends in unknown.items() if p.kind in "XA" and ends & inside - {GROUND}]


def unread(draft: Draft) -> Iterator[str]:
    """Say what the parts of a stage have that its model does not take in."""
    names = [member.name for branch in draft.branches for member in branch.members]
    for part in dict.fromkeys(draft.parts[name] for name in names if name in draft.parts):
        known = f"{_USED.get(part.kind, '')} {_HARMLESS.get(part.kind, '')} {_LABELS}".split()
        given = part.model[1] | part.options
        left = [x for x in given if x not in known and not _is_slight(draft, part, x, given[x])]
        left += ["n, the number in series"] * (part.kind == "D" and "n" in part.options)
        if devices.has_channel(part):
            left += ["the temperature"] * (len(set(devices.temperatures(part))) > 1)
        elif part.kind == "M" and "ron" in given:
            yield f"the model of {part.name} has no Kp, so its label Ron is used"
        if left:
            yield f"not modelled in {part.name}: {', '.join(left[:20])}"


def _is_slight(draft: Draft, part: Part, name: str, text: str) -> bool:
    if name in ("roff", "rds"):
        ohms = part.option(name)
        return ohms * _SLIGHT > draft.impedance or ohms < part.option("ron")
    if name in ("lser", "cpar"):
        size = part.option(name) * part.copies ** (1 if name == "cpar" else -1)
        return size < _SLIGHT * draft.largest(name[0].upper())
    return number(text) == 0


def breakdown(diode: Part, volts: float) -> Iterator[str]:
    """Name a diode whose reverse voltage is past its breakdown, as a Zener's is."""
    name = diode.name
    if diode.kind in "DA" and 0 < (limit := diode.option("vrev", diode.option("bv"))) < volts:
        yield f"{name} blocks {volts:.3g} V, and its breakdown at {limit:.3g} V is not modelled"
