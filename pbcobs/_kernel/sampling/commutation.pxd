"""A period in which diodes block, each at the exact instant at which its current reaches zero.

A blocked diode's reverse voltage holds its current d·z at zero. That voltage acts along Q d, so
the flow is projected: ż = P f, with P = I − Q d dᵀ / (dᵀ Q d). The diode conducts again when
d·f turns positive. P is also the saltation matrix of the blocking instant, so the flat map that
results is both exact for the given state and the Jacobian around it.
"""
from libc.math cimport ceil, fabs, floor

from .conduction cimport Sources, respond
from .exponential cimport Flow, flow_of, follow, hold, next_interval
from ..algebra.linalg cimport (
    MAX_DUTIES, MAX_STATES, add, clip, copy, dot, fill, interpolate, padded, project, scale,
)
from .period cimport INPUTS, MAX_MAP, Period, mean_at, rise_of, spread_at, table_width


cdef enum:
    MAX_VALVES = 12  # eight diodes, and a body diode for each switch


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


cdef struct Valves:  # the diodes that the switches' present position lets conduct
    const double* row[MAX_VALVES]
    double kick[MAX_VALVES][MAX_STATES]  # Q d, clear of the other blocked ones, over d·Q d
    double guard[MAX_VALVES][MAX_STATES]  # guard·z + offset is positive until it next switches
    double offset[MAX_VALVES]
    unsigned blocked
    int count


cdef inline void annul(double* X, const double* d, const double* kick, int n) noexcept nogil:
    """X ← P X, for the columns of a flat map."""
    cdef int j
    for j in range(n + INPUTS):
        add(X + j * padded(n), -dot(d, X + j * padded(n), n), kick, n)


cdef inline void constrain(
    double* X, Valves* v, const double* free, const Sources* s, int n
) noexcept nogil:
    """Set X to the derivative with the blocked diodes' currents held, and set every guard."""
    cdef double zero[MAX_STATES]
    cdef double drive[MAX_STATES]
    cdef const double* d
    cdef double size
    cdef int k, j
    fill(zero, 0, n)
    copy(X, free, spread_at(n))
    for k in range(v.count):
        d = v.row[k]
        copy(v.guard[k], d, n)
        v.offset[k] = 0
        if v.blocked >> k & 1:
            respond(drive, X, zero, s, n)
            project(v.guard[k], d, X, n, n)
            scale(v.guard[k], -1, v.guard[k], n)
            v.offset[k] = -dot(d, drive, n)
            copy(v.kick[k], d + padded(n), n)
            for j in range(k):
                if v.blocked >> j & 1:
                    add(v.kick[k], -dot(v.row[j], v.kick[k], n), v.kick[j], n)
            size = dot(d, v.kick[k], n)
            size = 1 / size if size > 1e-9 * dot(d, d + padded(n), n) else 0  # else held already
            scale(v.kick[k], size, v.kick[k], n)
            annul(X, d, v.kick[k], n)


cdef inline void stop(double* out, Walk* w, const Valves* v, int n) noexcept nogil:
    """Take the blocked currents to zero, in the state and in the map so far."""
    cdef int k, j
    for k in range(v.count):
        if v.blocked >> k & 1:
            add(w.z, -dot(v.row[k], w.z, n), v.kick[k], n)
            annul(out, v.row[k], v.kick[k], n)
            for j in range(n):
                add(out + j * padded(n), -v.row[k][j], v.kick[k], n)


cdef inline double guard(const Valves* v, int k, const double* z, int n) noexcept nogil:
    return dot(v.guard[k], z, n) + v.offset[k]


cdef inline int first_breach(const Valves* v, const double* z, int but, int n) noexcept nogil:
    cdef int k
    for k in range(v.count):
        if k != but and guard(v, k, z, n) < 0:
            return k
    return -1


cdef inline double run_to_event(
    double* piece, double* end, int* which, const Period* period, const double* X,
    const Valves* v, const Walk* w, double h, bint watch, int n,
) noexcept nogil:
    """Return the time, up to h, at which a guard is first zero: by Newton's method in a bracket.

    Sets the map until then, the state there, and which guard it is; −1 for none.
    """
    cdef double slope[MAX_STATES]
    cdef double t = h, low = 0, high = h, value, step = 1
    cdef int _, other
    cdef Flow flow = flow_of(period, n)
    which[0] = -1
    for _ in range(100):
        hold(piece, &flow, X, t, n)
        respond(end, piece, w.z, &w.sources, n)
        add(end, 1, w.z, n)
        other = first_breach(v, end, which[0], n) if watch else -1
        if other >= 0 and (which[0] < 0 or guard(v, which[0], end, n) >= 0 or step == 0):
            which[0], low, high = other, 0, t
        if which[0] < 0:
            break
        respond(slope, X, end, &w.sources, n)
        value = guard(v, which[0], end, n)
        step = value / dot(v.guard[which[0]], slope, n)
        if value < 0:
            high = t
        else:
            low = t
        if fabs(step) < 1e-10 * h or high - low < 1e-10 * h:
            if other < 0 or other == which[0]:
                break
            step = 0  # another came sooner
        else:
            t = t - step if low < t - step < high else (low + high) / 2
    return t


cdef inline void coast(
    double* out, Walk* w, Valves* v, const Period* period, const double* free, double h, int n
) noexcept nogil:
    """Follow the state for h seconds in which no switch moves, and extend the map."""
    cdef double X[MAX_MAP]
    cdef double piece[MAX_MAP]
    cdef double end[MAX_STATES]
    cdef double t, longest = h / clip(ceil(2 * h * period.rate), 1, 16)  # so that no dip is missed
    cdef int k, events = 0
    while h > 0:
        constrain(X, v, free, &w.sources, n)
        stop(out, w, v, n)
        w.stopped |= v.blocked != 0
        k = first_breach(v, w.z, -1, n)
        if not (k >= 0 and v.blocked >> k & 1 and events < 32):
            t = h if h < 1.01 * longest else longest
            t = run_to_event(piece, end, &k, period, X, v, w, t, events < 32, n)
            follow(out, piece, False, n)
            copy(w.z, end, n)
            h -= t
        if k >= 0:
            v.blocked ^= 1 << k
            events += 1


cdef inline void add_valve(Valves* v, const double* row, int n) noexcept nogil:
    if dot(row, row, n) > 0:
        v.row[v.count] = row
        v.count += 1


cdef inline void add_diodes(
    Valves* v, const Period* period, const double* switches, int n
) noexcept nogil:
    cdef int k, position = 0, count = period.diodes.count
    for k in range(period.m):
        position = 2 * position + (switches[k] > 0)
    for k in range(count):
        add_valve(v, period.diodes.rows + 2 * (position * count + k) * padded(n), n)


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
    cdef double free[MAX_MAP]
    cdef double switches[MAX_DUTIES]
    cdef double end, start = 0
    cdef Flow flow = flow_of(period, n)
    cdef Valves v
    cdef int k
    fill(out, 0, spread_at(n))
    w.stopped = False
    while start < 1:
        end, v.count, v.blocked = next_interval(switches, &flow, u, start), 0, 0
        if w.dead.length > 0:
            end = open_dead_switches(switches, &v, w, period, u, h, start, end, n)
        add_diodes(&v, period, switches, n)
        for k in range(v.count):
            v.blocked |= (dot(v.row[k], w.z, n) < 0) << k
        interpolate(free, period.terms, table_width(n), switches, period.m, spread_at(n))
        coast(out, w, &v, period, free, (end - start) * h, n)
        start = end
    scale(out + mean_at(n), 1 / h, out + mean_at(n), spread_at(n) - mean_at(n))
