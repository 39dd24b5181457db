# The stages of a loop: the observer's two halves, and the law. Each runs compiled, or else calls
# the Python object that stands for it, from observers/stage.py or control/stage.py.
from .law.core cimport Law
from .algebra.linalg cimport MAX_DUTIES, MAX_STATES
from .observer.core cimport Core


cdef struct Loop:
    double estimate[MAX_STATES]  # at the last sample
    double duty[MAX_DUTIES]  # the last one computed
    bint started
    bint measuring  # whether v_in has been given


cdef struct Stages:  # borrowed references; NULL for a stage that is compiled
    void* observer
    void* law


cdef Stages stages_of(observer, law) noexcept:
    cdef Stages stages = Stages(NULL, NULL)
    if observer is not None:
        stages.observer = <void*>observer
    if law is not None:
        stages.law = <void*>law
    return stages


cdef int call_update(
    void* stage, Core* o, const double* y, bint continuous, double* z
) except -1 with gil:
    o.continuous = continuous  # an override of `step` predicts here too
    try:
        return read_finite(
            "estimate", (<object>stage).update(new_duty(y, o.sensor.p)), z, o.period.n
        )
    finally:
        o.continuous = False


cdef int call_predict(void* stage, Core* o, const Loop* loop, double* z) except -1 with gil:
    u, v_in = new_duty(loop.duty, o.period.m), o.memory.v_in if loop.measuring else None
    try:
        return read_finite("estimate", (<object>stage).predict(u, None, v_in), z, o.period.n)
    finally:
        o.continuous = False


cdef int call_law(
    void* stage, const double* z, int n, double v_out, double* u, int m
) except -1 with gil:
    return read_finite("duty", (<object>stage).step(new_vector(z, n), v_out, m), u, m)


cdef int follow_reported(void* stage, Law* law, double v_in) except -1 with gil:
    """Move the target with the `parameters` that an observer in Python reports."""
    conductance, v_in = (<object>stage).reported(law.target.conductance, v_in)
    move_target(law, conductance, v_in)
    return 0


cdef int call_restart(void* stage) except -1 with gil:
    (<object>stage).restart()
    return 0


cdef inline int restart_python(const Stages* s) except -1 nogil:
    if s.observer != NULL:
        call_restart(s.observer)
    return call_restart(s.law) if s.law != NULL else 0


cdef inline int update_stage(
    const Stages* s, Core* o, const double* y, bint continuous, double* z
) except -1 nogil:
    """From the samples to the estimate z."""
    if s.observer != NULL:
        return call_update(s.observer, o, y, continuous, z)
    update(o, y)
    estimate(o, z)
    return 0


cdef inline int predict_stage(
    const Stages* s, Core* o, const Loop* loop, bint continuous, double* z
) except -1 nogil:
    """Advance under the loop's duty; z is the estimate then, unless it is NULL."""
    cdef double ignored[MAX_STATES]
    o.continuous = continuous
    if s.observer != NULL:
        return call_predict(s.observer, o, loop, &ignored[0] if z == NULL else z)
    predict(o, loop.duty, o.period.dt)
    o.continuous = False
    if z != NULL:
        estimate(o, z)
    return 0


cdef inline int law_stage(
    const Stages* s, Law* law, const double* z, int n, double v_out, double* u, int m
) except -1 nogil:
    """From the n states, or the output, to the m duties."""
    if s.law != NULL:
        return call_law(s.law, z, n, v_out, u, m)
    control(law, z, v_out, u)
    return 0
