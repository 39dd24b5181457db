"""The controllers of one converter: the equations of pi_pbc.pxi, and how they are aimed.

The classical PI is the same law on the voltage error, with nothing predicted.
"""
from libc.math cimport fabs, isnan

from ..designed.declarations cimport design, pbc_compensator
from ..algebra.linalg cimport (
    MAX_DUTIES, MAX_STATES, add, affine, clip, constant, copy, dot, if_equal, larger, magnitude,
    multiply, padded, real,
)
from ..sampling.period cimport fixed_at, line_at, port_at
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


include "pi_pbc.pxi"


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


cdef inline double classical_pi(Law* c, double v_out) noexcept nogil:
    """More duty for more voltage, whichever its sign; the reference tells the sign."""
    cdef double reference = c.target.reference, excess = fabs(v_out)
    if reference != 0:
        excess = v_out - reference if reference > 0 else reference - v_out
    if not isnan(v_out):
        c.memory.duty = implicit_pi(c, 0, excess, 0)
    return clip(c.memory.duty, c.gains.low, c.gains.high)
