"""Sequential quadratic programming for a few dozen evaluations, in batches.

SciPy's SLSQP tries one point at a time, and leaps onto unstable loops, never to return.
"""

from collections.abc import Callable

import numpy as np

from pbcobs._checks import Array

_PENALTY = 20.0  # on the worst constraint's violation
_LONGEST = 1.0  # step
_SCALES = np.array([1.5, 0.3])


def merit(values: Array) -> Array:
    """Return the cost, in the first column, with a penalty if another column is negative."""
    return np.nan_to_num(
        values[:, 0] - _PENALTY * np.minimum(values[:, 1:].min(axis=1), 0), nan=np.inf
    )


def minimise(
    values: Callable[[Array], Array], slopes: Callable[[Array], Array], x: Array, iterations: int
) -> Array:
    """Return a point of less merit, given the values at rows of points and the Jacobian at one."""
    metric, reach, slow = np.eye(len(x)), 1.0, 0  # the inverse Hessian, and a factor on it
    here, jacobian = values(x[None])[0], slopes(x)
    for _ in range(iterations):
        if not np.isfinite(jacobian).all():
            break
        root = np.linalg.cholesky(metric)
        solutions = [_step(here, jacobian, root * np.sqrt(reach * scale)) for scale in _SCALES]
        trials = values(x + np.array([step for step, _ in solutions]))
        best = merit(trials).argmin()
        gain = merit(here[None])[0] - merit(trials)[best]
        slow = slow + 1 if not gain > 1e-3 else 0
        if not gain > 0:
            reach /= 30
        else:
            step, multipliers = solutions[best]
            x, here, before = x + step, trials[best], jacobian
            reach = min(reach * _SCALES[best] * 1.5, 5)
            jacobian = slopes(x)
            metric = _bfgs(metric, step, np.r_[1, -multipliers] @ (jacobian - before))
        if slow == 3:
            break
    return x


def _step(values: Array, jacobian: Array, root: Array) -> tuple[Array, Array]:
    """Solve the quadratic programme through its dual; return the step and the multipliers."""
    from scipy.optimize import nnls

    g, A, room = jacobian[0] @ root, jacobian[1:] @ root, values[1:]
    give = np.sqrt(np.maximum(-room, 1e-3) / _PENALTY / 10)  # so that there always is a solution
    dual = np.vstack([A.T, np.diag(give)]), np.r_[g, -room / give]
    multipliers = nnls(*dual, maxiter=100 * len(room))[0]
    step = root @ (multipliers @ A - g)
    return step / max(np.linalg.norm(step) / _LONGEST, 1), np.minimum(multipliers, _PENALTY)


def _bfgs(inverse: Array, step: Array, change: Array) -> Array:
    """Update the inverse Hessian, with Powell's damping, which keeps it positive."""
    expected = np.linalg.solve(inverse, step)
    curvature, model = step @ change, step @ expected
    if not (np.isfinite(curvature) and model > 0):
        return inverse
    if curvature < 0.2 * model:
        change = expected + 0.8 * model / (model - curvature) * (change - expected)
    turn = np.eye(len(step)) - np.outer(step, change) / (step @ change)
    updated = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
    return (updated + updated.T) / 2 + 1e-10 * np.trace(updated) * np.eye(len(step))
