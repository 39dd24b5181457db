"""Finishing a power stage: its duties, its period and its losses."""

import math
from collections.abc import Mapping

import numpy as np

from pbcobs._checks import Array
from pbcobs.converter.model import MAX_DUTIES
from pbcobs.netlists import branches, devices, drive, sources, switching, unread
from pbcobs.netlists.branches import Draft
from pbcobs.netlists.conduction import find_conduction, require_direct_current
from pbcobs.netlists.deck import NetlistError
from pbcobs.netlists.gates import Drivers, Wave
from pbcobs.netlists.model import omissions
from pbcobs.netlists.network import Network, require_balanced_flux
from pbcobs.netlists.parts import Part, plain
from pbcobs.netlists.simplify import prune, simplify
from pbcobs.netlists.stage import Stage
from pbcobs.netlists.switching import Waves


def analyse(
    draft: Draft, parts: list[Part], switches: switching.Switches | None
) -> tuple[Stage, list[str]]:
    """Return the stage that the `draft` becomes among a netlist's parts, and what to warn of."""
    groups = None if switches is None else switching.groups_of(switches)
    named = {plain(name.lstrip("~")) for group in groups or () for name in group}
    drivers = Drivers(parts, set(draft.parts.values()), draft.source.ends, draft.values["v_in"])
    gates = {switch.name: drivers.gate(draft.parts[switch.name]) for switch in draft.of_kind("S")}
    waves = switching.read_gates(draft, gates, drivers, named)
    draft.period = draft.period or _clock(draft, drivers)
    simplify(draft)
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
        duties = switching.merged(switching.duties_from_gates(draft, waves), waves, pairs=False)
    _drop_body_diodes(draft, duties)
    if not groups:
        duties = switching.merged(_oriented(draft, duties, waves), waves, pairs=True)
    _require_few_duties(duties, MAX_DUTIES)
    draft.assign(duties)

    mains = _main_waves(duties, waves)
    shares = _shares(mains)
    duty = float(shares.mean())
    drive.settle(draft, gates, drivers, named, duty)
    _settle_diodes(draft, duty)
    draft.warnings += unread.unread(draft)
    deck = parts[0].scope.deck
    ideal = [b.name for b in draft.of_kind("SD") if branches.is_ideal(draft.parts[b.name])]
    missing = f" ({', '.join(dict.fromkeys(deck.missing))} not found)" * bool(deck.missing)
    if ideal:
        draft.warnings.append(f"taken as ideal, for want of a model{missing}: {', '.join(ideal)}")
    elif missing:
        draft.warnings.append(f"some libraries are missing{missing}")
    if np.ptp(shares) > 0.01:
        each = ", ".join(f"{share:.3g}" for share in shares)
        draft.warnings.append(f"the gates have duties of {each}, but an equilibrium has equal ones")
    stage = _finished(draft)
    if all(wave is not None for wave in waves.values()):
        stage.duty, stage.shifts = duty, _shifts(np.array(mains))
    network = Network(stage, stage.values)
    require_balanced_flux(network)
    if groups:
        switching.require_complements(draft, named, waves)
    told = [*deck.ambiguities, *deck.warnings, *draft.warnings, *omissions(network)]
    warnings = list(dict.fromkeys(told))
    stage.notes = draft.notes + warnings
    return stage, warnings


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


def _finished(draft: Draft) -> Stage:
    """Return what a converter keeps: the values that are still used, and their other names."""
    kept, couplings = draft.branches, draft.couplings
    members = [member for branch in kept for member in branch.members]
    wanted = [name for b in members for name in (b.value, *b.series) if name]
    ports = {draft.source.name: "v_in", draft.load.name: "r_load"}
    aliases = {branch.name: ports[branch.name] for branch in kept if branch.name in ports}
    for branch in (b for b in members if b.name in draft.parts and b.kind in "RLCVI"):
        if (label := draft.parts[branch.name].label) != branch.name:
            own = aliases.get(branch.name) or branch.value or branch.series[0]
            aliases |= {branch.name: own, label: own}
    values = {name: draft.values[name] for name in wanted + [k for k, *_ in couplings]}
    return Stage("", kept, values, couplings, draft.conducting, draft.period, aliases=aliases)


def _require_few_duties(duties: Mapping[str, int], most: int) -> None:
    if (m := max(duties.values())) > most:
        raise NetlistError(f"the converter has {m} duties, and the limit is {MAX_DUTIES}")


def _main_waves(duties: Mapping[str, int], waves: Waves) -> list[Wave | None]:
    """Return, for each duty in turn, when its main switch is on."""
    mains = {duty: waves[name] for name, duty in duties.items()}
    return [mains.get(k + 1) for k in range(max(map(abs, mains)))]


def _shares(mains: list[Wave | None]) -> Array:
    """Return each duty; a half where its gate is unknown."""
    return np.array([0.5 if wave is None else wave.mean() for wave in mains])


def _drop_body_diodes(draft: Draft, duties: Mapping[str, int]) -> None:
    """Beside a switch of a complementary pair, a diode conducts only in the dead time."""
    paired = [switch for switch in draft.of_kind("S") if -duties[switch.name] in duties.values()]
    idle = [diode for diode in draft.of_kind("D") if any(map(diode.is_across, paired))]
    draft.note_left_out("they conduct only in the dead time", draft.remove(idle))


def _oriented(draft: Draft, duties: dict[str, int], waves: Waves) -> dict[str, int]:
    """Of each pair, the main switch is the one that takes the output further from zero."""
    _require_few_duties(duties, 2 * MAX_DUTIES)  # some may yet be merged
    draft.assign(duties)
    shares, flipped = _shares(_main_waves(duties, waves)), set()
    for duty in {-duty for duty in duties.values() if duty < 0}:
        step = 1e-3 * np.eye(draft.m)[duty - 1]
        more, less = (find_conduction(draft, u).output for u in (shares + step, shares - step))
        if abs(more) < abs(less):
            flipped.add(duty)
    return {name: -duty if abs(duty) in flipped else duty for name, duty in duties.items()}


def _settle_diodes(draft: Draft, duty: float) -> None:
    """Take each diode's tangent at its own current, and drop those that never conduct."""
    found, idle = find_conduction(draft, duty), []
    require_direct_current(draft, found)
    draft.conducting, times = found.conducting, (draft.period or 0.0) * found.shares
    for diode in draft.of_kind("D"):
        k, part = draft.branches.index(diode), draft.parts[diode.name]
        draft.warnings += unread.breakdown(part, -found.voltage[:, k].min())
        on = [diode.name in names for names in found.conducting]
        if not any(on):
            idle.append(diode)
        elif diode.series:
            mean, ripple = found.current[on, k].max(), np.abs(times * found.slope[:, k]).max()
            current = float(max(mean, ripple / 2))  # the latter if discontinuous
            draft.values[diode.value], draft.values[diode.series[0]] = devices.diode(part, current)
    draft.note_left_out("they never conduct", draft.remove(idle) + prune(draft))


def _shifts(mains: Wave) -> tuple[float, ...]:
    """Return how late each row's rise is; nothing if they share their rises, falls or centres."""
    rises = (mains & ~np.roll(mains, 1, axis=1)).argmax(axis=1) / mains.shape[1]
    widths = mains.mean(axis=1)
    phases = np.exp(2j * np.pi * (rises + np.array([[0], [0.5], [1]]) * widths))
    together = np.abs(phases - phases[:, :1]).max(axis=1).min() <= 0.1
    return () if together else tuple(((rises - rises[0]).round(3) % 1).tolist())
