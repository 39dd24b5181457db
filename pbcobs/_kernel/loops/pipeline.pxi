# One step of a loop: how the observer, the law and the protection are joined.


cdef void choose_unknown(Core* o, const Law* law) noexcept nogil:
    cdef double scratch[MAX_ROW]
    cdef Memory* s = &o.memory
    cdef const double* C = sensor_row(
        scratch, &o.sensor, o.tuning.windows.channel, s.switches, law.n
    )
    cdef double load = explaining_load(&law.target, &law.curve, s.v_in, law.n)
    reconsider(s.bank, &s.tracker, &o.tuning.windows, C, &law.target, load, s.v_in, law.n)


cdef inline void follow_estimates(
    const Loop* loop, const Wiring* wiring, Law* law, Core* o
) noexcept nogil:
    cdef const double* parameter = &o.memory.tracker.parameters.value[0]
    if not can_move(law) or not (
        wiring.follows[LOAD] or wiring.follows[LINE] or loop.measuring or law.guard.kind
    ):
        return
    if (
        wiring.follows[LOAD] and not wiring.follows[LINE] and not o.own.kind
        and o.memory.tracker.age == 0 and law.shared == NULL and not o.tuning.windows.knee
    ):
        choose_unknown(o, law)
    if estimates_line(o):
        law.target.v_in = parameter[LINE]
    elif loop.measuring:
        law.target.v_in = o.memory.v_in
    elif wiring.follows[LOAD]:
        law.target.v_in = law.v_in
    if wiring.follows[LOAD]:
        law.target.conductance = load_conductance(o, law.target.reference)
    move_target(law, law.target.conductance, law.target.v_in)


cdef inline int pass_down(
    Loop* loop, const Wiring* wiring, Law* law, Core* o, const double* y
) except -1 nogil:
    """One pass down the pipeline: samples → observer → law → duties."""
    cdef const Stages* s = &wiring.stages
    cdef double ahead[MAX_STATES]
    # The PI-PBC aims at a current that never stops. Shown one that does, it would lose the output.
    cdef bint continuous = law.n > 0
    if wiring.delay and not loop.started:
        # Nobody knows the duty of the first period. Starting after it makes that a part of θ.
        o.memory.blind = 1 + o.sensor.switched
    loop.started = True
    update_stage(s, o, y, continuous, loop.estimate)
    if wiring.reported and can_move(law):
        s.calls.follow(s.observer, law, o.memory.v_in if loop.measuring else law.v_in)
    else:
        follow_estimates(loop, wiring, law, o)
    if wiring.delay:
        predict_stage(s, o, loop, continuous, ahead)
    cdef const double* z = &ahead[0] if wiring.delay else &loop.estimate[0]
    if not law.guard.kind:
        law_stage(s, law, z, o.period.n, y[wiring.channel], loop.duty, o.period.m)
    else:
        protected_law(loop, wiring, law, o, z, y)
    if not wiring.delay:
        predict_stage(s, o, loop, continuous, NULL)
    return 0


cdef int protected_law(
    Loop* loop, const Wiring* wiring, Law* law, const Core* o, const double* z, const double* y
) except -1 nogil:
    """The law, within the current limits. Its integral holds while they act."""
    cdef double integral[MAX_DUTIES]
    integral = law.pi.integral
    law_stage(&wiring.stages, law, z, o.period.n, y[wiring.channel], loop.duty, o.period.m)
    if supervisor_limit(&law.guard, loop.duty, z, loop.estimate, y, o.memory.v_in, law.n == 0):
        law.pi.integral = integral
    return 0


cdef int start_stages(
    Loop* loop, const Wiring* wiring, Law* law, Core* o, double v_out
) except -1 nogil:
    """Start the observer and the law from the output as it is."""
    cdef double initial[MAX_STATES]
    cdef double v_in = o.memory.v_in
    restart_python(&wiring.stages)
    initial = o.tuning.initial
    supervisor_start(&law.guard, o.tuning.initial, loop.duty, v_out, v_in, law.n == 0)
    resume(o)
    o.tuning.initial, loop.started = initial, False
    measure_line(o, v_in)
    fill(law.pi.integral, 0, MAX_DUTIES)
    if law.n == 0:
        law.pi.integral[0] = loop.duty[0] - law.target.duty[0]
    settle_target(law, own_load(law), v_in)
    return 0


cdef int regulate_protected(
    Loop* loop, const Wiring* wiring, Law* law, Core* o, const double* y, double v_in
) except -1 nogil:
    """The pipeline under a supervisor. For the time of a pass, the law's reference is the ramp."""
    cdef double reference = law.target.reference
    law.guard.n, law.guard.m = o.period.n, o.period.m  # a law without a model does not know them
    cdef SupervisedStep step = supervisor_begin(
        &law.guard, loop.duty, y, v_in, o.memory.v_in, reference
    )
    if step.halts:
        return 0
    law.target.reference = step.ramp
    try:
        if step.starts:
            start_stages(loop, wiring, law, o, step.v_out)
        pass_down(loop, wiring, law, o, y)
    finally:
        law.target.reference = reference
    supervisor_end(&law.guard, &step, reference, wiring.delay)
    return 0


cdef int regulate(
    Loop* loop, const Wiring* wiring, Law* law, Core* o, const double* y
) except -1 nogil:
    cdef double v_in = o.memory.v_in if loop.measuring else NAN
    if law.own.kind == LEARNING_LAW:
        passivity_regulate(
            &law.own, &o.own, &law.guard, y, v_in, wiring.delay, loop.estimate, loop.duty
        )
        note_learning(o, loop.duty, o.period.dt)
    elif law.own.kind == DESIGNED_LAW:
        loop.duty[0] = designed_regulate(
            &law.own, &o.own, &law.guard, y, v_in, o.memory.v_in, wiring.delay, loop.estimate
        )
    elif law.guard.kind:
        regulate_protected(loop, wiring, law, o, y, v_in)
    else:
        pass_down(loop, wiring, law, o, y)
    return 0
