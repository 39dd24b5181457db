"""The law with the least error after load and line steps that keeps the margins everywhere.

The search starts from a loop that is slow enough to be safe, and descends until its steps stop. So
where it ends does not depend on the rounding along the way. It has two stages.

1. Only the main gains move. With one resonance the sample shows the whole state, and those are the
   state feedback. A further resonance hardly shows, and the tolerances move it away from the
   model's; then they are a PID.
2. State feedback is added to a PID, as auxiliary gains.

Those are penalised, and so is a gain that changes from one duty to the next. The margins say
nothing of a transient that upsets the balance of two large terms, or sweeps through the schedule.
"""

import dataclasses

import numpy as np

from pbcobs._checks import Array, Mask
from pbcobs._progress import Progress
from pbcobs.synthesis.compensator import FILTER, KD, KI, KP, KV, Gains
from pbcobs.synthesis.criteria import Criteria
from pbcobs.synthesis.descent import Descent, Penalty, gathered
from pbcobs.synthesis.family import DUTY
from pbcobs.synthesis.loops import Loops
from pbcobs.synthesis.problem import Problem
from pbcobs.synthesis.responses import LOSSLESS, Closed, Responses

_KNOTS = 5  # the gains are linear between so many even duties; more would fit single corners
# The penalties, for a change that alters the loop by as much as its own size. With lower ones the
# large transients of random boards fall short of what the small ones promise.
_UNEVEN, _STATE_FEEDBACK = 0.5, 0.1
# While the gains still grow fast, the penalties follow the loop. They are fixed once a step gains
# less than this, for a descent on a cost that moves could go round in circles.
_APPROACHED = 0.03
_SLOW = 0.25  # how far from the origin towards −1 the slow loop's Nyquist curves get
_FIRST_FILTER = 5.0  # the PD's corner, in units of ω₀: clear of what it must damp
_FIRST_DECAY = 0.05  # in units of ω₀, which artificial damping gives an undamped plant at first
_LEFT = 1 - 0.5 ** np.arange(5)  # the shares of that to try leaving, from none to nearly all
_ROUNDS = 10  # of removing it, and of refining the grid; two or three are usual


def search(problem: Problem, progress: Progress) -> list[Gains]:
    """Return the gains after each step, from the slow loop to the best one.

    A plant that is lossless, or unstable under constant power, has no slow loop. It is given
    artificial damping, which is removed as the law comes to supply its own. If that fails, no gains
    in the list keep the margins.
    """
    state = _Search(problem, progress)
    state.descend(state.schedule_penalty, state.main, _APPROACHED)
    penalty = state.schedule_penalty(state.metric())
    state.descend(lambda _: penalty, state.main)
    metric = state.metric()
    penalty = state.schedule_penalty(metric) + state.auxiliary_penalty(metric)
    for _ in range(_ROUNDS):
        state.descend(lambda _: penalty, state.main | state.auxiliary)
        if not (state.remove_damping() if state.damping.any() else state.refine_grid()):
            break
    return [state.gains(x) for x in state.path]


