"""Steady LQ and Kalman gains, for whole stacks of small systems at once.

SciPy solves one equation a call, which is some fifty times slower for the thousands needed here.
"""

import numpy as np

from pbcobs._checks import Array


def transposed(M: Array) -> Array:
    """Transpose each matrix of a stack."""
    return M.swapaxes(-1, -2)


def lq_gain(A: Array, B: Array, Q: Array) -> Array:
    """Return the K of ``u = −K x`` that minimises ``Σ xᵀQx + uᵀu`` under ``x⁺ = A x + B u``."""
    P = _riccati(A, B @ transposed(B), Q)
    K = np.asarray(
        np.linalg.solve(np.eye(B.shape[-1]) + transposed(B) @ P @ B, transposed(B) @ P @ A),
        np.float64,
    )
    return K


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
