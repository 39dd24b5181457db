# The stages of a loop: the observer's two halves, and the law. Each runs compiled, or else calls
# the Python object that stands for it, from observers/stage.py or control/stage.py.


cdef inline int restart_python(const Stages* s) except -1 nogil:
    if s.observer != NULL:
        s.calls.restart(s.observer)
    return s.calls.restart(s.law) if s.law != NULL else 0


cdef inline int update_stage(
    const Stages* s, Core* o, const double* y, bint continuous, double* z
) except -1 nogil:
    """From the samples to the estimate z."""
    if s.observer != NULL:
        return s.calls.update(s.observer, o, y, continuous, z)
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
        return s.calls.predict(s.observer, o, loop, &ignored[0] if z == NULL else z)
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
        return s.calls.law(s.law, z, n, v_out, u, m)
    control(law, z, v_out, u)
    return 0
