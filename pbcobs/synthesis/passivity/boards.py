"""The boards that each set of gains must hold: any within the tolerances, or a learned one."""

import dataclasses
import itertools
import math

from pbcobs.converter.tolerances import Tolerances, at_ends, mirrored, share_of
from pbcobs.converter.topology import kind_of
from pbcobs.synthesis.corners import Corner, Corners, operating_corners
from pbcobs.synthesis.passivity import several
from pbcobs.synthesis.passivity.plan import learning_for
from pbcobs.synthesis.problem import with_headroom
from pbcobs.synthesis.specification import Specification

# What is left of a tolerance after learning. The fit is far better than this, but an inductor's
# value moves with its current, and a capacitor's with its voltage and the frequency.
REMAINING = {"inductance": 0.08, "capacitance": 0.04, "resistance": 0.3}
_HIDDEN = 1.5  # times those, for a second resonance: the output shows little of it
BANK = 10  # times the output's capacitance, which a load may bring along


def remaining_tolerances(spec: Specification) -> dict[str, float]:
    """Return the tolerances that the fast gains are tuned for."""
    shares = {
        x: min(REMAINING.get(kind_of(spec.nominal, x), 0), share_of(tolerance))
        for x, tolerance in spec.tolerances.items()
    }
    return {name: share for name, share in shares.items() if share}


def learned_boards(spec: Specification) -> list[dict[str, float]]:
    """Return the nominal board, and a few that differ from their model by what remains."""
    shares = remaining_tolerances(spec)
    alike = [
        at_ends(spec.nominal, shares, inductance=k, capacitance=k, resistance=-k) for k in (1, -1)
    ]
    apart = _apart(spec, {x: _HIDDEN * share for x, share in shares.items()})
    return _distinct([{}, *alike, *apart])


def unlearned_boards(spec: Specification) -> list[dict[str, float]]:
    """Return the nominal board, and those with all L and all C at an end of their tolerances."""
    signs = [(L, C, -1) for L, C in itertools.product((1, -1), repeat=2)] + [(-1, -1, 1)]
    alike = [
        at_ends(spec.nominal, spec.tolerances, inductance=L, capacitance=C, resistance=r)
        for L, C, r in signs
    ]
    return _distinct([{}, *alike, *_apart(spec, spec.tolerances)])


def _apart(spec: Specification, shares: Tolerances) -> list[dict[str, float]]:
    """Return boards whose resonances have moved apart, and together."""
    if spec.has_one_resonance:
        return []
    signed = {
        name: mirrored(shares[name]) if k % 2 else shares[name]
        for kind in ("inductance", "capacitance")
        for k, name in enumerate(x for x in shares if kind_of(spec.nominal, x) == kind)
    }
    return [at_ends(spec.nominal, signed, inductance=k, capacitance=k) for k in (1, -1)]


def _distinct(boards: list[dict[str, float]]) -> list[dict[str, float]]:
    return [dict(items) for items in dict.fromkeys(tuple(x.items()) for x in boards)]


def linearised(spec: Specification, each: list[Corner]) -> Corners:
    """Return some corners with their models, for any duties."""
    return several.linearised(spec, each) if spec.envelope.course else Corners.of(spec, each)


def everywhere(spec: Specification, boards: list[dict[str, float]]) -> Corners:
    """Return some boards at the ends of all ranges, where they have duty to spare."""
    points = [c for c in operating_corners(spec) if not c.factors and c.r_battery == math.inf]
    each = [dataclasses.replace(c, factors=x) for x, c in itertools.product(boards, points)]
    return with_headroom(spec, linearised(spec, each))


def banked_board(spec: Specification) -> dict[str, float]:
    """Return a board with far more capacitors on its output."""
    learning = learning_for(spec)
    names = itertools.compress(learning.tolerances, learning.at_output)
    return {x: BANK if kind_of(spec.nominal, x) == "capacitance" else 1 / BANK for x in names}
