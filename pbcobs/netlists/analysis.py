"""From a netlist's file to its stage."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pbcobs.converter.model import MAX_DUTIES
from pbcobs.netlists import branches, refusals, switching
from pbcobs.netlists.branches import Draft
from pbcobs.netlists.conduction import Settled, impedance, settle
from pbcobs.netlists.deck import NetlistError, read_deck
from pbcobs.netlists.gates import Drivers, Wave
from pbcobs.netlists.model import approximations
from pbcobs.netlists.parts import flatten
from pbcobs.netlists.power import power_stage
from pbcobs.netlists.simplify import prune, simplify
from pbcobs.netlists.stage import Stage


def analyse(
    path: Path,
    ports: Mapping[str, str | None],
    switches: switching.Switches | None,
    values: Mapping[str, float],
) -> tuple[Stage, list[str], set[str]]:
    """Return the stage, what to warn of, and which of the `values` were a `.param`."""
    deck = read_deck(path)
    parts, used = flatten(deck, values)
    draft = power_stage(parts, ports["output"], ports["source"], ports["load"])
    groups = None if switches is None else switching.groups_of(switches)
    named = {name.lstrip("~").lower() for group in groups or () for name in group}
    drivers = Drivers(parts, set(draft.parts.values()), draft.source.a)
    draft.doubts += deck.doubts
    waves, period = switching.read_gates(draft, drivers, named)
    simplify(draft, period)
    if not draft.of_kind("L"):
        raise NetlistError(
            "no inductor of the power stage carries a current that lasts through the period. A "
            "resonant converter cannot be modelled"
        )
    if not draft.of_kind("S"):
        raise NetlistError("no switch of the power stage moves. Give switches=NAMES")

    waves = {switch.name: waves[switch.name] for switch in draft.of_kind("S")}
    if groups:
        duties = switching.as_told(draft, groups)
    else:
        found = switching.by_their_gates(draft, waves, impedance(_stage(draft, {})) / 10)
        duties = switching.joined(found, waves, pairs=False)
    _drop_body_diodes(draft, duties)
    if not groups:
        duties = switching.joined(_oriented(draft, duties, waves), waves, pairs=True)
    stage, shares = _stage(draft, duties), _shares(duties, waves)
    _require_few_duties(stage, MAX_DUTIES)

    duty = float(np.mean(shares))
    settled = _with_diodes(draft, duties, np.full(stage.m, duty))
    ideal = [b.name for b in draft.of_kind("SD") if branches.is_ideal(draft.parts[b.name])]
    missing = f" ({', '.join(dict.fromkeys(deck.missing))} not found)" * bool(deck.missing)
    draft.doubts += [f"taken as ideal, for want of a model{missing}: {', '.join(ideal)}"] * bool(
        ideal
    )
    draft.doubts += [f"some libraries are missing{missing}"] * bool(missing and not ideal)
    if np.ptp(shares) > 0.01:
        listed = ", ".join(f"{share:.3g}" for share in shares)
        draft.doubts.append(f"the gates have duties of {listed}, but an equilibrium has equal ones")
    known = all(wave is not None for wave in waves.values())
    stage = dataclasses.replace(
        _stage(draft, duties),
        title=path.name,
        conducting=settled.conducting,
        period=period,
        duty=duty if known else None,
        staggered=known and _is_staggered(duties, waves),
    )
    refusals.require_balanced_flux(stage)
    draft.doubts += _omissions(stage)
    return dataclasses.replace(stage, notes=(*draft.notes, *draft.doubts)), draft.doubts, used


def _stage(draft: Draft, duties: Mapping[str, int]) -> Stage:
    kept = [dataclasses.replace(b, duty=duties.get(b.name, 0)) for b in draft.branches]
    members = [member for branch in kept for member in branch.members]
    names = {member.name for member in members}
    couplings = [(k, *(x for x in windings if x in names)) for k, *windings in draft.couplings]
    wanted = [name for b in members for name in (b.value, *b.series) if name]
    aliases: dict[str, str] = {
        b.name: name for b in kept for name in ("v_in", "r_load") if name in (b.value, *b.series)
    }
    values = {name: draft.values[name] for name in wanted + [k for k, *_ in couplings]}
    return Stage("", tuple(kept), values, tuple(couplings), aliases=aliases)


def _require_few_duties(stage: Stage, most: int) -> None:
    if stage.m > most:
        raise NetlistError(f"the converter has {stage.m} duties, and the limit is {MAX_DUTIES}")


def _shares(duties: Mapping[str, int], waves: Mapping[str, Wave | None]) -> list[float]:
    """Return each duty, from its main switch's gate; a half where that is unknown."""
    mains = {duty: waves[name] for name, duty in duties.items() if duty > 0}
    return [
        0.5 if (wave := mains.get(k + 1)) is None else float(wave.mean())
        for k in range(max(map(abs, duties.values())))
    ]


