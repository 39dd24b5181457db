"""A period in which diodes block, each at the exact instant at which its current reaches zero.

The period is a sequence of the modes of modes.pxd. A mode's projection P is also the saltation
matrix of the blocking instant, so the flat map that results is both exact for the given state and
the Jacobian around it.
"""
from libc.math cimport ceil, fabs, floor, sqrt

from ..algebra.linalg cimport MAX_DUTIES, MAX_STATES, add, clip, copy, dot, fill, padded, scale
from .conduction cimport Sources, respond
from .exponential cimport Flow, flow_of, follow, next_interval
from .modes cimport (
    MAX_SERIES, add_diodes, add_valve, derivative, flow_for, guard, position_of, project_out,
)
from .period cimport MAX_MAP, Mode, Period, Valves, mean_at, rise_of, spread_at


cdef enum:
    MOST_EVENTS = 32  # between two edges of a switch; any more are chatter at a zero of rounding
    MOST_PIECES = 16  # likewise; in over 8 / rate seconds, a brief negative current may be missed


cdef struct DeadTime:
    double length  # s
    # For each switch, two pairs like a diode's: the current that it commutates, and its negative.
    # They are zero unless it is synchronous.
    const double* rows


cdef struct Walk:
    double z[MAX_STATES]
    Sources sources
    DeadTime dead
    bint stopped  # whether any diode has blocked


cdef inline void stop(
    double* out, Walk* w, const Mode* mode, const Valves* v, int n
) noexcept nogil:
    """Take the blocked currents to zero, in the state and in the map so far."""
    cdef int k, j
    for k in range(v.count):
        if v.blocked >> k & 1:
            add(w.z, -dot(v.row[k], w.z, n), mode.direction[k], n)
            project_out(out, v.row[k], mode.direction[k], n)
            for j in range(n):
                add(out + j * padded(n), -v.row[k][j], mode.direction[k], n)


cdef inline int first_breach(
    const Mode* mode, const double* z, const Sources* s, int skip, int n
) noexcept nogil:
    cdef int k
    for k in range(mode.guards):
        if k != skip and guard(mode, k, z, s, n) < 0:
            return k
    return -1


cdef inline double resolution(const Mode* mode, double h) noexcept nogil:
    """How closely an event is timed, in s. The state's error is the square of this share."""
    return 1e-6 * min(h, mode.reach)


cdef inline double first_to_block(
    int* which, const Mode* mode, const Valves* v, const Walk* w, double h, int n
) noexcept nogil:
    """When a current would reach zero at its present slope, or h if none does by then."""
    cdef double slope[MAX_STATES]
    cdef double fall
    cdef int k
    respond(slope, derivative(mode, n), w.z, &w.sources, n)
    for k in range(v.count):
        fall = -dot(v.row[k], slope, n) * mode.per_reach
        if not v.blocked >> k & 1 and fall > 0 and dot(v.row[k], w.z, n) < fall * h:
            which[0], h = k, dot(v.row[k], w.z, n) / fall
    return h


cdef inline double past_zero(double first, double value, double slope, double t) noexcept nogil:
    """How far t is past the zero of the parabola through a guard's values at 0 and at t."""
    cdef double bend = (first - value + slope * t) / (t * t)
    return 2 * value / (slope - sqrt(max(slope * slope - 4 * bend * value, 0)))


cdef inline double run_to_event(
    double* piece, double* end, int* which, const Mode* mode, const Walk* w, double h, bint watch,
    int n,
) noexcept nogil:
    """Return the time, up to h, at which a guard is first zero: by parabolas in a bracket.

    Sets the map until then, the state there, and which guard it is; −1 for none.
    """
    cdef double slope[MAX_STATES]
    cdef double t = h, low = 0, high = h, value, step = 1, close = resolution(mode, h)
    cdef const Sources* s = &w.sources
    cdef int _, other
    which[0] = -1
    for _ in range(100):
        flow_for(piece, mode, t, n)
        respond(end, piece, w.z, s, n)
        add(end, 1, w.z, n)
        other = first_breach(mode, end, s, which[0], n) if watch else -1
        if other >= 0 and (which[0] < 0 or guard(mode, which[0], end, s, n) >= 0 or step == 0):
            which[0], low, high = other, 0, t
        if which[0] < 0:
            break
        respond(slope, derivative(mode, n), end, s, n)
        value = guard(mode, which[0], end, s, n)
        step = past_zero(
            guard(mode, which[0], w.z, s, n), value,
            dot(mode.guard[which[0]], slope, n) * mode.per_reach, t,
        )
        if value < 0:
            high = t
        else:
            low = t
        if fabs(step) < close or high - low < close:
            if other < 0 or other == which[0]:
                break
            step = 0  # another came sooner
        else:
            t = t - step if low < t - step < high else (low + high) / 2
    return t


