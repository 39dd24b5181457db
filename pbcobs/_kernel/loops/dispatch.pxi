# From a size known at run time to code compiled for it. Two and four states have their own, as do
# three for the exponential and the plain observers, and two to eight for batches. A build that
# is not specialised has only the last branch of each function.


cdef void exact(const Period* period, const double* u, double h, double* out) noexcept nogil:
    cdef Flow flow = flow_of(period, period.n)
    if is_size(period.n, 4):
        exact_map(out, &flow, u, h, 4)
    elif is_size(period.n, 2):
        exact_map(out, &flow, u, h, 2)
    elif is_size(period.n, 3):
        exact_map(out, &flow, u, h, 3)
    else:
        exact_map(out, &flow, u, h, period.n)


cdef void tabulated(
    const Period* period, const double* u, int count, int size, double* out, int stride
) noexcept nogil:
    """The maps of up to four rows of u, `stride` apart. Each may be written on past its size."""
    if period.m == 1:
        in_one_duty(out, stride, period, u, count, size)
    else:
        in_several_duties(out, stride, period, u, count, size)


cdef void make_mode(
    Mode* mode, double* series, const Period* period, const Valves* v, const double* switches
) noexcept nogil:
    cdef double X[MAX_MAP]
    cdef int n = period.n
    mode.series, mode.guards, mode.order = series, v.count, order_of(period)
    mode.reach, mode.per_reach = reach_of(period), 1 / reach_of(period)
    interpolate(X, period.terms, table_width(n), switches, period.m, spread_at(n))
    constrain(X, mode, v, n)
    expand(mode, X, n)


cdef void commutate(
    double* step, Walk* w, const Period* period, const double* z, const double* u, double h
) noexcept nogil:
    """Follow a period from z, and replace its usual map if that does not hold."""
    cdef double walked[MAX_MAP]
    copy(w.z, z, period.n)
    if is_size(period.n, 4):
        walk_period(walked, w, period, u, h, 4)
    elif is_size(period.n, 2):
        walk_period(walked, w, period, u, h, 2)
    else:
        walk_period(walked, w, period, u, h, period.n)
    if w.stopped or w.dead.length > 0:
        copy(step, walked, spread_at(period.n))


cdef inline void predict_window(Core* o, const double* u, double h, int n, int q) noexcept nogil:
    cdef double ignored[MAX_MAP]
    cdef double* step
    cdef bint trusted
    cdef Walk w
    cdef Tracker* t = &o.memory.tracker
    prepare_tracking(o, u, h, n, q)
    w.dead.length, w.stopped = 0, False
    if o.period.diodes.count and o.period.pwm != AVERAGED and not (
        o.continuous
        or is_far_from_blocking(&o.period, t.estimate, u[0], h, t.parameters.value[LINE], n)
    ):
        w.sources = estimated_sources(o, n, q)
        if not surely_conducts(&o.period, o.step, t.estimate, u[0], h, &w.sources, n):
            # Before half a window has shaped the estimate, a current below zero means nothing.
            trusted = t.windows_done or t.age > o.tuning.windows.window / 2
            step = &o.step[0] if trusted else &ignored[0]
            commutate(step, &w, &o.period, t.estimate, u, h)
    t.discontinuous = w.stopped
    predict_tracking(o, u, h, n, q)


cdef void update_tracker(Core* o, const double* y) noexcept nogil:
    cdef int n = o.period.n, q = unknown_count(o)
    if is_size(n, 4) and q == 0:
        update_tracking(o, y, 4, 0)
    elif is_size(n, 4) and q == 1:
        update_tracking(o, y, 4, 1)
    elif is_size(n, 2) and q == 0:
        update_tracking(o, y, 2, 0)
    elif is_size(n, 2) and q == 1:
        update_tracking(o, y, 2, 1)
    elif is_size(n, 2):
        update_tracking(o, y, 2, 2)
    else:
        update_tracking(o, y, n, q)


