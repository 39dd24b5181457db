# The observer of the paper's Proposition 2, one function an equation, for the `real` of the
# includer.
#
# The paper's labels are given in brackets. ξ and Φ advance by the same exact map, so
# z = ξ + Φθ holds to rounding at every sample. Φ starts at a diagonal scale in place of I,
# which keeps Δ near one in any units; the tuning converts γ to match.


cdef inline void propagate(
    Regression* r, const real* step, real v_in, int n, int size
) noexcept nogil:
    """ξ ← A ξ + b and Φ ← A Φ (dotxi, dotphi)"""
    drive(r.xi, step, v_in, n)
    carry(r.Phi, step, n, size)


cdef inline real regress(
    real* phi, const real* xi, const real* Phi, const real* C, real y, int n, int size
) noexcept nogil:
    """Set φ = (CΦ)ᵀ and return y − Cξ, which equals φᵀθ (ymmincphi)."""
    project(phi, C, Phi, n, size)
    return y - dot(C, xi, n)


cdef inline void extend(
    real* Y, real* Omega, const real* phi, real error, real keep, real weight, int size
) noexcept nogil:
    """Filter φ (y − Cξ) into Y and φφᵀ into Ω, so that Y = Ωθ (doty, dotome)."""
    cdef real weighted[MAX_THETA]
    cdef int j
    scale(weighted, weight, phi, size)
    blend(Y, keep, weight * error, phi, size)
    for j in range(size):
        blend(Omega + j * padded(size), keep, weighted[j], phi, size)


cdef inline real implicit_factor(real Delta, real gain) noexcept nogil:
    """By how much an implicit step shrinks the error of θ̂, with gain = γ dt."""
    return constant(1) / (1.0 + gain * Delta * Delta)


cdef inline real adapt(
    real* theta, real learned, const real* mixed, real Delta, real shrink, real weight, int n
) noexcept nogil:
    """One implicit step of θ̂, and of 1 − ω, which is returned (dothatthe, dotw).

    Both shrink by the same factor, so θ̂ = (1 − ω) θ is exact and any γ is stable.
    """
    blend(theta, shrink, weight, mixed, n)
    return multiply_add(shrink, learned, weight * Delta)


cdef inline void drem(Regression* r, real gain, double floor, int n) noexcept nogil:
    """Mix, and adapt."""
    cdef real mixed[MAX_THETA]
    fill(mixed, 0, n)
    cdef real Delta = mix(mixed, r.Omega, r.Y, floor, n)
    cdef real shrink = implicit_factor(Delta, gain)
    r.learned = adapt(r.theta, r.learned, mixed, Delta, shrink, gain * Delta * shrink, n)


cdef inline real finite_time(real learned, double mu) noexcept nogil:
    """The factor in θ_FCT = θ̂ / (1 − ω_c), with ω clipped at 1 − μ (hatthefct)"""
    return constant(1) / larger(learned, constant(mu))


cdef inline void reconstruct(
    real* z, const real* xi, const real* Phi, const real* theta, int n, int size
) noexcept nogil:
    """z = ξ + Φθ (hatxfct)"""
    affine(z, xi, Phi, theta, n, size)


cdef inline void reconstruct_exactly(
    real* z, const real* xi, const real* Phi, const real* theta, real factor, int n
) noexcept nogil:
    """z = ξ + Φθ_FCT. Its `finite_time` factor comes last, so that nothing waits for it."""
    cdef real moved[MAX_STATES]
    multiply(moved, Phi, theta, n)
    copy(z, xi, n)
    add(z, factor, moved, n)


cdef inline void finite_time_estimate(
    real* z, const Regression* r, double mu, int n
) noexcept nogil:
    reconstruct_exactly(z, r.xi, r.Phi, r.theta, finite_time(r.learned, mu), n)