class _Search:
    """The unknowns x are each gain at each knot, and then the one filter that all entries share."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._plants, self._progress, spec = problem.plants, progress, problem.spec
        self._pairs, self._observer = problem.plants.pairs, problem.schedule.observer()
        n, knots = spec.circuit.n, np.linspace(0, 1, _KNOTS)
        used = self._pairs.entry[problem.plants.weight > 0]
        duties = np.clip(problem.schedule.duty, *problem.schedule.duty[[used.min(), used.max()]])
        hats = np.array([np.interp(duties, knots, x) for x in np.eye(_KNOTS)])
        self._hats = hats[hats.any(axis=1)]
        self._units = np.ones_like(self._observer.law)
        self._units[:, KV] = problem.schedule.feedforward
        self._to_law = self._spread(self._hats.T) * self._units[..., None]
        self._to_plants = self._to_law[self._pairs.entry] * self._pairs.scaling[..., None]

        states, pid = self._mask(*range(n)), self._mask(KP, KD, FILTER)
        self.main = self._mask(KI, KV) | (states if spec.has_one_resonance else pid)
        self.auxiliary = states & ~self.main

        self.damping = np.where(self._pairs.decay > LOSSLESS, 0, _FIRST_DECAY - self._pairs.decay)
        self._peaks = np.empty((len(self.damping), 0))
        self._sample()
        self.path = [self._slow_loop()]

    @property
    def x(self) -> Array:
        return self.path[-1]

    def gains(self, x: Array) -> Gains:
        return dataclasses.replace(self._observer, law=self._to_law @ x)

    def _spread(self, weights: Array) -> Array:
        """Return the matrices that take x to laws, given the weight of each knot in each."""
        size = self._units.shape[1]
        gains = np.einsum("ij,ek->eijk", np.eye(size, size - 1), weights)
        shared = weights.sum(axis=1)[:, None, None] * np.eye(size)[:, [FILTER]]
        return np.concatenate([gains.reshape(len(weights), size, -1), shared], axis=2)

    def _mask(self, *gains: int) -> Mask:
        return np.asarray(self._to_law[:, list(gains)].any(axis=(0, 1)))

    def _sample(self) -> None:
        observer = self._observer[self._pairs.entry]
        self._responses = Responses.of(self._pairs.damped(self.damping), observer, self._peaks)
        self._criteria = Criteria(self._plants, self._responses)

    def _slow_loop(self) -> Array:
        """Return an integrator that crosses over below every resonance, and leaves them alone."""
        r, turn = self._responses, self._pairs.spec.turn
        loop = r.sample[..., DUTY] * r.from_sample[..., -1] / r.integrator
        sign = np.sign(r.sample[0, 0, DUTY].real)
        reach = np.where(r.angles > turn / 10, np.abs(loop), -sign * loop.real)
        x = self._mask(KI) * sign * _SLOW / (reach / self._pairs.size[:, None]).max()
        x[-1] = min(_FIRST_FILTER * turn, 0.5)
        return x

    def descend(self, penalty: Penalty, free: Mask, least: float = -np.inf) -> None:
        """Go on until the steps stop, or one takes less than `least` off the cost."""
        descent = Descent(self._responses, self._criteria, self._to_plants, penalty, free)
        for x, gained in descent.steps(self.x):
            self.path.append(x)
            self._progress.show(f"design: step {len(self.path)}, on {len(self.damping)} plants")
            if gained < least:
                break

    def metric(self) -> Array:
        return self._criteria.quadratic(Closed(self._responses, self._to_plants @ self.x)).metric

    def auxiliary_penalty(self, metric: Array) -> Array:
        """Return the Hessian of the penalty of the auxiliary gains, each taken alone."""
        judged, weight = self._criteria.judged, self._criteria.weight
        weight = np.maximum(weight, 1 / len(judged))  # a floor, for duties that no corner has
        each_alone = weight[:, None, None] * metric * np.eye(metric.shape[1])
        return _STATE_FEEDBACK * gathered(each_alone, self._to_plants[judged] * self.auxiliary)

    def schedule_penalty(self, metric: Array) -> Array:
        """Return the Hessian of the penalty of each change from one knot to the next.

        A change is measured against the stronger of the two laws: by the harmonic mean of their
        metrics. Otherwise a duty that allows only a weak loop would hold all the others down.
        """
        pairs, judged = self._pairs, self._criteria.judged
        units = (pairs.scaling * self._units[pairs.entry])[judged]
        near = self._hats[:, pairs.entry[judged]]
        each = np.tensordot(near, metric * units[:, None] * units[..., None], 1)
        each /= near.sum(axis=1)[:, None, None]
        between = each[1:] @ _inverse(each[1:] + each[:-1]) @ each[:-1]
        between += between.swapaxes(1, 2)
        return _UNEVEN * gathered(between, self._spread(np.diff(np.eye(len(each)), axis=0)))

    def _peak(self, damping: Array) -> tuple[Array, Array]:
        gains = self.gains(self.x)[self._pairs.entry]
        return Loops.under_law(self._pairs.damped(damping), gains).peak

    def remove_damping(self) -> bool:
        """Remove as much artificial damping as leaves the loops stable; tell if that is any."""
        for share in _LEFT:
            if np.isfinite(self._peak(share * self.damping)[1]).all():
                self.damping = share * self.damping
                self._sample()
                return True
        return False

    def refine_grid(self) -> bool:
        """Add the peaks of |S| to the grid, if one is too high between its angles; tell if so.

        If a pole has slipped out there, go back to before it did.
        """
        angles, peaks = self._peak(self.damping)
        if self._plants.are_held(peaks):
            return False
        while np.isinf(peaks).any() and len(self.path) > 1:
            self.path.pop()
            peaks = self._peak(self.damping)[1]
        self._peaks = np.column_stack([self._peaks, angles])
        self._sample()
        return True


def _inverse(forms: Array) -> Array:
    """Invert quadratic forms whose rows may be of any size, or zero."""
    sizes = np.sqrt(forms.diagonal(0, 1, 2))
    scale = np.where(sizes > 0, sizes, 1)
    outer = scale[:, None] * scale[..., None]
    return np.linalg.inv(forms / outer + 1e-9 * np.eye(forms.shape[1])) / outer
