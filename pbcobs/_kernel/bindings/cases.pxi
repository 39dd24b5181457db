# The cases of a sweep.


@cython.final
@cython.auto_pickle(False)
cdef class Cases:
    """Closed loops that differ only in their values, and the figures of each."""

    cdef Sweep sweep
    cdef tuple loops
    cdef list owned

    def __cinit__(self, loops, estimated_by):
        self.loops, self.owned = tuple(loops), []
        cdef ClosedLoop loop, first = <ClosedLoop?>self.loops[0]
        cdef Sweep* sweep = &self.sweep
        cdef Py_ssize_t k
        sweep.count = len(self.loops)
        sweep.rigs = <Rig**>reserve(self.owned, sweep.count * sizeof(Rig*))
        for k in range(sweep.count):
            loop = <ClosedLoop?>self.loops[k]
            if not is_like(&loop.rig.plant, &first.rig.plant):
                raise ValueError("the cases differ in their states, duties or outputs")
            sweep.rigs[k], loop.rig.tail = loop.rig, loop.rows - max(loop.rows // 10, 1)
        for k in range(first.rig.plant.period.n):
            sweep.estimated_by[k] = min(estimated_by[k], MAX_STATES - 1)
        lay_out(sweep, <char*>reserve(self.owned, lay_out(sweep, NULL)))

    def run(self, Py_ssize_t count):
        """Run `count` steps of each without the GIL."""
        cdef ClosedLoop loop
        for loop in self.loops:
            loop.allow(count)
        with nogil:
            run_sweep(&self.sweep, count)

    def figures(self, Py_ssize_t case):
        """The row from which it is settled, or None; overshoot, steady and estimation error."""
        if not 0 <= case < self.sweep.count:
            raise IndexError(f"there is no case {case}")
        cdef Figures f = figures_of(&self.sweep, case)
        error = None if self.sweep.rigs[case].core == NULL else f.estimation_error
        return None if f.settled < 0 else f.settled, f.overshoot, f.steady_error, error
