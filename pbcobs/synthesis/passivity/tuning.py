"""The few gains of a passivity-based design. Each is picked from a short, fixed list."""

import dataclasses
import functools
import math

import numpy as np
from numpy.typing import NDArray

from pbcobs._checks import Array
from pbcobs._warning import warn
from pbcobs.converter.model import is_current
from pbcobs.observers.learning import Agility
from pbcobs.synthesis.loops import INJECTED, JITTER, OUTPUT, SENSITIVITY
from pbcobs.synthesis.passivity.boards import after_learning, before_learning
from pbcobs.synthesis.passivity.load_steps import LoadSteps
from pbcobs.synthesis.passivity.plan import BIT, Plan, Poles
from pbcobs.synthesis.passivity.shares import warn_if_unseen
from pbcobs.synthesis.passivity.small_signal import SmallSignal
from pbcobs.synthesis.specification import Specification

_CAUTIOUS = [
    Poles(damping, 0, follow) for follow in (0.15, 0.05, 0.015) for damping in (0.4, 0.15, 0.05, 0)
]
_OPENED = 10  # times the load's drift, which stands for a filter that a wrong model keeps opening

# The fast gains are rungs of two ladders, in which each is √2 times the last.
_DAMPING, _VOLTAGE = 0.5 * 2 ** (np.arange(13) / 2), 0.125 * 2 ** (np.arange(13) / 2)
_MOVES = (1, 1), (1, 0), (0, 1), (-1, 0), (0, -1), (-1, -1)
_STARTS = (3, 3), (2, 0), (0, 0), (6, 2), (9, 0)  # the first of these that keeps the margins
_DOUBTS = 0.3 * 2.0 ** np.arange(11)  # the state's drift in the filter, as `Agility` has it
# Where currents are measured, the least is this share of them in a radian. A filter that believed
# its model instead would take every error of that for a jump of the load.
_BELIEVED = 0.01
# Just after a jump the filter is wide open. Even then the loop must bear the lag of an ADC's filter
# and of a second capacitor, which no model has. With two resonances the gains stay far below that.
_JUMPED, _LAG = 100, 0.4
_WORTH = 0.015  # of the RMS error: a higher gain must bring so much, for it costs margin
_LATE = 10  # the weight of the squared error in a step's second half, which is ringing
PEAK = 3.0  # of the sensitivity after learning; the tolerances that remain are generous

# RMS under the probe: of the reference, and of each current at full load
_RIPPLE, _SWING = 0.015, 0.15
_PROBE = 1e-3, 0.02  # of a duty: four counts of a timer, and what is still a small signal


def plan_for(spec: Specification) -> Plan:
    """Return a design."""
    warn_if_unseen(spec)
    wide = before_learning(spec)
    fast, agility = _fast(spec)
    quiet = SmallSignal(spec, wide, agility)
    opened = SmallSignal(spec, wide, dataclasses.replace(agility, load=_OPENED * agility.load))
    cautious = _cautious(quiet, opened)
    return Plan(spec, cautious, fast or cautious, _probe(quiet, cautious), agility)


def _cautious(*signals: SmallSignal) -> Poles:
    """Return the first listed that keeps the margins over all tolerances, or else the safest."""
    worst = {}
    for poles in _CAUTIOUS:
        loops = [each.loops(poles) for each in signals]
        if max(each.peak[1].max() for each in loops) <= SENSITIVITY:
            return poles
        worst[poles] = (
            max(np.abs(each.poles).max(initial=1) for each in loops),
            loops[0].peak[1].max(),
        )
    safest = min(worst, key=worst.__getitem__)
    if worst[safest][0] > 1:
        each = signals[0].corners.each
        corner = each[np.abs(signals[0].loops(safest).poles).max(axis=1).argmax() % len(each)]
        warn(
            f"until it has learned the board, the regulator may ring at {corner}. Start it with a "
            "resistive load, or give it what it learned before"
        )
    return safest


