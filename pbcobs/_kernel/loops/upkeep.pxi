# The arithmetic between runs. It is here so that it rounds as the steps do.
from .algebra.linalg cimport padded
from .law.core cimport aim_sized
from .observer.core cimport estimated_load, publish, restart
from .observer.factors cimport Factors, adjugate_times, determinant, factor
from .parts.declarations cimport (
    DESIGNED_LAW, LEARNING_LAW, Part, adaptive_mend, designed_reset_law, mend_part,
    passivity_reset, passivity_tables, supervisor_reset,
)
from .sampling.conduction cimport look_out, outlook_width
from .sampling.sensor cimport SENSED_ROWS, Sensor, sense_rows


cdef void make_outlook(double* out, const Period* period) noexcept nogil:
    cdef int k, n = period.n
    for k in range(period.diodes.count):
        look_out(
            out + k * outlook_width(n), period.diodes.rows + 2 * k * padded(n), period.terms, n
        )


cdef void sense_series(
    double* y, const Sensor* sensor, const Period* period, const double* z, const double* u,
    Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t k = 0
    while k < count:
        sense_rows(
            y + k * sensor.p, sensor, period, z + k * period.n, u + k * sensor.m,
            min(count - k, SENSED_ROWS),
        )
        k += SENSED_ROWS


cdef double mix_once(
    double* mixed, const double* Omega, const double* Y, int n, bint mended
) noexcept nogil:
    """Put adj(Ω) Y in `mixed`, and return det Ω."""
    cdef Factors f
    factor(&f, Omega, n, mended)
    adjugate_times(mixed, &f, determinant(&f, n), Y, n)
    return determinant(&f, n)


cdef double load_of(const Core* o) noexcept nogil:
    return estimated_load(o)


cdef void aim(Law* c) noexcept nogil:
    aim_sized(c, c.n)


cdef void reset_observer(Core* o) noexcept nogil:
    restart(o)


cdef const double* tables_for(
    const Part* law, const Part* observer, int which, bint delay
) noexcept nogil:
    return passivity_tables(law, observer, which, delay)


cdef void reset_law(Law* c) noexcept nogil:
    if c.guard.kind:
        supervisor_reset(&c.guard)
    if c.own.kind == DESIGNED_LAW:
        designed_reset_law(&c.own)
    elif c.own.kind == LEARNING_LAW:
        passivity_reset(&c.own)
    fill(c.pi.integral, 0, MAX_DUTIES)
    c.duty = 0


cdef void mend_observer(Core* o) noexcept nogil:
    """Whatever was restored, keep what serves as an index within its array."""
    o.memory.tracker.older &= 1
    o.memory.stack.count = min(max(o.memory.stack.count, 0), o.tuning.stack)
    mend_part(&o.own)
    if o.tuning.kind == ADAPTIVE:
        adaptive_mend(&o.own)
        publish(o)


cdef void mend_controller(Law* c) noexcept nogil:
    mend_part(&c.own)
    mend_part(&c.guard)
    aim(c)
