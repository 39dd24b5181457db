# One step of a loop: how the observer, the law and the protection are joined.
from libc.math cimport NAN, isnan

from .protection.declarations cimport (
    HALT, START, drive_of, follow_ramp, limit_currents, limit_gently, pbc_supervisor, protection,
    release, resting_duties, resting_state, supervise,
)
from .law.core cimport Law, can_move, explaining_load, own_load
from .designed.declarations cimport designed_protect
from .loops.state cimport Loop, Stages, Wiring
from .observer.windows cimport LINE, LOAD, reconsider
from .algebra.linalg cimport MAX_DUTIES, MAX_STATES, fill
from .observer.core cimport Core, Memory, estimates_line, measure_line, note_learning, resume
from .passivity.declarations cimport passivity_regulate
from .sampling.sensor cimport MAX_ROW, sensor_row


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
        wiring.follows[LOAD] or wiring.follows[LINE] or loop.measuring or law.protection != NULL
    ):
        return
    if (
        wiring.follows[LOAD] and not wiring.follows[LINE] and o.learner == NULL
        and o.memory.tracker.age == 0 and law.shared == NULL
    ):
        choose_unknown(o, law)
    if estimates_line(o):
        law.target.v_in = parameter[LINE]
    elif loop.measuring:
        law.target.v_in = o.memory.v_in
    elif wiring.follows[LOAD]:
        law.target.v_in = law.v_in
    cdef double conductance = parameter[LOAD] if wiring.follows[LOAD] else law.target.conductance
    move_target(law, conductance, law.target.v_in)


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
    if law.protection == NULL:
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
    cdef pbc_supervisor* s = &law.supervisor
    cdef const protection* p = law.protection
    cdef double integral[MAX_DUTIES]
    cdef int n = o.period.n, m = o.period.m
    cdef bint limiting
    integral = law.pi.integral
    law_stage(&wiring.stages, law, z, n, y[wiring.channel], loop.duty, m)
    if law.n == 0:
        limiting = limit_gently(s, p, loop.duty, z, loop.estimate, y, o.memory.v_in, n, m)
    else:
        limiting = limit_currents(s, p, loop.duty, z, loop.estimate, y, o.memory.v_in, n, m)
    if limiting:
        law.pi.integral = integral
    release(s, p, loop.duty, y[p.output], False, m)
    return 0


cdef int start_stages(
    Loop* loop, const Wiring* wiring, Law* law, Core* o, double v_out
) except -1 nogil:
    """Start the observer and the law from the output as it is."""
    cdef double initial[MAX_STATES]
    cdef double v_in = o.memory.v_in
    cdef int _, m = o.period.m
    restart_python(&wiring.stages)
    initial = o.tuning.initial
    resting_state(o.tuning.initial, law.protection, v_out, v_in, o.period.n)
    resume(o)
    o.tuning.initial, loop.started = initial, False
    measure_line(o, v_in)
    fill(law.pi.integral, 0, MAX_DUTIES)
    if law.n == 0:
        law.pi.integral[0] = loop.duty[0] - law.target.duty[0]
        law.supervisor.upper = law.supervisor.lower = drive_of(law.protection, loop.duty, m)
    for _ in range(32 if can_move(law) else 0):
        move_target(law, own_load(law), v_in)
    return 0


cdef int regulate_protected(
    Loop* loop, const Wiring* wiring, Law* law, Core* o, const double* y
) except -1 nogil:
    """The pipeline under a supervisor. For the time of a pass, the law's reference is the ramp."""
    cdef pbc_supervisor* s = &law.supervisor
    cdef const protection* p = law.protection
    cdef double v_in = o.memory.v_in if loop.measuring else NAN, v_out = y[p.output]
    cdef int action, m = o.period.m
    cdef double reference = law.target.reference, last = drive_of(p, loop.duty, m)
    if law.designed != NULL:
        o.memory.designed.model.v_in = o.memory.v_in
        loop.duty[0] = designed_protect(
            &law.compensator, &o.memory.designed, law.designed, s, p, y, v_in, wiring.delay,
            loop.estimate, law.n,
        )
        return 0
    action = supervise(s, p, y, v_in, last, reference, p.sign * s.ramp)
    if action == HALT or action == START:
        resting_duties(loop.duty, p, 0 if isnan(v_out) else v_out, o.memory.v_in, m)
    if action == HALT:
        return 0
    law.target.reference = p.sign * s.ramp
    try:
        if action == START:
            start_stages(loop, wiring, law, o, v_out)
        pass_down(loop, wiring, law, o, y)
    finally:
        law.target.reference = reference
    follow_ramp(s, p, reference, v_out, last)
    s.gates &= not (wiring.delay and action == START)
    return 0


cdef int regulate(
    Loop* loop, const Wiring* wiring, Law* law, Core* o, const double* y
) except -1 nogil:
    if law.learning != NULL:
        passivity_regulate(
            &law.passive, law.learning, o.learner, o.tuning.learning, &law.supervisor,
            law.protection, y, o.memory.v_in if loop.measuring else NAN, wiring.delay,
            loop.estimate,
        )
        loop.duty = law.passive.duty
        note_learning(o, loop.duty, o.period.dt)
        return 0
    if law.protection != NULL:
        return regulate_protected(loop, wiring, law, o, y)
    if law.designed != NULL:
        loop.duty[0] = step_designed(law, o, y, wiring.delay, loop.estimate)
        return 0
    return pass_down(loop, wiring, law, o, y)
