"""The PI-PBC of the paper's Proposition 1, made implicit so that any gains can be sampled.

The classical PI is the same law on the voltage error, with nothing predicted.
"""
from libc.math cimport fabs, isnan

from .designed cimport design, pbc_compensator
from .linalg cimport MAX_DUTIES, MAX_STATES, add, affine, clip, copy, dot, multiply, padded
from .period cimport fixed_at, line_at, port_at
from .target cimport Curve, Target, pursue


cdef struct Gains:
    double kp[MAX_DUTIES]
    double ki[MAX_DUTIES]
    double low, high  # of the duty
    double dt


cdef struct Integrator:
    double integral[MAX_DUTIES]  # −K_I x_c − u*: zero at the start and at equilibrium
    double duty  # the classical PI's last, which it holds over a missing sample


cdef struct Law:
    double G[MAX_DUTIES * MAX_STATES]  # the columns of G_N(z*)
    double QG[MAX_DUTIES * MAX_STATES]  # the columns of Q G_N(z*)
    double ahead[MAX_STATES * MAX_STATES]  # A(u*)
    double stiffness[MAX_DUTIES]  # the slope of ỹ⁺ against u at z*
    Integrator memory
    Target target
    Curve curve
    Gains gains
    double v_in  # of its own converter
    int n, m  # n is zero for the classical PI
    const double* coupling  # [Jᵢ − Rᵢ | Gᵢ E without v_in | Gᵢ e₀] for each duty
    const double* Q
    const double* table  # of the curve; NULL if the target never moves
    const design* designed  # NULL unless it is that law, which has none of the above
    pbc_compensator compensator


cdef inline void input_column(
    double* out, const Law* c, int i, const double* z, int n
) noexcept nogil:
    """Column i of G_N(z) = (Jᵢ − Rᵢ) z + Gᵢ E (paper: calc)"""
    cdef const double* terms = c.coupling + i * port_at(n)
    affine(out, terms + fixed_at(n), terms, z, n, n)
    add(out, c.target.v_in, terms + line_at(n), n)


cdef inline void aim(Law* c, int n) noexcept nogil:
    """Work out what depends on the target alone.

    The slope of ỹ⁺ against u is dt G_N(z*)ᵀ Q G_N(z). Its absolute row sums bound it from
    above, which lets each duty be solved for, and saturated, on its own.
    """
    cdef int i, j, pad = padded(n)
    if n == 0:
        return
    for i in range(c.m):
        input_column(c.G + i * pad, c, i, c.target.state, n)
        multiply(c.QG + i * pad, c.Q, c.G + i * pad, n)
    for i in range(c.m):
        c.stiffness[i] = 0
        for j in range(c.m):
            c.stiffness[i] += c.gains.dt * fabs(dot(c.QG + i * pad, c.G + j * pad, n))


cdef inline void retarget(Law* c, double conductance, double v_in, int n) noexcept nogil:
    pursue(&c.target, &c.curve, c.table, conductance, v_in, n, c.m)
    aim(c, n)


cdef inline double slope(const Law* c, int i, const double* z, int n) noexcept nogil:
    """How far ỹ⁺ moves with the duty: never taken below its value at z*, so never overshot."""
    cdef double column[MAX_STATES]
    cdef double result = 0
    cdef int j
    for j in range(c.m):
        input_column(column, c, j, z, n)
        result += c.gains.dt * fabs(dot(c.QG + i * padded(n), column, n))
    return max(result, c.stiffness[i])


cdef inline double implicit_pi(Law* c, int i, double free, double slope) noexcept nogil:
    """Solve u = u* − K_P ỹ⁺ + I⁺ with ỹ⁺ = free + slope (u − u*), I⁺ = I − K_I dt ỹ⁺ (pi).

    The integral holds while the duty is saturated, and never asks for more than the limits.
    """
    cdef const Gains* g = &c.gains
    cdef double* integral = &c.memory.integral[i]
    cdef double centre = c.target.duty[i], ki_dt = g.ki[i] * g.dt
    cdef double gain = g.kp[i] + ki_dt
    cdef double ease = 1 / (1 + gain * slope)
    cdef double wanted = centre + (integral[0] - gain * free) * ease
    cdef double u = clip(wanted, g.low, g.high)
    if u == wanted:
        integral[0] -= ki_dt * (free + slope * integral[0]) * ease
    integral[0] = clip(integral[0], g.low - centre, g.high - centre)
    return u


cdef inline void pi_pbc(Law* c, const double* z, double* u, int n) noexcept nogil:
    """The duty against the next passive output, ỹ⁺ = G_N(z*)ᵀ (z⁺ − z*) (tily)."""
    cdef double error[MAX_STATES]
    cdef double next_error[MAX_STATES]
    cdef int i
    copy(error, z, n)
    add(error, -1, c.target.state, n)
    multiply(next_error, c.ahead, error, n)
    for i in range(c.m):
        u[i] = implicit_pi(c, i, dot(c.G + i * padded(n), next_error, n), slope(c, i, z, n))


cdef inline double classical_pi(Law* c, double v_out) noexcept nogil:
    """More duty for more voltage, whichever its sign; the reference tells the sign."""
    cdef double reference = c.target.reference, excess = fabs(v_out)
    if reference != 0:
        excess = v_out - reference if reference > 0 else reference - v_out
    if not isnan(v_out):
        c.memory.duty = implicit_pi(c, 0, excess, 0)
    return clip(c.memory.duty, c.gains.low, c.gains.high)
