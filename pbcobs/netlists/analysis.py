"""From a netlist's file to its stage."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbcobs.converter.model import MAX_DUTIES, corners
from pbcobs.netlists import branches, devices, drive, sources, switching, unread
from pbcobs.netlists.branches import Draft
from pbcobs.netlists.conduction import find_conduction, impedance, require_direct_current
from pbcobs.netlists.deck import NetlistError, read_deck
from pbcobs.netlists.gates import Drivers
from pbcobs.netlists.implied import with_switches
from pbcobs.netlists.model import omissions
from pbcobs.netlists.network import Network, require_balanced_flux
from pbcobs.netlists.parts import flatten, plain
from pbcobs.netlists.power import power_stage
from pbcobs.netlists.simplify import prune, simplify
from pbcobs.netlists.stage import Stage
from pbcobs.netlists.switching import Waves


class Hints(NamedTuple):
    """What the caller has settled; see `from_netlist`."""

    output: str | None
    source: str | None
    load: str | None
    switch_nodes: str | None
    dialect: str | None


def analyse(
    path: Path, hints: Hints, switches: switching.Switches | None, values: Mapping[str, float]
) -> tuple[Stage, list[str], set[str]]:
    """Return the stage, what to warn of, and which of the `values` were a `.param`."""
    deck = read_deck(path, hints.dialect)
    parts, used = flatten(deck, values)
    parts = with_switches(parts, hints.switch_nodes)
    with unread.blaming_parts(parts):
        draft = power_stage(parts, hints.output, hints.source, hints.load)
    groups = None if switches is None else switching.groups_of(switches)
    named = {plain(name.lstrip("~")) for group in groups or () for name in group}
    drivers = Drivers(parts, set(draft.parts.values()), draft.source.ends, draft.values["v_in"])
    drives = {switch.name: drivers.gate(draft.parts[switch.name]) for switch in draft.of_kind("S")}
    waves, period = switching.read_gates(draft, drives, drivers, named)
    simplify(draft, period := period or _clock(draft, drivers))
    if not draft.of_kind("L"):
        raise NetlistError(
            "no inductor of the power stage carries a current that lasts through the period. A "
            "resonant converter cannot be modelled"
        )
    if not draft.of_kind("S"):
        raise NetlistError("no switch of the power stage moves. Give switches=NAMES")

    waves = {switch.name: waves[switch.name] for switch in draft.of_kind("S")}
    if groups:
        duties = switching.duties_as_named(draft, groups)
    else:
        found = switching.duties_from_gates(draft, waves, impedance(draft) / 10)
        duties = switching.merged(found, waves, pairs=False)
    _drop_body_diodes(draft, duties)
    if not groups:
        duties = switching.merged(_oriented(draft, duties, waves), waves, pairs=True)
    _require_few_duties(duties, MAX_DUTIES)

    shares = _shares(duties, waves)
    duty = float(np.mean(shares))
    transistors = drive.transistors(draft, drives, drivers)
    drive.settle(draft, lambda: _stage(draft, duties), duty, period or 0.0, transistors, named)
    _settle_diodes(draft, duties, duty, period or 0.0)
    draft.warnings += unread.unread(draft)
    ideal = [b.name for b in draft.of_kind("SD") if branches.is_ideal(draft.parts[b.name])]
    missing = f" ({', '.join(dict.fromkeys(deck.missing))} not found)" * bool(deck.missing)
    if ideal:
        draft.warnings.append(f"taken as ideal, for want of a model{missing}: {', '.join(ideal)}")
    elif missing:
        draft.warnings.append(f"some libraries are missing{missing}")
    if np.ptp(shares) > 0.01:
        each = ", ".join(f"{share:.3g}" for share in shares)
        draft.warnings.append(f"the gates have duties of {each}, but an equilibrium has equal ones")
    stage = _stage(draft, duties)
    stage.title, stage.period = path.name, period
    if all(wave is not None for wave in waves.values()):
        stage.duty, stage.shifts = duty, _shifts(duties, waves)
    network = Network(stage, stage.values)
    require_balanced_flux(network)
    if groups:
        switching.require_complements(draft, named, waves, impedance(draft) / 10)
    told = [*deck.ambiguities, *deck.warnings, *draft.warnings, *omissions(network)]
    warnings = list(dict.fromkeys(told))
    stage.notes = draft.notes + warnings
    return stage, warnings, used


def _clock(draft: Draft, drivers: Drivers) -> float | None:
    """Return the period of the pulses that are fast enough to switch the stage, if they agree."""
    slowest = math.pi / 2 * math.sqrt(draft.largest("L") * draft.largest("C"))  # a quarter cycle
    pulses = {part.name: sources.pulse_of(part) for part in drivers.pulses}
    pulses = {name: pulse for name, pulse in pulses.items() if pulse.period < slowest}
    periods = [pulse.period for pulse in pulses.values()]
    if not periods or max(periods) > sources.SAME_PERIOD * min(periods):
        return None
    draft.warnings.append(
        f"the gates cannot be traced, so their period is taken from {', '.join(pulses)}. A driver "
        "may invert, so the duty is unknown, and the default reference is the output at half duty"
    )
    return min(periods)


def _stage(draft: Draft, duties: Mapping[str, int]) -> Stage:
    kept = [dataclasses.replace(b, duty=duties.get(b.name, 0)) for b in draft.branches]
    members = [member for branch in kept for member in branch.members]
    names = {member.name for member in members}
    couplings = [(k, *(x for x in windings if x in names)) for k, *windings in draft.couplings]
    wanted = [name for b in members for name in (b.value, *b.series) if name]
    ports = {draft.source.name: "v_in", draft.load.name: "r_load"}
    aliases = {branch.name: ports[branch.name] for branch in kept if branch.name in ports}
    for branch in (b for b in members if b.name in draft.parts and b.kind in "RLCVI"):
        if (label := draft.parts[branch.name].label) != branch.name:
            own = aliases.get(branch.name) or branch.value or branch.series[0]
            aliases |= {branch.name: own, label: own}
    values = {name: draft.values[name] for name in wanted + [k for k, *_ in couplings]}
    return Stage("", kept, values, couplings, draft.conducting, aliases=aliases)


def _require_few_duties(duties: Mapping[str, int], most: int) -> None:
    if (m := max(duties.values())) > most:
        raise NetlistError(f"the converter has {m} duties, and the limit is {MAX_DUTIES}")


def _shares(duties: Mapping[str, int], waves: Waves) -> list[float]:
    """Return each duty, from its main switch's gate; a half where that is unknown."""
    mains = {duty: waves[name] for name, duty in duties.items() if duty > 0}
    return [
        0.5 if (wave := mains.get(k + 1)) is None else float(wave.mean())
        for k in range(max(map(abs, duties.values())))
    ]


