"""Finding the power stage among a netlist's parts: its load, its source, and what lies between."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pbcobs import _checks
from pbcobs.netlists import branches, devices, graph, sources, unread
from pbcobs.netlists.batteries import Battery, batteries
from pbcobs.netlists.branches import Draft
from pbcobs.netlists.deck import NetlistError
from pbcobs.netlists.gate_circuits import without_gate_circuits
from pbcobs.netlists.parts import BLEEDER, GROUND, OUTPUTS, SHUNT, Part, plain
from pbcobs.netlists.stage import MOST_BRANCHES, Branch

Ends = dict[Part, graph.Edge]  # the nodes between which each part carries power

_DIVIDER = 1e4  # Ω; a network of this much only senses the output


def power_stage(
    parts: Sequence[Part], output: str | None, source: str | None, load: str | None
) -> Draft:
    """Return the branches that share a loop with the load; their values are yet to be renamed."""
    if not parts:
        raise NetlistError("the netlist has no parts")
    fitted = [p for p in parts if p.role and not (p.kind == "C" and p.size_or_nan() == 0)]
    candidates = without_gate_circuits(fitted)
    couplings = {part: _windings(part, parts) for part in parts if part.kind == "K"}
    wires = graph.Nodes(part.terminals for part in candidates if _is_wire(part))

    def node(name: str) -> str:
        return GROUND if name == "gnd" or wires[name] == wires[GROUND] else wires[name]

    ends = {p: (node(p.terminals[0]), node(p.terminals[1])) for p in candidates if not _is_wire(p)}
    around = _sharing_loops(ends, couplings)
    converters = [block for block in around if {"L", "S"} <= {part.role for part in block}]
    if not converters:
        magnetic = [part for part in ends if part.role in "LD"]
        raise NetlistError(
            "there is no loop with both an inductor and a switch. A switch is an S, an M, or a "
            "subcircuit with one inside. If a controller hides its own, give switch_nodes=NODE,NODE"
            + f". The inductors and diodes are {_listed(magnetic[:6])}"
            * bool(magnetic)
        )
    drawing = [part for block in converters for part in block]
    _require_few(drawing, 5 * MOST_BRANCHES)
    drawn = {part: ends[part] for part in drawing}
    cells = batteries(drawn, source)
    whole, members = (None, []) if load or cells else _composite_load(drawn, node, output)
    if whole:
        ends[whole], load = whole.terminals, whole.name
        converters = [
            [p for p in x if p not in members] + [whole] * (members[0] in x) for x in converters
        ]
        drawn = {part: ends[part] for block in converters for part in block}
    chosen, nodes = _load(drawn, node, output, load, cells)
    charged = [x.source for x in cells if set(x.nodes) == set(nodes) and not chosen]
    block = next(block for block in converters if any(nodes[0] in ends[part] for part in block))
    supply = _source([part for part in block if part not in charged], source)
    if set(nodes) == set(ends[supply]) or nodes[0] == nodes[1]:
        raise NetlistError(f"v({','.join(nodes)}) is no output of the converter. Give output=NODE")

    # An ideal source decouples all that hangs on it.
    rest = [part for part in block if part is not supply]
    if not supply.option("rser"):
        short = dict.fromkeys(ends[supply], ends[supply][0])
        shorted = {p: (short.get(a, a), short.get(b, b)) for p in rest for a, b in [ends[p]]}
        groups = _sharing_loops(shorted, couplings)
        touching = (group for group in groups if any(nodes[0] in ends[part] for part in group))
        rest = max(touching, key=lambda group: (chosen in group, len(group)), default=[])
    _require_few(rest, MOST_BRANCHES)
    if not {"L", "S"} <= {part.role for part in rest} or (chosen and chosen not in rest):
        raise NetlistError(f"no switch and inductor feed v({','.join(nodes)}). Give output=NODE")

    draft = Draft()
    for part in (part for part in block if part is supply or part in rest):
        branches.add(draft, part, *ends[part], branches.default_resistance(part, parts))
    for part, windings in couplings.items():
        if len(kept := [x.name for x in windings if x.name in draft.parts]) > 1:
            draft.couplings.append((draft.named(part.name, part.value(part.words[-1])), *kept))
            draft.parts[part.name] = part
    _name_the_ports(draft, supply, chosen or next(iter(charged), None), nodes)
    carrying = {x for part in rest if part.role == "L" for x in ends[part]} | set(nodes)
    unknown = unread.require_read(draft, parts, node, carrying - set(ends[supply]))
    draft.note_left_out("not read, and taken to draw no power", unknown)
    steps = (part.name for part in members if part.kind != "R")
    draft.warnings += [f"{name} only steps the load, and is taken as closed" for name in steps]
    listed = {*draft.parts, *unknown, *(part.name for part in members)}
    left = (part.name for part in parts if part.name not in listed and not _is_wire(part))
    draft.note_left_out("outside the power stage", dict.fromkeys(left))
    return draft


def _require_few(parts: Sequence[Part], most: int) -> None:
    if len(parts) > most:
        raise NetlistError(
            f"the power stage has {len(parts)} parts, and the limit is {MOST_BRANCHES}"
        )


def _is_wire(part: Part) -> bool:
    """A source of 0 V only senses a current."""
    is_plain = part.kind == "V" and not part.options.keys() - {"dc"}
    try:
        return is_plain and sources.level(part) == (0, 0)
    except NetlistError:  # which matters only if it is in the power stage, and is raised then
        return False


def _windings(coupling: Part, parts: Sequence[Part]) -> list[Part]:
    inductors = {plain(part.name): part for part in parts if part.kind == "L"}
    names = [coupling.scope.prefix + word for word in coupling.words[:-1]]
    if len(set(map(str.lower, names))) < max(len(names), 2):
        raise coupling.statement.error("expected two or more inductors, and then their coupling")
    for name in names:
        if plain(name) not in inductors:
            raise coupling.statement.error(f"there is no inductor {name}")
    if abs(coupling.value(coupling.words[-1])) > 1:
        raise coupling.statement.error("a coupling is at most 1")
    return [inductors[plain(name)] for name in names]


def _sharing_loops(ends: Ends, couplings: dict[Part, list[Part]]) -> list[list[Part]]:
    """Group the parts by the loops that they share, or the cores."""
    labels = dict(zip(ends, graph.blocks(list(ends.values())), strict=True))
    on_cores = ([labels[x] for x in windings if x in labels] for windings in couplings.values())
    cores = graph.Nodes(pair for core in on_cores for pair in itertools.pairwise(core))
    groups: dict[str, list[Part]] = {}
    for part, label in labels.items():
        groups.setdefault(cores[label], []).append(part)
    return list(groups.values())


def _named(option: str, name: str, parts: Sequence[Part]) -> Part:
    for part in parts:
        if plain(part.name) == plain(name):
            return part
    raise NetlistError(_checks.not_among(option, name, [part.name for part in parts]))


def _listed(parts: Sequence[Part]) -> str:
    return "; ".join(
        f"{part.name} at {'-'.join(part.terminals)} ({part.statement.place})" for part in parts
    )


def _load(
    ends: Ends,
    node: Callable[[str], str],
    output: str | None,
    load: str | None,
    cells: list[Battery],
) -> tuple[Part | None, graph.Edge]:
    """Return the load, unless it is a battery or there is none, and the output's nodes."""
    if load is not None and (named := [x for x in cells if x.is_called(load)]):
        if output is not None and _load(ends, node, output, None, [])[1] != named[0].nodes:
            raise NetlistError(f"the load {load} is not across the output {output}")
        return None, named[0].nodes
    loads = [part for part in ends if part.kind in "RI"]
    if load is not None:
        loads = [_named("load", load, loads)]
    if output is not None:
        names = re.sub(r"^v\((.*)\)$", r"\1", output.lower().strip()).split(",", 1)
        wanted = [node(name.strip()) for name in names]
        known = sorted({x for part in ends for x in ends[part]} - {GROUND})
        if wanted[0] not in known or not set(wanted) <= {*known, GROUND}:
            raise NetlistError(_checks.not_among("output node", output, known))
        plus, minus = [*wanted, GROUND][:2]
        smoothed = [p for p in _smoothed(ends, loads) if set(wanted) <= set(ends[p])]
        loads = [part for part in loads if set(ends[part]) == {plus, minus}] or smoothed
        if not loads and load is not None:
            raise NetlistError(f"the load {load} is not across the output {output}")
        if not loads:
            return None, (plus, minus)
        return _heaviest(loads), (plus, next(iter(set(ends[loads[0]]) - {plus})))
    if load is None:
        loads = _smoothed(ends, loads)
        obvious = [p for p in loads if "load" in p.name.lower() or OUTPUTS & set(p.nodes)]
        loads = obvious or loads
        cells = [x for x in cells if x.looks_charged] or cells
        if not loads and len(cells) == 1:
            return None, cells[0].nodes
        capacitors = [set(ends[part]) for part in ends if part.kind == "C"]
        if not loads and len(outs := [x for x in OUTPUTS if {x, GROUND} in capacitors]) == 1:
            return None, (outs[0], GROUND)
    if len({frozenset(ends[part]) for part in loads}) != 1:
        found = f"It could be across {_listed(loads)}" if loads else "No load is across a capacitor"
        raise NetlistError(f"which node is the output? {found}. Give output=NODE")
    chosen = _heaviest(loads)
    a, b = ends[chosen]
    return chosen, (b, a) if a == GROUND or b in OUTPUTS else (a, b)


