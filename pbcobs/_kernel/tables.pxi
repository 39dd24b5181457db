# The constant data of a model, shared between observers, plants and their copies.
from libc.string cimport memcpy

from .conduction cimport look_out
from .exponential cimport closing_switches
from .linalg cimport MAX_DUTIES, MAX_STATES, fill, padded
from .mixing cimport Factors, adjugate_times, determinant, factor
from .period cimport BATCH, MAX_MAP, MAX_TERMS, Diodes, Period, map_size
from .sensor cimport Sensor, read_sensor

import math


def map_width(int n):
    """The length of a flat map of n states, as tables hold it."""
    return (map_size(n) + BATCH - 1) // BATCH * BATCH


cdef int check_sizes(int n, int m) except -1:
    if not (1 <= n <= MAX_STATES and 1 <= m <= MAX_DUTIES):
        raise ValueError(f"the kernel cannot hold {n} states and {m} duties")
    return 0


@cython.final
cdef class PeriodMap:
    """A `Period` and the arrays that it points to."""

    cdef Period period
    cdef list owned

    def __cinit__(
        self, int n, terms, table, diodes, double dt, double rate, int pwm, bint noisy
    ):
        cdef int m = len(terms) - 1, degree = -1, rows = 0, width
        check_sizes(n, m)
        while rows < len(table):
            degree += 1
            rows = math.comb(degree + m, m)
        if rows > MAX_TERMS:
            raise ValueError(f"the kernel cannot hold a table of {rows} rows")
        cdef int count = diodes.shape[1]
        if count > 8:
            raise ValueError(f"the kernel cannot hold {count} diodes")
        width = map_width(n)
        self.owned = []
        cdef int k, size = 3 * padded(n) + 8
        cdef double* outlook = <double*>reserve(self.owned, count * size * sizeof(double))
        self.period = Period(
            n=n, m=m, pwm=pwm, degree=degree, width=width, noisy=noisy, dt=dt, rate=rate,
            terms=retain(self.owned, terms, (m + 1) * width),
            table=retain(self.owned, table, rows * width),
            diodes=Diodes(
                count=count, freewheeling=m == 1 and not diodes[1].any(),
                rows=retain(self.owned, diodes, 2 * (count << m) * padded(n)), outlook=outlook,
            ),
            exact=exact, tabulated=tabulated,
        )
        for k in range(count):
            row = self.period.diodes.rows + 2 * k * padded(n)
            look_out(outlook + k * size, row, self.period.terms, n)

    def exact(self, cnp.ndarray duties not None):
        """The flat map at each row of `duties`, from the matrix exponential."""
        cdef Py_ssize_t k, count = len(duties)
        cdef const double* u = rows_of(duties, count, self.period.m)
        cdef cnp.ndarray maps = np.zeros((count, self.period.width))
        cdef double* out = rows_of(maps, count, self.period.width)
        for k in range(count):
            exact(&self.period, u + k * self.period.m, self.period.dt, out + k * self.period.width)
        return maps


@cython.final
cdef class SensorRows:
    """A `Sensor` and the array that it points to."""

    cdef Sensor sensor
    cdef int n
    cdef list owned

    def __cinit__(self, int n, rows):
        cdef int p = rows.shape[0], m = rows.shape[1] - 1
        check_sizes(n, m)
        self.n = n
        self.owned = []
        self.sensor = Sensor(
            p=p, m=m, switched=rows[:, 1:].any(),
            rows=retain(self.owned, rows, <Py_ssize_t>p * (m + 1) * (padded(n) + 4)),
        )

    def read(
        self, PeriodMap period not None, cnp.ndarray states not None, cnp.ndarray duties not None
    ):
        """The samples of a run, in which each row's duty follows its state."""
        cdef Sensor sensor = self.of(&period.period)
        cdef Py_ssize_t k, count = len(states)
        cdef cnp.ndarray samples = np.empty((count, sensor.p))
        cdef const double* z = rows_of(states, count, self.n)
        cdef const double* u = rows_of(duties, count, sensor.m)
        cdef double* y = rows_of(samples, count, sensor.p)
        cdef double state[MAX_STATES]
        cdef double switches[MAX_DUTIES]
        fill(state, 0, MAX_STATES)
        for k in range(count):
            memcpy(state, z + k * self.n, self.n * sizeof(double))
            closing_switches(switches, u + max(k - 1, 0) * sensor.m, sensor.m, period.period.pwm)
            read_sensor(y + k * sensor.p, &sensor, state, switches, 0, self.n)
        return samples

    cdef Sensor of(self, const Period* period) except *:
        if self.n != period.n or self.sensor.m != period.m:
            raise ValueError("the sensor belongs to a model of another size")
        return self.sensor


def mix(Omega, Y):
    """det Ω and adj(Ω) Y for a semidefinite Ω, as the observers compute them."""
    cdef int n = len(Y)
    cdef Factors f
    cdef double mixed[MAX_MAP]
    cdef list owned = []
    check_sizes(n, 1)
    factor(&f, retain(owned, np.pad(Omega, ((0, 0), (0, padded(n) - n))), n * padded(n)), n)
    adjugate_times(mixed, &f, determinant(&f, n), retain(owned, Y, n), n)
    return determinant(&f, n), new_vector(mixed, n)
