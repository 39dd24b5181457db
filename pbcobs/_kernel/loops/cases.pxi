# The cases of a sweep: closed loops that run with one in each lane, and keep only their figures.
#
# The plants, the scores and the paper's regulator are in the lanes. Other regulators branch on
# their samples, so there the cases take turns, which fills the waits of one with the next.


cdef struct Group:  # the cases that share the lanes
    Scores scores
    Rig* rigs[WIDTH]  # if there are too few, the last is repeated
    int size


cdef struct Lanes:
    wide_plant.Plants plants
    wide_regulator.Regulators regulators
    several estimate[MAX_STATES]
    several duty[MAX_DUTIES]  # of this step
    several reference
    several* errors  # of the samples of a stretch, to which the plants' outputs are then added
    Group* groups
    int estimated_by[MAX_STATES]
    bint in_lanes  # whether the regulators are, as the paper's can be; if not, they take turns


cdef inline bint fits_a_lane(const Rig* r, const Rig* first) noexcept nogil:
    """Whether a loop is the paper's, under way with a fixed target, and in step with the first."""
    cdef const Core* o = r.core
    return (
        o != NULL and o.tuning.kind == DREM and r.law.n == r.plant.period.n
        and r.wiring.stages.observer == NULL and r.wiring.stages.law == NULL
        and not (may_stop_switching(r) or r.broken)
        and r.loop.started and not (r.measuring or r.loop.measuring or o.memory.blind)
        and is_polynomial(&o.period, o.memory.interval)
        and o.period.table == first.core.period.table and o.memory.steps == first.core.memory.steps
    )


cdef int take_turns(Lanes* w, const Group* g, const several* y, int step) except -1 nogil:
    cdef Rig* r
    cdef int lane
    for lane in range(g.size):
        r = g.rigs[lane]
        take(r.y, lane, y, r.plant.sensor.p)
        if r.plant.input_sensor.p or r.broken:  # which read the case's own plant, not its lane
            wide_plant.take_state(&r.plant, lane, &w.plants, r.plant.period.n)
        if r.broken:
            misread(r, r.drawn + step * r.plant.sensor.p)
        decide(r)
        put(w.duty, lane, r.applied, r.plant.period.m)
        if in_tail(&g.scores):
            put(w.estimate, lane, r.loop.estimate, MAX_STATES)
    return 0


cdef inline void advance_plants(Lanes* w, const Group* g, int n) noexcept nogil:
    """One period of every plant: together where that is a usual one, and otherwise alone."""
    cdef double u[MAX_DUTIES]
    cdef int alone = 0
    cdef Rig* r
    cdef int lane
    for lane in range(0 if w.plants.always_usual else g.size):
        r = g.rigs[lane]
        take(r.plant.z, lane, w.plants.z, n)
        take(u, lane, w.duty, r.plant.period.m)
        if not r.gates:
            alone |= 1 << lane
            r.plant.port = lane_of(&w.plants.port, lane)
            advance_gates_off(&r.plant)
        elif not is_usual(&r.plant, u[0], n):
            alone |= 1 << lane
            advance_plant(&r.plant, u, r.plant.period.dt)
            if r.plant.discontinuous and r.first_blocked < 0:
                r.first_blocked = g.rigs[0].done
    if alone != (1 << g.size) - 1:
        wide_plant.advance_usual(&w.plants, w.duty[0], n)
    for lane in range(g.size if alone else 0):
        if alone >> lane & 1:
            wide_plant.put_state(&w.plants, lane, &g.rigs[lane].plant, n)