def _composite_load(
    ends: Ends, node: Callable[[str], str], output: str | None
) -> tuple[Part | None, list[Part]]:
    """Return the load as one resistor, and its parts, if it is a network and no single part."""
    wanted = set(map(node, re.findall(r"[^\s,()]+", (output or "").lower().split("(")[-1])))
    found = dict(_equivalent_resistors(ends, wanted | {GROUND}))
    ends = ends | {whole: whole.terminals for whole in found}
    loads = _smoothed(ends, [p for p in ends if p.kind in "RI" and wanted <= set(ends[p])])
    limit = min([_DIVIDER, *(_ohms(p) if p.kind == "R" else 0 for p in loads if p not in found)])
    heavy = [part for part in loads if part in found and _ohms(part) < limit]
    if limit < BLEEDER or len({ends[part] for part in heavy}) != 1:
        return None, []
    whole = min(heavy, key=lambda x: (any(p.kind != "R" for p in found[x]), _ohms(x)))
    return whole, found[whole]


def _equivalent_resistors(ends: Ends, kept: set[str]) -> Iterator[tuple[Part, list[Part]]]:
    """Yield one resistor for each network between two nodes, with its switches closed."""
    outer = kept | {node for part in ends if part.role not in "RS" for node in ends[part]}
    inner = graph.Nodes(edge for edge in ends.values() if not outer & set(edge))
    groups: dict[str, list[Part]] = defaultdict(list)
    for part in (part for part in ends if set(ends[part]) - outer):
        groups[inner[min(set(ends[part]) - outer)]].append(part)
    for group in groups.values():
        nodes = sorted({x for part in group for x in ends[part]}, key=lambda x: (x not in outer, x))
        resistors = [part for part in group if part.kind == "R"]
        if len(outer & set(nodes)) != 2 or not resistors:
            continue
        sizes = [devices.size(p) if p in resistors else devices.on_resistance(p) for p in group]
        incidence = np.array(
            [[(x == ends[p][0]) - (x == ends[p][1]) for p in group] for x in nodes]
        )
        conductance = incidence / np.maximum(sizes, 1e-7) @ incidence.T
        ohms = float(f"{np.linalg.inv(conductance[1:, 1:])[0, 0]:.6g}")
        if resistors == group or max(map(devices.size, resistors)) > SHUNT:
            name, first = " and ".join(part.name for part in group), resistors[0]
            value = [repr(ohms * first.scope.copies)]
            yield Part(name, "R", tuple(nodes[:2]), value, {}, first.statement, first.scope), group


