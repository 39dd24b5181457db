# The base class of every observer: the per-sample methods, and the loop under `run`.
from libc.math cimport expm1, fabs

from . cimport wide_linalg
from .batch cimport Batch, Rows, batch_length
from .identification cimport LINE, Parameters
from .linalg cimport MAX_DUTIES, MAX_STATES
from .observer cimport Core, estimated_load, measure_line, restart
from .wide_linalg cimport WIDTH

cdef double LONGEST = _checks.LONGEST_STEP


cdef inline bint is_interval(const Period* period, double h) noexcept nogil:
    return h > 1e-100 and h * period.rate <= LONGEST


cdef inline double interval_between(const Period* period, const double* t) noexcept nogil:
    """t[1] − t[0]; the nominal step where the two differ only by the rounding of the times."""
    cdef double rounding = 4.5e-16 * max(fabs(t[0]), fabs(t[1]))
    return period.dt if fabs(t[1] - t[0] - period.dt) <= rounding else t[1] - t[0]


cdef inline bint all_within(
    const double* x, Py_ssize_t count, double low, double high
) noexcept nogil:
    """Whether all lie in a range, WIDTH at a time. It may say no when they do."""
    cdef wide_linalg.real value, least = wide_linalg.constant(low), most = least, total = least
    cdef double found[3][4]
    cdef Py_ssize_t i
    if count < WIDTH:
        return False
    for i in range(count // WIDTH + 1):
        value = wide_linalg.load(x + min(i * WIDTH, count - WIDTH))
        least, most = wide_linalg.smaller(least, value), wide_linalg.larger(most, value)
        total += value
    wide_linalg.store(found[0], least)
    wide_linalg.store(found[1], most)
    wide_linalg.store(found[2], total)
    for i in range(WIDTH):
        if found[0][i] < low or found[1][i] > high or isnan(found[2][i]):
            return False
    return True


cdef Py_ssize_t valid_rows(
    const Core* o, Py_ssize_t count, const double* u, const double* y
) noexcept nogil:
    cdef Py_ssize_t i, m = o.period.m, p = o.sensor.p
    if all_within(u, count * m, 0, 1) and all_within(y, count * p, -LARGEST, LARGEST):
        return count
    for i in range(count * m):
        if not is_duty(u[i]):
            count = i // m
            break
    for i in range(count * p):
        if not is_sample(y[i]):
            return i // p
    return count


cdef inline int present(const double* y, int most) noexcept nogil:
    """How many samples come before the first that is missing."""
    cdef int k
    for k in range(most):
        if isnan(y[k]):
            return k
    return most


cdef void run_rows(
    Core* o, Batch* scratch, Py_ssize_t count, const double* u, const double* y, const double* t,
    const double* v_in, double* out,
) noexcept nogil:
    """Update and then predict for each row."""
    cdef double z[MAX_STATES]
    cdef int i, length, done, n = o.period.n, m = o.period.m, p = o.sensor.p
    cdef Py_ssize_t k = 0, resume = 0 if t == NULL else count
    cdef Rows rows
    while k < count:
        length = present(y + k, batch_length(o, count - k)) if k >= resume else 0
        if length > 2:
            rows.u, rows.y, rows.out = u + k * m, y + k, out + k * n
            rows.v_in = v_in if v_in == NULL else v_in + k
            done = batch(scratch, o, &rows, length)
            k += done
            if done < length:  # a diode is near to blocking, and may well stay so
                resume = k + length
            continue
        update(o, y + k * p)
        estimate(o, z)
        for i in range(n):
            out[k * n + i] = z[i]
        if v_in != NULL:
            measure_line(o, v_in[k])
        predict(o, u + k * m, o.period.dt if t == NULL else interval_between(&o.period, t + k))
        k += 1


@cython.auto_pickle(False)
cdef class Observer:
    """The compiled part of an observer."""

    cdef Core* core
    cdef double* y
    cdef int status
    cdef list owned

    def __cinit__(self):
        self.owned = []
        self.core = <Core*>reserve(self.owned, sizeof(Core))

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
        self.owned += [period, sensor, tuning]
        restart(self.core)
        self.status = READY

    def _reset(self):
        self.check()
        restart(self.core)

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
            The duty during the period, in [0, 1].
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
        read_duty(u, duty, self.core.period.m)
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
        read_duty(u, duty, self.core.period.m)
        self.take(y)
        predict(self.core, duty, self.core.period.dt)
        update(self.core, self.y)
        return self.result()

    cdef int check_line(self) except -1:
        if self.core.tuning.windows.unknowns.last == LINE:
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
        """The load's conductance, v_in, and whether they are identified."""
        cdef const Parameters* p = &self.core.memory.tracker.parameters
        return estimated_load(self.core), p.value[LINE], p.identified and not p.standing_in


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
        count = valid_rows(core, count, duties, samples)
        run_rows(core, scratch, count, duties, samples, times, lines, estimates)
    return count
