"""The observers over several known samples: the equations of gpebo.pxi, in another order.

One step is a long chain of divisions, during which the processor idles. But nothing in ξ, Φ, Y
or Ω depends on that chain. So a batch first takes those through all of its samples, and then mixes
several of them side by side. The arithmetic, and so the result, is the same.
"""
from libc.string cimport memcpy

from ..algebra.linalg cimport (
    MAX_DUTIES, MAX_STATES, MAX_THETA, carry_to, copy, multiply_add, padded,
)
from ..lanes cimport equations as wide
from ..lanes.linalg cimport WIDTH, constant, gather, load, real, scatter, store
from ..sampling.conduction cimport Sources, is_far_from_blocking, surely_conducts
from ..sampling.period cimport AVERAGED, MAX_MAP, Period, close_switches, drive, drive_to, port_at
from ..sampling.sensor cimport MAX_ROW, Sensor, sensor_row
from .core cimport DREM, TIDY, TRACKING, Core, Memory, tidy, unknown_count
from .regression cimport Regression, adapt, extend, reconstruct, reconstruct_exactly, regress
from .windows cimport LINE


cdef enum:
    ROWS = 32
    SQUARE = MAX_STATES * MAX_STATES


cdef struct Rows:  # what is given, and where the estimates go
    const double* u
    const double* y
    const double* v_in  # NULL if the last one holds
    double* out


cdef struct Batch:
    double signals[(ROWS + 1) * (MAX_MAP + 2 * SQUARE)]  # a `Sample` for each row, and what follows
    double v_in[ROWS]
    double energy[ROWS]
    double Delta[ROWS]
    double shrink[ROWS]
    double weight[ROWS]
    double learned[ROWS]


cdef struct Sample:  # where a row's signals are; they are packed for the model's own size
    double* step  # the map, which may be written on into the rest
    double* theta  # 𝒴 and then θ̂; of a window, θ and then the estimate
    double* Y  # this and Ω include the row's sample
    double* Omega
    double* xi
    double* Phi


cdef inline int row_size(int n) noexcept nogil:
    return port_at(n) + (2 * n + 3) * padded(n)


cdef inline Sample sample(const Batch* b, Py_ssize_t k, int n) noexcept nogil:
    cdef Sample s
    s.step = <double*>b.signals + k * row_size(n)
    s.theta = s.step + port_at(n)
    s.Y = s.theta + padded(n)
    s.Omega = s.Y + padded(n)
    s.xi = s.Omega + n * padded(n)
    s.Phi = s.xi + padded(n)
    return s


cdef inline int groups(int count) noexcept nogil:
    return (count + WIDTH - 1) // WIDTH


cdef inline bint follows_diodes(const Core* o) noexcept nogil:
    return o.tuning.kind == TRACKING and o.period.diodes.count and o.period.pwm != AVERAGED


cdef inline int batch_length(const Core* o, Py_ssize_t available) noexcept nogil:
    """How many of the next samples, if they are present, need nothing but the usual equations."""
    cdef const Memory* s = &o.memory
    cdef int most = ROWS if o.period.n <= 4 else ROWS // 2  # so that they stay in the first cache
    cdef int count = min(available, most, TIDY - s.steps % TIDY)
    if o.sensor.p > 1 or s.blind or s.interval != o.period.dt:
        return 0
    if o.tuning.kind == DREM:
        return count
    if o.tuning.kind != TRACKING or unknown_count(o) or not s.tracker.windows_done:
        return 0
    if s.tracker.discontinuous:
        return 0
    return <int>min(count, max((o.tuning.windows.window - s.tracker.age) / o.period.dt + 0.9, 0))


cdef inline void map_rows(
    Batch* b, const Period* period, const double* u, int count, int n
) noexcept nogil:
    cdef int k, m = period.m
    if period.degree >= 2:
        for k in range(0, count, 4):
            period.tabulated(
                period, u + k * m, min(count - k, 4), port_at(n), sample(b, k, n).step, row_size(n)
            )
    else:
        for k in range(count):
            period.exact(period, u + k * m, period.dt, sample(b, k, n).step)