def _smoothed(ends: Ends, loads: list[Part]) -> list[Part]:
    """Return the loads that have a capacitor across them, perhaps with its ESR, and no source."""
    supplies = [set(ends[part]) for part in ends if part.kind == "V"]
    sizes = {part: abs(part.size()) for part in ends if part.kind == "C"}
    smallest = 1e-3 * max(sizes.values(), default=0)  # below which it compensates or snubs
    capacitors = {frozenset(ends[part]) for part, size in sizes.items() if size >= smallest}
    pins = Counter(node for part in ends for node in ends[part])
    least: dict[frozenset[str], float] = {}
    for part in (part for part in ends if part.kind == "R"):
        least[frozenset(ends[part])] = min(least.get(frozenset(ends[part]), math.inf), _ohms(part))

    def is_smoothed(across: frozenset[str], ohms: float) -> bool:
        return across in capacitors or any(
            least.get(across ^ nodes, math.inf) < ohms and all(pins[x] == 2 for x in nodes - across)
            for nodes in capacitors
        )

    loads = [load for load in loads if set(ends[load]) not in supplies]
    return [load for load in loads if is_smoothed(frozenset(ends[load]), _ohms(load))]


def _ohms(part: Part) -> float:
    return part.size() if part.kind == "R" else math.inf


