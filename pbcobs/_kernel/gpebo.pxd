"""The observer of the paper's Proposition 2, one function an equation.

The paper's labels are given in brackets. ξ and Φ advance by the same exact map, so
z = ξ + Φθ holds to rounding at every sample. Φ starts at a diagonal scale in place of I,
which keeps Δ near one in any units; the tuning converts γ to match.
"""
from .linalg cimport (
    MAX_STATES, MAX_THETA, affine, blend, carry, copy, dot, fill, load, madd, multiply_add,
    padded, project, scale, splat, store,
)
from .mixing cimport Factors, adjugate_times, determinant, factor, full_rank, implicit_factor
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


cdef inline double largest_determinant() noexcept nogil:
    return 1e60  # a larger Δ is cut to this, which keeps γΔ² finite and 𝒴 = Δθ true


cdef inline void anchor(
    Regression* r, const double* z, const double* diagonal, int n, int size
) noexcept nogil:
    """Start from ξ = z with nothing learned; θ has `size` entries."""
    cdef int i
    copy(r.xi, z, n)
    for i in range(size * padded(n)):
        r.Phi[i] = 0
    for i in range(n):
        r.Phi[i * padded(n) + i] = diagonal[i]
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
    double* phi, const double* xi, const double* Phi, const double* C, double y, int n, int size
) noexcept nogil:
    """Set φ = (CΦ)ᵀ and return y − Cξ, which equals φᵀθ (ymmincphi)."""
    project(phi, C, Phi, n, size)
    return y - dot(C, xi, n)


cdef inline void extend_to(
    double* Y, double* Omega, const double* last_Y, const double* last_Omega, const double* phi,
    double error, double keep, double weight, int size,
) noexcept nogil:
    """Filter φ (y − Cξ) into Y and φφᵀ into Ω, so that Y = Ωθ (doty, dotome)."""
    cdef int j, pad = padded(size)
    blend(Y, keep, last_Y, weight * error, phi, size)
    for j in range(size):
        blend(Omega + j * pad, keep, last_Omega + j * pad, weight * phi[j], phi, size)


cdef inline void extend(
    Regression* r, const double* phi, double error, double keep, double weight, int size
) noexcept nogil:
    extend_to(r.Y, r.Omega, r.Y, r.Omega, phi, error, keep, weight, size)


cdef inline double adapt(
    double* theta, double learned, const double* mixed, double Delta, double shrink, double weight,
    int n,
) noexcept nogil:
    """One implicit step of θ̂, and of 1 − ω, which is returned (dothatthe, dotw).

    Both shrink by the same factor, so θ̂ = (1 − ω) θ is exact and any γ is stable.
    """
    blend(theta, shrink, theta, weight, mixed, n)
    return multiply_add(shrink, learned, weight * Delta)


cdef inline void drem(Regression* r, double gain, double floor, int n) noexcept nogil:
    """Mix Y = Ωθ into 𝒴 = Δθ, and adapt unless Δ is rounding noise."""
    cdef Factors f
    cdef double mixed[MAX_THETA]
    cdef double Delta, shrink
    fill(mixed, 0, n)
    factor(&f, r.Omega, n)
    Delta = min(determinant(&f, n), largest_determinant())
    adjugate_times(mixed, &f, Delta, r.Y, n)
    if full_rank(&f, floor, n):
        shrink = implicit_factor(Delta, gain)
        r.learned = adapt(r.theta, r.learned, mixed, Delta, shrink, gain * Delta * shrink, n)


cdef inline void finite_time(double* theta, const Regression* r, double mu, int n) noexcept nogil:
    """θ_FCT = θ̂ / (1 − ω_c), with ω clipped at 1 − μ (hatthefct)"""
    scale(theta, 1 / max(r.learned, mu), r.theta, n)


cdef inline void reconstruct(
    double* z, const double* xi, const double* Phi, const double* theta, int n, int size
) noexcept nogil:
    """z = ξ + Φθ (hatxfct)"""
    affine(z, xi, Phi, theta, n, size)


cdef inline void flush(double* x, int count) noexcept nogil:
    """Zero what has decayed past all meaning: adding 1e-55 rounds anything under 1e-71 away."""
    cdef int i
    for i in range(0, count, 4):
        store(x + i, madd(splat(1), madd(splat(1), load(x + i), splat(1e-55)), splat(-1e-55)))
