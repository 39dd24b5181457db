# The loop under an observer's `run`: in batches where it can, and otherwise a sample at a time.


cdef inline double interval_between(const Period* period, const double* t) noexcept nogil:
    """t[1] − t[0]; the nominal step where the two differ only by the rounding of the times."""
    cdef double rounding = 4.5e-16 * max(fabs(t[0]), fabs(t[1]))
    return period.dt if fabs(t[1] - t[0] - period.dt) <= rounding else t[1] - t[0]


cdef inline bint all_within(
    const double* x, Py_ssize_t count, double low, double high
) noexcept nogil:
    """Whether all lie in a range, WIDTH at a time. It may say no when they do."""
    cdef wide_linalg.real least = wide_linalg.constant(low), most = wide_linalg.constant(high)
    cdef wide_linalg.real value, inside = wide_linalg.constant(1)
    cdef Py_ssize_t i
    if count < WIDTH:
        return False
    for i in range(count // WIDTH + 1):
        value = wide_linalg.load(x + min(i * WIDTH, count - WIDTH))
        inside = wide_linalg.if_equal(value, wide_linalg.clip(value, least, most), inside)
    for i in range(WIDTH):
        if not wide_linalg.lane_of(&inside, i):
            return False
    return True


cdef Py_ssize_t valid_rows(
    const Core* o, Py_ssize_t count, const double* u, const double* y
) noexcept nogil:
    cdef Py_ssize_t i, m = o.period.m, p = o.sensor.p
    for i in range(count * m):
        if not is_duty(u[i], &o.period):
            count = i // m
            break
    for i in range(count * p):
        if not is_sample(y[i]):
            return i // p
    return count


cdef inline int present(const double* y, int most) noexcept nogil:
    """How many samples come before the first that is missing."""
    cdef int k
    for k in range(most):
        if isnan(y[k]):
            return k
    return most


cdef int run_batch(Batch* b, Core* o, const Rows* rows, int count) noexcept nogil:
    """`update` and then `predict` for some evenly spaced samples; returns for how many."""
    cdef bint tracking = o.tuning.kind == TRACKING
    cdef int younger, n = o.period.n
    cdef Regression* r
    if rows.v_in == NULL:
        fill(b.v_in, o.memory.v_in, ROWS)
    else:
        memcpy(b.v_in, rows.v_in, count * sizeof(double))
    for younger in range(1 + tracking):
        r = o.memory.bank + (o.memory.tracker.older * tracking ^ younger)
        count = batch_rows(b, o, r, rows, count, not younger)
        if count == 0:
            return 0
        keep_rows(r, b, count, n)
        if tracking:
            r.energy, r.samples = b.energy[count - 1], r.samples + count
    close_batch(b, o, rows.u, count, n)
    return count


cdef Py_ssize_t run_observer(
    Core* o, Batch* scratch, Py_ssize_t count, const double* u, const double* y, const double* t,
    const double* v_in, double* out,
) noexcept nogil:
    """Update and then predict, up to the first row that is not valid; return how many were."""
    cdef bint complete = (  # whether all are valid, and no sample is missing
        all_within(u, count * o.period.m, o.period.low, o.period.high)
        and all_within(y, count * o.sensor.p, -LARGEST, LARGEST)
    )
    count = count if complete else valid_rows(o, count, u, y)
    cdef double z[MAX_STATES]
    cdef int i, length, done, n = o.period.n, m = o.period.m, p = o.sensor.p
    cdef Py_ssize_t k = 0, next_batch = 0 if t == NULL else count
    cdef Rows rows
    while k < count:
        length = batch_length(o, count - k) if k >= next_batch else 0
        length = length if complete else present(y + k, length)
        if length > 2:
            rows.u, rows.y, rows.out = u + k * m, y + k, out + k * n
            rows.v_in = v_in if v_in == NULL else v_in + k
            done = run_batch(scratch, o, &rows, length)
            k += done
            if done < length:  # a diode is near to blocking, and may well stay so
                next_batch = k + length
            continue
        update(o, y + k * p)
        estimate(o, z)
        for i in range(n):
            out[k * n + i] = z[i]
        if v_in != NULL:
            measure_line(o, v_in[k])
        predict(o, u + k * m, o.period.dt if t == NULL else interval_between(&o.period, t + k))
        k += 1
    return count