def _probe(signal: SmallSignal, poles: Poles) -> float:
    """Return the largest probe that leaves the output within its band, and no current near zero."""
    spec, loops = signal.spec, signal.loops(poles)
    hold, n = max(round(BIT / spec.turn), 1), spec.circuit.n
    angles = np.geomspace(spec.turn / 30, min(30 * spec.turn, math.pi), 600)
    density = np.sinc(angles * hold / (2 * math.pi)) ** 2 * hold / math.pi * np.gradient(angles)

    def rms(seen: NDArray[np.complex128]) -> Array:
        return np.sqrt(np.abs(seen) ** 2 @ density)

    loaded = np.tile([c.r_load == spec.r_load[0] for c in signal.corners.each], spec.circuit.m)
    rows = np.broadcast_to(np.eye(n, loops.A.shape[-1]), (len(loaded), n, loops.A.shape[-1]))
    states = dataclasses.replace(loops, C=rows, D=np.zeros((*rows.shape[:2], 4)))
    full = np.maximum(np.abs(spec.point[0]), spec.full_load / 2) / spec.scale  # some rest near zero
    most = [_RIPPLE / rms(loops.response(OUTPUT, INJECTED, angles))[loaded].max()]
    most += [
        _SWING * full[i] / rms(states.response(i, INJECTED, angles))[loaded].max()
        for i in np.flatnonzero(is_current(spec.circuit.model)).tolist()
    ]
    return float(np.clip(min(most) / math.sqrt(spec.circuit.m), *_PROBE))


def _fast(spec: Specification) -> tuple[Poles | None, Agility]:
    """Climb the ladders while that lowers the error after load steps.

    At each rung the filter is given the least doubt of its model that keeps the margins.
    """
    steps, corners = LoadSteps(spec), after_learning(spec)
    exact = corners[np.array([not corner.factors for corner in corners.each])]
    amperes = _BELIEVED * spec.sizes(spec.measure)[spec.channels[1:]].max(initial=0) / _DOUBTS[0]
    signals = [
        SmallSignal(spec, corners, Agility(state=doubt, current=float(amperes * doubt)))
        for doubt in _DOUBTS.tolist()
    ]

    def poles_at(rungs: tuple[int, int]) -> Poles:
        return Poles(float(_DAMPING[rungs[0]]), float(_VOLTAGE[rungs[1]]))

    @functools.cache
    def bears_a_jump(poles: Poles, current: float) -> bool:
        opened = SmallSignal(spec, exact, Agility(current=current, load=_JUMPED * Agility.load))
        return not spec.has_one_resonance or bool(
            np.isfinite(opened.loops(poles, _LAG).peak[1]).all()
        )

    def keeps_margins(signal: SmallSignal, poles: Poles) -> bool:
        if not bears_a_jump(poles, signal.agility.current):
            return False
        loops = signal.loops(poles)
        if loops.peak[1].max() > PEAK:
            return False
        return bool(loops.jitter()[:: len(corners)].max() * spec.relative_noise <= JITTER)

    @functools.cache
    def agility_at(rungs: tuple[int, int]) -> Agility | None:
        if not (0 <= rungs[0] < len(_DAMPING) and 0 <= rungs[1] < len(_VOLTAGE)):
            return None
        return next((x.agility for x in signals if keeps_margins(x, poles_at(rungs))), None)

    @functools.cache
    def cost(rungs: tuple[int, int]) -> float:
        if (agility := agility_at(rungs)) is None:
            return math.inf
        errors, shares = steps.errors(Plan(spec, poles_at(rungs), poles_at(rungs), 0.0, agility))
        early, late = np.array_split(errors, 2, axis=2)
        squared = np.mean(early**2) + _LATE * np.mean(late**2) + np.mean((shares**2).sum(axis=-1))
        return math.log(squared) / 2 + _WORTH * sum(rungs) / 2

    if (best := next(filter(agility_at, _STARTS), None)) is None:
        warn("no fast gains keep the margins after learning, so the regulator stays cautious")
        return None, signals[len(signals) // 2].agility
    while True:
        here = best
        nearby = ((here[0] + i, here[1] + j) for i, j in _MOVES)
        if (best := next((rungs for rungs in nearby if cost(rungs) < cost(here)), here)) == here:
            return poles_at(best), agility_at(best) or Agility()
