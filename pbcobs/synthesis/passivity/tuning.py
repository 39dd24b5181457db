"""The search for a design's weights: a pattern search on a logarithmic grid.

Each weight is its base times a factor to an integer *power*, so rounding cannot steer the result.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pbcobs._checks import Array
from pbcobs._warning import warn
from pbcobs.converter.model import at_duty, is_current
from pbcobs.synthesis.loops import INJECTED, JITTER, OUTPUT, SENSITIVITY, Loops
from pbcobs.synthesis.passivity.boards import banked_board, everywhere
from pbcobs.synthesis.passivity.load_steps import LoadSteps
from pbcobs.synthesis.passivity.plan import FAST, SLICES, Plan, bit_of
from pbcobs.synthesis.passivity.shares import warn_if_unseen
from pbcobs.synthesis.passivity.small_signal import (
    SmallSignal,
    Tables,
    after_learning,
    before_learning,
)
from pbcobs.synthesis.passivity.weights import Tuning, capacitor_of
from pbcobs.synthesis.specification import Specification

Powers = tuple[int, ...]

PEAK = 3.0  # of the sensitivity after learning; the tolerances that remain are generous

_BASE, _FACTORS = Tuning(1, 0.1, 1, 1, 1, 0.3), Tuning(2 ** (1 / 3), 4, 2, 2, 2, 2)
# Beyond these powers only the rounding changes; or a jump is too small or too large to be one.
_LOWEST, _HIGHEST = (-16, -6, -3, -3, -3, -1), (16, 6, 12, 12, 12, 1)
_STARTS: list[Powers] = [(speed, 0, k, k, k, 0) for speed in (-6, -2, 2, 6) for k in (0, 3, 6)]
_FAST_STARTS = [(*law, k, k, k, 0) for law in ((3, 3), (3, -1), (7, -1)) for k in (0, 3, 6)]
_MOVES = [
    *np.eye(6, dtype=int),
    (0, 0, 1, 1, 1, 0),
    (0, 0, 0, 1, 1, 0),
    (1, 0, -1, -1, -1, 0),
    (1, 0, 1, 0, 0, 0),
    (1, -1, 0, 0, 0, 0),
]
_MOST_STATE_NOISE = 8  # over the load's: with more, the filter blames no step on the load
_MOST_SPEED = 6.4  # with two resonances: more only saturates the duty, as on an open wire
_WORTH = 0.02  # of the RMS error, which a move must bring
_PENALTY = 5  # times the logarithm of each excess over a bound, so that none pays
_INFEASIBLE = 4  # a cost of the bounds that no smaller error makes up for
_UNSTABLE = 100  # a cost above that of any stable loop
ADC_LAG = 0.4  # periods, by which the filter before an ADC delays a sample
CERAMIC = 0.15  # of the output's capacitance, which may be beside the ESR and delay its step
_RINGING = 5  # the peak sensitivity that is allowed with those, or with a bank of capacitors
_PEAK_WEIGHT = 0.1  # on the logarithm of each peak sensitivity, so that no margin is given away
_NOISE_WEIGHT = 0.01  # and of the process noise, so that of equal filters the slowest is taken
_FEW = 8  # corners that a search starts with; those that break a bound then join them
_SPAN = 100  # √(LC), over which an error is judged
_LINE, _OFFSET = 0.2, 0.02  # steps of the input and of the duty that weigh as much as the load's
_UNSEEN = 0.15  # of those and of the load's: a step that is too small or too slow to be a jump
_LATE = 10  # the weight of the squared error in a step's second half, which is ringing
_LOWERED = 1 / 2, 1 / 4, 1 / 8  # of the weights that were found; with less it is an open loop
_GAINS = "speed", "state", "load", "offset"  # a cautious filter keeps its own: it has no jumps

_RIPPLE, _CURRENT_RIPPLE = 0.01, 0.2  # RMS under the probe: of the reference, and of a full current
_PROBE = 1e-3, 0.04  # of a duty: four counts of a timer, and what is still a small signal


def plan_for(spec: Specification) -> Plan:
    """Return the cautious and the fast weights, and the size of the probe."""
    warn_if_unseen(spec)
    wide = before_learning(spec)
    powers = _cautious(spec, wide)
    cautious = _tuning(spec, powers, jumps=False)
    fast = cautious if spec.battery else _fast(spec, powers)  # a charger does not learn
    return Plan(spec, cautious, fast, _probe(wide, _tables(spec, cautious)))


def lowered(plan: Plan) -> Iterator[Plan]:
    """Yield ever slower designs that are stable at every corner: each set alone, and then both."""
    spec, wide, learned = plan.spec, before_learning(plan.spec), after_learning(plan.spec)
    for share in _LOWERED:
        cautious = plan.cautious._replace(speed=share * plan.cautious.speed)
        fast = plan.fast._replace(**{x: share * getattr(plan.fast, x) for x in _GAINS})
        changes: list[dict[str, Any]] = []
        if _is_stable(wide, tables := _tables(spec, cautious)):
            changes.append({"cautious": cautious, "probe": _probe(wide, tables)})
        if _is_stable(learned, _tables(spec, fast)):
            changes += [{"fast": fast}, *(x | {"fast": fast} for x in changes)]
        yield from (dataclasses.replace(plan, **x) for x in changes)


def _is_stable(signal: SmallSignal, tables: Tables) -> bool:
    return _are_finite(tables) and bool(np.abs(signal.loops(tables).poles).max() < 1)


def _are_finite(tables: Tables) -> bool:
    return all(np.isfinite(part).all() for part in tables.values())


def _tuning(spec: Specification, powers: Powers, jumps: bool) -> Tuning:
    tuning = Tuning(*(np.array(_BASE) * np.array(_FACTORS, float) ** powers).tolist())
    if not spec.has_one_resonance:  # the output alone would be held at the cost of the other one
        tuning = tuning._replace(
            speed=min(tuning.speed, _MOST_SPEED), energy=max(tuning.energy, _BASE.energy)
        )
    tuning = tuning._replace(state=min(tuning.state, _MOST_STATE_NOISE * tuning.load))
    return tuning if jumps else tuning._replace(jump=0.0)


def _tables(spec: Specification, tuning: Tuning) -> Tables:
    return Plan(spec, tuning, tuning, 0.0).tables(FAST)


class _Cost:
    """A cost that is worked out only as far as a comparison needs.

    Its *floors* are lower bounds that take ever longer, of which the last is the cost itself.
    """

    def __init__(self, floors: Iterator[float]) -> None:
        self._floors, self.floor = floors, -math.inf

    def refine(self) -> bool:
        """Take the next floor; tell whether there was one."""
        if (floor := next(self._floors, None)) is not None:
            self.floor = floor
        return floor is not None


def _pattern_search(cost: Callable[[Powers], _Cost], starts: list[Powers], count: int) -> Powers:
    """Move the first `count` weights for as long as that pays. A move that did is tried first."""
    moves = [sign * np.array(x) for x in _MOVES if not any(x[count:]) for sign in (1, -1)]
    while cost(best := min(starts, key=lambda x: np.rint(cost(x).floor / _WORTH))).refine():
        pass
    while True:
        for k, move in enumerate(moves):
            moved = tuple((best + move).clip(_LOWEST, _HIGHEST).tolist())
            while (pays := cost(moved).floor < cost(best).floor - _WORTH) and cost(moved).refine():
                pass
            if pays:
                best = moved
                moves.insert(0, moves.pop(k))
                break
        else:
            return best


class _Bound:
    """A bound on the peak sensitivity of some corners, of which a few stand for the rest."""

    def __init__(
        self, signal: SmallSignal, peak: float, weight: float = _PEAK_WEIGHT, **delays: Any
    ) -> None:
        self.signal, self._peak, self._weight, self._delays = signal, peak, weight, delays
        self._which = np.unique(np.linspace(0, len(signal) - 1, _FEW).round().astype(int))
        self._few = signal[self._which]

    def loops(self, tables: Tables) -> Loops:
        """Return the loops of those few."""
        return self._few.loops(tables, **self._delays)

    def excess(self, loops: Loops) -> float:
        """Return the cost of breaking it."""
        if (growth := np.abs(loops.poles).max()) >= 1:
            return float(_UNSTABLE * (1 + (growth - 1) / loops.turn))
        peak = loops.peak[1].max()
        return _excess(peak, self._peak) + self._weight * math.log(peak)

    def widen(self, tables: Tables) -> bool:
        """Take in the corner that breaks it most; tell whether there was a new one."""
        peaks = self.signal.loops(tables, **self._delays).peak[1]
        peaks = peaks.reshape(-1, len(self.signal)).max(axis=0)  # over the duties
        peaks[self._which] = 0
        if peaks.max() <= self._peak:
            return False
        self._which = np.r_[self._which, peaks.argmax()]
        self._few = self.signal[self._which]
        return True


def _lag(spec: Specification, late: int = 0) -> float:
    """Return the pole of a filter for the delays that no model has, and so many periods more."""
    circuit, duty = spec.circuit, spec.point[1]
    charging = capacitor_of(spec) @ at_duty(circuit.port.drive, duty)  # 1 / C
    esr = at_duty(circuit.port.through["v_out"], duty)
    delay = (ADC_LAG + late) * spec.dt + CERAMIC * abs(esr / charging)
    return float(delay / (delay + spec.step))


def _excess(figure: float, bound: float) -> float:
    return _PENALTY * math.log(max(figure / bound, 1))


def _squared_errors(loops: Loops, spec: Specification) -> Array:
    """Return the mean squared error after a step of the load, of the input, and of the duty."""
    steps = np.unique(np.geomspace(1, _SPAN / spec.turn, 60).round())
    shares = np.gradient(steps) * spec.turn / _SPAN
    offset, load, line = (loops.step_responses(steps) ** 2 @ shares).mean(axis=1)
    return np.array([load, _LINE**2 * line, _OFFSET**2 * offset])


def _search(
    spec: Specification,
    bounds: list[_Bound],
    starts: list[Powers],
    judge: Callable[[Tuning, Tables, Array], Iterable[float]],
    jumps: bool,
) -> Powers:
    """Return the least cost within the bounds. `judge` gives the floors of the errors' part."""

    def floors(tuning: Tuning) -> Iterator[float]:
        if not _are_finite(tables := tables_for(tuning)):
            yield math.inf
            return
        loops = bounds[0].loops(tables)
        if (excess := bounds[0].excess(loops)) >= _UNSTABLE:
            yield excess + len(bounds) * _UNSTABLE
            return
        excess += _excess(loops.jitter().max() * spec.relative_noise, JITTER)
        errors = iter(judge(tuning, tables, _squared_errors(loops, spec)))
        error = next(errors)
        for bound in bounds[1:]:
            yield min(excess + error, _INFEASIBLE)  # no excess is negative, as |S| peaks above 1
            excess += bound.excess(bound.loops(tables))
        if excess > _INFEASIBLE:
            yield excess
        else:
            yield excess + error
            yield from (excess + x for x in errors)

    tables_for = functools.cache(lambda tuning: _tables(spec, tuning))
    tuned = functools.cache(lambda powers: _tuning(spec, powers, jumps))
    cost = functools.cache(lambda tuning: _Cost(floors(tuning)))  # many powers give one tuning
    while True:
        best = _pattern_search(lambda powers: cost(tuned(powers)), starts, 5 + jumps)
        starts = [best, *starts]  # since another corner may leave no way on from there
        if not sum(bound.widen(tables_for(tuned(best))) for bound in bounds):
            return best
        cost.cache_clear()


