"""The map of a period, laid out as in map.h, and its tables."""
from ..algebra.linalg cimport MAX_DUTIES, MAX_STATES, lanes, load, madd, mul, padded, splat, store

cdef extern from "platform.h" nogil:
    enum:
        INPUTS, BATCH, AVERAGED, LEADING

    double lead_of(int pwm)
    int fixed_at(int n)
    int line_at(int n)
    int port_at(int n)
    int mean_at(int n)
    int mean_inputs_at(int n)
    int spread_at(int n)
    void polynomials(double* out, const double* table, int width, int degree, double x, int size)
    void drive_to(double* out, const double* z, const double* step, double v_in, int n)
    double rise_of(double u, int pwm, double shift)
    void closing_switches(double* out, const double* u, int m, int pwm, const double* shift)


cdef enum:
    MAX_MAP = 608  # the `table_width` of MAX_STATES
    MAX_DEGREE = 19  # of a table
    MAX_TERMS = 128  # of a table in several duties
    MAX_VALVES = 12  # eight diodes, and a body diode for each switch


cdef struct Diodes:
    int count
    bint freewheeling  # whether there is one duty, and none conducts with the switch on
    # For each position of the switches and each diode: the row of its current, zero if it has
    # none there, and Q times that row.
    const double* rows
    # For each: the rows of its current's first three derivatives with the switch off, from the
    # zeroth on, and what 1 and v_in add to them.
    const double* outlook


cdef struct Valves:  # the diodes that the switches' present position lets conduct
    const double* row[MAX_VALVES]
    unsigned blocked
    int count


cdef struct Mode:  # see modes.pxd
    double direction[MAX_VALVES][MAX_STATES]  # Q d, clear of other blocked ones, over d·Q d
    double guard[MAX_VALVES][MAX_STATES]
    double offset[MAX_VALVES][4]  # what each of the INPUTS adds to a guard
    double* series  # of the map in t / reach, highest power first
    double reach, per_reach
    int order, guards


cdef struct Period:
    int n, m, pwm
    int degree  # of the table; negative when there is none
    bint noisy  # whether the spread is wanted
    double dt
    double shift[MAX_DUTIES]  # of each duty's carrier, in periods
    double low, high  # the duties that stand for a switch that is off, and on
    double rate  # a bound on |Λ(u)| in energy coordinates, 1/s
    const double* terms  # m + 1 time derivatives of the map at zero length, affine in u
    const double* table  # coefficients of the map in 2u − 1, highest power first; or of monomials
    Diodes diodes
    const Mode* modes  # by position, then by the set of blocked diodes; NULL if not prepared
    void (*make_mode)(Mode*, double*, const Period*, const Valves*, const double*) noexcept nogil
    void (*exact)(const Period*, const double*, double, double*) noexcept nogil
    void (*tabulated)(const Period*, const double*, int, int, double*, int) noexcept nogil


cdef inline void close_switches(double* out, const double* u, const Period* period) noexcept nogil:
    closing_switches(out, u, period.m, period.pwm, period.shift)


cdef inline bint is_duty(double u, const Period* period) noexcept nogil:
    return period.low <= u <= period.high


cdef inline int map_size(int n) noexcept nogil:
    return spread_at(n) + n * padded(n)


cdef inline int table_width(int n) noexcept nogil:
    return (map_size(n) + BATCH - 1) // BATCH * BATCH


cdef inline void horner_rows(
    double* out, int stride, const double* table, int width, int degree, const lanes* x
) noexcept nogil:
    """Eight polynomials at each of four x, `stride` apart. A coefficient is loaded once for all."""
    cdef lanes value[8]
    cdef int i, k
    for i in range(8):
        value[i] = madd(load(table + i % 2 * 4), x[i // 2], load(table + width + i % 2 * 4))
    for k in range(2, degree + 1):
        for i in range(8):
            value[i] = madd(value[i], x[i // 2], load(table + k * width + i % 2 * 4))
    for i in range(8):
        store(out + i // 2 * stride + i % 2 * 4, value[i])


cdef inline void in_one_duty(
    double* out, int stride, const Period* period, const double* u, int count, int size
) noexcept nogil:
    """Four maps from the table; the last of `count` duties is repeated."""
    cdef const double* table = period.table
    cdef int i, width = table_width(period.n), degree = period.degree
    cdef lanes x[4]
    for i in range(4):
        x[i] = splat(2 * u[min(i, count - 1)] - 1)
    for i in range(0, size, 8):
        horner_rows(out + i, stride, table + i, width, degree, x)


cdef inline int monomials(
    lanes* out, const double* u, int count, int m, int degree
) noexcept nogil:
    """The products of the 2uᵢ − 1 up to a total degree, as sampling/chebyshev.py orders them.

    They are for up to four rows of u, one in each lane. Returns how many there are.
    """
    cdef double x[MAX_DUTIES][4]
    cdef int first[MAX_DUTIES]  # of the last degree's products that have no earlier factor
    cdef int _, i, k, start, end, terms = 1
    out[0] = splat(1)
    for i in range(m):
        first[i] = 0
        for k in range(4):
            x[i][k] = 2 * u[min(k, count - 1) * m + i] - 1
    for _ in range(degree):
        end = terms
        for i in range(m):
            start, first[i] = first[i], terms
            for k in range(start, end):
                out[terms] = mul(out[k], load(x[i]))
                terms += 1
    return terms


cdef inline void combine(
    double* out, int stride, const double* table, int width, const double* weights, int terms,
    int vectors,
) noexcept nogil:
    """Sum a table's rows with each lane's weights: so many vectors of each map, eight in all."""
    cdef lanes value[8]
    cdef int i, k
    for i in range(8):
        value[i] = splat(0)
    for k in range(terms):
        for i in range(8):
            value[i] = madd(
                load(table + k * width + i % vectors * 4), splat(weights[4 * k + i // vectors]),
                value[i],
            )
    for i in range(8):
        store(out + i // vectors * stride + i % vectors * 4, value[i])


cdef inline void in_several_duties(
    double* out, int stride, const Period* period, const double* u, int count, int size
) noexcept nogil:
    """One map from the table, or four."""
    cdef lanes weights[MAX_TERMS]
    cdef int i, width = table_width(period.n)
    cdef int terms = monomials(weights, u, count, period.m, period.degree)
    if count == 1:
        for i in range(0, size, 32):
            combine(out + i, 0, period.table + i, width, <double*>weights, terms, 8)
    else:
        for i in range(0, size, 8):
            combine(out + i, stride, period.table + i, width, <double*>weights, terms, 2)


cdef inline bint is_polynomial(const Period* period, double h) noexcept nogil:
    """Whether the map of h seconds is a polynomial in a lone duty."""
    return period.degree >= 2 and h == period.dt and period.m == 1


cdef inline void evaluate(
    double* out, const Period* period, const double* u, double h, int n, int size
) noexcept nogil:
    """At least the first `size` entries of the map under duty u for h seconds."""
    if is_polynomial(period, h):
        polynomials(out, period.table, table_width(n), period.degree, 2 * u[0] - 1, size)
    elif period.degree >= 2 and h == period.dt:
        period.tabulated(period, u, 1, size, out, 0)
    else:
        period.exact(period, u, h, out)


cdef inline void drive(double* z, const double* step, double v_in, int n) noexcept nogil:
    drive_to(z, z, step, v_in, n)
