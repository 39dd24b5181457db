# The constant data of a model, shared between observers, plants and their copies.

cdef enum:
    MOST_MODES = 32  # that are prepared; with more, each is made when a period comes to it


def map_width(int n):
    """The length of a flat map of n states, as tables hold it."""
    return table_width(n)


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
        self, int n, terms, diodes, double dt, double rate, int pwm, bint noisy, shifts, ends
    ):
        cdef int m = len(terms) - 1, count = diodes.shape[1]
        check_sizes(n, m)
        if count > 8:
            raise ValueError(f"the kernel cannot hold {count} diodes")
        self.owned = []
        cdef int size = outlook_width(n)
        cdef double* outlook = <double*>reserve(self.owned, count * size * sizeof(double))
        self.period = Period(
            n=n, m=m, pwm=pwm, degree=-1, noisy=noisy, dt=dt, rate=rate,
            shift=[*shifts, *[0] * (MAX_DUTIES - m)], low=ends[0], high=ends[1],
            terms=retain(self.owned, terms, (m + 1) * table_width(n)), table=NULL,
            diodes=Diodes(
                count=count, freewheeling=m == 1 and not (count and diodes[1].any()),
                rows=retain(self.owned, diodes, 2 * (count << m) * padded(n)), outlook=outlook,
            ),
            modes=NULL, make_mode=make_mode, exact=exact, tabulated=tabulated,
        )
        make_outlook(outlook, &self.period)
        if count and pwm != AVERAGED and 1 << (m + count) <= MOST_MODES:
            self.prepare_modes(n, m, count)

    cdef int prepare_modes(self, int n, int m, int count) except -1:
        cdef Mode* modes = <Mode*>reserve(self.owned, (1 << (m + count)) * sizeof(Mode))
        cdef size_t size = (order_of(&self.period) + 1) * series_width(n) * sizeof(double)
        cdef double switches[MAX_DUTIES]
        cdef Valves v
        cdef int i, position, blocked
        for position in range(1 << m):
            for i in range(m):
                switches[i] = (position >> (m - 1 - i)) & 1
            v.count = 0
            add_diodes(&v, &self.period, position, n)
            for blocked in range(1 << v.count):
                v.blocked = blocked
                make_mode(
                    modes + (position << count) + blocked, <double*>reserve(self.owned, size),
                    &self.period, &v, switches,
                )
        self.period.modes = modes
        return 0

    def tabulate(self, table):
        """Evaluate this polynomial from now on, in place of the matrix exponential."""
        cdef int degree = -1, rows = 0
        while rows < len(table):
            degree += 1
            rows = math.comb(degree + self.period.m, self.period.m)
        if rows > MAX_TERMS or degree > MAX_DEGREE:
            raise ValueError(f"the kernel cannot hold a table of {rows} rows")
        self.period.table = retain(self.owned, table, rows * table_width(self.period.n))
        self.period.degree = degree

    def exact(self, cnp.ndarray duties not None):
        """The flat map at each row of `duties`, from the matrix exponential."""
        cdef Py_ssize_t k, count = len(duties)
        cdef const double* u = rows_of(duties, count, self.period.m)
        cdef int width = table_width(self.period.n)
        cdef cnp.ndarray maps = np.zeros((count, width))
        cdef double* out = rows_of(maps, count, width)
        for k in range(count):
            exact(&self.period, u + k * self.period.m, self.period.dt, out + k * width)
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
        cdef Py_ssize_t i, size = (m + 1) * sensor_width(n)
        self.sensor = Sensor(p=p, m=m, switched=False, rows=retain(self.owned, rows, p * size))
        for i in range(p * size):
            self.sensor.switched |= i % size >= sensor_width(n) and self.sensor.rows[i] != 0

    def read(
        self, PeriodMap period not None, cnp.ndarray states not None, cnp.ndarray duties not None
    ):
        """The sample of each state, given the duty of the period that ends there; no GIL."""
        cdef Sensor sensor = self.of(&period.period)
        cdef Py_ssize_t count = len(states)
        cdef cnp.ndarray samples = np.empty((count, sensor.p))
        cdef const double* z = rows_of(states, count, self.n)
        cdef const double* u = rows_of(duties, count, sensor.m)
        cdef double* y = rows_of(samples, count, sensor.p)
        with nogil:
            sense_series(y, &sensor, &period.period, z, u, count)
        return samples

    cdef Sensor of(self, const Period* period) except *:
        if self.n != period.n or self.sensor.m != period.m:
            raise ValueError("the sensor belongs to a model of another size")
        return self.sensor


def mix(Omega, Y, bint mended):
    """det Ω and adj(Ω) Y for a semidefinite Ω, from the factors that the observers use."""
    cdef int n = len(Y)
    cdef double mixed[MAX_MAP]
    cdef list owned = []
    check_sizes(n, 1)
    Omega = np.pad(Omega, ((0, 0), (0, padded(n) - n)))
    Delta = mix_once(mixed, retain(owned, Omega, n * padded(n)), retain(owned, Y, n), n, mended)
    return Delta, new_vector(mixed, n)
