"""A quadratic programme with few unknowns and many bounds, of which few are active."""

import numpy as np

from pbcobs._checks import Array

_VIOLATION = 10.0  # the weight on a broken bound: leaving it so costs half the square of this
_RIDGE = 1e-9  # on the scaled Hessian's diagonal, for unknowns that nothing depends on


def least_quadratic(hessian: Array, gradient: Array, rows: Array, needed: Array) -> Array:
    """Return the x with the least ``xᵀ H x / 2 + gᵀ x`` for which ``rows @ x ≥ needed``.

    Bounds that x = 0 breaks may be left broken, all by one share, so there is always a solution.
    It is the nearest point of a polyhedron, which Lawson and Hanson find by non-negative least
    squares.
    """
    from scipy.linalg import solve_triangular
    from scipy.optimize import nnls

    unit = 1 / np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1))
    factor = np.linalg.cholesky(hessian * unit * unit[:, None] + _RIDGE * np.eye(len(unit)))
    root = solve_triangular(factor, np.diag(unit), lower=True).T  # x = root @ (y − free)
    free, rows = gradient @ root, rows @ root
    system = np.column_stack([rows, np.maximum(needed, 0) / _VIOLATION, needed + rows @ free])
    system /= np.linalg.norm(system, axis=1, keepdims=True) + 1e-300
    target = np.eye(system.shape[1])[-1]
    residual = nnls(system.T, target, maxiter=100 * len(target))[0] @ system - target
    return root @ (-residual[:-2] / residual[-1] - free)
