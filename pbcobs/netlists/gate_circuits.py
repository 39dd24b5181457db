"""Telling the parts that drive a gate from those that carry power, where both share a loop."""

from collections import defaultdict

from pbcobs.netlists.parts import BLEEDER, GROUND, Part


def without_gate_circuits(parts: list[Part]) -> list[Part]:
    """Leave out what hangs on a gate, the driver behind its resistor, and a bootstrap supply."""
    at: dict[str, list[Part]] = defaultdict(list)
    for part in parts:
        for node in part.terminals:
            at[node].append(part)
    controls = _gate_nodes(parts, at) | {node for node in at if _is_bootstrap(node, at)}
    return [part for part in parts if not controls & set(part.terminals)]


def _gate_nodes(parts: list[Part], at: dict[str, list[Part]]) -> set[str]:
    """What hangs on a gate carries no power, even if a capacitor ties it to the drain."""
    transistors = [part for part in parts if part.role == "S" and part.kind != "S"]
    power = {x for part in parts if part.kind == "L" for x in part.nodes} | {GROUND}
    power |= {part.nodes[1] for part in transistors if part.nodes[1] in part.terminals}
    own: dict[str, set[str]] = defaultdict(set)
    for transistor in (part for part in transistors if part.nodes[1] not in power):
        own[transistor.nodes[1]].update(transistor.terminals)
    resistors = ((gate, part) for gate in own for part in at.get(gate, []) if part.kind == "R")
    behind = {x for gate, part in resistors for x in part.nodes if x not in own[gate]}
    return {*own, *(x for x in behind - power if all(p.role in "RSD" for p in at[x]))}


def _is_bootstrap(node: str, at: dict[str, list[Part]]) -> bool:
    """Tell whether a diode feeds a node with no load, and a capacitor to the switched node."""
    diodes = [part for part in at[node] if part.role == "D"]
    feet = {x for part in at[node] if part.kind == "C" for x in part.nodes} - {node}
    if len(diodes) != 1 or diodes[0].terminals[1] != node or len(feet) != 1 or GROUND in feet:
        return False
    below = {part.role for part in at[feet.pop()]}
    others = [part for part in at[node] if part.kind != "C" and part not in diodes]
    is_loaded = not all(part.kind == "R" and part.size_or_nan() >= BLEEDER for part in others)
    return {"L", "S"} <= below and "V" not in below and not is_loaded
