# The closed loop: a plant, its measurement, and a regulator or a controller alone.
from cpython.pycapsule cimport PyCapsule_GetPointer

from .algebra.linalg cimport MAX_DUTIES, MAX_STATES, copy
from .sampling.period cimport MAX_MAP
from .plant.core cimport Plant
from .plant.sensing cimport (
    DRAWN, STREAMS, BrokenSensor, Errors, bitgen_t, break_sensor, broken_reading, measured_input,
    quantised,
)
from .sampling.sensor cimport read_sensor


cdef struct Rig:
    Plant plant
    Loop loop
    Wiring wiring
    Errors errors
    double applied[MAX_DUTIES]  # the duty of this step
    double* y
    double* drawn  # the errors of the next samples
    Law* law
    Core* core  # NULL without an observer
    const Period* predictor  # bridges the delay for a controller without one
    int repeats  # switching periods in a step
    bint measuring  # whether the loop is given v_in
    Py_ssize_t done, first_blocked  # steps; the latter is negative for none
    Py_ssize_t every, wait  # steps from one that is kept to the next, and until then
    BrokenSensor* sensors  # one for each measurement
    BrokenSensor input_sensor
    bint broken  # whether any of `sensors` is
    bint driven  # whether the gate driver works
    bint gates  # whether the switches are driven in this step


cdef inline int feed_back(Rig* r) except -1 nogil:
    """Let a controller act on the samples themselves."""
    cdef double step[MAX_MAP]
    cdef double z[MAX_STATES]
    cdef const Period* believed = r.predictor
    copy(z, r.y, MAX_STATES)
    if believed != NULL:
        evaluate(step, believed, r.loop.duty, believed.dt, believed.n, port_at(believed.n))
        drive(z, step, r.law.target.v_in, believed.n)
    return law_stage(
        &r.wiring.stages, r.law, z, r.plant.sensor.p, r.y[0], r.loop.duty, r.plant.period.m
    )


cdef double sensed_input(const Plant* p) noexcept nogil:
    """The signal that stands for v_in, at the sampling instant."""
    cdef double value
    read_sensor(&value, &p.input_sensor, p.z, p.switches, p.port, p.period.n)
    return value


cdef void misread(Rig* r, const double* errors) noexcept nogil:
    """Take this step's samples again, some of them from broken sensors."""
    cdef const Plant* p = &r.plant
    cdef int i
    read_sensor(r.y, &p.sensor, p.z, p.switches, p.port, p.period.n)
    for i in range(p.sensor.p):
        if r.sensors[i].broken:
            r.y[i] = broken_reading(&r.sensors[i], r.y[i], errors[i])
        else:
            r.y[i] += errors[i]
        r.y[i] = quantised(&r.errors, i, r.y[i])


cdef inline bint may_stop_switching(const Rig* r) noexcept nogil:
    return r.law.protection != NULL or not r.driven


cdef inline int decide(Rig* r) except -1 nogil:
    """From the samples to the duty that is applied."""
    cdef double v_in
    if r.measuring:
        v_in = sensed_input(&r.plant) if r.plant.input_sensor.p else r.plant.v_in
        v_in = measured_input(&r.errors, &r.input_sensor, v_in)
        if r.core != NULL:
            take_line(&r.loop, r.core, v_in)
        elif can_move(r.law):
            move_target(r.law, r.law.target.conductance, v_in)
    if r.wiring.delay:
        copy_duty(r.applied, r.loop.duty, r.plant.period.m)
    if r.core != NULL:
        regulate(&r.loop, &r.wiring, r.law, r.core, r.y)
    else:
        feed_back(r)
    if not r.wiring.delay:
        copy_duty(r.applied, r.loop.duty, r.plant.period.m)
    if r.law.protection != NULL:
        r.gates = r.driven and r.law.supervisor.gates
    return 0


cdef inline void copy_duty(double* out, const double* u, int m) noexcept nogil:
    cdef int i
    out[0] = u[0]
    for i in range(1, MAX_DUTIES if m > 1 else 1):
        out[i] = u[i]


cdef inline bint count_step(Rig* r) noexcept nogil:
    """Return whether the step that has ended is one to keep."""
    cdef bint kept = r.wait == 0
    r.wait = (r.every if kept else r.wait) - 1
    r.done += 1
    return kept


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
        if controller.law.protection != NULL and regulator is None:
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
            r.core = cloned(self.owned, regulator._observer.core)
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
        if plant.body_diodes == NULL and (self.rig.law.protection != NULL or not record.driven):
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
