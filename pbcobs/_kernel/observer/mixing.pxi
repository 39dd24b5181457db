# Δ = det Ω and 𝒴 = adj(Ω) Y from Ω = L D Lᵀ, and a window's least squares, for the `real`
# of the includer.
#
# Cofactors would lose the square or the cube of Ω's condition number; the factorisation loses
# it once. Ω is semidefinite, so with its diagonal raised by a few units in the last place no exact
# pivot is less than that rise, and Δ Ω⁻¹ is the adjugate to rounding at any rank.
from libc.float cimport DBL_EPSILON

from ..algebra.linalg cimport MAX_THETA, padded


cdef struct Factors:
    real L[MAX_THETA][MAX_THETA]  # unit lower triangle, by rows
    real pivot[MAX_THETA]
    real inverse[MAX_THETA]  # of each pivot


cdef inline void factor(Factors* f, const real* Omega, int n, bint mended) noexcept nogil:
    """Cancellation can leave a pivot under its rise, or under zero, unless that is `mended`."""
    cdef real LD[MAX_THETA]
    cdef real entry, rise
    cdef int i, j, k
    for i in range(n):
        for j in range(i):
            entry = Omega[i * padded(n) + j]
            for k in range(j):
                entry -= LD[k] * f.L[j][k]
            LD[j] = entry
            f.L[i][j] = entry * f.inverse[j]
        rise = Omega[i * padded(n) + i] * (2 * n * DBL_EPSILON) + 1e-60
        entry = Omega[i * padded(n) + i] + rise
        for k in range(i):
            entry -= LD[k] * f.L[i][k]
        f.pivot[i] = larger(rise, entry) if i and mended else entry
        f.inverse[i] = constant(1) / f.pivot[i]


cdef inline void forward(real* w, const Factors* f, const real* Y, int n) noexcept nogil:
    """w = L⁻¹ Y"""
    cdef real entry
    cdef int i, k
    for i in range(n):
        entry = Y[i]
        for k in range(i):
            entry -= f.L[i][k] * w[k]
        w[i] = entry


cdef inline void solve(real* x, const Factors* f, const real* Y, int n) noexcept nogil:
    """x = Ω⁻¹ Y"""
    cdef real entry
    cdef int i, k
    forward(x, f, Y, n)
    for i in range(n - 1, -1, -1):
        entry = x[i] * f.inverse[i]
        for k in range(n - 1, i, -1):
            entry = multiply_add(-f.L[k][i], x[k], entry)  # or the compiler picks which to fuse
        x[i] = entry


cdef inline real determinant(const Factors* f, int n) noexcept nogil:
    cdef real Delta = f.pivot[0]
    cdef int i
    for i in range(1, n):
        Delta *= f.pivot[i]
    return Delta


cdef inline void adjugate_times(
    real* mixed, const Factors* f, real Delta, const real* Y, int n
) noexcept nogil:
    """𝒴 = adj(Ω) Y (paper: calydel)"""
    cdef int i
    solve(mixed, f, Y, n)
    for i in range(n):
        mixed[i] *= Delta


cdef inline real trace(const real* Omega, int stride, int n) noexcept nogil:
    cdef real result = Omega[0]
    cdef int i
    for i in range(1, n):
        result += Omega[i * stride + i]
    return result


cdef inline real mix(
    real* mixed, const real* Omega, const real* Y, double floor, int n
) noexcept nogil:
    """From Y = Ωθ to 𝒴 = Δθ; returns Δ. Both are zero while they would be rounding noise.

    That is while a pivot is under `floor` times the trace. A Δ over 1e60 is cut to that, which
    keeps γΔ² finite and 𝒴 = Δθ true.
    """
    cdef Factors f
    cdef real Delta, least, noise = floor * trace(Omega, padded(n), n)
    cdef int i
    factor(&f, Omega, n, False)
    least = f.pivot[0]
    for i in range(1, n):
        least = smaller(least, f.pivot[i])
    Delta = smaller(determinant(&f, n), constant(1e60))
    adjugate_times(mixed, &f, Delta, Y, n)
    for i in range(n):
        mixed[i] = if_above(least, noise, mixed[i])
    return if_above(least, noise, Delta)


cdef inline real residual_variance(
    const Factors* f, const real* Omega, const real* reduced, real energy, real samples,
    double floor, int size,
) noexcept nogil:
    """What the best θ leaves unexplained, for each degree of freedom.

    A fit to nine digits counts as exact, so that nothing hangs on how this difference rounds.
    """
    cdef real left = if_above(energy, 0.0 * energy, energy * (1 - 1e-9))
    cdef int i
    for i in range(size):
        left -= if_above(
            f.pivot[i], floor * Omega[i * padded(size) + i], reduced[i] * reduced[i] * f.inverse[i]
        )
    return larger(left, DBL_EPSILON * energy + 1e-30) / (samples - <double>size)


cdef inline void substitute(
    real* theta, const double* prior, const Factors* f, const real* reduced, real variance,
    real floor, int n, int size,
) noexcept nogil:
    """Solve Ωθ = Y for the states. What the noise or rounding hides stays at the anchor."""
    cdef real entry, shrinkage
    cdef int i, k
    for i in range(n - 1, -1, -1):
        shrinkage = if_above(f.pivot[i], floor, f.pivot[i] / (f.pivot[i] + variance * prior[i]))
        entry = reduced[i] * f.inverse[i]
        for k in range(size - 1, i, -1):
            entry -= f.L[k][i] * theta[k]
        theta[i] = shrinkage * entry
