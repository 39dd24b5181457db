"""Leaving out what is far faster than the period, and merging what moves as one."""

import math
from collections import Counter

from pbcobs.netlists import graph
from pbcobs.netlists.branches import Draft
from pbcobs.netlists.deck import NetlistError
from pbcobs.netlists.stage import Branch

_FAST = 1 / 20  # of a period; a shorter time constant has died out before the next edge
_SLOW = 1000  # periods; a longer time constant is beyond any that a regulator acts on
_LONGEST_LEAD = 1e-7  # H; a smaller inductance is wiring, and makes no resonant tank


def simplify(draft: Draft) -> None:
    """Simplify a stage in place, with a note of each change."""
    L, C = draft.largest("L"), draft.largest("C")
    period = draft.period or 0.03 * math.sqrt(L * C)
    Z = min(draft.values["r_load"], L / period if period else math.inf)
    _drop_needless_resistances(draft)
    _absorb_resistors(draft)
    _merge_capacitors(draft, _FAST * period)
    capacitors = _fast_capacitors(draft, period, Z, C)
    fast = draft.remove(capacitors) + prune(draft)
    _idealise_transformers(draft, Z)
    _merge_inductors(draft, period)
    for stray in (branch for branch in draft.of_kind("L") if branch.name not in draft.coupled):
        size = draft.values[stray.value]
        negligible = size < 1e-3 * L and size / Z < 1e-2 * period
        leaks = size < L / 10 and _is_interrupted(draft, stray, Z)
        if negligible or (leaks and not _is_filter(draft, stray)):
            _require_no_tank(draft, stray, capacitors, period)
            draft.change(stray, kind="R", value="")
            fast.append(stray.name)
            if size > L / 100:
                draft.warnings.append(f"the leakage {stray.name} is left out, with the loss in it")
    draft.note_left_out("far faster than the period", fast + prune(draft))


def prune(draft: Draft) -> list[str]:
    """Drop the branches that share no loop with a port or a winding; return their names."""
    labels = dict(zip(draft.branches, graph.blocks([b.ends for b in draft.branches]), strict=True))
    looped = Counter(labels.values())
    windings = [b for b in labels if b.name in draft.coupled and looped[labels[b]] > 1]
    live = {labels[branch] for branch in (draft.source, draft.load, *windings)}
    return draft.remove([branch for branch in labels if labels[branch] not in live])


def _fast_capacitors(draft: Draft, period: float, Z: float, largest: float) -> list[Branch]:
    """Return those that the load or the source charges at once, and the snubbers."""
    source = draft.source
    sizes = {c: sum(draft.values[b.value] for b in c.members) for c in draft.of_kind("C")}
    shunts = [b.ends for b in draft.of_kind("R") if draft.resistance(b) < Z / 30]
    bulk = [capacitor.ends for capacitor, size in sizes.items() if size >= largest / 30]
    rails = graph.Nodes([source.ends, *shunts, *bulk])
    switched = [rails.of(branch.ends) for branch in draft.of_kind("SD")]
    fast = []
    for capacitor, size in sizes.items():
        r, across = draft.resistance(capacitor), rails.of(capacitor.ends)
        if capacitor.is_across(source):
            is_fast = size * (r + draft.resistance(source)) < _FAST * period
        else:
            snubs = len(across) == 2 and across in switched and size * r < period / 4
            is_fast = size < largest / 30 and (snubs or size * Z < _FAST * period)
        if is_fast:
            fast.append(capacitor)
    return fast


def _require_no_tank(draft: Draft, stray: Branch, dropped: list[Branch], period: float) -> None:
    """Refuse to leave out an inductor that rings, in series or with a capacitor across a switch."""
    if (L := draft.values[stray.value]) < _LONGEST_LEAD:
        return
    rails, inner = graph.Nodes([draft.source.ends]), set(stray.ends) - set(draft.source.ends)
    switched = [rails.of(branch.ends) for branch in draft.of_kind("SD")]
    partners = [c for c in dropped if inner & set(c.ends) and rails.of(c.ends) in switched]
    for capacitor in draft.of_kind("C"):
        others = graph.Nodes(b.ends for b in draft.branches if b not in (stray, capacitor))
        partners += [capacitor] * (len(others.of(capacitor.ends)) == 2)
    for capacitor in partners:
        C, r = draft.values[capacitor.value], draft.resistance(capacitor) + draft.resistance(stray)
        if r < math.sqrt(L / C) and 2 * math.pi * math.sqrt(L * C) > period / 5:
            raise NetlistError(
                f"{draft.listed([stray, capacitor])} ring for much of the period. A resonant "
                "converter cannot be modelled"
            )


def _is_interrupted(draft: Draft, inductor: Branch, Z: float) -> bool:
    """Tell whether one switch or diode, by opening, leaves an inductor's current no path."""
    load, others = draft.load, (b for b in draft.branches if b is not inductor)
    paths = [b for b in others if b is load or draft.resistance(b) < 100 * Z]
    for opened in draft.of_kind("SD"):
        left = (b.ends for b in paths if not (b.kind in "SD" and b.is_across(opened)))
        if len(graph.Nodes(left).of(inductor.ends)) == 2:
            return True
    return False


