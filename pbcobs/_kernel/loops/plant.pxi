# A period of a simulated converter, and its run under given duties.


cdef inline void advance_sized(Plant* p, const double* u, double h, int n) noexcept nogil:
    cdef double step[MAX_MAP]
    cdef double shortened[MAX_DUTIES]
    cdef Walk w
    cdef bint dead = p.dead.length > 0, blocked_last = p.discontinuous
    close_switches(p.switches, u, &p.period)
    if dead and p.period.pwm == AVERAGED:
        shorten_duties(shortened, u, p, h)
        u = shortened
    evaluate(step, &p.period, u, h, n, spread_at(n))
    p.port = injected(&p.sink, step, p) if p.sink.current != 0 or p.sink.power != 0 else 0
    w.sources, p.discontinuous = Sources(p.v_in, p.port), False
    if p.period.pwm == AVERAGED:
        p.discontinuous = runs_backwards(&p.period, p.z, n)
    elif dead or blocked_last or p.period.diodes.count and not (
        is_far_from_blocking(&p.period, p.z, u[0], h, p.v_in, n)
        or surely_conducts(&p.period, step, p.z, u[0], h, &w.sources, n)
    ):
        w.dead = p.dead
        commutate(step, &w, &p.period, p.z, u, h)
        p.discontinuous = w.stopped and p.period.diodes.count > 0
    p.mean = mean_output(step, p.z, p.v_in, p.port, n)
    drive(p.z, step, p.v_in, n)
    if p.port != 0:
        add(p.z, p.port, step + port_at(n), n)


cdef void advance_plant(Plant* p, const double* u, double h) noexcept nogil:
    if is_size(p.period.n, 4):
        advance_sized(p, u, h, 4)
    elif is_size(p.period.n, 2):
        advance_sized(p, u, h, 2)
    else:
        advance_sized(p, u, h, p.period.n)


cdef void advance_gates_off(Plant* p) noexcept nogil:
    """A sink's current depends on the map, so then the period is walked once more."""
    cdef double step[MAX_MAP]
    cdef Walk w
    cdef int n = p.period.n
    cdef bint draws = p.sink.current != 0 or p.sink.power != 0
    cdef int walk
    for walk in range(1 + draws):
        p.port = injected(&p.sink, step, p) if walk else p.port if draws else 0
        w.sources, w.stopped = Sources(p.v_in, p.port), False
        copy(w.z, p.z, n)
        walk_gates_off(step, p.switches, &w, &p.period, p.body_diodes, n)
    p.mean, p.discontinuous = mean_output(step, p.z, p.v_in, p.port, n), False
    copy(p.z, w.z, n)


cdef inline void drive_rows(Plant* p, Drive d, Py_ssize_t count, int n) noexcept nogil:
    cdef Py_ssize_t k
    cdef int i, m = p.period.m
    for k in range(count):
        for i in range(0 if d.state == NULL else n):
            d.state[k * n + i] = p.z[i]
        read_sensor(d.y + k * p.sensor.p, &p.sensor, p.z, p.switches, p.port, n)
        if d.v_in != NULL:
            p.v_in = d.v_in[k]
        if d.h == NULL and is_usual(p, d.u[k * m], n):
            advance_usual(p, d.u[k], n)
        else:
            advance_plant(p, d.u + k * m, p.period.dt if d.h == NULL else d.h[k])
        if d.mean != NULL:
            d.mean[2 * k], d.mean[2 * k + 1] = p.mean, p.discontinuous


cdef void run_plant(Plant* p, const Drive* rows, Py_ssize_t count) noexcept nogil:
    if count:
        close_switches(p.switches, rows.u, &p.period)
    if is_size(p.period.n, 4):
        drive_rows(p, rows[0], count, 4)
    elif is_size(p.period.n, 2):
        drive_rows(p, rows[0], count, 2)
    else:
        drive_rows(p, rows[0], count, p.period.n)
