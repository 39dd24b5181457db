# Δ = det Ω and 𝒴 = adj(Ω) Y from Ω = L D Lᵀ, for the `real` and `reciprocal` of the includer.
#
# Cofactors would lose the square or the cube of Ω's condition number; the factorisation loses
# it once. Ω is semidefinite, so raising its diagonal by a few units in the last place keeps
# every pivot positive, and Δ Ω⁻¹ is then the adjugate to rounding at any rank.
from .linalg cimport MAX_THETA, padded


cdef struct Factors:
    real L[MAX_THETA][MAX_THETA]  # unit lower triangle, by rows
    real pivot[MAX_THETA]
    real inverse[MAX_THETA]  # of each pivot


cdef inline void factor(Factors* f, const real* Omega, int n) noexcept nogil:
    cdef real LD[MAX_THETA]
    cdef real entry
    cdef int i, j, k
    for i in range(n):
        for j in range(i):
            entry = Omega[i * padded(n) + j]
            for k in range(j):
                entry -= LD[k] * f.L[j][k]
            LD[j] = entry
            f.L[i][j] = entry * f.inverse[j]
        entry = Omega[i * padded(n) + i] * (1 + n * 4.5e-16) + 1e-60
        for k in range(i):
            entry -= LD[k] * f.L[i][k]
        f.pivot[i] = entry
        f.inverse[i] = reciprocal(entry)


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
            entry -= f.L[k][i] * x[k]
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