cdef inline double fade(const Core* o) noexcept nogil:
    """What Y and Ω keep over a period."""
    return 1 - o.leak if o.tuning.kind == DREM and not o.memory.faded else 1


cdef inline void filter_rows(
    Batch* b, const Regression* r, const Core* o, const Rows* rows, int count, int n
) noexcept nogil:
    """ξ, Φ, Y and Ω at each row. The filters fill the time in which ξ and Φ wait for themselves."""
    cdef Sensor sensor = o.sensor
    cdef double scratch[MAX_ROW]
    cdef double switches[MAX_DUTIES]
    cdef double Omega[SQUARE]
    cdef double Y[MAX_STATES]
    cdef double phi[MAX_STATES]
    cdef const double* C = sensor_row(scratch, &sensor, 0, o.memory.switches, n)
    cdef const double* y = rows.y
    cdef bint fades = o.tuning.kind == DREM
    cdef double keep = o.memory.keep if fades else 1, weight = o.leak if fades else 1
    cdef double error, later = fade(o), energy = r.energy
    cdef int k, area = n * padded(n)
    cdef Sample now = sample(b, 0, n), then
    copy(now.xi, r.xi, n)
    copy(now.Phi, r.Phi, area)
    copy(Y, r.Y, n)
    copy(Omega, r.Omega, area)
    for k in range(count):
        now, then = sample(b, k, n), sample(b, k + 1, n)
        drive_to(then.xi, now.xi, now.step, b.v_in[k], n)
        carry_to(then.Phi, now.Phi, now.step, n, n)
        error = regress(phi, now.xi, now.Phi, C, y[k], n, n)
        extend(Y, Omega, phi, error, keep, weight, n)
        b.energy[k] = energy = multiply_add(error, error, energy)
        copy(now.Y, Y, n)
        copy(now.Omega, Omega, area)
        keep = later
        if sensor.switched:
            close_switches(switches, rows.u + k * sensor.m, &o.period)
            C = sensor_row(scratch, &sensor, 0, switches, n)


cdef inline void mix_rows(Batch* b, const Core* o, int k, double samples, int n) noexcept nogil:
    """For the WIDTH rows from k on: DREM's 𝒴 and its step's factors, or a window's θ."""
    cdef wide.Factors f
    cdef real Omega[SQUARE]
    cdef real Y[MAX_THETA]
    cdef real reduced[MAX_THETA]
    cdef real theta[MAX_THETA]
    cdef real Delta, shrink, variance, gain = constant(o.tuning.gamma * o.period.dt)
    cdef double[4] later = [1, 2, 3, 4]
    cdef int pad = padded(n)
    cdef Sample first = sample(b, k, n)
    gather(Omega, first.Omega, row_size(n), n * pad)
    gather(Y, first.Y, row_size(n), n)
    if o.tuning.kind == DREM:
        Delta = wide.mix(theta, Omega, Y, o.tuning.floor, n)
        shrink = wide.implicit_factor(Delta, gain)
        store(b.Delta + k, Delta)
        store(b.shrink + k, shrink)
        store(b.weight + k, gain * Delta * shrink)
    else:
        wide.factor(&f, Omega, n, True)
        wide.forward(reduced, &f, Y, n)
        variance = wide.residual_variance(
            &f, Omega, reduced, load(b.energy + k), load(later) + (samples + k), o.tuning.floor, n
        )
        wide.substitute(
            theta, o.tuning.windows.prior, &f, reduced, variance,
            o.tuning.floor * wide.trace(Omega, pad, n), n, n,
        )
    scatter(first.theta, row_size(n), theta, n)


cdef inline void put_estimate(double* out, const double* z, int n) noexcept nogil:
    if n == padded(n):
        copy(out, z, n)
    else:
        memcpy(out, z, n * sizeof(double))


