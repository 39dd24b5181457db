"""The equilibrium that follows the estimates of the load and v_in.

Along a line of duties u = centre + x · half, with x in [−1, 1], Cramer's rule makes the steady
state a ratio of polynomials in x. The table holds, for each power, the numerators of the state
for the three inputs, then those of the mean v_out, then the determinant.
"""
from libc.math cimport fabs

from ..algebra.linalg cimport (
    MAX_DUTIES, MAX_STATES, add, clip, lanes, load, madd, mul, padded, scale, splat, store,
)
from ..sampling.period cimport BATCH, polynomials


cdef struct Target:
    double state[MAX_STATES]  # z*
    double duty[MAX_DUTIES]  # u*
    double conductance, v_in  # the load and the input that they are for
    double reference
    double output  # the v_out of z*: the reference, or the nearest that can be reached
    double x  # where the search stands
    double lightest  # the load conductance below which a diode stops conducting
    bint reachable


cdef struct Curve:
    double centre[MAX_DUTIES]
    double half
    double sign  # of dv_out/dx on the low-loss branch, which ends where v_out peaks
    double conductance  # of the load that the table was made for
    int degree, width


cdef struct Voltage:
    double value, slope, curvature


cdef inline Voltage steady_voltage(
    const double* table, const Curve* c, double x, double extra_load, double v_in
) noexcept nogil:
    """v_out = N / M and its derivatives in x, for a load that is `extra_load` siemens heavier."""
    cdef lanes p = load(table), dp = splat(0), ddp = splat(0)
    cdef double N[3]
    cdef double M[3]
    cdef double parts[12]
    cdef Voltage v
    cdef double inverse
    cdef int k
    for k in range(c.degree):
        ddp = madd(ddp, splat(x), dp)
        dp = madd(dp, splat(x), p)
        p = madd(p, splat(x), load(table + (k + 1) * c.width))
    store(parts, p)
    store(parts + 4, dp)
    store(parts + 8, mul(ddp, splat(2)))
    for k in range(3):
        N[k] = parts[4 * k] + v_in * parts[4 * k + 1]
        M[k] = extra_load * parts[4 * k + 2] + parts[4 * k + 3]
    inverse = 1 / max(M[0], 1e-9)
    v.value = N[0] * inverse
    v.slope = (N[1] - v.value * M[1]) * inverse
    v.curvature = (N[2] - 2 * v.slope * M[1] - v.value * M[2]) * inverse
    return v


cdef inline double explaining_load(
    const Target* t, const Curve* c, const double* table, double v_in
) noexcept nogil:
    """The conductance that gives the target's output at its duty from another v_in."""
    cdef double parts[4]
    polynomials(parts, table, c.width, c.degree, t.x, 4)
    if t.output * parts[2] == 0:
        return -1
    return c.conductance + ((parts[0] + v_in * parts[1]) / t.output - parts[3]) / parts[2]


cdef inline void search(Target* t, const Curve* c, const Voltage* v) noexcept nogil:
    """One Newton step towards the reference, which never passes the peak of v_out."""
    cdef double lack = c.sign * (t.reference - v.value)
    cdef double slope = c.sign * v.slope, bend = -c.sign * v.curvature
    cdef double to_reference = lack / max(slope, 1e-30), to_peak = slope / max(bend, 1e-30)
    cdef bint past_peak = lack > 0 and slope * slope < 2 * bend * lack
    cdef bint past_limit = fabs(t.x) >= 1 and t.x * to_reference > 1e-6
    t.reachable = not (past_limit or (past_peak and fabs(to_peak) < 0.1))
    t.x = clip(t.x + clip(min(to_reference, to_peak), -0.2, 0.2), -1, 1)


cdef inline void pursue(
    Target* t, const Curve* c, const double* table, double conductance, double v_in, int n, int m
) noexcept nogil:
    """Aim at the steady state where the search stands, then take the search a step further."""
    cdef double numerators[2 * BATCH]
    cdef int i, pad = padded(n)
    cdef double extra_load = conductance - c.conductance
    cdef Voltage v = steady_voltage(table + 3 * pad, c, t.x, extra_load, v_in)
    polynomials(numerators, table, c.width, c.degree, t.x, 3 * pad + 4)
    add(numerators, v_in, numerators + pad, n)
    add(numerators, -extra_load * v.value, numerators + 2 * pad, n)
    scale(t.state, 1 / numerators[3 * pad + 3], numerators, n)
    for i in range(m):
        t.duty[i] = c.centre[i] + c.half * t.x
    t.conductance, t.v_in, t.output = conductance, v_in, v.value
    search(t, c, &v)
