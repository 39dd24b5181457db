# A simulated converter, and its run under given duties.
from .sampling.commutation cimport DeadTime, Walk
from .sampling.conduction cimport Sources
from .sampling.gates_off cimport walk_gates_off
from .algebra.linalg cimport copy, fill, padded
from .sampling.period cimport MAX_MAP, is_polynomial
from .plant.core cimport Plant, Sink, injected, mean_output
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


def drive_plant(record, initial, cnp.ndarray u not None, h, v_in):
    """Run a plant under each row of `u`, for the times `h` and inputs `v_in` unless they are None.

    Returns the states and the samples at the start of each row, and in each the mean of v_out and
    whether a diode blocked.
    """
    cdef Plant plant
    cdef list _owned = read_plant(&plant, record)
    cdef Py_ssize_t k, count = len(u), n = plant.period.n, p = plant.sensor.p
    cdef const double* duties = rows_of(u, count, plant.period.m)
    cdef const double* lengths = rows_of(h, count, 1)
    cdef const double* lines = rows_of(v_in, count, 1)
    states, samples, means = np.empty((count, n)), np.empty((count, p)), np.empty((count, 2))
    cdef double* z = rows_of(states, count, n)
    cdef double* y = rows_of(samples, count, p)
    cdef double* mean = rows_of(means, count, 2)
    fill(plant.z, 0, MAX_STATES)
    read_vector("initial", initial, plant.z, n)
    plant.port = 0
    with nogil:
        for k in range(count):
            if k == 0:
                close_switches(plant.switches, duties, &plant.period)
            memcpy(z + k * n, plant.z, n * sizeof(double))
            read_sensor(y + k * p, &plant.sensor, plant.z, plant.switches, plant.port, n)
            plant.v_in = plant.v_in if lines == NULL else lines[k]
            advance_plant(
                &plant, duties + k * plant.period.m, plant.period.dt if h is None else lengths[k]
            )
            mean[2 * k], mean[2 * k + 1] = plant.mean, plant.discontinuous
    return states, samples, means