def _drop_body_diodes(draft: Draft, duties: Mapping[str, int]) -> None:
    """Beside a switch of a complementary pair, a diode conducts only in the dead time."""
    paired = [set(s.ends) for s in draft.of_kind("S") if -duties[s.name] in duties.values()]
    for diode in (idle := [diode for diode in draft.of_kind("D") if set(diode.ends) in paired]):
        draft.swap(diode)
    names = ", ".join(diode.name for diode in idle)
    draft.notes += [f"left out, as they conduct only in the dead time: {names}"] * bool(idle)


def _oriented(
    draft: Draft, duties: dict[str, int], waves: Mapping[str, Wave | None]
) -> dict[str, int]:
    """Of each pair, the main switch is the one that takes the output further from zero."""
    stage, shares = _stage(draft, duties), np.array(_shares(duties, waves))
    _require_few_duties(stage, 2 * MAX_DUTIES)  # some may yet be joined
    flipped = set()
    for duty in {-duty for duty in duties.values() if duty < 0}:
        step = 1e-3 * np.eye(stage.m)[duty - 1]
        if abs(settle(stage, shares + step).output) < abs(settle(stage, shares - step).output):
            flipped.add(duty)
    return {name: -duty if abs(duty) in flipped else duty for name, duty in duties.items()}


def _with_diodes(draft: Draft, duties: Mapping[str, int], shares: np.ndarray) -> Settled:
    """Take each diode's tangent at its own current, and drop those that never conduct."""
    stage, idle = _stage(draft, duties), []
    settled = settle(stage, shares)
    refusals.require_direct_current(stage, settled)
    for diode in draft.of_kind("D"):
        if not any(diode.name in names for names in settled.conducting):
            draft.swap(diode)
            idle.append(diode.name)
        elif diode.series:
            tangent = branches.diode(draft.parts[diode.name], settled.currents[diode.name])
            draft.values[diode.value], draft.values[diode.series[0]] = tangent
    idle += prune(draft)
    draft.notes += [f"left out, as they never conduct: {', '.join(idle)}"] * bool(idle)
    return settled


def _is_staggered(duties: Mapping[str, int], waves: Mapping[str, Wave | None]) -> bool:
    """Tell whether the main switches share neither their rises, their falls nor their centres."""
    mains = [np.asarray(waves[name]) for name, duty in duties.items() if duty > 0]
    rises = np.array([(wave & ~np.roll(wave, 1)).argmax() / len(wave) for wave in mains])
    widths = np.array([wave.mean() for wave in mains])
    phases = np.exp(2j * np.pi * (rises + np.array([[0], [0.5], [1]]) * widths))
    return bool(np.abs(phases - phases[:, :1]).max(axis=1).min() > 0.1) and max(duties.values()) > 1


def _omissions(stage: Stage) -> list[str]:
    products, constant = approximations(stage)
    if products > 0.2:
        raise NetlistError(
            "the switches do not act independently, which would need products of their duties. "
            "Give switches=NAMES to move them as one"
        )
    if constant > 0.05:
        raise NetlistError(
            f"{constant:.2g} of the input reaches v({stage.load.a}) without passing an inductor, "
            "and an output must follow from the states. Give output=NODE, across a capacitor"
        )
    doubts = []
    if products > 1e-4:
        doubts.append(
            f"a resistance of {products:.2g} Ω that the phases share is only approximated"
        )
    if constant > 1e-3:
        doubts.append(
            f"v_out omits {constant:.2g} of v_in, which reaches it through resistors alone"
        )
    return doubts