def _drop_body_diodes(draft: Draft, duties: Mapping[str, int]) -> None:
    """Beside a switch of a complementary pair, a diode conducts only in the dead time."""
    paired = [switch for switch in draft.of_kind("S") if -duties[switch.name] in duties.values()]
    idle = [diode for diode in draft.of_kind("D") if any(map(diode.is_across, paired))]
    draft.note_left_out("they conduct only in the dead time", draft.remove(idle))


def _oriented(draft: Draft, duties: dict[str, int], waves: Waves) -> dict[str, int]:
    """Of each pair, the main switch is the one that takes the output further from zero."""
    stage, shares = _stage(draft, duties), np.array(_shares(duties, waves))
    _require_few_duties(duties, 2 * MAX_DUTIES)  # some may yet be merged
    flipped = set()
    for duty in {-duty for duty in duties.values() if duty < 0}:
        step = 1e-3 * np.eye(stage.m)[duty - 1]
        more, less = (find_conduction(stage, u).output for u in (shares + step, shares - step))
        if abs(more) < abs(less):
            flipped.add(duty)
    return {name: -duty if abs(duty) in flipped else duty for name, duty in duties.items()}


def _settle_diodes(draft: Draft, duties: Mapping[str, int], duty: float, period: float) -> None:
    """Take each diode's tangent at its own current, and drop those that never conduct."""
    stage, idle = _stage(draft, duties), []
    found = find_conduction(stage, np.full(stage.m, duty))
    require_direct_current(stage, found)
    draft.conducting = found.conducting
    times = period * np.where(corners(stage.m), duty, 1 - duty).prod(axis=1)  # in each position
    reverse = dict(zip((b.name for b in stage.branches), -found.voltage.min(axis=0), strict=True))
    draft.warnings += unread.breakdowns(
        draft, {d.name: reverse[d.name] for d in draft.of_kind("D")}
    )
    for diode in draft.of_kind("D"):
        if not any(diode.name in names for names in found.conducting):
            idle.append(diode)
        elif diode.series:
            ripple = np.abs(times * found.slope[:, stage.branches.index(diode)]).max()
            current = max(found.currents[diode.name], ripple / 2)  # the latter if discontinuous
            tangent = devices.diode(draft.parts[diode.name], current)
            draft.values[diode.value], draft.values[diode.series[0]] = tangent
    draft.note_left_out("they never conduct", draft.remove(idle) + prune(draft))


def _shifts(duties: Mapping[str, int], waves: Waves) -> tuple[float, ...]:
    """Return how late each duty's rise is; nothing if they share their rises, falls or centres."""
    by_duty = {duty: np.asarray(waves[name]) for name, duty in duties.items() if duty > 0}
    mains = [by_duty[duty] for duty in sorted(by_duty)]
    rises = np.array([(wave & ~np.roll(wave, 1)).argmax() / len(wave) for wave in mains])
    widths = np.array([wave.mean() for wave in mains])
    phases = np.exp(2j * np.pi * (rises + np.array([[0], [0.5], [1]]) * widths))
    together = np.abs(phases - phases[:, :1]).max(axis=1).min() <= 0.1
    return () if together else tuple(((rises - rises[0]).round(3) % 1).tolist())
