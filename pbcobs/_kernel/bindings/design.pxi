# A design's constants, shared between its controller, its observer and their copies.
from .designed.declarations cimport (
    DEGREE, DIODES, LIMITS, PBC_MEASUREMENTS, SCHEDULE, current_limit, design, diode, gains,
)


cdef int read_rows(double* out, int stride, rows, int count, int size) except -1:
    cdef int i
    for i in range(count):
        read_vector("row", np.ascontiguousarray(rows[i]), out + i * stride, size)
    return 0


cdef int read_diode(diode* k, record, int n) except -1:
    read_vector("current", record.current, k.current, n + 3)
    read_vector("swing", record.swing, k.swing, n + 3)
    read_vector("kick", record.kick, k.kick, n)
    read_vector("off", record.off, k.off, n)
    return read_vector("on", record.on, k.on, n)


cdef int read_limit(current_limit* limit, record, int n) except -1:
    limit.least_swing, limit.most = record.least_swing, record.most
    read_vector("unexplained", record.unexplained, limit.unexplained, 2)
    read_vector("current", record.current, limit.current, n + 3)
    return read_vector("swing", record.swing, limit.swing, n + 3)


cdef int read_entry(gains* g, record, int k, int n, int p) except -1:
    g.load, g.offset, g.error = record.load[k], record.offset[k], record.error[k]
    g.kp, g.kd, g.kv, g.ripple = record.kp[k], record.kd[k], record.kv[k], record.ripple[k]
    read_vector("state", record.state[k], g.state, n)
    read_vector("change", record.change[k], g.change, n)
    return read_rows(g.observer[0], MAX_STATES + 1, record.observer[k], p, n + 1)


@cython.final
cdef class DesignTables:
    """A `design`, from its record."""

    cdef design* d
    cdef int n
    cdef list owned

    def __cinit__(self, record):
        cdef int i, n = len(record.map), p = len(record.sensor), degree = record.map.shape[2] - 1
        check_sizes(n, 1)
        if not (
            0 <= record.output < p <= PBC_MEASUREMENTS and 0 <= degree <= DEGREE
            and len(record.diodes) <= DIODES and len(record.limits) <= LIMITS
            and 0 <= record.low < record.high <= 1 and 0 <= record.smoothing <= 1
        ):
            raise ValueError("the kernel cannot hold this design")
        self.n, self.owned = n, []
        cdef design* d = <design*>reserve(self.owned, sizeof(design))
        self.d = d
        d.measurements, d.output, d.degree, d.periods = p, record.output, degree, record.periods
        d.diode_count, d.limit_count = len(record.diodes), len(record.limits)
        d.patience, d.lead, d.low, d.high = record.patience, record.lead, record.low, record.high
        d.rising, d.sign, d.first_duty = record.rising, record.sign, record.first_duty
        d.smoothing, d.leak, d.filter = record.smoothing, record.leak, record.filter
        d.v_in, d.least_v_in, d.most_v_in = record.v_in, record.least_v_in, record.most_v_in
        d.conductance = record.conductance
        d.ramp, d.fold, d.light = vars(record.ramp), vars(record.fold), vars(record.light)
        read_rows(d.idle[0], 2, record.idle, n, 2)
        read_rows(d.idle_duty[0], 2, record.idle_duty, 2, 2)
        for i in range(n):
            read_rows(d.map[i][0], DEGREE + 1, record.map[i], n + 3, degree + 1)
        for i in range(p):
            read_rows(d.sensor[i][0], 2, record.sensor[i], n + 3, 2)
        for i in range(d.diode_count):
            read_diode(d.diodes + i, record.diodes[i], n)
        for i in range(d.limit_count):
            read_limit(d.limits + i, record.limits[i], n)
        for i in range(SCHEDULE):
            read_entry(d.schedule + i, record.schedule, i, n, p)
