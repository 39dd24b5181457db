"""The convex-concave procedure: from one safe law to a better one, until none is better.

At each frequency 1 + L must stay outside a disc around the origin, which is not a convex demand.
Staying beyond the disc's tangent on the present side is, and keeps the Nyquist curve's
encirclements too. So each step is a quadratic programme, and is taken only if the loops that it
gives keep every bound.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pbcobs._checks import Array, Mask
from pbcobs.synthesis.criteria import NOISE, Criteria
from pbcobs.synthesis.programme import least_quadratic
from pbcobs.synthesis.responses import Closed, Responses

Penalty = Callable[[Array], Array]

_AIM = 0.01  # the slack that a step leaves to each bound, for what its linearisation misses
_NEAR = 0.2  # the slack below which a bound is in the programme from the start
_TRIES = 3  # at one damping, each with the bounds that the last one broke
_SETTLED = 1e-3  # a fall in the cost, a thousandth of the squared error, that is not worth a step
_KEPT = 0.2  # the share of the predicted fall that a step must bring
_MOST_STEPS = 60  # twice what a descent from the slow loop takes

# Levenberg-Marquardt damping, which is a penalty on the size of a step. At the first value
# a step about doubles the loop gain, and at the most it changes it by less than the bounds' slack.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.3, 0.003, 1e4
_FACTOR = 4  # by which it rises after a failure, and falls after a success


class Descent:
    """A search over some unknowns x. The last is the coefficient of the PD's low-pass.

    Parameters
    ----------
    to_plants : numpy.ndarray
        For each plant, the matrix that takes x to its law.
    penalty : callable
        Gives the Hessian of a further cost, which is zero at x = 0, from the metric of `Quadratic`.
    free : numpy.ndarray
        Which unknowns may change.
    """

    def __init__(
        self,
        responses: Responses,
        criteria: Criteria,
        to_plants: Array,
        penalty: Penalty,
        free: Mask,
    ) -> None:
        self._responses, self._criteria = responses, criteria
        self._to_plants, self._penalty, self._free = to_plants, penalty, free
        self._damping = _FIRST_DAMPING

    def steps(self, x: Array) -> Iterator[tuple[Array, float]]:
        """Yield x after each step, and how much that took off the errors' cost.

        A start that breaks a bound is first brought back within it.
        """
        here = self._closed(x)
        cost = self._criteria.cost(here)
        for _ in range(_MOST_STEPS):
            if (found := self._step(x, here, cost)) is None:
                return
            before, (x, here, cost) = cost, found
            self._damping = max(self._damping / _FACTOR, _LEAST_DAMPING)
            yield x, before - cost

    def _closed(self, x: Array) -> Closed:
        return Closed(self._responses, self._to_plants @ x)

    def _step(self, x: Array, here: Closed, cost: float) -> tuple[Array, Closed, float] | None:
        """Try ever shorter steps; return the first that is safe and good, if any."""
        criteria, to_judged = self._criteria, self._to_plants[self._criteria.judged]
        model, slacks = criteria.quadratic(here), criteria.slacks(here)
        penalty = self._penalty(model.metric)
        gradient = np.einsum("pi,pij->j", model.gradient, to_judged) + penalty @ x
        hessian = gathered(model.hessian, to_judged) + penalty
        metric = gathered(model.metric, to_judged) / len(to_judged)
        metric[-1, -1] += 0.1 / x[-1] ** 2  # the filter shows in nothing until there is a PD
        active, least = _minima(slacks, _NEAR), min(slacks.min(), 0)

        while self._damping < _MOST_DAMPING:
            step, found = np.zeros(len(x)), slacks
            for attempt in range(_TRIES):
                plants, slopes = criteria.slack_slopes(here, active)
                rows = (slopes[:, None] @ self._to_plants[plants])[:, 0]
                # Allow for the curvature that the last attempt has shown.
                needed = _AIM - np.minimum(slacks[active], found[active] - rows @ step)
                step = self._solved(x, hessian + self._damping * metric, gradient, rows, needed)
                there, predicted = self._closed(x + step), -gradient @ step
                found = criteria.slacks(there)
                active |= _minima(found, _AIM)
                if found.min() < least or not _same_encirclements(here, there):
                    continue
                errors = criteria.cost(there)
                gained = cost - errors - (x + step / 2) @ penalty @ step
                if least < 0 or (predicted > _SETTLED and gained > _KEPT * predicted):
                    return x + step, there, errors
                if predicted <= _SETTLED and not attempt:
                    return None
                break
            self._damping *= _FACTOR
        return None

    def _solved(self, x: Array, H: Array, gradient: Array, rows: Array, needed: Array) -> Array:
        """Return the programme's step. The filter may halve or double, and takes at most all."""
        rows = np.vstack([rows, np.outer([1, -1], np.eye(len(x))[-1])])
        needed = np.r_[needed, -x[-1] / 2, max(-x[-1], x[-1] - 1)]
        step, free = np.zeros(len(x)), self._free
        step[free] = least_quadratic(H[np.ix_(free, free)], gradient[free], rows[:, free], needed)
        return step


def gathered(forms: Array, maps: Array) -> Array:
    """Return the sum of some quadratic forms, each taken through its own matrix."""
    return np.concatenate(maps).T @ np.concatenate(forms @ maps)


def _minima(slacks: Array, below: float) -> Mask:
    """Mark the slacks' local minima below a level, and the angle on either side of each."""
    beside = np.pad(slacks, ((0, 0), (0, 0), (1, 1)), constant_values=np.inf)
    minima = (slacks < below) & (slacks <= beside[..., 2:]) & (slacks < beside[..., :-2])
    marked = minima.copy()
    marked[:NOISE, :, 1:] |= minima[:NOISE, :, :-1]
    marked[:NOISE, :, :-1] |= minima[:NOISE, :, 1:]
    return marked & (slacks < 1)


def _same_encirclements(a: Closed, b: Closed) -> bool:
    """Tell whether two sets of loops, and their compensators, have as many unstable poles.

    They do if their characteristic functions are within a right angle at every frequency.
    """
    own = b.Y / a.Y
    return bool((own.real > 0).all() and ((own * (1 + b.loop) / (1 + a.loop)).real > 0).all())
