"""The boards that each set of gains must hold: any within the tolerances, or a learned one."""

import itertools
import math

import numpy as np

from pbcobs.converter.tolerances import at_ends
from pbcobs.converter.topology import kind_of
from pbcobs.synthesis.corners import Corner, Corners, operating_corners
from pbcobs.synthesis.passivity import several
from pbcobs.synthesis.problem import DesignError
from pbcobs.synthesis.specification import Specification

# What is left of a tolerance after learning. The fit is far better than this, but an inductor's
# value moves with its current, and a capacitor's with its voltage and the frequency.
REMAINING = {"inductance": 0.08, "capacitance": 0.04, "resistance": 0.3}


def remaining_tolerances(spec: Specification) -> dict[str, float]:
    """Return those that the fast gains are tuned for."""
    shares = {
        x: min(REMAINING.get(kind_of(spec.nominal, x), 0), share)
        for x, share in spec.tolerances.items()
    }
    return {name: share for name, share in shares.items() if share}


def learned_boards(spec: Specification) -> list[dict[str, float]]:
    """Return the nominal board, and a few that differ from their model by what remains."""
    shares = remaining_tolerances(spec)
    found = [
        {},
        *(
            at_ends(spec.nominal, shares, inductance=k, capacitance=k, resistance=-k)
            for k in (1, -1)
        ),
    ]
    if not spec.has_one_resonance:  # then the resonances can move apart, and together
        inductors = [name for name in shares if kind_of(spec.nominal, name) == "inductance"]
        found += [
            at_ends(
                spec.nominal,
                {x: k * (-1) ** i * shares[x] / 2 for i, x in enumerate(inductors)},
                inductance=1,
            )
            for k in (1, -1)
        ]
    return found


def linearised(spec: Specification, each: list[Corner]) -> Corners:
    """Return some corners with their models, for any duties."""
    return several.linearised(spec, each) if spec.envelope.course else Corners.of(spec, each)


def reachable(spec: Specification, each: list[Corner]) -> Corners:
    """Return those of some corners that have duty to spare. The first must."""
    corners = linearised(spec, each)
    if not corners.has_headroom[0]:
        raise DesignError(
            f"the reference {spec.reference:g} V leaves no duty to regulate with, within the "
            f"limits {spec.limits}, at {each[0]}"
        )
    return corners[np.flatnonzero(corners.has_headroom)]


def before_learning(spec: Specification) -> Corners:
    """Return the extreme boards at the ends of all ranges."""
    return reachable(
        spec,
        [
            c
            for c in operating_corners(spec)
            if c.is_extreme(spec.nominal) and c.r_battery == math.inf
        ],
    )


def after_learning(spec: Specification) -> Corners:
    """Return the learned boards there."""
    points = [c for c in operating_corners(spec) if not c.factors and c.r_battery == math.inf]
    return reachable(
        spec,
        [
            Corner(factors, c.v_in, c.r_load, c.reference, p_load=c.p_load)
            for factors, c in itertools.product(learned_boards(spec), points)
        ],
    )
