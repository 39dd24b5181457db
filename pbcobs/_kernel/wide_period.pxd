"""period.pxd and sensor.pxd with a case in each lane, for a map that is a polynomial."""
from .linalg cimport MAX_STATES, padded
from .period cimport AVERAGED, LEADING, Period, fixed_at, line_at, spread_at, table_width
from .sensor cimport Sensor
from .wide_linalg cimport (
    add, carry, constant, copy, if_above, if_equal, multiply_add, put, real,
)


cdef struct Table:
    real* coefficients  # highest power first
    int degree


cdef struct Rows:
    real* terms
    int m
    bint switched


cdef inline int row_width(int n) noexcept nogil:
    return spread_at(n) + 8


cdef inline void put_table(Table* t, int lane, const Period* period) noexcept nogil:
    """Give a lane a table, whose degree may be the lower."""
    cdef int k, n = period.n, skipped = t.degree - period.degree
    cdef double zero = 0
    for k in range(skipped * row_width(n)):
        put(t.coefficients + k, lane, &zero, 1)
    for k in range(period.degree + 1):
        put(
            t.coefficients + (skipped + k) * row_width(n), lane, period.table + k * table_width(n),
            spread_at(n),
        )


cdef inline void put_rows(Rows* r, int lane, const Sensor* sensor, int p, int n) noexcept nogil:
    r.m, r.switched = sensor.m, sensor.switched or (r.switched and lane > 0)
    put(r.terms, lane, sensor.rows, p * (sensor.m + 1) * (padded(n) + 4))


cdef inline void evaluate(
    real* out, const Table* t, real u, int first, int last, int n
) noexcept nogil:
    """At least these entries of the map under duty u, eight at a time in registers."""
    cdef real value[8]
    cdef real x = 2.0 * u - 1.0
    cdef const real* row
    cdef int _, i, at
    for at in range(first, last, 8):
        row = t.coefficients + at
        copy(value, row, 8)
        for _ in range(t.degree):
            row += row_width(n)
            for i in range(8):
                value[i] = multiply_add(value[i], x, row[i])
        copy(out + at, value, 8)


cdef inline void drive(real* z, const real* step, real v_in, int n) noexcept nogil:
    cdef real b[MAX_STATES]
    copy(b, step + fixed_at(n), n)
    add(b, v_in, step + line_at(n), n)
    carry(z, step, n, 1)
    add(z, constant(1), b, n)


cdef inline real closing_switch(real u, int pwm) noexcept nogil:
    cdef real on = constant(1)
    if pwm == AVERAGED:
        return u
    return if_above(u, constant(0), on) if pwm == LEADING else if_equal(u, on, on)


cdef inline const real* sensor_row(
    real* scratch, const Rows* r, int channel, const real* switches, int n
) noexcept nogil:
    cdef int i, size = padded(n) + 4
    cdef const real* terms = r.terms + <Py_ssize_t>channel * (r.m + 1) * size
    if not r.switched:
        return terms
    copy(scratch, terms, size - 3)
    for i in range(r.m):
        add(scratch, switches[i], terms + (i + 1) * size, size - 3)
    return scratch
