# The closed loop: a plant, its measurement, and a regulator or a controller alone.
from libc.math cimport rint

from .linalg cimport MAX_DUTIES, MAX_STATES, copy
from .period cimport MAX_MAP
from .plant cimport Plant
from .sensor cimport read_sensor


cdef struct Record:  # the next row of each series
    double* state
    double* outputs
    double* mean  # of v_out, and then the flag `discontinuous`
    double* measurement
    double* duty
    double* estimate
    double* tracked  # the two parameters, then the flags `identified` and `reachable`


cdef inline double* append(double* series, const double* values, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        series[i] = values[i]
    return series + count


cdef inline void measure(
    double* y, const Plant* plant, const double* noise, const double* resolution
) noexcept nogil:
    cdef int i
    read_sensor(y, &plant.sensor, plant.z, plant.switches, plant.port, plant.period.n)
    for i in range(plant.sensor.p):
        if noise != NULL:
            y[i] += noise[i]
        if resolution[i] > 0:
            y[i] = resolution[i] * rint(y[i] / resolution[i])


@cython.final
@cython.auto_pickle(False)
cdef class Simulation:
    """A closed loop that is run a stretch at a time, between events."""

    cdef Plant plant
    cdef Loop loop
    cdef Wiring wiring
    cdef PeriodMap predictor  # bridges the delay for a controller without an observer
    cdef Record record
    cdef Controller controller
    cdef Observer observer
    cdef double* y
    cdef const double* resolution
    cdef Py_ssize_t every, wait, remaining
    cdef int repeats  # switching periods in a step
    cdef list owned
    cdef object connected
    cdef readonly dict series
    cdef readonly Py_ssize_t blocked, first_blocked  # steps with a diode blocked; which came first
    cdef Py_ssize_t done

    def __cinit__(
        self, Controller controller not None, Regulator regulator, plant, initial, resolution,
        Py_ssize_t periods, Py_ssize_t every, int repeats, bint delay, PeriodMap predictor,
    ):
        cdef Py_ssize_t rows = (periods + every - 1) // every
        if controller.law.designed != NULL and regulator is None:
            raise ValueError("a designed controller needs its observer")
        self.connect(plant)
        self.controller = controller
        self.every, self.remaining, self.repeats = every, periods, repeats
        read_vector("initial", initial, self.plant.z, self.plant.period.n)
        self.loop.duty = controller.law.target.duty
        self.wiring.delay, self.predictor = delay, predictor
        self.owned, self.series = [], {}
        self.resolution = retain(self.owned, resolution, self.plant.sensor.p)
        self.y = <double*>reserve(self.owned, (self.plant.sensor.p + MAX_STATES) * sizeof(double))
        self.record.state = self.allocate("state", rows, self.plant.period.n)
        self.record.outputs = self.allocate("outputs", rows, self.plant.outputs.p)
        self.record.mean = self.allocate("mean", rows, 2)
        self.record.measurement = self.allocate("measurement", rows, self.plant.sensor.p)
        self.record.duty = self.allocate("duty", rows, self.plant.period.m)
        if regulator is not None:
            self.observer = regulator._observer
            self.loop, self.wiring = regulator.loop[0], regulator.wiring
            self.record.estimate = self.allocate("estimate", rows, self.observer.core.period.n)
            if unknown_count(self.observer.core) or controller.law.designed != NULL:
                self.record.tracked = self.allocate("tracked", rows, 4)

    cdef double* allocate(self, str name, Py_ssize_t rows, int columns) except? NULL:
        self.series[name] = np.empty((rows, columns))
        return rows_of(self.series[name], rows, columns)

    def connect(self, record):
        """Put a plant in the loop, in the state that the last one left."""
        cdef Plant plant = self.plant
        owned = read_plant(&plant, record)
        if self.connected and (plant.period.n, plant.period.m, plant.sensor.p, plant.outputs.p) != (
            self.plant.period.n, self.plant.period.m, self.plant.sensor.p, self.plant.outputs.p
        ):
            raise ValueError("an event cannot change the plant's states, duties or outputs")
        self.plant, self.connected = plant, owned

    def run(self, Py_ssize_t count, noise, v_in):
        """Run `count` periods without the GIL; `noise` and the measured `v_in` may be None."""
        cdef const double* errors = rows_of(noise, count, self.plant.sensor.p)
        cdef const double* lines = rows_of(v_in, count, 1)
        cdef Core* core = NULL if self.observer is None else self.observer.core
        cdef Py_ssize_t k
        if not 0 <= count <= self.remaining:
            raise ValueError(f"the simulation has room for {self.remaining} more periods")
        self.remaining -= count
        with nogil:
            for k in range(count):
                if lines != NULL:
                    self.measure_input(core, lines[k])
                self.period(core, errors + k * self.plant.sensor.p if errors != NULL else NULL)

    cdef inline void measure_input(self, Core* core, double v_in) noexcept nogil:
        cdef Law* law = self.controller.law
        if core != NULL:
            take_line(&self.loop, core, v_in)
        elif law.table != NULL:
            move_target(law, law.target.conductance, v_in)

    cdef inline void period(self, Core* core, const double* noise) noexcept nogil:
        cdef Plant* plant = &self.plant
        cdef double waiting[MAX_DUTIES]
        cdef const double* u = &waiting[0] if self.wiring.delay else &self.loop.duty[0]
        cdef double[2] totals = [0, 0]
        cdef int _
        if self.wiring.delay:
            waiting = self.loop.duty
        measure(self.y, plant, noise, self.resolution)
        if core != NULL:
            regulate(&self.loop, &self.wiring, self.controller.law, core, self.y)
        else:
            self.feed_back()
        if self.wait == 0:
            self.keep(core, u)
        for _ in range(self.repeats):
            advance_plant(plant, u, plant.period.dt)
            totals[0] += plant.mean / self.repeats
            totals[1] += plant.discontinuous
        if totals[1] > 0:
            self.first_blocked = self.first_blocked if self.blocked else self.done
            self.blocked += 1
        if self.wait == 0:
            self.record.mean = append(self.record.mean, totals, 2)
            self.wait = self.every
        self.wait -= 1
        self.done += 1

    cdef inline void feed_back(self) noexcept nogil:
        cdef Law* law = self.controller.law
        cdef double step[MAX_MAP]
        cdef double z[MAX_STATES]
        cdef const Period* believed
        copy(z, self.y, MAX_STATES)
        if self.predictor is not None:
            believed = &self.predictor.period
            evaluate(step, believed, self.loop.duty, believed.dt, port_at(believed.n))
            drive(z, step, law.target.v_in, believed.n)
        control(law, z, self.y[0], self.loop.duty)

    cdef inline void keep(self, const Core* core, const double* u) noexcept nogil:
        cdef Record* r = &self.record
        cdef const Plant* plant = &self.plant
        cdef const Parameters* p
        read_sensor(r.outputs, &plant.outputs, plant.z, plant.switches, plant.port, plant.period.n)
        r.outputs += plant.outputs.p
        r.state = append(r.state, plant.z, plant.period.n)
        r.measurement = append(r.measurement, self.y, plant.sensor.p)
        r.duty = append(r.duty, u, plant.period.m)
        if core != NULL:
            r.estimate = append(r.estimate, self.loop.estimate, core.period.n)
        if r.tracked != NULL:
            p = &core.memory.tracker.parameters
            r.tracked[0], r.tracked[1] = estimated_load(core), self.estimated_input(core)
            r.tracked[2] = p.identified and not p.standing_in
            r.tracked[3] = is_reachable(self.controller.law)
            r.tracked += 4

    cdef inline double estimated_input(self, const Core* core) noexcept nogil:
        cdef const Law* law = self.controller.law
        if law.designed == NULL:
            return core.memory.tracker.parameters.value[LINE]
        return core.memory.v_in + (0 if self.loop.measuring else law.compensator.mean_offset)
