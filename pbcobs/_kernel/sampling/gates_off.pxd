"""A period with the gates off, in which only diodes conduct.

A current that flows forwards takes the path of the off position, and one that flows backwards that
of the on position, through the switch's body diode. Body diodes are ideal, as in a dead time.
"""
from libc.math cimport fabs

from ..algebra.linalg cimport MAX_STATES, dot, fill, interpolate, padded, scale
from .commutation cimport Walk, coast
from .conduction cimport respond
from .modes cimport add_diodes, add_valve, position_of
from .period cimport MAX_MAP, Period, Valves, mean_at, spread_at, table_width


cdef enum:
    PIECES = 4  # of a period. A diode blocks at any instant, but a current reverses between these.
    FINEST = 256  # so a piece ends where a current does, to this fraction of a period


cdef inline double negligible(
    const double* row, const double* slope, double h, int n
) noexcept nogil:
    """How much of the current that `slope` adds in h seconds is rounding, with a wide margin."""
    return 1e-8 * h * fabs(dot(row, slope, n))


cdef inline bint flows_backwards(
    const double* backward, const Walk* w, const Period* period, const double* switches, double h,
    int n,
) noexcept nogil:
    """Whether a body diode carries a current, or is about to, if its switch is taken as on."""
    cdef double free[MAX_MAP]
    cdef double slope[MAX_STATES]
    cdef double current = dot(backward, w.z, n)
    interpolate(free, period.terms, table_width(n), switches, period.m, spread_at(n))
    respond(slope, free, w.z, &w.sources, n)
    if fabs(current) > negligible(backward, slope, h, n):
        return current > 0
    return dot(backward, slope, n) > 0


cdef inline void walk_gates_off(
    double* out, double* switches, Walk* w, const Period* period, const double* body_diodes, int n
) noexcept nogil:
    """Take the state through a period, set `out` to its map, and `switches` to the last paths.

    For each switch, `body_diodes` has two pairs like a diode's: the current in its complement's
    body diode, zero if the complement is a diode, and the current in its own.
    """
    cdef double free[MAX_MAP]
    cdef double slope[MAX_STATES]
    cdef double current, fall, h, left = period.dt, longest = period.dt / <double>PIECES
    cdef const double* pairs
    cdef bint backwards
    cdef Valves v
    cdef int i
    fill(out, 0, spread_at(n))
    while left > 0:
        h, v.count, v.blocked = min(left, longest), 0, 0
        for i in range(period.m):
            switches[i] = period.low
        for i in range(period.m):
            pairs, switches[i] = body_diodes + 4 * i * padded(n), period.high
            backwards = flows_backwards(pairs + 2 * padded(n), w, period, switches, longest, n)
            switches[i] = period.high if backwards else period.low
            add_valve(&v, pairs + 2 * padded(n) if backwards else pairs, n)
        add_diodes(&v, period, position_of(switches, period.m), n)
        interpolate(free, period.terms, table_width(n), switches, period.m, spread_at(n))
        respond(slope, free, w.z, &w.sources, n)
        for i in range(v.count):
            current, fall = dot(v.row[i], w.z, n), -dot(v.row[i], slope, n)
            if current <= negligible(v.row[i], slope, longest, n):
                v.blocked |= 1 << i
            elif fall > 0:
                h = min(h, current / fall + period.dt / <double>FINEST)
        coast(out, w, &v, period, switches, NULL, h, n)
        left -= h
    scale(out + mean_at(n), 1 / period.dt, out + mean_at(n), spread_at(n) - mean_at(n))
