# The arithmetic between runs. It is here so that it rounds as the steps do.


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
    if c.n and not c.own.kind:
        aim_at(&c.pi, &c.gains, c.coupling, c.Q, &c.target, c.n, c.m)


cdef void settle_target(Law* c, double conductance, double v_in) noexcept nogil:
    """Move the target until it rests: each move is one limited Newton step."""
    cdef int _
    for _ in range(32 if can_move(c) else 0):
        move_target(c, conductance, v_in)


cdef void reset_observer(Core* o) noexcept nogil:
    cdef Memory* s = &o.memory
    start_windows(s.bank, &s.tracker, &o.tuning.windows, o.tuning.initial, o.period.n)
    fill(s.switches, 0, MAX_DUTIES)
    s.covariance = o.tuning.noise.H0
    s.v_in, s.v_out = o.tuning.v_in, 0
    s.keep, s.weight, s.interval = 1, o.leak, o.period.dt
    s.steps, s.drift, s.converged_at = 0, 0, -1
    s.faded, s.blind = False, o.sensor.switched
    if o.tuning.kind == CONCURRENT:
        memset(&s.stack, 0, sizeof(Stack))
    elif o.tuning.kind == DESIGNED:
        designed_reset_observer(&o.own)
    elif o.tuning.kind == ADAPTIVE:
        adaptive_start(&o.own, True)
        publish(o)


cdef void resume(Core* o) noexcept nogil:
    """Start again from `initial`, but keep the clock, and what has been learned of the board."""
    cdef long long steps = o.memory.steps
    cdef double drift = o.memory.drift
    cdef int i
    if o.tuning.kind == ADAPTIVE:
        adaptive_start(&o.own, False)
        for i in range(o.period.n):
            estimate_of(&o.own)[i] = o.tuning.initial[i]
        publish(o)
    else:
        reset_observer(o)
        o.memory.steps, o.memory.drift = steps, drift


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
    aim(c)
