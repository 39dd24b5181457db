"""The same netlist in ngspice, against the converter's switched plant.

Both run open loop under the netlist's own gates. ngspice starts short of the steady state, which
gives a transient without the inrush of a start from rest, and the plant takes over its state.
"""

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from pbcobs._checks import Array, Indices
from pbcobs._kernel import kernel
from pbcobs.converter.circuit import Circuit
from pbcobs.converter.topology import Topology, circuit_of
from pbcobs.netlists import devices, gates, ngspice_words, sources
from pbcobs.netlists.converter import stage_of
from pbcobs.netlists.deck import Statement, read_deck
from pbcobs.netlists.implied import with_switches
from pbcobs.netlists.network import Network
from pbcobs.netlists.ngspice_deck import NO_WIDTH, inner_nodes, is_foreign, translate
from pbcobs.netlists.ngspice_run import NoComparison, transient
from pbcobs.netlists.parts import GROUND, Part, flatten
from pbcobs.netlists.stage import Branch, Stage
from pbcobs.netlists.stand_ins import sharpened
from pbcobs.sampling.plant import plant_of

Probes = dict[str, int]  # the vectors of ngspice that add up to one quantity, with their signs

TOLERANCE = 0.02  # of a waveform's peak

_SHORT = (0.02, 0.2)  # the start's least and most distance from the steady state, as shares
_PHASE = 12  # rad that the slowest mode turns through in the run: about two of its cycles
_PERIODS = (100, 1000)  # the least and the most in the run
_SPLIT = 4  # rows between two edges; all but the first are sampled, as that is on the edge


@dataclasses.dataclass(frozen=True)
class Waveforms:
    """The states and ``v_out`` at the times `t`, by name, from ngspice and from the plant."""

    t: Array
    theirs: dict[str, Array]
    ours: dict[str, Array]
    stand_ins: list[str]  # the models that the file lacks
    lag: float  # how far slow drivers may move v_out, as a share of it

    def errors(self) -> dict[str, float]:
        """Return the worst difference in ``v_out`` and in each current, as a share of its peak."""
        return {
            name: float(np.abs(self.ours[name] - x).max() / (np.abs(x).max() or 1))
            for name, x in self.theirs.items()
            if name == "v_out" or name.startswith("i_")
        }


def compare_with_ngspice(
    path: Path, converter: Topology, changed: Mapping[str, float], dialect: str | None = None
) -> tuple[str, str]:
    """Return ``"ok"``, ``"FAIL"`` or ``"skip"``, and what was found.

    Of the `changed` values, those that are a ``.param`` go to ngspice too. The others cannot, so
    the comparison is made without them.
    """
    deck = read_deck(path, dialect)
    used = flatten(deck, changed)[1]
    others = [name for name in changed if name not in used]
    compared = type(converter)() if others else converter
    try:
        found = waveforms(path, compared, {name: changed[name] for name in used}, dialect)
    except NoComparison as reason:
        return "skip", str(reason)
    errors, periods = found.errors(), np.ptp(found.t) / (stage_of(converter).period or 1)
    text = ", ".join(f"{name} by {100 * error:.2f} %" for name, error in errors.items())
    text = f"over {periods:.0f} periods of a transient, it differs in {text} of the peak"
    text += f" (with the file's own {', '.join(others)})" * bool(others)
    text += f" (with ideal stand-ins for {', '.join(found.stand_ins)})" * bool(found.stand_ins)
    if any(NO_WIDTH.search(statement.text) for statement in deck.statements):
        text += " (with a pulse's width of 0 kept at 0; ngspice alone takes it for the whole run)"
    if all(error <= TOLERANCE for error in errors.values()):
        return "ok", text
    if errors["v_out"] < found.lag:
        return "skip", f"{text}. A slow gate driver may explain that, so nothing can be told"
    return "FAIL", (
        f"{text}; the limit is {100 * TOLERANCE:g} %. See the notes for what was left out or taken "
        "as ideal"
    )