def _cautious(spec: Specification, wide: SmallSignal) -> Powers:
    """Return the least error over all tolerances, with a filter that does not detect jumps."""
    bank = SmallSignal.of(spec, everywhere(spec, [banked_board(spec)]))
    bounds = [
        _Bound(wide, SENSITIVITY),
        _Bound(wide, _RINGING, lag=_lag(spec, 1)),
        _Bound(bank, _RINGING),
    ]
    powers = _search(
        spec, bounds, _STARTS, lambda _, __, squared: [math.log(squared.sum()) / 2], False
    )
    growth = np.abs(wide.loops(_tables(spec, _tuning(spec, powers, False))).poles).max(axis=1)
    if growth.max() >= 1:
        warn(
            "until it has learned the board, the regulator may ring at "
            f"{wide.corners.each[growth.argmax() % len(wide)]}. Start it with a resistive load"
        )
    return powers


def _fast(spec: Specification, cautious: Powers) -> Tuning:
    """Return the least error after simulated load steps, on boards that have been learned."""
    steps, signal, lag = LoadSteps(spec), after_learning(spec), _lag(spec)
    exact = signal[np.flatnonzero([not corner.factors for corner in signal.corners.each])[:_FEW]]
    unseen = np.array([_UNSEEN, 1 if spec.measure_v_in else _UNSEEN, 1])  # the rest are jumps
    regulator = functools.cache(steps.regulator)

    @functools.cache
    def stepped(tuning: Tuning, board: int) -> float:
        errors, shares = steps.errors(regulator(tuning), board)
        early, late = np.array_split(errors, 2, axis=1)
        mean = np.mean(early**2) + _LATE * np.mean(late**2) + np.mean((shares**2).sum(axis=-1))
        return float(mean * steps.span / _SPAN / 2 / len(steps.corners))

    def judge(tuning: Tuning, tables: Tables, squared: Array) -> Iterator[float]:
        squares = unseen**2 @ squared
        drifts = tuning.load * tuning.offset
        noisy = 0 if spec.has_one_resonance else _NOISE_WEIGHT * math.log(drifts)
        for board in range(len(steps.corners)):
            yield min(math.log(squares) / 2 + noisy, _UNSTABLE / 2)
            squares += stepped(tuning, board)
        yield min(error := math.log(squares) / 2 + noisy, _UNSTABLE / 2)
        if (growth := exact.growth_under_jumps(tables, lag)) >= 1:
            yield _UNSTABLE / 2 + math.log(growth)
        elif not spec.has_one_resonance:
            # A second resonance that the fit has missed can ring, and each swing looks like a jump.
            yield error + _excess(signal.growth_under_jumps(tables, lag), 1)

    speed, *rest = cautious
    starts: list[Powers] = [(speed, *rest[:-1], 0), *_FAST_STARTS]
    bounds = [
        _Bound(signal, PEAK),
        _Bound(signal, _RINGING, lag=lag),
        _Bound(signal, _RINGING, weight=0, late=1 / spec.periods),
    ]
    return _tuning(spec, _search(spec, bounds, starts, judge, True), True)


