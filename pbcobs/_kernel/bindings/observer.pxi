# The base class of every observer: its per-sample methods, and its run.

cdef double LONGEST = _checks.LONGEST_STEP


cdef inline bint is_interval(const Period* period, double h) noexcept nogil:
    return h > 1e-100 and h * period.rate <= LONGEST


@cython.auto_pickle(False)
cdef class Observer:
    """The compiled part of an observer."""

    cdef Core* core
    cdef double* y
    cdef int status
    cdef list blocks, owned  # its memory, and what else it points to
    cdef dict views
    cdef object tuning
    cdef public bint _extended  # whether `update` or `predict` may be overridden

    def __cinit__(self):
        self.blocks, self.owned = [], []
        self.core = <Core*>reserve(self.blocks, sizeof(Core))

    cdef inline int check(self) except -1:
        return 0 if self.status == READY else refuse(self.status)

    cdef inline int take(self, y) except -1:
        if self.core.sensor.p > 1 and not cnp.PyArray_CheckExact(y):
            y = _foreign.in_order("y", y, self.measure)
        return read_samples("y", y, self.y, self.core.sensor.p)

    cdef object result(self):
        cdef double z[MAX_STATES]
        estimate(self.core, z)
        return new_vector(z, self.core.period.n)

    def _configure(
        self, PeriodMap period not None, SensorRows sensor not None, initial, double v_in, tuning
    ):
        if self.status != EMPTY:
            raise RuntimeError("an observer is initialised once; call reset() or make another")
        read_tuning(&self.core.tuning, tuning, period.period.n)
        read_vector("initial", initial, self.core.tuning.initial, period.period.n)
        self.core.tuning.v_in = v_in
        self.core.sensor = sensor.of(&period.period)
        self.core.period = period.period
        self.core.leak = -expm1(-self.core.tuning.lam * period.period.dt)
        self.y = <double*>reserve(self.owned, sensor.sensor.p * sizeof(double))
        self.owned += [period, sensor]
        self.tuning, self.core.own.kind = tuning, NO_PART
        if self.core.tuning.kind in (ADAPTIVE, DESIGNED):
            kind = LEARNER if self.core.tuning.kind == ADAPTIVE else DESIGNED_OBSERVER
            self.owned.append(constants := tuning.compiled)
            attach(&self.core.own, kind, constants, sensor.n, sensor.sensor.m, self.blocks)
            if self.core.own.measurements != sensor.sensor.p:
                raise ValueError("the observer's constants are for other measurements")
        reset_observer(self.core)
        self.status = READY

    def _reset(self):
        self.check()
        reset_observer(self.core)

    def update(self, y):
        """update(y)
        Take the sample of this instant.

        Parameters
        ----------
        y : float or array_like
            One value for each measurement, in V or A. NaN is a missing sample.

        Returns
        -------
        numpy.ndarray
            The estimate for this instant, in A and V.
        """
        self.check()
        self.take(y)
        update(self.core, self.y)
        return self.result()

    def predict(self, u, dt=None, v_in=None):
        """predict(u, dt=None, v_in=None)
        Advance one period.

        Parameters
        ----------
        u : float or array_like
            The duty during the period, in [0, 1] or the model's `duty_range`.
        dt : float, optional
            The length of this one period, in s.
        v_in : float, optional
            The measured input voltage, in V. It holds until another is given.

        Returns
        -------
        numpy.ndarray
            The estimate at the end of the period, in A and V.
        """
        cdef double duty[MAX_DUTIES]
        cdef double h = self.core.period.dt, line = self.core.memory.v_in
        self.check()
        read_duty(u, duty, &self.core.period)
        if dt is not None:
            read_vector("dt", dt, &h, 1)
            if not is_interval(&self.core.period, h):
                _checks.step("dt", h, self.core.period.rate)
            if self.core.tuning.kind == DESIGNED and h != self.core.period.dt:
                raise ValueError(f"the designed observer has a fixed step, got dt={dt!r}")
        if v_in is not None:
            self.check_line()
            read_finite("v_in", v_in, &line, 1)
        self.check()
        measure_line(self.core, line)
        predict(self.core, duty, h)
        return self.result()

    def step(self, u, y):
        """step(u, y)
        Advance one period under duty `u`, then take the sample `y`.

        The same as ``predict(u)`` followed by ``update(y)``.

        Returns
        -------
        numpy.ndarray
            The estimate at the instant of `y`, in A and V.
        """
        cdef double duty[MAX_DUTIES]
        self.check()
        read_duty(u, duty, &self.core.period)
        self.take(y)
        if self._extended:
            sample = new_duty(self.y, self.core.sensor.p)
            self.predict(new_duty(duty, self.core.period.m))
            return self.update(sample)
        predict(self.core, duty, self.core.period.dt)
        update(self.core, self.y)
        return self.result()

    cdef int check_line(self) except -1:
        cdef const Part* own = &self.core.own
        if lists_line(self.core) or own.kind == LEARNER and report_learner(own).finds_line:
            raise ValueError("v_in is being estimated; leave it out, or take it out of `unknown`")
        return 0

    def _claim(self):
        """Refuse other callers until `_release`."""
        self.check()
        self.status = BUSY

    def _release(self):
        self.status = READY

    def _estimate(self):
        self.check()
        return self.result()

    @property
    def _converged_at(self):
        return self.core.memory.converged_at

    @property
    def _identification(self):
        """The load in S or W, v_in, and whether they are identified."""
        cdef const Parameters* p = &self.core.memory.tracker.parameters
        return load_of(self.core), p.value[LINE], p.identified and not p.substituted


def run(Observer observer not None, cnp.ndarray out not None, u, y, t, v_in):
    """Fill the rows of `out` without the GIL; return how many rows were valid."""
    cdef Core* core = observer.core
    cdef Py_ssize_t count = len(out)
    cdef const double* duties = rows_of(u, count, core.period.m)
    cdef const double* samples = rows_of(y, count, core.sensor.p)
    cdef const double* times = rows_of(t, count + 1, 1)
    cdef const double* lines = rows_of(v_in, count, 1)
    cdef double* estimates = rows_of(out, count, core.period.n)
    cdef cnp.ndarray room = np.empty(sizeof(Batch) + 64, np.uint8)  # too much for a stack
    cdef Batch* scratch = <Batch*>on_cache_line(room)
    if lines != NULL:
        observer.check_line()
    with nogil:
        count = run_observer(core, scratch, count, duties, samples, times, lines, estimates)
    return count
