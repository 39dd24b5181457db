"""Quick tests that no diode can block in a period, so that the period's usual map holds."""
from libc.math cimport fabs

from ..algebra.linalg cimport MAX_STATES, add, affine, copy, dot, multiply, padded, project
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


cdef inline int outlook_width(int n) noexcept nogil:
    return 3 * padded(n) + 2 * padded(3)  # three rows, and what 1 and v_in add to each


cdef inline void look_out(double* out, const double* d, const double* off, int n) noexcept nogil:
    """Fill a diode's outlook, from the derivative of the map with the switch off."""
    cdef int k, pad = padded(n)
    copy(out, d, n)
    for k in range(1, 3):
        project(out + k * pad, out + (k - 1) * pad, off, n, n)
        out[3 * pad + k] = dot(out + (k - 1) * pad, off + fixed_at(n), n)
        out[3 * pad + 4 + k] = dot(out + (k - 1) * pad, off + line_at(n), n)


cdef inline bint is_far_from_blocking(
    const Period* period, const double* z, double u, double h, double v_in, int n
) noexcept nogil:
    """Whether each current could fall as it does in the off-time, for a whole period and more."""
    cdef double x[4]
    cdef const double* rows
    cdef int k, pad = padded(n)
    for k in range(period.diodes.count):
        rows = period.diodes.outlook + k * outlook_width(n)
        project(x, z, rows, n, 3)
        add(x, 1, rows + 3 * pad, 4)
        add(x, v_in, rows + 3 * pad + 4, 4)
        if not x[0] > h * (max(1.25 * (1 - u), 1) * fabs(x[1]) + h * fabs(x[2])):
            return False
    return period.diodes.freewheeling and period.rate * h <= 2


cdef inline bint surely_conducts(
    const Period* period, const double* step, const double* z, double u, double h,
    const Sources* s, int n,
) noexcept nogil:
    """Whether each current clears zero at the ends of every off-time, by more than it bends."""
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
