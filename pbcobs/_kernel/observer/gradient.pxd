"""The paper's two gradient estimators of θ. Each takes an implicit step, stable at any γ."""
from .regression cimport Regression
from ..algebra.linalg cimport MAX_STATES, MAX_THETA, add, copy, dot, multiply, padded
from .factors cimport Factors, factor, solve, trace


cdef inline void output_gradient(
    Regression* r, const double* phi, double error, double gain, int n
) noexcept nogil:
    """dθ̂/dt = γ φ (y − Cξ − φᵀθ̂), with gain = γ dt"""
    add(r.theta, (error - dot(phi, r.theta, n)) / (1 / gain + dot(phi, phi, n)), phi, n)


cdef inline void filtered_gradient(Regression* r, double gain, int n) noexcept nogil:
    """dθ̂/dt = γ Ω (Y − Ωθ̂), with gain = γ dt"""
    cdef Factors f
    cdef double square[MAX_STATES * MAX_STATES]
    cdef double fitted[MAX_THETA]
    cdef double error[MAX_THETA]
    cdef double move[MAX_THETA]
    cdef double damping
    cdef int j, pad = padded(n)
    for j in range(n):
        multiply(square + j * pad, r.Omega, r.Omega + j * pad, n)
    damping = 1 / gain + 1e-14 * trace(square, pad, n)  # below this, Ω² is rounding noise
    for j in range(n):
        square[j * pad + j] += damping
    multiply(fitted, r.Omega, r.theta, n)
    copy(error, r.Y, n)
    add(error, -1, fitted, n)
    multiply(fitted, r.Omega, error, n)
    factor(&f, square, n, True)
    solve(move, &f, fitted, n)
    for j in range(n):
        r.theta[j] += move[j]
