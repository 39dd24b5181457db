"""A quick test that no diode can block in a period, so that the period's usual map holds."""
from libc.math cimport fabs

from .linalg cimport MAX_STATES, add, affine, dot, multiply, padded
from .period cimport Period, fixed_at, lead_of, line_at, port_at


cdef struct Sources:
    double v_in
    double port  # the current injected at the load


cdef inline void respond(
    double* out, const double* step, const double* z, const Sources* s, int n
) noexcept nogil:
    """out = D z + b: the change of the state under a map, or its slope under a derivative."""
    affine(out, step + fixed_at(n), step, z, n, n)
    add(out, s.v_in, step + line_at(n), n)
    if s.port != 0:
        add(out, s.port, step + port_at(n), n)


cdef inline bint surely_conducts(
    const Period* period, const double* step, const double* z, double u, double h,
    const Sources* s, int n,
) noexcept nogil:
    """Whether each current is clear of zero at the ends of every off-time, by more than it bends."""
    cdef double slope[MAX_STATES]
    cdef double bend[MAX_STATES]
    cdef double change[MAX_STATES]
    cdef double off = (1 - u) * h, lead = lead_of(period.pwm), first, last, fall
    cdef const double* d
    cdef int k
    if not period.diodes.freewheeling or period.rate * h > 2:
        return False
    respond(slope, period.terms, z, s, n)
    respond(change, step, z, s, n)
    multiply(bend, period.terms, slope, n)
    for k in range(period.diodes.count):
        d = period.diodes.rows + 2 * k * padded(n)
        first, fall = dot(d, z, n), off * dot(d, slope, n)
        last = first + dot(d, change, n)
        if not min(first + min(lead * fall, 0), last - max((1 - lead) * fall, 0)) > (
            0.02 * fabs(fall) + off * off * fabs(dot(d, bend, n))
        ):
            return False
    return True


cdef inline bint runs_backwards(const Period* period, const double* z, int n) noexcept nogil:
    """Whether a diode's current is negative, in any position of the switches."""
    cdef int k
    for k in range(period.diodes.count << period.m):
        if dot(period.diodes.rows + 2 * k * padded(n), z, n) < 0:
            return True
    return False
