"""Switches that a netlist implies, and does not draw."""

import dataclasses
from collections.abc import Sequence

from pbcobs import _checks
from pbcobs.netlists import graph, sources
from pbcobs.netlists.deck import NetlistError, Statement
from pbcobs.netlists.parts import GROUND, Part


def with_switches(parts: list[Part], switch_nodes: str | None) -> list[Part]:
    """Add a switch between each pair of named nodes; or make a half bridge of a pulse source."""
    if switch_nodes is not None:
        pairs = switch_nodes.split("/")
        return [*parts, *(_hidden(parts, pair, k) for k, pair in enumerate(pairs, 1))]
    if any(part.role == "S" for part in parts):
        return parts
    carriers = [part for part in parts if part.role]
    loops = dict(zip(carriers, graph.blocks([part.terminals for part in carriers]), strict=True))
    inductive = {loop for part, loop in loops.items() if part.kind == "L"}
    pulses = [part for part in carriers if loops[part] in inductive and sources.period_of(part)]
    return [x for part in parts for x in (_half_bridge(part) if part in pulses else [part])]


def _hidden(parts: Sequence[Part], pair: str, number: int) -> Part:
    known = sorted({node for part in parts for node in part.nodes})
    nodes = [GROUND if x == "gnd" else x for x in map(str.strip, pair.lower().split(","))]
    if len(set(nodes)) != 2 or len(nodes) != 2:
        raise NetlistError(f"switch_nodes must name two nodes for each switch, got {pair!r}")
    for node in (node for node in nodes if node not in known):
        raise NetlistError(_checks.not_among("switch's node", node, known))
    name, scope = f"switch{number}", parts[0].scope
    statement = Statement(f"{name} {' '.join(nodes)}", "switch_nodes")
    return Part(name, "S", (*nodes, f"{name} gate", GROUND), [], {}, statement, scope)


def _half_bridge(source: Part) -> list[Part]:
    """A pulse from 0 V is a steady source, and two ideal switches that take turns."""
    pulse, (node, common) = sources.pulse_of(source), source.nodes
    if (pulse.low == 0) == (pulse.high == 0):
        raise source.statement.error(
            "a pulse that stands for a half bridge must start or end at 0 V"
        )
    volts, rail, gate = pulse.low + pulse.high, f"{source.name} rail", f"{source.name} gate"
    on, off = ((gate, GROUND), (GROUND, gate))[:: 1 if volts > 0 else -1]
    switch = dataclasses.replace(source, kind="S", words=[], options={"ron": "0"})
    return [
        dataclasses.replace(source, nodes=(rail, common), words=[repr(volts)]),
        dataclasses.replace(source, name=f"{source.name}.gate", nodes=(gate, GROUND), options={}),
        dataclasses.replace(switch, name=f"{source.name}.high", nodes=(rail, node, *on)),
        dataclasses.replace(switch, name=f"{source.name}.low", nodes=(node, common, *off)),
    ]
