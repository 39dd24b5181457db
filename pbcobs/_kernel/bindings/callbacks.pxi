# How a compiled loop calls the stages that are written in Python.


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
    cdef double resistor, power, v_out, goal = fabs(law.target.reference) or INFINITY
    resistor, power, v_out, v_in = (<object>stage).reported(law.target.conductance, v_in)
    move_target(law, resistor + power_conductance(power, v_out, goal), v_in)
    return 0


cdef int call_restart(void* stage) except -1 with gil:
    (<object>stage).restart()
    return 0


cdef Calls CALLS = Calls(call_update, call_predict, call_law, follow_reported, call_restart)


cdef Stages stages_of(observer, law) noexcept:
    cdef Stages stages = Stages(NULL, NULL, &CALLS)
    if observer is not None:
        stages.observer = <void*>observer
    if law is not None:
        stages.law = <void*>law
    return stages
