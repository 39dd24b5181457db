# The steps of a closed loop whose series are kept.


cdef inline double* append(double* series, const double* values, int count) noexcept nogil:
    """Append one value or more."""
    cdef int i
    series[0] = values[0]
    for i in range(1, count):
        series[i] = values[i]
    return series + count


cdef inline double estimated_input(const Rig* r) noexcept nogil:
    if r.law.own.kind != DESIGNED_LAW:
        return r.core.memory.tracker.parameters.value[LINE]
    return r.core.memory.v_in + (0 if r.loop.measuring else report_law(&r.law.own).line)


cdef inline void keep_sample(Record* to, const Rig* r, int n) noexcept nogil:
    cdef const Plant* plant = &r.plant
    cdef const Parameters* p
    cdef SupervisorReport guard
    cdef LearnerReport found
    read_sensor(to.outputs, &plant.outputs, plant.z, plant.switches, plant.port, n)
    to.outputs += plant.outputs.p
    to.state = append(to.state, plant.z, n)
    to.measurement = append(to.measurement, r.y, plant.sensor.p)
    to.duty = append(to.duty, r.applied, plant.period.m)
    if r.core != NULL:
        to.estimate = append(to.estimate, r.loop.estimate, r.core.period.n)
    if to.tracked != NULL:
        p = &r.core.memory.tracker.parameters
        to.tracked[0], to.tracked[1] = estimated_load(r.core), estimated_input(r)
        to.tracked[2], to.tracked[3] = p.identified and not p.substituted, is_reachable(r.law)
        to.tracked += 4
    if to.supervision != NULL:
        guard = report_supervisor(&r.law.guard)
        to.supervision[0], to.supervision[1] = r.gates, guard.power_good
        to.supervision[2] = guard.fault
        to.supervision += 3
    if to.values != NULL:
        found = report_learner(&r.core.own)
        to.values = append(to.values, found.values, found.value_count)


cdef inline void sense(Rig* r, int n) noexcept nogil:
    cdef const Plant* plant = &r.plant
    cdef int i, p = plant.sensor.p, row = <size_t>r.done % DRAWN
    if row == 0:
        sample_errors(r.drawn, &r.errors, p, DRAWN)
    if r.broken:
        misread(r, r.drawn + row * p)
        return
    read_sensor(r.y, &plant.sensor, plant.z, plant.switches, plant.port, n)
    for i in range(p):
        r.y[i] = quantised(&r.errors, i, r.y[i] + r.drawn[row * p + i])


cdef void follow_profiles(Record* to, Rig* r) noexcept nogil:
    cdef Law* law = r.law
    cdef int _
    if to.lines != NULL:
        r.plant.v_in, to.lines = to.lines[0], to.lines + 1
    if to.references != NULL:
        set_references(law, to.references)
        to.references += law.m
        # A step of the search aims where the last one ended.
        for _ in range(2 if can_move(law) and not law.guard.kind else 0):
            move_target(law, law.target.conductance, law.target.v_in)


cdef inline int record_steps(Record* to, Rig* r, Py_ssize_t count, int n) except -1 nogil:
    cdef double mean
    cdef bint blocked
    cdef Py_ssize_t _step, _
    for _step in range(count):
        if to.lines != NULL or to.references != NULL:
            follow_profiles(to, r)
        sense(r, n)
        decide(r)
        if r.wait == 0:
            keep_sample(to, r, n)
        mean, blocked = 0, False
        for _ in range(r.repeats):
            if not r.gates:
                advance_gates_off(&r.plant)
            elif is_usual(&r.plant, r.applied[0], n):
                advance_usual(&r.plant, r.applied[0], n)
            else:
                advance_plant(&r.plant, r.applied, r.plant.period.dt)
            mean += r.plant.mean
            blocked |= r.plant.discontinuous
        if blocked and r.first_blocked < 0:
            r.first_blocked = r.done
        if count_step(r):
            to.mean[0], to.mean[1] = mean if r.repeats == 1 else mean / r.repeats, blocked
            to.mean += 2
    return 0


cdef int simulate(Record* to, Rig* r, Py_ssize_t count) except -1 nogil:
    cdef int n = r.plant.period.n
    if is_size(n, 4):
        return record_steps(to, r, count, 4)
    if is_size(n, 2):
        return record_steps(to, r, count, 2)
    return record_steps(to, r, count, n)
