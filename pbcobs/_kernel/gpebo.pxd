"""The observer of the paper's Proposition 2, one function an equation.

The paper's labels are given in brackets. ξ and Φ advance by the same exact map, so
z = ξ + Φθ holds to rounding at every sample. Φ starts at a diagonal scale in place of I,
which keeps Δ near one in any units; the tuning converts γ to match.
"""
from libc.math cimport fabs

from .linalg cimport MAX_STATES, MAX_THETA, affine, blend, carry, copy, dot, padded, project
from .mixing cimport Factors, adjugate_times, determinant, factor, full_rank
from .period cimport drive


cdef struct Regression:
    double xi[MAX_STATES]
    double Phi[MAX_THETA * MAX_STATES]
    double Omega[MAX_THETA * MAX_THETA]
    double Y[MAX_THETA]
    double theta[MAX_THETA]  # θ̂, which starts at zero
    double learned  # 1 − ω, carried as such because it cancels when μ is small
    double energy  # Σ (y − Cξ)²
    double samples
    double unused  # keeps the next regression aligned


cdef inline void anchor(
    Regression* r, const double* z, const double* scale, int n, int size
) noexcept nogil:
    """Start from ξ = z with nothing learned; θ has `size` entries."""
    cdef int i
    copy(r.xi, z, n)
    for i in range(size * padded(n)):
        r.Phi[i] = 0
    for i in range(n):
        r.Phi[i * padded(n) + i] = scale[i]
    for i in range(size * padded(size)):
        r.Omega[i] = 0
    for i in range(padded(size)):
        r.Y[i] = r.theta[i] = 0
    r.learned = r.energy = r.samples = 0


cdef inline void propagate(
    Regression* r, const double* step, double v_in, int n, int size
) noexcept nogil:
    """ξ ← A ξ + b and Φ ← A Φ (dotxi, dotphi)"""
    drive(r.xi, step, v_in, n)
    carry(r.Phi, step, n, size)


cdef inline double regress(
    double* phi, const Regression* r, const double* C, double y, int n, int size
) noexcept nogil:
    """Set φ = (CΦ)ᵀ and return y − Cξ, which equals φᵀθ (ymmincphi)."""
    project(phi, C, r.Phi, n, size)
    return y - dot(C, r.xi, n)


cdef inline void extend(
    Regression* r, const double* phi, double error, double keep, double weight, int size
) noexcept nogil:
    """Filter φ (y − Cξ) into Y and φφᵀ into Ω, so that Y = Ωθ (doty, dotome)."""
    cdef int j
    blend(r.Y, keep, weight * error, phi, size)
    for j in range(size):
        blend(r.Omega + j * padded(size), keep, weight * phi[j], phi, size)


cdef inline void adapt(
    Regression* r, const double* mixed, double Delta, double gain, int n
) noexcept nogil:
    """One implicit step of θ̂ and 1 − ω, with gain = γ dt (dothatthe, dotw).

    Both shrink by the same factor, so θ̂ = (1 − ω) θ is exact and any γ is stable.
    """
    cdef double pull = gain * Delta
    cdef double shrink = 1 / (1 + pull * Delta)
    cdef int i
    for i in range(n):
        r.theta[i] = (r.theta[i] + pull * mixed[i]) * shrink
    r.learned = (r.learned + pull * Delta) * shrink


cdef inline void drem(Regression* r, double gain, double floor, int n) noexcept nogil:
    """Mix Y = Ωθ into 𝒴 = Δθ, and adapt unless Δ is rounding noise."""
    cdef Factors f
    cdef double mixed[MAX_THETA]
    cdef double Delta
    factor(&f, r.Omega, n)
    Delta = min(determinant(&f, n), 1e60)  # keeps γΔ² finite
    adjugate_times(mixed, &f, Delta, r.Y, n)
    if full_rank(&f, floor, n):
        adapt(r, mixed, Delta, gain, n)


cdef inline void reconstruct(
    double* z, const Regression* r, const double* theta, int n, int size
) noexcept nogil:
    """z = ξ + Φθ (hatxfct)"""
    affine(z, r.xi, r.Phi, theta, n, size)


cdef inline void finite_time(double* z, const Regression* r, double mu, int n) noexcept nogil:
    """The estimate from θ_FCT = θ̂ / (1 − ω_c), with ω clipped at 1 − μ (hatthefct)."""
    cdef double theta[MAX_THETA]
    cdef double stretch = 1 / max(r.learned, mu)
    cdef int i
    for i in range(n):
        theta[i] = r.theta[i] * stretch
    reconstruct(z, r, theta, n, n)


cdef inline void flush(double* x, int count) noexcept nogil:
    """Zero what has decayed past all meaning, before it turns subnormal and slow."""
    cdef int i
    for i in range(count):
        x[i] = 0 if fabs(x[i]) < 1e-70 else x[i]