def _heaviest(loads: list[Part]) -> Part:
    return min(loads, key=lambda p: (p.kind != "R", "load" not in p.name.lower(), _ohms(p)))


def _source(block: list[Part], source: str | None) -> Part:
    """Beside the input, a stage may have small sources that stand for drops."""
    supplies = [part for part in block if part.kind == "V"]
    if source is not None:
        return _named("source", source, supplies)
    supplies = [part for part in supplies if not sources.period_of(part)] or supplies
    largest = max((abs(sources.level(part)[0]) for part in supplies), default=0)
    supplies = [part for part in supplies if abs(sources.level(part)[0]) > 0.25 * largest]
    if len(supplies) != 1:
        found = f"It could be {_listed(supplies)}. Give source=NAME" if supplies else "It has no V"
        raise NetlistError(f"which source is the converter's input? {found}")
    return supplies[0]


def _name_the_ports(draft: Draft, supply: Part, load: Part | None, nodes: graph.Edge) -> None:
    """Call the source's value v_in and make it positive, and put r_load across the output."""
    source = next(branch for branch in draft.branches if branch.name == supply.name)
    volts = draft.values.pop(source.value)
    if not volts:
        raise supply.statement.error("the input must not be 0 V")
    a, b = source.ends[:: -1 if volts < 0 else 1]
    draft.change(source, a=a, b=b, value="v_in")
    draft.values["v_in"], draft.values["r_load"] = abs(volts), math.inf
    if load is not None and load.kind == "R":
        resistor = next(branch for branch in draft.branches if branch.name == load.name)
        if not load.size():
            raise load.statement.error("the load must not be 0 Ω")
        draft.values["r_load"] = draft.values.pop(resistor.series[0])
        draft.change(resistor, a=nodes[0], b=nodes[1], series=("r_load",))
    else:
        draft.branches.append(Branch("r_load", "R", *nodes, series=("r_load",)))
        kind = "battery" if load and load.kind == "V" else "current sink"
        drawn = f"the load is the {kind} {load.name}" if load else "the output has no load"
        draft.notes.append(f"{drawn}, so r_load is open")
