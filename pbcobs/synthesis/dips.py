"""How far a designed regulator's output honestly falls. The under-voltage trip sits just below."""

import itertools
import math
from collections.abc import Sequence

from pbcobs.control.regulator import Regulator
from pbcobs.converter import conduction
from pbcobs.converter.tolerances import at_ends
from pbcobs.simulation.events import Event
from pbcobs.simulation.simulate import simulate
from pbcobs.synthesis.corners import Corner
from pbcobs.synthesis.specification import Specification

_STAGE = 30  # radians, in which a loop has passed its dip and nearly settled
_LIGHT = (
    10  # times the full load's resistance. With no load, an overshoot would stay and hide a dip
)
_LONGEST = 10**5  # steps in a stage, which keep a design quick


def load_changes(
    spec: Specification, at_full_load: Sequence[dict[str, float]] = ()
) -> list[dict[str, float]]:
    """Return steps to a light load and back, to the lightest and back, and to the other kinds."""
    heaviest, lightest = spec.r_load
    loads = min(_LIGHT * heaviest, lightest), heaviest, lightest, heaviest
    powered = [{"r_load": lightest}, {"p_load": spec.p_load}] * bool(spec.p_load)
    # A load that can push is no resistor: it draws no less in a dip.
    currents = -spec.i_back, spec.full_load - abs(spec.reference) / lightest, 0.0
    pushed = [{"r_load": lightest, "i_load": i_load} for i_load in currents] * bool(spec.i_back)
    return [*({"r_load": r_load} for r_load in loads), *at_full_load, *pushed, *powered]


def deepest_dip(spec: Specification, regulator: Regulator) -> float:
    """Return it as a share of the reference, over steps of the whole load and of the input.

    It is infinite if that is not known, as for a battery or a reference that will be changed.
    """
    stage, start = _STAGE * spec.radian, 2 * spec.soft_start + _STAGE * spec.radian
    if spec.battery or spec.references or start > _LONGEST * spec.step:
        return math.inf
    heaviest, deepest = spec.r_load[0], 0.0
    for sign, (v_in, other) in itertools.product((-1, 1), (spec.v_in, spec.v_in[::-1])):
        factors = at_ends(
            spec.nominal, spec.tolerances, inductance=sign, capacitance=-1, resistance=-sign
        )
        steps = load_changes(spec, [{"v_in": other}] * ("v_in" in spec.nominal.parameters))
        with conduction.recorded():
            run = simulate(
                Corner(factors, v_in, heaviest, spec.reference).converter(spec.nominal),
                regulator.controller,
                regulator.observer,
                duration=start + len(steps) * stage,
                events=[Event(start + k * stage, **step) for k, step in enumerate(steps)],
                pwm=spec.pwm,
            )
        deepest = max(deepest, 1 - (run["v_out"][run.t > start] / spec.reference).min())
    return float(deepest)