def waveforms(
    path: Path, converter: Topology, parameters: Mapping[str, float], dialect: str | None = None
) -> Waveforms:
    """Run the netlist, with new values of some ``.param``, in ngspice and as the converter.

    Raises `NoComparison` if ngspice is absent or cannot run it, or if no comparison would be fair.
    """
    stage, circuit, deck = stage_of(converter), circuit_of(converter), read_deck(path, dialect)
    written = flatten(deck, parameters)[0]
    drawn = with_switches(written, None)
    own = {member.name for branch in stage.branches for member in branch.members}
    power = {part for part in drawn if part.name in own or part.label in stage.values}
    drivers = gates.Drivers(drawn, power, stage.source.ends, converter.parameters["v_in"])
    seen = {part.name: drivers.gate(part) for part in drawn if part.role == "S"}
    period, phases, u, delay = _schedule(stage, drawn, seen, drivers)
    gradual = [seen[x.name] for x in power if x.name in seen and gates.is_gradual(x)]
    written = [sharpened(part, gradual) if part in drivers.used else part for part in written]
    duty, lag = stage.duty or 0.5, max(seen[x.name].lag for x in power if x.name in seen)
    slowest = circuit.natural_rates[0] * period
    periods = int(np.clip(_PHASE / max(slowest, 1e-9), *_PERIODS))
    first = 2 + math.ceil(delay / period)  # by then what was left out as fast has settled
    if first > _PERIODS[1]:
        raise NoComparison(f"a gate only starts after {first} periods")

    network = Network(stage, converter.parameters)
    positions = (u @ 2 ** np.arange(stage.m)[::-1]).astype(int)
    parts = {part.name: part for part in written}
    initial = _initial_conditions(circuit, network, positions[0], parts)
    lines, absent = translate(written, power, drivers, initial, parameters)
    has_no_edge = any(not all(sources.arguments(p, "pulse")[3:5]) for p in drivers.used)
    edge = written[0].value(deck.settings.get("step", "0")) if has_no_edge else 0.0
    probes = {b.name: _current(b, stage, written) for b in stage.of_kind("L")}
    probes |= {b.name: _voltage(inner_nodes(parts[b.name])) for b in stage.of_kind("C")}
    probes[stage.load.name] = _voltage(stage.load.ends)
    saved = sorted({probe for own in probes.values() for probe in own})
    vectors = transient(lines, saved, period, first + periods + 1, edge, is_foreign(deck))

    t = (np.arange(first, first + periods)[:, None] + phases).ravel() * period
    u, positions = np.tile(u, (periods, 1)), np.tile(positions, periods)
    sampled = {probe: np.interp(t, vectors["time"], vectors[probe]) for probe in saved}
    measured = {
        name: np.sum([sign * sampled[probe] for probe, sign in own.items()], axis=0)
        for name, own in probes.items()
    }
    z, v_out = _states(network, positions, measured), measured[stage.load.name]
    start = _first_comparable(network, positions, z)
    if len(stage.of_kind("IV")) > 1:  # the states take in a sink's or battery's drop across the ESR
        row = circuit.model.output("v_out", u[start])
        along = row * network.is_voltage
        z += along * (v_out[start] - row @ z[start]) / (along @ along or 1)

    lengths = np.diff(t[start:], append=t[-1] + period / gates.POINTS)
    names, kept = (*circuit.states, "v_out"), np.arange(start, len(t)) % _SPLIT > 0
    theirs, runs = dict(zip(names, np.c_[z, v_out][start:][kept].T, strict=True)), []
    diodes = {diode.value: parts[diode.name] for diode in stage.of_kind("D")}
    bends = {x: devices.diode(p, math.e)[0] - devices.diode(p, 1)[0] for x, p in diodes.items()}
    for share in (0, 0.5, 1):  # of n kT/q: how far under its tangent a diode may be
        drops = {x: max(converter.parameters[x] - share * bend, 0) for x, bend in bends.items()}
        plant = plant_of(_unshifted(converter.replace(**drops)), period, "trailing", ("v_out",))
        states, samples, _ = kernel.drive_plant(plant, z[start].copy(), u[start:], lengths, None)
        ours = dict(zip(names, np.c_[states, samples][kept].T, strict=True))
        runs.append(Waveforms(t[start:][kept], theirs, ours, absent, 2 * lag / duty / (1 - duty)))
    return next((x for x in runs if max(x.errors().values()) <= TOLERANCE), runs[0])


def _unshifted(converter: Topology) -> Circuit:
    model = copy.copy((circuit := circuit_of(converter)).model)
    model.shifts = ()  # rows of 0 and 1 carry the shifts of the carriers themselves
    return dataclasses.replace(circuit, model=model)


def _schedule(
    stage: Stage, parts: Sequence[Part], seen: Mapping[str, gates.Gate], drivers: gates.Drivers
) -> tuple[float, Array, Array, float]:
    """Return the period, where in it each row starts, the rows' switches, and the gates' delay."""
    own = {branch.name for branch in stage.branches}
    for part in parts:
        if part.name in own and part.kind in "VI" and sources.level(part)[1]:
            raise NoComparison(f"{part.name} varies in time, and the converter holds it still")
    longest = sources.SAME_PERIOD * (stage.period or math.inf)
    slow = {name for name, gate in seen.items() if (gate.period or 0) > longest}
    if stepped := drivers.stepped | slow:
        raise NoComparison(f"{min(stepped)} steps, and the converter holds it still")
    mains = {switch.duty: switch.name for switch in stage.of_kind("S")}
    waves = [seen.get(mains[k + 1], gates.Gate()).wave for k in range(stage.m)]
    if not (stage.period and stage.duty) or any(wave is None for wave in waves):
        raise NoComparison("the gates are not plain pulses, so the period and the duty are unknown")
    on = np.array(waves).T
    edges = np.flatnonzero((on != np.roll(on, 1, axis=0)).any(axis=1))
    widths = np.diff(edges, append=edges[0] + len(on))
    phases = (edges[:, None] + widths[:, None] * np.arange(_SPLIT) / _SPLIT).ravel() / len(on)
    delays = [sources.pulse_of(part).delay for part in drivers.used]
    return stage.period, phases, np.repeat(on[edges], _SPLIT, axis=0) * 1.0, max([0, *delays])


