"""A mode: the circuit while no switch moves, and no diode starts or stops conducting.

A blocked diode's reverse voltage holds its current d·z at zero. That voltage acts along Q d, so
the flow is projected: ż = P f, with P = I − Q d dᵀ / (dᵀ Q d). The diode conducts again when
d·f turns positive. The map of any part of a period in one mode is a polynomial in its length.
"""
from ..algebra.linalg cimport add, copy, dot, fill, multiply, padded, project, scale
from .conduction cimport Sources
from .exponential cimport follow, series_order
from .period cimport (
    BATCH, INPUTS, MAX_MAP, Mode, Period, Valves, fixed_at, mean_at, mean_inputs_at, polynomials,
    spread_at,
)


cdef extern from *:
    enum:
        MAX_SERIES "((MOST_ORDER + 1) * (spread_at(PBC_STATES) + BATCH))"


cdef inline int series_width(int n) noexcept nogil:
    return (spread_at(n) + BATCH - 1) // BATCH * BATCH


cdef inline double reach_of(const Period* period) noexcept nogil:
    """The longest time, in s, for which a mode's series is summed as it is."""
    return min(period.dt, 0.5 / period.rate)


cdef inline int order_of(const Period* period) noexcept nogil:
    return series_order(reach_of(period) * period.rate)


cdef inline void add_valve(Valves* v, const double* row, int n) noexcept nogil:
    if dot(row, row, n) > 0:
        v.row[v.count] = row
        v.count += 1


cdef inline int position_of(const double* switches, int m) noexcept nogil:
    """The switches as the bits of a number, the first one highest."""
    cdef int k, position = 0
    for k in range(m):
        position = 2 * position + (switches[k] > 0)
    return position


cdef inline void add_diodes(Valves* v, const Period* period, int position, int n) noexcept nogil:
    cdef int k, count = period.diodes.count
    for k in range(count):
        add_valve(v, period.diodes.rows + 2 * (position * count + k) * padded(n), n)


cdef inline void project_out(
    double* X, const double* d, const double* direction, int n
) noexcept nogil:
    """X ← P X, for the columns of a flat map."""
    cdef int j
    for j in range(n + INPUTS):
        add(X + j * padded(n), -dot(d, X + j * padded(n), n), direction, n)


cdef inline void constrain(double* X, Mode* mode, const Valves* v, int n) noexcept nogil:
    """Hold the blocked diodes' currents in the derivative X, and set every direction and guard."""
    cdef const double* d
    cdef double size
    cdef int k, j
    for k in range(v.count):
        d = v.row[k]
        copy(mode.guard[k], d, n)
        fill(mode.offset[k], 0, INPUTS)
        if v.blocked >> k & 1:
            project(mode.guard[k], d, X, n, n)
            project(mode.offset[k], d, X + fixed_at(n), n, INPUTS)
            scale(mode.guard[k], -1, mode.guard[k], n)
            scale(mode.offset[k], -1, mode.offset[k], INPUTS)
            copy(mode.direction[k], d + padded(n), n)
            for j in range(k):
                if v.blocked >> j & 1:
                    size = dot(v.row[j], mode.direction[k], n)
                    add(mode.direction[k], -size, mode.direction[j], n)
            size = dot(d, mode.direction[k], n)
            size = 1 / size if size > 1e-9 * dot(d, d + padded(n), n) else 0  # else held already
            scale(mode.direction[k], size, mode.direction[k], n)
            project_out(X, d, mode.direction[k], n)


cdef inline void expand(Mode* mode, const double* X, int n) noexcept nogil:
    """Write the Taylor series of exp(X t) − I, and of the integral of v_out, in t / reach."""
    cdef int j, k, width = series_width(n)
    cdef double* term = mode.series + (mode.order - 1) * width
    cdef const double* last
    fill(mode.series, 0, (mode.order + 1) * width)
    scale(term, mode.reach, X, spread_at(n))
    for k in range(2, mode.order + 1):
        last, term = term, term - width
        for j in range(n + INPUTS):
            multiply(term + j * padded(n), X, last + j * padded(n), n)
        project(term + mean_at(n), X + mean_at(n), last, n, n)
        project(term + mean_inputs_at(n), X + mean_at(n), last + fixed_at(n), n, INPUTS)
        scale(term, mode.reach / k, term, spread_at(n))


cdef inline void flow_for(double* out, const Mode* mode, double t, int n) noexcept nogil:
    """The map of t seconds. Beyond the series' reach it is that of a shorter time, squared."""
    cdef double half[MAX_MAP]
    cdef double x = t * mode.per_reach
    cdef int _, halvings = 0
    while x > 1.01 and halvings < 64:  # a whole reach may be a hair over one
        x, halvings = x / 2, halvings + 1
    polynomials(out, mode.series, series_width(n), mode.order, x, spread_at(n))
    for _ in range(halvings):
        copy(half, out, spread_at(n))
        follow(out, half, False, n)


cdef inline const double* derivative(const Mode* mode, int n) noexcept nogil:
    """The derivative of the map at zero length, times the reach."""
    return mode.series + (mode.order - 1) * series_width(n)


cdef inline double guard(
    const Mode* mode, int k, const double* z, const Sources* s, int n
) noexcept nogil:
    """What is positive until diode k next switches: its current, or its reverse voltage."""
    cdef const double* offset = mode.offset[k]
    return dot(mode.guard[k], z, n) + (offset[0] + offset[1] * s.v_in + offset[2] * s.port)
