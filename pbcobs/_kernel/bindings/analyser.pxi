# A designed regulator and a plant, with the loop-gain analyser between them.

cdef extern from "analyser/kernel.h" nogil:
    ctypedef bint Flag "bool"

    ctypedef struct AnalyserParts "analyser_parts":
        void* memory
        const Part* law
        const Part* guard
        double step, turn

    bint analyser_start(const AnalyserParts*, int, const double*, int)
    const double* analyser_step(const AnalyserParts*, Flag*)


@cython.final
@cython.auto_pickle(False)
cdef class AnalysedLoop:
    """It steps the regulator that it is given, and `memory` is the analyser's struct.

    The plant's sensor has the regulator's measurements, and then v_in unless that is the source.
    """

    cdef Regulator regulator
    cdef Plant plant
    cdef AnalyserParts parts
    cdef list owned
    cdef int periods
    cdef bint measures_input
    cdef readonly cnp.ndarray memory

    def __cinit__(self, Regulator regulator not None, plant, initial, spec):
        regulator.check()
        cdef Law* law = regulator._controller.law
        cdef Core* core = regulator._observer.core
        self.regulator, self.owned = regulator, read_plant(&self.plant, plant)
        if not law.own.kind or self.plant.period.m != law.m or self.plant.sensor.p < core.sensor.p:
            raise ValueError("the analyser needs a designed regulator, and a plant that suits it")
        read_vector("initial", initial, self.plant.z, self.plant.period.n)
        self.periods, self.measures_input = spec.periods, bool(spec.measure_v_in)
        self.memory = np.zeros((), structs.struct("pbc_analyser"))
        self.parts = AnalyserParts(
            cnp.PyArray_DATA(self.memory), &law.own, &law.guard, spec.step, spec.turn
        )

    def start(self, int which, cnp.ndarray hertz not None):
        """Start a sweep of a duty, at a column of frequencies or with none; return if it has."""
        return analyser_start(&self.parts, which, rows_of(hertz, len(hertz), 1), len(hertz))

    def run(self, cnp.ndarray noise not None):
        """Take a step for each row of the measurements' noise, up to a fault or a sweep's end."""
        cdef Regulator r = self.regulator
        cdef Law* law = r._controller.law
        cdef Core* core = r._observer.core
        cdef int i, p = core.sensor.p, sensed = self.plant.sensor.p
        cdef const double* errors = rows_of(noise, len(noise), p)
        cdef cnp.ndarray samples = np.empty((1, sensed))
        cdef double* y = rows_of(samples, 1, sensed)
        cdef double u[MAX_STATES]
        cdef Drive drive = Drive(&u[0], NULL, NULL, NULL, NULL, y)
        cdef Plant ahead
        cdef const double* duty = <double*>self.parts.memory  # its first member
        cdef Flag sweeping = False, was
        cdef Py_ssize_t k
        for k in range(len(noise)):
            memcpy(u, duty, law.m * sizeof(double))
            ahead = self.plant  # a plant is sampled only as it steps
            run_plant(&ahead, &drive, 1)
            for i in range(p):
                y[i] += errors[k * p + i]
            if self.measures_input:
                take_line(r.loop, core, y[p] if sensed > p else self.plant.v_in)
            regulate(r.loop, &r.wiring, law, core, y)
            was = sweeping
            duty = analyser_step(&self.parts, &sweeping)
            if (was and not sweeping) or (law.guard.kind and report_supervisor(&law.guard).fault):
                return
            if not r.wiring.delay:
                memcpy(u, duty, law.m * sizeof(double))
            for i in range(self.periods):
                run_plant(&self.plant, &drive, 1)
