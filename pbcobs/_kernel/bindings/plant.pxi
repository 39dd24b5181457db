# A simulated converter, and its run under given duties.
from .sampling.commutation cimport DeadTime, Walk
from .sampling.conduction cimport Sources
from .sampling.gates_off cimport walk_gates_off
from .algebra.linalg cimport copy, fill, padded
from .sampling.period cimport MAX_MAP, is_polynomial
from .plant.core cimport Plant, Sink, advance_usual, injected, is_usual, mean_output
from .sampling.sensor cimport read_sensor


cdef list read_plant(Plant* plant, record):
    """Set all but the state from a `records.Plant`; return what it now points to."""
    cdef PeriodMap period = <PeriodMap?>record.period
    cdef SensorRows sensor = <SensorRows?>record.sensor, outputs = <SensorRows?>record.outputs
    cdef list owned = [period, sensor, outputs]
    plant.sensor, plant.outputs = sensor.of(&period.period), outputs.of(&period.period)
    plant.input_sensor.p = 0
    if record.input_sensor is not None:
        owned.append(record.input_sensor)
        plant.input_sensor = (<SensorRows?>record.input_sensor).of(&period.period)
        if plant.input_sensor.p != 1:
            raise ValueError(f"the input's sensor must have one row, got {plant.input_sensor.p}")
    plant.period, plant.v_in = period.period, record.v_in
    plant.sink = Sink(record.i_load, record.p_load, record.knee, record.sign)
    plant.dead = DeadTime(0, NULL)
    if record.dead_time > 0:
        plant.dead = DeadTime(
            record.dead_time,
            retain(owned, record.commutated, 4 * plant.period.m * padded(plant.period.n)),
        )
    plant.body_diodes = NULL
    if record.body_diodes is not None:
        plant.body_diodes = retain(
            owned, record.body_diodes, 4 * plant.period.m * padded(plant.period.n)
        )
    plant.plain = is_polynomial(&plant.period, plant.period.dt) and not (
        plant.dead.length or plant.sink.current or plant.sink.power
    )
    return owned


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


cdef struct Drive:  # the next row of each series; all but the first and the last may be NULL
    const double* u
    const double* h
    const double* v_in
    double* state
    double* mean  # of v_out, and then the flag `discontinuous`
    double* y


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


def drive_plant(record, initial, cnp.ndarray u not None, h, v_in, bint samples_only=False):
    """Run a plant under each row of `u`, for the times `h` and inputs `v_in` unless they are None.

    Returns the states and the samples at the start of each row, and in each the mean of v_out and
    whether a diode blocked. With `samples_only`, the first and the last are None.
    """
    cdef Plant plant
    cdef list _owned = read_plant(&plant, record)
    cdef Py_ssize_t count = len(u), n = plant.period.n, p = plant.sensor.p
    states, means = (None, None) if samples_only else (np.empty((count, n)), np.empty((count, 2)))
    samples = np.empty((count, p))
    cdef Drive rows = Drive(
        rows_of(u, count, plant.period.m), rows_of(h, count, 1), rows_of(v_in, count, 1),
        rows_of(states, count, n), rows_of(means, count, 2), rows_of(samples, count, p),
    )
    fill(plant.z, 0, MAX_STATES)
    read_vector("initial", initial, plant.z, n)
    plant.port, plant.discontinuous = 0, False
    with nogil:
        if count:
            close_switches(plant.switches, rows.u, &plant.period)
        if n == 4:
            drive_rows(&plant, rows, count, 4)
        elif n == 2:
            drive_rows(&plant, rows, count, 2)
        else:
            drive_rows(&plant, rows, count, n)
    return states, samples, means