cdef void quantise(several* y, const Rig* r) noexcept nogil:
    cdef double* samples = <double*>y
    cdef int i
    for i in range(r.plant.sensor.p * WIDTH):
        samples[i] = quantised(&r.errors, i // WIDTH, samples[i])


cdef inline int run_steps(Lanes* w, Group* g, int count, int n) except -1 nogil:
    cdef Rig* clock = g.rigs[0]
    cdef several* y = w.errors
    cdef several v_out
    cdef int step, _, channel, p = clock.plant.sensor.p
    cdef bint averaged = clock.plant.period.pwm == AVERAGED, noted = False
    for step in range(count):
        for channel in range(p):
            y[channel] += wide_plant.read(&w.plants, &w.plants.sensor, channel, n)
        if clock.errors.quantises:
            quantise(y, clock)
        if w.in_lanes:
            w.duty[0] = wide_regulator.regulate(&w.regulators, w.estimate, y, clock.wiring.delay, n)
        else:
            take_turns(w, g, y, step)
        y += p
        if clock.wait == 0:
            score_states(&g.scores, w.plants.z, w.estimate, w.estimated_by, n)
        v_out = wide_linalg.constant(0)
        if averaged:
            v_out = wide_plant.read(&w.plants, &w.plants.output, 0, n)
        for _ in range(clock.repeats):
            advance_plants(w, g, n)
            if not averaged:
                v_out += w.plants.mean / wide_linalg.constant(clock.repeats)
        if count_step(clock):
            if not noted:
                note_step(&g.scores, v_out, w.reference)
            score_output(&g.scores, v_out)
            noted = True
    return 0


cdef void draw_errors(Lanes* w, const Group* g, int count) noexcept nogil:
    cdef int lane, p = g.rigs[0].plant.sensor.p
    for lane in range(WIDTH):
        if lane < g.size:
            sample_errors(g.rigs[lane].drawn, &g.rigs[lane].errors, p, count)
        put(w.errors, lane, g.rigs[lane].drawn, count * p)


cdef int run_stretch(Lanes* w, Group* g, int count) except -1 nogil:
    cdef Rig* r
    cdef int lane, n = g.rigs[0].plant.period.n
    draw_errors(w, g, count)
    for lane in range(WIDTH if w.in_lanes else 0):
        r = g.rigs[lane]
        wide_regulator.put_memory(&w.regulators, lane, r.core, r.law, r.loop.duty, n)
    if is_size(n, 4):
        run_steps(w, g, count, 4)
    elif is_size(n, 2):
        run_steps(w, g, count, 2)
    else:
        run_steps(w, g, count, n)
    for lane in range(g.size if w.in_lanes else 0):
        wide_regulator.take_memory(&w.regulators, lane, g.rigs[lane].law, g.rigs[lane].loop.duty, n)
    return 0


cdef int run_group(Lanes* w, Group* g, Py_ssize_t count) except -1 nogil:
    cdef const Law* law
    cdef const Rig* r
    cdef double reference
    cdef int lane, stretch
    for lane in range(WIDTH):
        w.plants.own[lane], law = &g.rigs[lane].plant, g.rigs[lane].law
        reference = reference_of(law)
        put(&w.reference, lane, &reference, 1)
    wide_plant.put_plants(&w.plants)
    for lane in range(g.size):
        w.plants.always_usual &= not may_stop_switching(g.rigs[lane])
    w.in_lanes = False
    while count > 0:
        if not w.in_lanes:
            w.in_lanes = True
            for lane in range(WIDTH):
                w.in_lanes = w.in_lanes and fits_a_lane(g.rigs[lane], g.rigs[0])
            for lane in range(WIDTH if w.in_lanes else 0):
                r = g.rigs[lane]
                wide_regulator.put_constants(&w.regulators, lane, r.core, r.law)
        stretch = TIDY - g.rigs[0].core.memory.steps % TIDY if w.in_lanes else TIDY
        stretch = min(stretch, DRAWN if g.rigs[0].done else 2, count)  # two may be blind
        run_stretch(w, g, stretch)
        count -= stretch
    for lane in range(g.size):
        wide_plant.take_state(w.plants.own[lane], lane, &w.plants, w.plants.own[0].period.n)
    return 0


cdef size_t lay_out(Sweep* sweep, char* room) noexcept nogil:
    """Give a sweep its groups and lanes, in zeroed room; with NULL, return the bytes needed."""
    cdef const Plant* like = &sweep.rigs[0].plant
    cdef Py_ssize_t k, n = like.period.n, p = like.sensor.p
    cdef Py_ssize_t groups = (sweep.count + WIDTH - 1) // WIDTH
    cdef Py_ssize_t table = (MAX_DEGREE + 1) * row_width(n)
    cdef Py_ssize_t row = (like.period.m + 1) * sensor_width(n)
    cdef size_t fixed = sizeof(Lanes) + groups * sizeof(Group)
    if room == NULL:
        return fixed + (2 * table + (2 * p + 1) * row + DRAWN * p) * sizeof(several)
    cdef Lanes* w = <Lanes*>room
    cdef Group* g
    w.groups, sweep.lanes = <Group*>(w + 1), w
    w.plants.table.coefficients = <several*>(room + fixed)
    w.regulators.table.coefficients = w.plants.table.coefficients + table
    w.plants.sensor.terms = w.regulators.table.coefficients + table
    w.regulators.rows.terms = w.plants.sensor.terms + p * row
    w.plants.output.terms = w.regulators.rows.terms + p * row
    w.errors = w.plants.output.terms + row
    w.estimated_by = sweep.estimated_by
    for k in range(groups * WIDTH):
        g = w.groups + k // WIDTH
        g.rigs[k % WIDTH] = sweep.rigs[min(k, sweep.count - 1)]
        g.size += k < sweep.count
        g.scores.reference, g.scores.tail = wide_linalg.constant(NAN), g.rigs[k % WIDTH].tail
    return 0


cdef int run_sweep(const Sweep* sweep, Py_ssize_t steps) except -1 nogil:
    cdef Lanes* w = <Lanes*>sweep.lanes
    cdef Py_ssize_t k
    for k in range((sweep.count + WIDTH - 1) // WIDTH):
        run_group(w, w.groups + k, steps)
    return 0


cdef Figures figures_of(const Sweep* sweep, Py_ssize_t case) noexcept nogil:
    cdef const Scores* s = &(<Lanes*>sweep.lanes).groups[case // WIDTH].scores
    cdef several error = estimation_error(s, sweep.rigs[case].plant.period.n)
    cdef int lane = case % WIDTH
    return Figures(
        lane_of(&s.settled, lane) if lane_of(&s.settled, lane) < s.rows else -1,
        lane_of(&s.overshoot, lane), lane_of(&s.steady_error, lane), lane_of(&error, lane),
    )