def _probe(signal: SmallSignal, tables: Tables) -> float:
    """Return the largest probe that leaves the output within its band, and no current near zero."""
    spec = signal.spec
    loaded = np.flatnonzero([c.r_load == spec.r_load[0] for c in signal.corners.each])
    loops, hold, n = signal[loaded].probed(tables), SLICES * bit_of(spec), spec.circuit.n
    angles = np.geomspace(spec.turn / 30, min(30 * spec.turn, math.pi), 200)
    density = np.sinc(angles * hold / (2 * math.pi)) ** 2 * hold / math.pi * np.gradient(angles)

    def rms(seen: NDArray[np.complex128]) -> float:
        return math.sqrt((np.abs(seen) ** 2 @ density).max())

    rows = np.broadcast_to(np.eye(n, loops.A.shape[-1]), (len(loops.A), n, loops.A.shape[-1]))
    states = Loops(loops.A, loops.B, rows, np.zeros((*rows.shape[:2], 4)), loops.turn)
    full = np.maximum(np.abs(spec.point[0]), spec.full_load / 2) / spec.scale  # some rest near zero
    most = [_RIPPLE / rms(loops.response(OUTPUT, INJECTED, angles))]
    most += [
        _CURRENT_RIPPLE * full[i] / rms(states.response(i, INJECTED, angles))
        for i in np.flatnonzero(is_current(spec.circuit.model)).tolist()
    ]
    return float(np.clip(min(most) / math.sqrt(spec.circuit.m), *_PROBE))