cdef inline void adapt_rows(Batch* b, Core* o, double* out, int count, int n) noexcept nogil:
    """From 𝒴 to θ_FCT and the state."""
    cdef Regression* r = o.memory.bank
    cdef double theta[MAX_STATES]
    cdef double z[MAX_STATES]
    cdef double learned = r.learned, mu = o.tuning.mu
    cdef Sample now
    cdef int k
    copy(theta, r.theta, n)
    for k in range(count):
        now = sample(b, k, n)
        learned = adapt(theta, learned, now.theta, b.Delta[k], b.shrink[k], b.weight[k], n)
        b.learned[k] = learned
        copy(now.theta, theta, n)
    copy(r.theta, theta, n)
    r.learned = learned
    for k in range(groups(count)):
        store(b.weight + k * WIDTH, wide.finite_time(load(b.learned + k * WIDTH), mu))
    for k in range(count):
        now = sample(b, k, n)
        reconstruct_exactly(z, now.xi, now.Phi, now.theta, b.weight[k], n)
        put_estimate(out + k * n, z, n)


cdef inline void reconstruct_rows(Batch* b, double* out, int count, int n) noexcept nogil:
    """From a window's θ to the state, which also takes its place."""
    cdef double z[MAX_STATES]
    cdef Sample now
    cdef int k
    for k in range(count):
        now = sample(b, k, n)
        reconstruct(z, now.xi, now.Phi, now.theta, n, n)
        copy(now.theta, z, n)
        put_estimate(out + k * n, z, n)


cdef inline int conducting_rows(
    const Batch* b, const Period* period, const double* u, int count, int n
) noexcept nogil:
    """How many rows come before the first in whose period a diode may block."""
    cdef Sample now
    cdef Sources sources
    cdef int k
    for k in range(count):
        now, sources = sample(b, k, n), Sources(b.v_in[k], 0)
        if not (
            is_far_from_blocking(period, now.theta, u[k], period.dt, b.v_in[k], n)
            or surely_conducts(period, now.step, now.theta, u[k], period.dt, &sources, n)
        ):
            return k
    return count


cdef inline int take_rows(
    Batch* b, Core* o, const Regression* r, const Rows* rows, int count, bint estimating, int n
) noexcept nogil:
    """Take a regression through the rows: all that is worth compiling for a size.

    Returns how many of them hold, since a diode that blocks ends a batch.
    """
    cdef int k
    if estimating:
        map_rows(b, &o.period, rows.u, count, n)
    filter_rows(b, r, o, rows, count, n)
    for k in range(groups(count) if estimating else 0):
        mix_rows(b, o, k * WIDTH, r.samples, n)
    if o.tuning.kind == DREM:
        adapt_rows(b, o, rows.out, count, n)
    elif estimating:
        reconstruct_rows(b, rows.out, count, n)
        if follows_diodes(o):
            return conducting_rows(b, &o.period, rows.u, count, n)
    return count


cdef inline void keep_rows(Regression* r, const Batch* b, int count, int n) noexcept nogil:
    """Leave a regression as it is after so many rows."""
    cdef Sample last = sample(b, count - 1, n), then = sample(b, count, n)
    copy(r.xi, then.xi, n)
    copy(r.Phi, then.Phi, n * padded(n))
    copy(r.Y, last.Y, n)
    copy(r.Omega, last.Omega, n * padded(n))


cdef inline void close_batch(
    const Batch* b, Core* o, const double* u, int count, int n
) noexcept nogil:
    """Bring the rest of the memory up to date."""
    cdef Memory* s = &o.memory
    cdef int _, k, last = count - 1
    s.v_in, s.keep = b.v_in[last], fade(o)
    if o.tuning.kind == TRACKING:
        copy(s.tracker.estimate, sample(b, last, n).theta, n)
        drive(s.tracker.estimate, sample(b, last, n).step, s.v_in, n)
        s.tracker.parameters.value[LINE] = s.v_in
        s.tracker.anchored[0][LINE] = s.tracker.anchored[1][LINE] = s.v_in
        for _ in range(count):
            s.tracker.age += o.period.dt
    for k in range(count if s.converged_at < 0 and o.tuning.kind == DREM else 0):
        if s.converged_at < 0 and b.learned[k] >= o.tuning.mu:
            s.converged_at = (s.steps + k) * o.period.dt + s.drift
    if o.sensor.switched:
        close_switches(s.switches, u + last * o.period.m, &o.period)
    s.steps += count
    tidy(o)
