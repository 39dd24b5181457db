"""Leaving out what is far faster than the period, and merging what moves as one."""

import dataclasses
import math

from pbcobs.netlists import graph
from pbcobs.netlists.branches import Draft
from pbcobs.netlists.stage import Branch

_FAST = 1 / 20  # of a period


def simplify(draft: Draft, period: float | None) -> None:
    """Simplify a stage in place, with a note of each change."""
    L, C = (max((draft.values[b.value] for b in draft.of_kind(kind)), default=0) for kind in "LC")
    period = period or 0.03 * math.sqrt(L * C)
    Z = min(draft.values["r_load"], L / period if period else math.inf)
    _drop_needless_resistances(draft)
    _absorb_resistors(draft)
    _merge_capacitors(draft, _FAST * period)
    source = next(branch for branch in draft.branches if branch.value == "v_in")
    fast = []
    for branch in draft.of_kind("LC"):
        size = sum(draft.values[b.value] for b in (branch, *branch.merged))
        if branch.kind == "L":
            coupled = any(branch.name in coupling[1:] for coupling in draft.couplings)
            if size < 1e-3 * L and size / Z < 1e-2 * period and not coupled:
                draft.swap(branch, dataclasses.replace(branch, kind="R", value=""))
                fast.append(branch.name)
            continue
        on_source = set(branch.ends) == set(source.ends)
        behind = draft.resistance(source) + draft.resistance(branch)
        if size * (behind if on_source else Z) < _FAST * period and (on_source or size < C / 30):
            draft.swap(branch)
            fast.append(branch.name)
    fast += prune(draft)
    draft.notes += [f"left out, as far faster than the period: {', '.join(fast)}"] * bool(fast)


def prune(draft: Draft) -> list[str]:
    """Drop the branches that are in no loop; return their names."""
    labels = graph.blocks([branch.ends for branch in draft.branches])
    lone = [b for b, label in zip(draft.branches, labels, strict=True) if labels.count(label) == 1]
    for branch in (lone := [b for b in lone if b.series != ("r_load",) and b.value != "v_in"]):
        draft.swap(branch)
    return [branch.name for branch in lone]


def _drop_needless_resistances(draft: Draft) -> None:
    """A series resistance of zero is kept as a value only for an L or a C that has no other."""
    for branch in draft.of_kind("LCV"):
        beside = (
            [b for b in draft.branches if node in b.ends and b is not branch]
            for node in branch.ends
        )
        fed = any(len(others) == 1 and others[0].kind == "R" for others in beside)
        if not draft.resistance(branch) and (fed or branch.kind == "V"):
            draft.swap(branch, dataclasses.replace(branch, series=()))


def _absorb_resistors(draft: Draft) -> None:
    """A resistor that only a capacitor feeds is its ESR."""
    for capacitor in draft.of_kind("C"):
        for end in "ab":
            node = getattr(capacitor, end)
            others = [b for b in draft.branches if node in b.ends and b is not capacitor]
            if len(others) == 1 and others[0].kind == "R" and others[0].series != ("r_load",):
                far = others[0].b if others[0].a == node else others[0].a
                series = capacitor.series + others[0].series
                whole = dataclasses.replace(capacitor, series=series, **{end: far})
                draft.swap(others[0])
                draft.swap(capacitor, capacitor := whole)


def _merge_capacitors(draft: Draft, fast: float) -> None:
    """Those in parallel are one if they even out at once, or if nothing makes them differ."""
    kept: list[Branch] = []
    for second in draft.of_kind("C"):
        for first in (first for first in kept if set(first.ends) == set(second.ends)):
            (C1, r1), (C2, r2) = (
                (draft.values[b.value], draft.resistance(b)) for b in (first, second)
            )
            if (r1 + r2) * C1 * C2 / (C1 + C2) < fast or math.isclose(
                r1 * C1, r2 * C2, rel_tol=1e-3
            ):
                both = dataclasses.replace(first, merged=(*first.merged, second))
                kept[kept.index(first)] = both
                draft.swap(first, both)
                draft.swap(second)
                draft.notes.append(f"{second.name} counts as one capacitor with {first.name}")
                break
        else:
            kept.append(second)
