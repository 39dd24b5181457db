# The PI-PBC of the paper's Proposition 1, made implicit so that any gains can be sampled, for the
# `real` and the `Law` of the includer.

cdef inline void input_column(
    real* out, const Law* c, int i, const real* z, int n
) noexcept nogil:
    """Column i of G_N(z) = (Jᵢ − Rᵢ) z + Gᵢ E (paper: calc)"""
    cdef const real* terms = c.coupling + i * port_at(n)
    affine(out, terms + fixed_at(n), terms, z, n, n)
    add(out, c.target.v_in, terms + line_at(n), n)


cdef inline real slope(const Law* c, int i, const real* z, int n) noexcept nogil:
    """How far ỹ⁺ moves with the duty: never taken below its value at z*, so never overshot."""
    cdef real column[MAX_STATES]
    cdef real result = constant(0)
    cdef int j
    for j in range(c.m):
        input_column(column, c, j, z, n)
        result += c.gains.dt * magnitude(dot(c.QG + i * padded(n), column, n))
    return larger(c.stiffness[i], result)


cdef inline real implicit_pi(Law* c, int i, real free, real slope) noexcept nogil:
    """Solve u = u* − K_P ỹ⁺ + I⁺ with ỹ⁺ = free + slope (u − u*), I⁺ = I − K_I dt ỹ⁺ (pi).

    The integral holds while the duty is saturated, and never asks for more than the limits.
    """
    cdef const Gains* g = &c.gains
    cdef real* integral = &c.memory.integral[i]
    cdef real centre = c.target.duty[i], ki_dt = g.ki[i] * g.dt
    cdef real gain = g.kp[i] + ki_dt
    cdef real ease = constant(1) / (1.0 + gain * slope)
    cdef real wanted = centre + (integral[0] - gain * free) * ease
    cdef real u = clip(wanted, g.low, g.high)
    integral[0] -= if_equal(u, wanted, ki_dt * (free + slope * integral[0]) * ease)
    integral[0] = clip(integral[0], g.low - centre, g.high - centre)
    return u


cdef inline void pi_pbc(Law* c, const real* z, real* u, int n) noexcept nogil:
    """The duty against the next passive output, ỹ⁺ = G_N(z*)ᵀ (z⁺ − z*) (tily)."""
    cdef real error[MAX_STATES]
    cdef real next_error[MAX_STATES]
    cdef int i
    copy(error, z, n)
    add(error, constant(-1), c.target.state, n)
    multiply(next_error, c.ahead, error, n)
    for i in range(c.m):
        u[i] = implicit_pi(c, i, dot(c.G + i * padded(n), next_error, n), slope(c, i, z, n))
