"""period.pxd and sensor.pxd with a case in each lane, for a map that is a polynomial."""
from ..algebra.linalg cimport padded
from ..sampling.period cimport (
    AVERAGED, LEADING, MAX_MAP, Period, fixed_at, line_at, mean_at, mean_inputs_at, spread_at,
    table_width,
)
from ..sampling.sensor cimport Sensor, sensor_width
from .linalg cimport add, carry, constant, copy, dot, if_above, if_equal, multiply_add, put, real


cdef struct Table:
    real* coefficients  # highest power first
    int degree


cdef struct Rows:
    real* terms
    int m
    bint switched


cdef inline int row_width(int n) noexcept nogil:
    return spread_at(n) + 12  # `evaluate` may read on


cdef inline void put_table(Table* t, int lane, const Period* period, double v_in) noexcept nogil:
    """Give a lane a table, whose degree may be the lower. What v_in adds becomes a fixed input."""
    cdef double row[MAX_MAP]
    cdef int i, k, n = period.n, skipped = t.degree - period.degree
    for k in range(t.degree + 1):
        for i in range(spread_at(n)):
            row[i] = 0 if k < skipped else period.table[(k - skipped) * table_width(n) + i]
        for i in range(n):
            row[fixed_at(n) + i] += v_in * row[line_at(n) + i]
        row[mean_inputs_at(n)] += v_in * row[mean_inputs_at(n) + 1]
        put(t.coefficients + k * row_width(n), lane, row, spread_at(n))


cdef inline void put_rows(Rows* r, int lane, const Sensor* sensor, int p, int n) noexcept nogil:
    r.m, r.switched = sensor.m, sensor.switched or (r.switched and lane > 0)
    put(r.terms, lane, sensor.rows, p * (sensor.m + 1) * sensor_width(n))


cdef inline void horner(
    real* out, const Table* t, real x, int at, int size, int n
) noexcept nogil:
    """Up to twelve polynomials together, in registers."""
    cdef real value[12]
    cdef const real* row = t.coefficients + at
    cdef int _, i
    copy(value, row, size)
    for _ in range(t.degree):
        row += row_width(n)
        for i in range(size):
            value[i] = multiply_add(value[i], x, row[i])
    copy(out + at, value, size)


cdef inline void evaluate(real* out, const Table* t, real u, int n) noexcept nogil:
    """A − I and b under duty u."""
    cdef int k, size = 12 if n == 2 else 10
    for k in range((line_at(n) + size - 1) // size):
        horner(out, t, 2.0 * u - 1.0, k * size, size, n)


cdef inline real mean_output(
    real* step, const Table* t, real u, const real* z, int n
) noexcept nogil:
    cdef int k
    for k in range(padded(n) // 5 + 1):
        horner(step, t, 2.0 * u - 1.0, mean_at(n) + 5 * k, 5, n)
    return dot(step + mean_at(n), z, n) + step[mean_inputs_at(n)]


cdef inline void drive(real* z, const real* step, real v_in, int n) noexcept nogil:
    """z ← A z + b. The table has v_in in it, so the argument is not used."""
    carry(z, step, n, 1)
    add(z, constant(1), step + fixed_at(n), n)


cdef inline real closing_switch(real u, int pwm) noexcept nogil:
    cdef real on = constant(1)
    if pwm == AVERAGED:
        return u
    return if_above(u, constant(0), on) if pwm == LEADING else if_equal(u, on, on)


cdef inline const real* sensor_row(
    real* scratch, const Rows* r, int channel, const real* switches, int n
) noexcept nogil:
    cdef int i, size = sensor_width(n)
    cdef const real* terms = r.terms + <Py_ssize_t>channel * (r.m + 1) * size
    if not r.switched:
        return terms
    copy(scratch, terms, size - 3)
    for i in range(r.m):
        add(scratch, switches[i], terms + (i + 1) * size, size - 3)
    return scratch
