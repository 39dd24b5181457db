"""Steady Kalman gains, for a stack of small systems at once.

SciPy's solver refuses a mode that the samples barely show, as at the ends of the duty's range.
"""

import numpy as np

from pbcobs._checks import Array


def transposed(M: Array) -> Array:
    """Transpose each matrix of a stack."""
    return M.swapaxes(-1, -2)


def kalman_gain(A: Array, C: Array, W: Array) -> Array:
    """Return the L of ``x += L (y − C x)``, for process noise W and samples of unit variance."""
    P = _riccati(transposed(A), transposed(C) @ C, W)
    L = np.asarray(np.linalg.solve(np.eye(C.shape[-2]) + C @ P @ transposed(C), C @ P), np.float64)
    return transposed(L)


def _riccati(A: Array, G: Array, H: Array) -> Array:
    """Solve ``P = H + AᵀP (I + G P)⁻¹ A`` by doubling: each pass takes twice as many steps."""
    A, G, H = np.broadcast_arrays(A, G, H)
    identity = np.eye(A.shape[-1])
    for _ in range(26):
        inverse = np.linalg.inv(identity + G @ H)
        ahead = inverse @ A
        A, G, H = A @ ahead, G + A @ inverse @ G @ transposed(A), H + transposed(A) @ H @ ahead
        if np.abs(A).max() < 1e-4:
            break
    return H