def _is_filter(draft: Draft, inductor: Branch) -> bool:
    """Tell whether capacitors and sources keep the switching from an inductor, and its diode."""
    bulk = [c for c in draft.of_kind("C") if draft.values[c.value] >= draft.largest("C") / 30]
    rails = graph.Nodes(branch.ends for branch in bulk + draft.of_kind("V"))
    loops = graph.blocks([(rails[branch.a], rails[branch.b]) for branch in draft.branches])
    own = loops[draft.branches.index(inductor)]
    beside = [branch for branch, loop in zip(draft.branches, loops, strict=True) if loop == own]
    return len(beside) > 1 and not any(b.kind == "S" or b.name in draft.coupled for b in beside)


def _merge_inductors(draft: Draft, period: float) -> None:
    """Two in parallel are one, if so little resists a current around them that it never matters.

    Across a winding of an ideal transformer, one lowers the inductance of all its windings.
    """
    for second in (branch for branch in draft.of_kind("L") if branch.name not in draft.coupled):
        others = [b for b in draft.of_kind("L") if b.is_across(second) and b is not second]
        if second not in draft.branches or not others:
            continue
        first = min(others, key=lambda branch: branch.name not in draft.coupled)
        cores = [coupling for coupling in draft.couplings if first.name in coupling[1:]]
        L1, L2 = draft.values[first.value], draft.values[second.value]
        r1, r2 = draft.resistance(first), draft.resistance(second)
        if (r1 + r2) * _SLOW * period > L1 + L2 or any(
            abs(draft.values[k]) != 1 for k, *_ in cores
        ):
            continue
        share, windings = L2 / (L1 + L2), {first.name, *(x for core in cores for x in core[1:])}
        for winding in (branch for branch in draft.of_kind("L") if branch.name in windings):
            draft.values[winding.value] *= share
        for name in first.series:
            draft.values[name] = r1 * share**2 + r2 * (1 - share) ** 2
        draft.remove([second])
        draft.notes.append(
            f"{second.name} is in parallel with {first.name}, whose value includes it"
        )


def _idealise_transformers(draft: Draft, Z: float) -> None:
    """A flyback's leakage empties into its clamp within each period, so neither can be averaged."""
    for factor, *names in draft.couplings:
        windings = [branch for branch in draft.branches if branch.name in names]
        if not any(_is_interrupted(draft, winding, Z) for winding in windings):
            continue
        if abs(k := draft.values[factor]) < 0.9:
            raise NetlistError(
                f"the currents in {draft.listed(windings)} are switched, so their coupling must "
                f"be at least 0.9, got {k:g}"
            )
        if abs(k) < 1:
            draft.values[factor] = math.copysign(1, k)
            draft.warnings.append(
                f"{factor} = {k:g} is taken as 1, without the leakage and its loss"
            )
        if clamps := [diode for diode in draft.of_kind("D") if _is_clamp(draft, diode)]:
            gone = ", ".join(draft.remove(clamps) + prune(draft))
            draft.warnings.append(f"the clamp is left out, with the loss in it: {gone}")


def _is_clamp(draft: Draft, diode: Branch) -> bool:
    """Tell whether a diode leads from a switch to where there is no winding, port or switch."""
    ports = {*draft.load.ends, *draft.source.ends}
    switched = {x for switch in draft.of_kind("S") for x in switch.ends} - ports
    # A winding's own resistance lies between it and its rectifier.
    nodes = graph.Nodes(b.ends for b in draft.of_kind("R") if draft.resistance(b) < 10)
    busy = {nodes[x] for x in ports.union(*(b.ends for b in draft.of_kind("LS")))}
    return any(a in switched and nodes[b] not in busy for a, b in (diode.ends, diode.ends[::-1]))


def _series_resistor(draft: Draft, branch: Branch, node: str) -> Branch | None:
    """Return the resistor that alone meets a branch at one of its nodes, if there is one."""
    others = [b for b in draft.branches if node in b.ends and b is not branch]
    return others[0] if len(others) == 1 and others[0].kind == "R" else None


def _drop_needless_resistances(draft: Draft) -> None:
    """A series resistance of zero is kept as a value only for an L or a C that has no other."""
    for branch in draft.of_kind("LCV"):
        has_another = any(_series_resistor(draft, branch, node) for node in branch.ends)
        if not draft.resistance(branch) and (has_another or branch.kind == "V"):
            draft.change(branch, series=())


def _absorb_resistors(draft: Draft) -> None:
    """A resistor that only a capacitor feeds is its ESR."""
    for capacitor in draft.of_kind("C"):
        for end, node in zip("ab", capacitor.ends, strict=True):
            if (esr := _series_resistor(draft, capacitor, node)) and esr is not draft.load:
                draft.remove([esr])
                far = {end: esr.b if esr.a == node else esr.a}
                capacitor = draft.change(capacitor, **far, series=capacitor.series + esr.series)


def _merge_capacitors(draft: Draft, fast: float) -> None:
    """Those in parallel are one if they even out at once, or if nothing makes them differ."""
    for second in draft.of_kind("C"):
        C2, r2 = draft.values[second.value], draft.resistance(second)
        capacitors = draft.of_kind("C")
        for first in filter(second.is_across, capacitors[: capacitors.index(second)]):
            C1, r1 = draft.values[first.value], draft.resistance(first)
            alike = math.isclose(r1 * C1, r2 * C2, rel_tol=1e-3)
            if alike or (r1 + r2) * C1 * C2 / (C1 + C2) < fast:
                draft.change(first, merged=(*first.merged, second))
                draft.remove([second])
                draft.notes.append(f"{second.name} counts as one capacitor with {first.name}")
                break
