# A step of a closed loop: from the plant's samples to the duty that is applied.


cdef inline int feed_back(Rig* r) except -1 nogil:
    """Let a controller act on the samples themselves."""
    cdef double step[MAX_MAP]
    cdef double z[MAX_STATES]
    cdef const Period* model = r.predictor
    copy(z, r.y, MAX_STATES)
    if model != NULL:
        evaluate(step, model, r.loop.duty, model.dt, model.n, port_at(model.n))
        drive(z, step, r.law.target.v_in, model.n)
    return law_stage(
        &r.wiring.stages, r.law, z, r.plant.sensor.p, r.y[0], r.loop.duty, r.plant.period.m
    )


cdef double sensed_input(const Plant* p) noexcept nogil:
    """The signal that stands for v_in, at the sampling instant."""
    cdef double value
    read_sensor(&value, &p.input_sensor, p.z, p.switches, p.port, p.period.n)
    return value


cdef void misread(Rig* r, const double* errors) noexcept nogil:
    """Take this step's samples again, some of them from broken sensors."""
    cdef const Plant* p = &r.plant
    cdef int i
    read_sensor(r.y, &p.sensor, p.z, p.switches, p.port, p.period.n)
    for i in range(p.sensor.p):
        if r.sensors[i].broken:
            r.y[i] = broken_reading(&r.sensors[i], r.y[i], errors[i])
        else:
            r.y[i] += errors[i]
        r.y[i] = quantised(&r.errors, i, r.y[i])


cdef inline bint may_stop_switching(const Rig* r) noexcept nogil:
    return r.law.guard.kind or not r.driven


cdef inline int decide(Rig* r) except -1 nogil:
    """From the samples to the duty that is applied."""
    cdef double v_in
    if r.measuring:
        v_in = sensed_input(&r.plant) if r.plant.input_sensor.p else r.plant.v_in
        v_in = measured_input(&r.errors, &r.input_sensor, v_in)
        if r.core != NULL:
            take_line(&r.loop, r.core, v_in)
        elif can_move(r.law):
            move_target(r.law, r.law.target.conductance, v_in)
    if r.wiring.delay:
        copy_duty(r.applied, r.loop.duty, r.plant.period.m)
    if r.core != NULL:
        regulate(&r.loop, &r.wiring, r.law, r.core, r.y)
    else:
        feed_back(r)
    if not r.wiring.delay:
        copy_duty(r.applied, r.loop.duty, r.plant.period.m)
    if r.law.guard.kind:
        r.gates = r.driven and report_supervisor(&r.law.guard).gates
    return 0


cdef inline void copy_duty(double* out, const double* u, int m) noexcept nogil:
    cdef int i
    out[0] = u[0]
    for i in range(1, MAX_DUTIES if m > 1 else 1):
        out[i] = u[i]


cdef inline bint count_step(Rig* r) noexcept nogil:
    """Return whether the step that has ended is one to keep."""
    cdef bint kept = r.wait == 0
    r.wait = (r.every if kept else r.wait) - 1
    r.done += 1
    return kept