cdef void predict_tracker(Core* o, const double* u, double h) noexcept nogil:
    cdef int n = o.period.n, q = unknown_count(o)
    if is_size(n, 4) and q == 0:
        predict_window(o, u, h, 4, 0)
    elif is_size(n, 4) and q == 1:
        predict_window(o, u, h, 4, 1)
    elif is_size(n, 2) and q == 0:
        predict_window(o, u, h, 2, 0)
    elif is_size(n, 2) and q == 1:
        predict_window(o, u, h, 2, 1)
    else:
        predict_window(o, u, h, n, q)


cdef void update(Core* o, const double* y) noexcept nogil:
    if o.tuning.kind == TRACKING:
        update_tracker(o, y)
    elif o.tuning.kind == ADAPTIVE:
        update_adaptive(o, y)
    elif o.tuning.kind == DESIGNED:
        designed_update(&o.own, y)
    elif is_size(o.period.n, 4):
        update_sized(o, y, 4)
    elif is_size(o.period.n, 2):
        update_sized(o, y, 2)
    elif is_size(o.period.n, 3):
        update_sized(o, y, 3)
    else:
        update_sized(o, y, o.period.n)


cdef void predict(Core* o, const double* u, double h) noexcept nogil:
    if o.tuning.kind == TRACKING:
        predict_tracker(o, u, h)
    elif o.tuning.kind == ADAPTIVE:
        predict_adaptive(o, u, h)
    elif o.tuning.kind == DESIGNED:
        designed_predict(&o.own, u[0], o.memory.v_in)
    elif is_size(o.period.n, 4):
        predict_sized(o, u, h, 4)
    elif is_size(o.period.n, 2):
        predict_sized(o, u, h, 2)
    elif is_size(o.period.n, 3):
        predict_sized(o, u, h, 3)
    else:
        predict_sized(o, u, h, o.period.n)


cdef void estimate(const Core* o, double* z) noexcept nogil:
    if is_size(o.period.n, 4):
        estimate_sized(o, z, 4)
    elif is_size(o.period.n, 2):
        estimate_sized(o, z, 2)
    elif is_size(o.period.n, 3):
        estimate_sized(o, z, 3)
    else:
        estimate_sized(o, z, o.period.n)


cdef int batch_rows(
    Batch* b, Core* o, const Regression* r, const Rows* rows, int count, bint estimating
) noexcept nogil:
    cdef int n = o.period.n
    if is_size(n, 2):
        return take_rows(b, o, r, rows, count, estimating, 2)
    elif is_size(n, 3):
        return take_rows(b, o, r, rows, count, estimating, 3)
    elif is_size(n, 4):
        return take_rows(b, o, r, rows, count, estimating, 4)
    elif is_size(n, 5):
        return take_rows(b, o, r, rows, count, estimating, 5)
    elif is_size(n, 6):
        return take_rows(b, o, r, rows, count, estimating, 6)
    elif is_size(n, 7):
        return take_rows(b, o, r, rows, count, estimating, 7)
    elif is_size(n, 8):
        return take_rows(b, o, r, rows, count, estimating, 8)
    else:
        return take_rows(b, o, r, rows, count, estimating, n)


cdef void control(Law* c, const double* z, double v_out, double* u) noexcept nogil:
    if c.n == 0:
        u[0] = classical_pi(c, v_out)
    elif is_size(c.n, 4) and c.m == 1:
        passivity_based(c, z, u, 4, 1)
    elif is_size(c.n, 2) and c.m == 1:
        passivity_based(c, z, u, 2, 1)
    else:
        passivity_based(c, z, u, c.n, c.m)


cdef double control_output(Law* c, double v_out) noexcept nogil:
    return classical_pi(c, v_out)


cdef void move_target(Law* c, double conductance, double v_in) noexcept nogil:
    if is_size(c.n, 4) and c.m == 1:
        retarget(c, conductance, v_in, 4, 1)
    elif is_size(c.n, 2) and c.m == 1:
        retarget(c, conductance, v_in, 2, 1)
    else:
        retarget(c, conductance, v_in, c.n, c.m)
