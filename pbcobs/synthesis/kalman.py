"""Steady Kalman gains, for a stack of small systems at once.

SciPy's solver refuses a mode that the samples barely show, as at the ends of the duty's range.
"""

import numpy as np

from pbcobs._checks import Array
from pbcobs.sampling.maps import PORT
from pbcobs.synthesis.family import SAMPLES
from pbcobs.synthesis.specification import Specification


def kalman_gain(A: Array, C: Array, W: Array) -> Array:
    """Return the L of ``x += L (y − C x)``, for process noise W and samples of unit variance."""
    P = _riccati(_transposed(A), _transposed(C) @ C, W)
    innovation = np.eye(C.shape[-2]) + C @ P @ _transposed(C)
    return _transposed(np.asarray(np.linalg.solve(innovation, C @ P), np.float64))


def _transposed(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)


def _riccati(A: Array, G: Array, H: Array) -> Array:
    """Solve ``P = H + AᵀP (I + G P)⁻¹ A`` by doubling: each pass takes twice as many steps."""
    A, G, H = np.broadcast_arrays(A, G, H)
    identity = np.eye(A.shape[-1])
    for _ in range(26):
        inverse = np.linalg.inv(identity + G @ H)
        ahead = inverse @ A
        A, G, H = A @ ahead, G + A @ inverse @ G @ _transposed(A), H + _transposed(A) @ H @ ahead
        if np.abs(A).max() < 1e-4:
            break
    return H


def observer_gains(spec: Specification, jacobian: Array) -> Array:
    """Return `DesignedObserver`'s gains on the state and the load, for each scheduled Jacobian.

    Only the load is taken to wander, so no change of it misleads the other estimates: they follow
    from the measured output, as if it were a source. A limit needs that to be quick, whatever the
    noise. Further measurements are believed over the model.
    """
    n, sizes = spec.circuit.n, spec.sizes(spec.measure)
    scale, columns = np.r_[spec.scale, spec.full_load], [*range(n), n + PORT]
    rows = jacobian[..., columns] * scale
    A = np.eye(n + 1) + np.pad(rows[:, :n] / spec.scale[:, None], ((0, 0), (0, 1), (0, 0)))
    C = rows[:, n + SAMPLES :] / sizes[:, None]
    turn, output = spec.turn, spec.output
    A[:, :n, :n] *= 1 - 1e-5 * turn  # without loss the steady current is unobservable

    effect = np.abs(C[:, output, :n] * A[:, :n, n]).sum(axis=1).max()  # of full load, in a step
    bandwidth = 1.0 if spec.current_limit else min(3 * turn, 1)  # rad a step
    others = np.delete(C, output, axis=1)
    others = others / np.maximum((others**2).sum(axis=2, keepdims=True), 1e-30)
    W = 10 * _transposed(others) @ others
    W[:, n, n] += (bandwidth**2 / effect) ** 2
    return _transposed(kalman_gain(A, C, W) * scale[:, None] / sizes)
