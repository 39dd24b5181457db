# A closed loop, from its records.


cdef inline bint is_like(const Plant* a, const Plant* b) noexcept nogil:
    return (
        a.period.n == b.period.n and a.period.m == b.period.m
        and a.sensor.p == b.sensor.p and a.outputs.p == b.outputs.p
    )


@cython.auto_pickle(False)
cdef class ClosedLoop:
    """A loop that is run a stretch at a time, between events.

    It works on the controller that it is given, and on a copy of the regulator's observer, or
    on the one that `observer` holds. That and `law` are the stages in Python, or None.
    """

    cdef Rig* rig
    cdef Py_ssize_t remaining, rows
    cdef list owned
    cdef object connected, observer
    cdef readonly Controller controller

    def __cinit__(self, Controller controller not None, setup, streams, plant, observer, law):
        cdef Regulator regulator = setup.regulator
        cdef PeriodMap predictor = setup.predictor
        cdef int i
        if controller.law.coupling == NULL and regulator is None:
            raise ValueError("a designed controller needs its observer")
        if controller.law.guard.kind and regulator is None:
            raise ValueError("a protected controller needs its observer")
        self.owned, self.controller = [setup, tuple(streams), law], controller
        self.observer = observer
        cdef Rig* r = <Rig*>reserve(self.owned, sizeof(Rig))
        self.rig = r
        r.law = controller.law
        self.connect(plant)
        read_vector("initial", setup.initial, r.plant.z, r.plant.period.n)
        r.y = <double*>reserve(self.owned, (r.plant.sensor.p + MAX_STATES) * sizeof(double))
        r.drawn = <double*>reserve(self.owned, DRAWN * r.plant.sensor.p * sizeof(double))
        r.sensors = <BrokenSensor*>reserve(self.owned, r.plant.sensor.p * sizeof(BrokenSensor))
        first_duties(r.loop.duty, controller.law)
        r.repeats, r.every, r.first_blocked = setup.repeats, setup.every, -1
        r.measuring, r.wiring.delay = setup.measuring, setup.delay
        r.predictor = NULL if predictor is None else &predictor.period
        self.remaining = setup.steps
        self.rows = (self.remaining + r.every - 1) // r.every
        if regulator is not None:
            regulator.check()
            r.loop, r.wiring = regulator.loop[0], regulator.wiring
            r.core = <Core*>reserve(self.owned, sizeof(Core))
            memcpy(r.core, regulator._observer.core, sizeof(Core))
            detach(&r.core.own, self.owned)
        if observer is not None:
            r.core = (<Observer?>observer.part).core
        r.wiring.stages = stages_of(observer, law)
        errors = setup.errors
        r.errors.noise = retain(self.owned, errors.noise, r.plant.sensor.p)
        r.errors.resolution = retain(self.owned, setup.resolution, r.plant.sensor.p)
        r.errors.dropout, r.errors.v_in_gain = errors.dropout, errors.v_in_gain
        r.errors.v_in_noise = errors.v_in_noise
        for i in range(r.plant.sensor.p):
            r.errors.quantises |= r.errors.resolution[i] > 0
        for i in range(STREAMS):
            if (stream := streams[i]) is not None:
                r.errors.stream[i] = <bitgen_t*>PyCapsule_GetPointer(stream.capsule, "BitGenerator")

    def connect(self, record):
        """Put a plant in the loop, in the state that the last one left."""
        cdef Plant plant = self.rig.plant
        owned = read_plant(&plant, record)
        if self.connected and not is_like(&plant, &self.rig.plant):
            raise ValueError("an event cannot change the plant's states, duties or outputs")
        if plant.body_diodes == NULL and (self.rig.law.guard.kind or not record.driven):
            raise ValueError("a plant whose gates may go off needs its body diodes")
        self.rig.plant, self.connected = plant, owned
        self.rig.gates = self.rig.driven = record.driven

    def set_sensor(self, channel, fault):
        """Give a measurement, or v_in for None, a `records.SensorFault`; or repair it with None."""
        cdef Rig* r = self.rig
        cdef BrokenSensor* s = &r.input_sensor
        cdef int i
        if channel is not None:
            s = &r.sensors[<int>range(r.plant.sensor.p).index(channel)]
        if fault is None:
            s.broken = False
        else:
            break_sensor(s, fault.noisy, fault.kept)
            if fault.value is not None:
                s.value, s.fresh = fault.value, False
        r.broken = False
        for i in range(r.plant.sensor.p):
            r.broken |= r.sensors[i].broken

    cdef int allow(self, Py_ssize_t count) except -1:
        if not 0 <= count <= self.remaining:
            raise ValueError(f"the loop has room for {self.remaining} more steps")
        self.remaining -= count
        return 0

    @property
    def first_blocked(self):
        """The first step in which a diode of the plant blocked; None if none has."""
        return None if self.rig.first_blocked < 0 else self.rig.first_blocked

    @property
    def converged_at(self):
        """That of the observer, in s; None without one, or until it has."""
        cdef const Core* o = self.rig.core
        if self.observer is not None:
            return self.observer.part.converged_at
        finite = o != NULL and o.tuning.mu < 1
        return o.memory.converged_at if finite and o.memory.converged_at >= 0 else None
