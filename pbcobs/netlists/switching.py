"""Which switches move together, which are complementary, and which never move."""

from collections.abc import Mapping, Sequence

import numpy as np

from pbcobs import _checks
from pbcobs.netlists import devices, graph, sources
from pbcobs.netlists.branches import Draft
from pbcobs.netlists.deck import NetlistError
from pbcobs.netlists.gates import Drivers, Gate, Wave
from pbcobs.netlists.parts import plain
from pbcobs.netlists.stage import Branch

Switches = str | Sequence[str | Sequence[str]]
Waves = dict[str, Wave | None]  # by the switch's name; None where its gate is unknown

_SLOW = 20  # periods; a switch that is slower steps the load or the input
_SHORT = 10  # times less than the load; a resistor below that is as good as a short


def read_gates(draft: Draft, gates: Mapping[str, Gate], drivers: Drivers, named: set[str]) -> Waves:
    """Set the period, and return when each switch is on. One that never moves is held."""
    waves: Waves = {}
    periods: dict[str, float] = {}
    longest = _SLOW * min((gate.period for gate in gates.values() if gate.period), default=0)
    if any(gate.wave is None for gate in gates.values()):  # the fastest may be among these
        longest = min(longest, 2 * np.pi * np.sqrt(draft.largest("L") * draft.largest("C")))
    for switch in draft.of_kind("S"):
        wave, period = gates[switch.name][:2]
        slow = period is not None and period > longest > 0
        moves = wave is not None and 0 < wave.mean() < 1 and not slow
        if wave is None or moves or is_among(switch.name, named):
            waves[switch.name] = wave if moves else None
            periods |= {switch.name: period} if period else {}
            continue
        on = bool(wave[drivers.start(period)])
        _hold(draft, switch, on, gates[switch.name], drivers)
        if slow or switch.name in drivers.stepped:
            draft.warnings.append(f"{switch.name} only steps, and is taken as it starts")
    if periods and max(periods.values()) > sources.SAME_PERIOD * min(periods.values()):
        raise NetlistError(
            f"the switches have different periods: {draft.listed(draft.of_kind('S'))}. If one only "
            "steps the load, hold its gate still"
        )
    draft.period = min(periods.values(), default=None)
    return waves


def is_among(name: str, named: set[str]) -> bool:
    """Tell whether a switch, or the subcircuit that it is in, is among the `plain` names."""
    return bool({plain(name), _instance(name)} & named)


def _instance(name: str) -> str:
    return plain(name.partition(".")[0])


def _hold(draft: Draft, switch: Branch, on: bool, gate: Gate, drivers: Drivers) -> None:
    part, note = draft.parts[switch.name], f"{switch.name} is held {'on' if on else 'off'}"
    if on:
        draft.change(switch, kind="R")
        if gate.levels:
            draft.values[switch.series[0]] = devices.on_resistance(part, abs(gate.levels[0]))
    elif part.kind == "M" and not any(map(switch.is_across, draft.of_kind("D"))):
        a, b = switch.ends[:: 1 if drivers.is_p_type(part) else -1]
        drop = draft.named(f"v_{part.label}", 0.7)
        draft.change(switch, kind="D", a=a, b=b, value=drop, series=())
        note += ", which leaves its body diode, taken as 0.7 V"
    else:
        draft.remove([switch])
    draft.notes.append(note)


def groups_of(switches: Switches) -> list[list[str]]:
    """Return the names for each duty, from ``"S1"``, ``["S1", "~S2"]`` or ``[["S1"], ["S2"]]``."""
    if isinstance(switches, str) or all(isinstance(item, str) for item in switches):
        return [list(_checks.names("switches", switches))]
    return [list(_checks.names("switches", group)) for group in switches]


def duties_as_named(draft: Draft, groups: list[list[str]]) -> dict[str, int]:
    """Return each switch's duty. With one duty, those that are not named are its complement."""
    known = {plain(switch.name): switch.name for switch in draft.of_kind("S")}
    known |= {_instance(name): full for name, full in known.items()}
    duties = dict.fromkeys(known.values(), -1 if len(groups) == 1 else 0)
    for duty, group in enumerate(groups, 1):
        for name in group:
            if (key := plain(name.lstrip("~"))) not in known:
                raise NetlistError(_checks.not_among("switch", name, duties))
            duties[known[key]] = -duty if name.startswith("~") else duty
    if not all(duty in duties.values() for duty in range(1, len(groups) + 1)):
        raise NetlistError(f"switches must name, for each duty, one that is on for it: {groups}")
    if unnamed := [name for name, duty in duties.items() if not duty]:
        raise NetlistError(f"switches must also say which duty {', '.join(unnamed)} follows")
    return duties


