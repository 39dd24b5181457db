# A closed loop whose series are kept.


@cython.final
@cython.auto_pickle(False)
cdef class Simulation(ClosedLoop):
    """A closed loop, and its `series`."""

    cdef Record record
    cdef readonly dict series

    def __cinit__(self):
        cdef const Rig* r = self.rig
        self.series = {}
        self.record.state = self.allocate("state", r.plant.period.n)
        self.record.outputs = self.allocate("outputs", r.plant.outputs.p)
        self.record.mean = self.allocate("mean", 2)
        self.record.measurement = self.allocate("measurement", r.plant.sensor.p)
        self.record.duty = self.allocate("duty", r.plant.period.m)
        if r.law.guard.kind:
            self.record.supervision = self.allocate("supervision", 3)
        if r.core != NULL:
            self.record.estimate = self.allocate("estimate", r.core.period.n)
            if r.core.own.kind == LEARNER and (count := report_learner(&r.core.own).value_count):
                self.record.values = self.allocate("values", count)
            if unknown_count(r.core) or r.core.own.kind:
                self.record.tracked = self.allocate("tracked", 4)

    cdef double* allocate(self, str name, int columns) except? NULL:
        self.series[name] = np.empty((self.rows, columns))
        return rows_of(self.series[name], self.rows, columns)

    def run(self, Py_ssize_t count, lines=None, references=None):
        """Run `count` steps without the GIL, perhaps with a source and references for each."""
        self.record.lines = rows_of(lines, count, 1)
        self.record.references = rows_of(references, count, self.rig.law.m)
        self.allow(count)
        with nogil:
            simulate(&self.record, self.rig, count)
