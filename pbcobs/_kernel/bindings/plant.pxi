# A simulated converter, and its run under given duties.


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
    cdef int size = 4 * plant.period.m * padded(plant.period.n)  # two pairs of rows for each switch
    plant.dead, plant.body_diodes = DeadTime(0, NULL), NULL
    if record.dead_time > 0:
        plant.dead = DeadTime(record.dead_time, retain(owned, record.commutated, size))
    if record.body_diodes is not None:
        plant.body_diodes = retain(owned, record.body_diodes, size)
    plant.plain = is_polynomial(&plant.period, plant.period.dt) and not (
        plant.dead.length or plant.sink.current or plant.sink.power
    )
    return owned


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
        run_plant(&plant, &rows, count)
    return states, samples, means
