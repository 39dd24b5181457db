# From a size known at run time to code compiled for it: 2, 3 and 4 states have their own.
from .batch cimport Batch, run_batch
from .control cimport Law, classical_pi, pi_pbc, retarget
from .designed cimport designed_step, predict_alone, update_alone
from .exponential cimport exact_map
from .observer cimport (
    DESIGNED, TRACKING, Core, estimate_sized, predict_sized, predict_tracking, unknown_count,
    update_sized, update_tracking,
)
from .period cimport Period, drive, evaluate, spread_at


cdef void exact(const Period* period, const double* u, double h, double* out) noexcept nogil:
    if period.n == 4:
        exact_map(out, period, u, h, 4)
    elif period.n == 2:
        exact_map(out, period, u, h, 2)
    elif period.n == 3:
        exact_map(out, period, u, h, 3)
    else:
        exact_map(out, period, u, h, period.n)


cdef void update_tracker(Core* o, const double* y) noexcept nogil:
    cdef int n = o.period.n, q = unknown_count(o)
    if n == 4 and q == 0:
        update_tracking(o, y, 4, 0)
    elif n == 4 and q == 1:
        update_tracking(o, y, 4, 1)
    elif n == 2 and q == 0:
        update_tracking(o, y, 2, 0)
    elif n == 2 and q == 1:
        update_tracking(o, y, 2, 1)
    else:
        update_tracking(o, y, n, q)


cdef void predict_tracker(Core* o, const double* u, double h) noexcept nogil:
    cdef int n = o.period.n, q = unknown_count(o)
    if n == 4 and q == 0:
        predict_tracking(o, u, h, 4, 0)
    elif n == 4 and q == 1:
        predict_tracking(o, u, h, 4, 1)
    elif n == 2 and q == 0:
        predict_tracking(o, u, h, 2, 0)
    elif n == 2 and q == 1:
        predict_tracking(o, u, h, 2, 1)
    else:
        predict_tracking(o, u, h, n, q)


cdef void update(Core* o, const double* y) noexcept nogil:
    if o.tuning.kind == TRACKING:
        update_tracker(o, y)
    elif o.tuning.kind == DESIGNED:
        update_alone(&o.memory.designed, o.tuning.designed, y, o.period.n)
    elif o.period.n == 4:
        update_sized(o, y, 4)
    elif o.period.n == 2:
        update_sized(o, y, 2)
    elif o.period.n == 3:
        update_sized(o, y, 3)
    else:
        update_sized(o, y, o.period.n)


cdef void predict(Core* o, const double* u, double h) noexcept nogil:
    if o.tuning.kind == TRACKING:
        predict_tracker(o, u, h)
    elif o.tuning.kind == DESIGNED:
        o.memory.designed.model.v_in = o.memory.v_in
        predict_alone(&o.memory.designed, o.tuning.designed, u[0], o.period.n)
    elif o.period.n == 4:
        predict_sized(o, u, h, 4)
    elif o.period.n == 2:
        predict_sized(o, u, h, 2)
    elif o.period.n == 3:
        predict_sized(o, u, h, 3)
    else:
        predict_sized(o, u, h, o.period.n)


cdef void estimate(const Core* o, double* z) noexcept nogil:
    if o.period.n == 4:
        estimate_sized(o, z, 4)
    elif o.period.n == 2:
        estimate_sized(o, z, 2)
    elif o.period.n == 3:
        estimate_sized(o, z, 3)
    else:
        estimate_sized(o, z, o.period.n)


cdef void batch(Batch* b, Core* o, const double* u, const double* y, double* out) noexcept nogil:
    if o.period.n == 4:
        run_batch(b, o, u, y, out, 4)
    elif o.period.n == 2:
        run_batch(b, o, u, y, out, 2)
    elif o.period.n == 3:
        run_batch(b, o, u, y, out, 3)
    else:
        run_batch(b, o, u, y, out, o.period.n)


cdef void control(Law* c, const double* z, double v_out, double* u) noexcept nogil:
    if c.n == 0:
        u[0] = classical_pi(c, v_out)
    elif c.n == 4:
        pi_pbc(c, z, u, 4)
    elif c.n == 2:
        pi_pbc(c, z, u, 2)
    else:
        pi_pbc(c, z, u, c.n)


cdef double step_designed(Law* c, Core* o, const double* y, bint delay, double* z) noexcept nogil:
    o.memory.designed.model.v_in = o.memory.v_in
    if c.n == 4:
        return designed_step(&c.compensator, &o.memory.designed, c.designed, y, delay, z, 4)
    if c.n == 2:
        return designed_step(&c.compensator, &o.memory.designed, c.designed, y, delay, z, 2)
    return designed_step(&c.compensator, &o.memory.designed, c.designed, y, delay, z, c.n)


cdef void move_target(Law* c, double conductance, double v_in) noexcept nogil:
    if c.n == 4:
        retarget(c, conductance, v_in, 4)
    elif c.n == 2:
        retarget(c, conductance, v_in, 2)
    else:
        retarget(c, conductance, v_in, c.n)


cdef void advance_plant(
    double* z, double* step, const Period* period, const double* u, double v_in
) noexcept nogil:
    if period.n == 4:
        evaluate(step, period, u, period.dt, spread_at(4))
        drive(z, step, v_in, 4)
    else:
        evaluate(step, period, u, period.dt, spread_at(period.n))
        drive(z, step, v_in, period.n)