def require_complements(draft: Draft, named: set[str], waves: Waves) -> None:
    """Refuse to take a switch for the complement of the `named`, unless the circuit shows it."""
    rails, mains = _rails(draft), [x for x in draft.of_kind("S") if is_among(x.name, named)]
    for other in (switch for switch in draft.of_kind("S") if switch not in mains):
        between, its = rails.of(other.ends), waves[other.name]
        is_paired = any(between == rails.of(x.ends) and not other.is_across(x) for x in mains)
        is_paired |= bool(draft.couplings) and len(between) == 2  # as a flyback's rectifier
        if not (is_paired or any(_is_complement(its, waves[x.name]) for x in mains)):
            raise NetlistError(
                f"nothing shows that {draft.listed([other])} takes turns with the named switches. "
                "If it only connects the input or the load, hold its gate still with a source. "
                f"Or else name it too, as ~{other.name} if it is off for the duty"
            )


def _rails(draft: Draft) -> graph.Nodes:
    """Join the nodes that a source, a capacitor or a small resistor holds together."""
    return graph.Nodes(branch.ends for branch in draft.of_kind("VC") + _shorts(draft))


def _shorts(draft: Draft) -> list[Branch]:
    return [b for b in draft.of_kind("R") if draft.resistance(b) < draft.impedance / _SHORT]


def duties_from_gates(draft: Draft, waves: Waves) -> dict[str, int]:
    """Return each switch's duty. Which of a complementary pair is the main one is left open.

    Two are a pair if closing both would short a source or a capacitor, through small resistors.
    Their gates cannot tell: at half duty, two phases look the same.
    """
    switches, rails = draft.of_kind("S"), _rails(draft)
    wires = graph.Nodes(branch.ends for branch in _shorts(draft))
    duties: dict[str, int] = {}
    for switch in (switch for switch in switches if switch.name not in duties):
        duty, wave = max(duties.values(), default=0) + 1, waves[switch.name]
        duties[switch.name] = duty
        for other in (other for other in switches if other.name not in duties):
            if rails.of(other.ends) != rails.of(switch.ends):
                continue
            its = waves[other.name]
            parallel = other.is_across(switch) and (wave is None or its is None)
            if parallel or (_is_same(wave, its) and wires.of(other.ends) == wires.of(switch.ends)):
                duties[other.name] = duty
            elif wave is None or its is None or _is_complement(wave, its):
                duties[other.name] = -duty
            else:
                raise NetlistError(
                    f"{draft.listed([switch, other])} must take turns, but their gates are both on "
                    f"for {np.mean(wave & its):.0%} of the period and both off for "
                    f"{np.mean(~wave & ~its):.0%}. Mend the gates, or give switches=NAMES"
                )
    if max(duties.values()) > 1 and any(wave is None for wave in waves.values()):
        raise NetlistError(
            f"the gates do not tell how these move: {draft.listed(switches)}. Give switches=NAMES, "
            "those that are on for the duty; the others are then their complement"
        )
    return duties


def _is_complement(first: Wave | None, second: Wave | None) -> bool:
    """Tell whether two gates take turns, but for a dead time or a slight overlap."""
    if first is None or second is None:
        return False
    return bool(np.mean(first & second) < 0.03 and np.mean(~first & ~second) < 0.15)


def _is_same(first: Wave | None, second: Wave | None) -> bool:
    """Tell whether two gates are the same, but for a dead time."""
    if first is None or second is None:
        return False
    return bool(np.mean(first ^ second) < min(0.03, 0.2 * np.mean(first | second)))


def merged(duties: dict[str, int], waves: Waves, pairs: bool) -> dict[str, int]:
    """Make one duty of those with the same gate; of those with a complement only if `pairs`."""
    mains = {duty: waves[name] for name, duty in reversed(duties.items()) if duty > 0}
    free = {duty for duty in mains if pairs or -duty not in duties.values()}
    firsts = {
        duty: min(k for k in mains if k == duty or ({k, duty} <= free and _is_same(mains[k], wave)))
        for duty, wave in mains.items()
    }
    number = {first: k for k, first in enumerate(sorted(set(firsts.values())), 1)}
    return {name: number[firsts[k]] if k > 0 else -number[firsts[-k]] for name, k in duties.items()}
