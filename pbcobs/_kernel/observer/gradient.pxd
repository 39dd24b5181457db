"""The paper's gradient estimators of θ. Each takes an implicit step, stable at any γ."""
from ..algebra.linalg cimport MAX_STATES, MAX_THETA, add, blend, copy, dot, multiply, padded
from .regression cimport Factors, Regression, extend, factor, solve, trace


cdef inline void output_gradient(
    Regression* r, const double* phi, double error, double gain, int n
) noexcept nogil:
    """dθ̂/dt = γ φ (y − Cξ − φᵀθ̂), with gain = γ dt"""
    add(r.theta, (error - dot(phi, r.theta, n)) / (1 / gain + dot(phi, phi, n)), phi, n)


cdef inline void descend(
    double* theta, double* curvature, const double* pull, double gain, int n
) noexcept nogil:
    """dθ̂/dt = γ pull, which falls by `curvature` times the move of θ̂. That matrix is spent."""
    cdef Factors f
    cdef double move[MAX_THETA]
    cdef int j, pad = padded(n)
    cdef double damping = 1 / gain + 1e-14 * trace(curvature, pad, n)  # less is rounding noise
    for j in range(n):
        curvature[j * pad + j] += damping
    factor(&f, curvature, n, True)
    solve(move, &f, pull, n)
    for j in range(n):
        theta[j] += move[j]


cdef inline void residual(double* out, const Regression* r, int n) noexcept nogil:
    """Y − Ωθ̂"""
    multiply(out, r.Omega, r.theta, n)
    blend(out, -1, 1, r.Y, n)


cdef inline void filtered_gradient(Regression* r, double gain, int n) noexcept nogil:
    """dθ̂/dt = γ Ω (Y − Ωθ̂), with gain = γ dt"""
    cdef double square[MAX_STATES * MAX_STATES]
    cdef double pull[MAX_THETA]
    cdef double error[MAX_THETA]
    cdef int j
    for j in range(n):
        multiply(square + j * padded(n), r.Omega, r.Omega + j * padded(n), n)
    residual(error, r, n)
    multiply(pull, r.Omega, error, n)
    descend(r.theta, square, pull, gain, n)


cdef inline void concurrent_gradient(
    Regression* r, const double* phi, double error, double gain, int n
) noexcept nogil:
    """dθ̂/dt = γ φ (y − Cξ − φᵀθ̂) + γ (Y − Ωθ̂), where Y and Ω are sums over a stack."""
    cdef double curvature[MAX_STATES * MAX_STATES]
    cdef double pull[MAX_THETA]
    copy(curvature, r.Omega, n * padded(n))
    residual(pull, r, n)
    extend(pull, curvature, phi, error - dot(phi, r.theta, n), 1, 1, n)
    descend(r.theta, curvature, pull, gain, n)