cdef inline void coast(
    double* out, Walk* w, Valves* v, const Period* period, const double* switches,
    const Mode* prepared, double h, int n,
) noexcept nogil:
    """Follow the state for h seconds in which no switch moves, and extend the map.

    `prepared` has a mode for each set of blocked valves, or is NULL.
    """
    cdef double series[MAX_SERIES]
    cdef double piece[MAX_MAP]
    cdef double end[MAX_STATES]
    cdef double t, soon, longest = h
    cdef Mode made
    cdef const Mode* mode
    cdef int k, events = 0
    cdef bint fresh = True
    if 2 * h * period.rate > 1:  # within 0.5 / rate seconds no current dips below zero and back
        longest = h / clip(ceil(2 * h * period.rate), 1, MOST_PIECES)
    while h > 0:
        if prepared == NULL:
            period.make_mode(&made, series, period, v, switches)
            mode = &made
        else:
            mode = prepared + v.blocked
        stop(out, w, mode, v, n)
        w.stopped |= v.blocked != 0
        k = first_breach(mode, w.z, &w.sources, -1, n)
        if not (k >= 0 and v.blocked >> k & 1 and events < MOST_EVENTS):
            t = h if h < 1.01 * longest else longest  # which leaves no sliver of rounding
            soon = first_to_block(&k, mode, v, w, t, n) if fresh else t
            if soon > resolution(mode, t):
                t = min(t, 1.05 * soon)  # a little past the zero, for a narrow bracket
                t = run_to_event(piece, end, &k, mode, w, t, events < MOST_EVENTS, n)
                follow(out, piece, False, n)
                copy(w.z, end, n)
                h -= t
        fresh = False
        if k >= 0:
            v.blocked ^= 1 << k
            events += 1


cdef inline double open_dead_switches(
    double* switches, Valves* v, const Walk* w, const Period* period, const double* u, double h,
    double start, double end, int n,
) noexcept nogil:
    """After each edge both switches are open, and the current picks a body diode to go through.

    Returns when the interval from `start` ends, in periods.
    """
    cdef double rise, since, dead = w.dead.length / h
    cdef const double* pair
    cdef int i, edge
    for i in range(period.m):
        rise, pair = rise_of(u[i], period.pwm, period.shift[i]), w.dead.rows + 4 * i * padded(n)
        for edge in range(2 * (0 < u[i] < 1)):
            since = start - (rise + edge * u[i])
            since -= floor(since + 1e-12)
            if since < dead - 1e-12:
                end = min(end, start + dead - since)
                switches[i] = dot(pair, w.z, n) < 0
                add_valve(v, pair + 2 * padded(n) if switches[i] else pair, n)
                break
    return end


cdef inline void walk_period(
    double* out, Walk* w, const Period* period, const double* u, double h, int n
) noexcept nogil:
    """Take the state through a period, and set `out` to the map that does the same."""
    cdef double switches[MAX_DUTIES]
    cdef double end, start = 0
    cdef Flow flow = flow_of(period, n)
    cdef const Mode* prepared
    cdef Valves v
    cdef int k, position
    fill(out, 0, spread_at(n))
    w.stopped = False
    while start < 1:
        end, v.count, v.blocked = next_interval(switches, &flow, u, start), 0, 0
        if w.dead.length > 0:
            end = open_dead_switches(switches, &v, w, period, u, h, start, end, n)
        position, prepared = position_of(switches, period.m), NULL
        if period.modes != NULL and v.count == 0:
            prepared = period.modes + (position << period.diodes.count)
        add_diodes(&v, period, position, n)
        for k in range(v.count):
            v.blocked |= (dot(v.row[k], w.z, n) < 0) << k
        coast(out, w, &v, period, switches, prepared, (end - start) * h, n)
        start = end
    scale(out + mean_at(n), 1 / h, out + mean_at(n), spread_at(n) - mean_at(n))
