"""The tuning with the least error after load and line steps that keeps the margins everywhere.

First come the weights of an LQG design, which is sound at every duty. LQG knows nothing of
tolerances, so the gains themselves are then corrected, and a PD is added. That is tried from a
plain PID too, which damps an uncertain resonance better than a model of it does. The search works
on a few plants, and adds those that fail. Nothing is random or timed, so it is repeatable.
"""

import contextlib
import dataclasses

import numpy as np

from pbcobs._checks import Array, Indices
from pbcobs._progress import Progress
from pbcobs.synthesis import sqp
from pbcobs.synthesis.compensator import Corrections, Gains, Tuning
from pbcobs.synthesis.loops import INPUT, LOAD, Loops
from pbcobs.synthesis.problem import Problem

_SPARE = 0.012  # of the distance from −1, so that the plants not searched on pass too
_LINE, _PEAK = 0.2, 1.5  # the weights of logarithms, against the load step's squared error
_MEMORY = 0.1  # an error counts twice after ten radians, which shortens slow tails


@dataclasses.dataclass(frozen=True)
class Outcome:
    """The gains at every entry of the schedule, and each plant's distance from −1."""

    gains: Gains
    distance: Array


def tune(problem: Problem, progress: Progress, jitter: float) -> Outcome:
    """Return the best tuning found within an RMS `jitter` of the duty. It may miss the margins."""
    search, schedule = _Search(problem, progress, jitter), problem.schedule
    guesses = schedule.guesses()
    for _ in range(2):
        search.enlist(search.best(guesses))
    weights = search.descend(search.best(guesses), 10)
    search.enlist(weights)

    found: list[tuple[float, Array, Corrections]] = []
    for base, pid in ((weights, False), (schedule.gentle(), True)):
        search.tuning = corrections = Corrections(schedule, base)
        start = search.best(corrections.starts(pid))
        if not found or search.merit(start) < found[0][0] + 3:
            x = search.descend(start, 10)
            found.append((search.merit(x), x, corrections))
    _, x, corrections = min(found, key=lambda entry: entry[0])
    search.tuning = corrections

    search.judge_worst(x)
    for attempt, iterations in enumerate((28, 14, 10, 8, 6)):
        if not search.enlist(x) and attempt:
            break
        x = search.descend(x, iterations)
    for share in 0.95 ** (1.8 ** np.arange(8)):
        if not search.enlist(x):
            break
        weaker = corrections.weakened(x, share)
        x = weaker[search.values(weaker)[:, 2:].min(axis=1).argmax()]
    return Outcome(corrections(x[None], schedule.entries), search.everywhere(x).distance[0])


class _Search:
    def __init__(self, problem: Problem, progress: Progress, jitter: float) -> None:
        self.problem, self.progress, self.jitter = problem, progress, jitter
        self.pairs, self.needed = problem.plants.pairs, problem.plants.needed
        self.tuning: Tuning = problem.schedule.lqg
        self.judged, self.active = np.arange(problem.judged), np.arange(0)
        self._last: tuple[object, Loops] | None = None

    def close(self, x: Array, plants: Indices) -> Loops:
        pairs = self.pairs[plants]
        entries, which = np.unique(pairs.entry, return_inverse=True)
        return Loops.of(pairs, self.tuning(x, entries)[which])

    def everywhere(self, x: Array) -> Loops:
        key = self.tuning, x.tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, self.close(x[None], np.arange(len(self.needed)))
        return self._last[1]

    def enlist(self, x: Array) -> bool:
        """Swap plants with room to spare for the worst, of several kinds; tell if any fails."""
        slack = self.everywhere(x).distance[0] - self.needed
        failing = np.setdiff1d(np.flatnonzero(slack < 0), np.r_[self.judged, self.active])
        failing = failing[np.argsort(slack[failing], kind="stable")]
        firsts = np.sort(np.unique(self.pairs.entry[failing], return_index=True)[1])
        chosen = list(dict.fromkeys([*failing[firsts[:3]], *failing]))[:5]
        kept = self.active[np.argsort(slack[self.active], kind="stable")[:8]]
        self.active = np.r_[kept, chosen].astype(np.intp)
        return bool((slack < 0).any())

    def judge_worst(self, x: Array) -> None:
        """Count the errors of the corner that has the largest too."""
        errors = self._errors(self.everywhere(x)[:, : len(self.problem.corners)])[0]
        self.judged = np.union1d(self.judged, errors.argmax())

    def _errors(self, loops: Loops) -> Array:
        load, line = (np.log(loops.step_error(k, _MEMORY) + 1e-12) for k in (LOAD, INPUT))
        return load + _LINE * line

    def _performance(self, loops: Loops) -> Array:
        """Return the cost, and the room that the jitter leaves."""
        spec = self.problem.spec
        cost = (self._errors(loops) + _PEAK * np.log(loops.step_peak(LOAD))).mean(axis=1)
        jitter = loops.jitter()[:, : self.problem.judged].max(axis=1)
        jitter = np.maximum(jitter * spec.noise[spec.output] / abs(spec.reference), 1e-9)
        return np.column_stack([cost, 0.3 * np.log(self.jitter / jitter)])

    def values(self, x: Array) -> Array:
        """Return, for each row of x, the cost and then constraints that must not be negative."""
        plants = np.r_[self.judged, self.active]
        loops = self.close(x, plants)
        slack = loops.distance - self.needed[plants] - _SPARE
        return np.column_stack([self._performance(loops[:, : len(self.judged)]), slack])

    def slopes(self, x: Array) -> Array:
        """Return the Jacobian of `values`."""
        h = 1e-5
        loops = self.close(x + h * np.eye(len(x) + 1, len(x), -1), np.r_[self.judged, self.active])
        performance = self._performance(loops[:, : len(self.judged)])
        margins = loops[:1].distance_changes(loops[1:])
        return np.column_stack([performance[1:] - performance[0], margins]).T / h

    def merit(self, x: Array) -> float:
        return float(sqp.merit(self.values(x[None]))[0])

    def best(self, candidates: Array) -> Array:
        return candidates[sqp.merit(self.values(candidates)).argmin()]

    def descend(self, x: Array, iterations: int) -> Array:
        self.progress.show(f"design: tuning on {len(self.active)} of {len(self.needed)} plants")
        with contextlib.suppress(np.linalg.LinAlgError):
            x = sqp.minimise(self.values, self.slopes, x, iterations)
        return x