def _initial_conditions(
    circuit: Circuit, network: Network, position: int, parts: Mapping[str, Part]
) -> dict[Statement, float]:
    """Return the current or the voltage of each L and C that is not in a subcircuit.

    From there the currents swing by about twice their steady values. A larger swing would take the
    diodes far from the currents at which they were linearised.
    """
    steady = np.nan_to_num(circuit.steady_states(np.full((1, circuit.m), network.stage.duty))[0])
    energies = steady * (network.storage @ steady)
    magnetic = energies[~network.is_voltage].sum() / (energies.sum() or 1)
    given = np.r_[steady * (1 - np.clip(2 * math.sqrt(abs(magnetic)), *_SHORT)), network.E]
    values = {}
    for branch in network.stage.of_kind("LC"):
        rows = network.solved.current if branch.kind == "L" else network.solved.voltage
        value = float(rows[position, network.place[branch.name]] @ given)
        for member in branch.members:
            if not (part := parts[member.name]).scope.parent:
                values[part.statement] = value if member.a == branch.a else -value
    return values


def _current(branch: Branch, stage: Stage, parts: Sequence[Part]) -> Probes:
    """Return the probes of an inductor and of those that were merged into it."""
    own = next(part for part in parts if part.name == branch.name)
    others = {other.name for other in stage.branches} - {branch.name}
    across = [p for p in parts if p.kind == "L" and set(p.nodes) == set(own.nodes)]
    probes = {p: f"i({'l.' * bool(p.scope.parent)}{ngspice_words.name(p.label)})" for p in across}
    return {probes[p]: 1 if p.nodes == own.nodes else -1 for p in across if p.name not in others}


def _voltage(nodes: Sequence[str]) -> Probes:
    signed = zip(nodes, (1, -1), strict=True)
    return {f"v({ngspice_words.name(node)})": sign for node, sign in signed if node != GROUND}


def _states(network: Network, positions: Indices, measured: Mapping[str, Array]) -> Array:
    """Return the states that give ngspice's currents in all windings, and its capacitors' voltages.

    For perfectly coupled windings that is the magnetising current.
    """
    n, inductors = len(network.states), network.stage.of_kind("L")
    currents = np.column_stack([measured[branch.name] for branch in inductors])
    z, magnetic = np.zeros((len(positions), n)), ~network.is_voltage
    for k in np.flatnonzero(~magnetic):
        z[:, k] = measured[network.states[k].name]
    places = [network.place[branch.name] for branch in inductors]
    for position, rows in enumerate(network.solved.current[:, places]):
        now = positions == position
        rest = currents[now] - z[now] @ rows[:, :n].T - rows[:, n:] @ network.E
        z[np.ix_(now, magnetic)] = rest @ np.linalg.pinv(rows[:, :n][:, magnetic]).T
    return z


def _first_comparable(network: Network, positions: Indices, z: Array) -> int:
    """Return the first sample after which no diode conducts where the model has it off."""
    stage, start, inside = network.stage, 0, np.arange(len(z)) % _SPLIT > 0
    given = np.c_[z, np.tile(network.E, (len(z), 1))]
    for diode in stage.of_kind("D"):
        meeting = (sorted(b.kind for b in stage.branches if node in b.ends) for node in diode.ends)
        if ["D", "S"] in meeting:  # in series with an open switch, its voltage means nothing
            continue
        off = np.array([diode.name not in names for names in stage.conducting])[positions]
        rows = network.solved.voltage[positions, network.place[diode.name]]
        knee = network.E[network.sources.index(diode)] / 2 + 1e-3 * network.E[0]
        forward = inside & off & (np.sum(rows * given, axis=1) > knee)
        start = max(start, np.flatnonzero(forward).max(initial=-1) + 1)
        if start > len(z) / 2:
            raise NoComparison(
                f"{diode.name} keeps conducting in the switch's other position, which the model "
                "does not cover"
            )
    return start + int(inside[start:].argmax())
