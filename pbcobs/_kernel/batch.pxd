"""The observers over several known samples: the equations of gpebo.pxi, in another order.

One step is a long chain of divisions, during which the processor idles. But nothing in ξ, Φ, Y
or Ω depends on that chain. So a batch first takes those through all of its samples, and then mixes
several of them side by side. The arithmetic, and so the result, is the same.
"""
from libc.string cimport memcpy

from . cimport wide
from .conduction cimport Sources, is_far_from_blocking, surely_conducts
from .exponential cimport closing_switches
from .gpebo cimport Regression, adapt, extend, finite_time, reconstruct, regress
from .identification cimport LINE
from .linalg cimport (
    MAX_DUTIES, MAX_STATES, MAX_THETA, carry_to, copy, multiply_add, padded, scale,
)
from .observer cimport DREM, TIDY, TRACKING, Core, Memory, tidy, unknown_count
from .period cimport (
    AVERAGED, MAX_MAP, Period, drive, drive_to, is_polynomial, polynomials, port_at, table_width,
)
from .sensor cimport MAX_ROW, Sensor, sensor_row
from .wide_linalg cimport WIDTH, constant, gather, load, real, scatter, store


cdef enum:
    ROWS = 32
    SQUARE = MAX_STATES * MAX_STATES


cdef struct Rows:  # what is given, and where the estimates go
    const double* u
    const double* y
    const double* v_in  # NULL if the last one holds
    double* out


cdef struct Batch:  # the signals at each sample, packed for the model's own size
    double step[ROWS * MAX_MAP]
    double Omega[ROWS * SQUARE]
    double Y[ROWS * MAX_STATES]
    double Phi[(ROWS + 1) * SQUARE]  # this and ξ end with what comes after
    double xi[(ROWS + 1) * MAX_STATES]
    double theta[ROWS * MAX_STATES]  # first 𝒴
    double v_in[ROWS]
    double error[ROWS]
    double energy[ROWS]
    double Delta[ROWS]
    double shrink[ROWS]
    double weight[ROWS]
    double learned[ROWS]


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
    """The map of each row. In order, since one may be written on past its end."""
    cdef int k, size = port_at(n), m = period.m, degree = period.degree
    if is_polynomial(period, period.dt):
        for k in range(count):
            polynomials(b.step + k * size, period.table, table_width(n), degree, 2 * u[k] - 1, size)
    elif degree >= 2:
        for k in range(0, count, 4):
            period.tabulated(period, u + k * m, min(count - k, 4), size, b.step + k * size)
    else:
        for k in range(count):
            period.exact(period, u + k * m, period.dt, b.step + k * size)


cdef inline double fade(const Core* o) noexcept nogil:
    """What Y and Ω keep over a period."""
    return 1 - o.leak if o.tuning.kind == DREM and not o.memory.faded else 1


cdef inline void filter_rows(
    Batch* b, const Regression* r, const Core* o, const Rows* rows, int count, int n
) noexcept nogil:
    """Take ξ, Φ, Y and Ω through the rows, and keep them as they were at each."""
    cdef Sensor sensor = o.sensor
    cdef double Omega[SQUARE]
    cdef double Y[MAX_STATES]
    cdef double phi[MAX_STATES]
    cdef double scratch[MAX_ROW]
    cdef double switches[MAX_DUTIES]
    cdef const double* C = sensor_row(scratch, &sensor, 0, o.memory.switches, n)
    cdef const double* y = rows.y
    cdef bint fades = o.tuning.kind == DREM
    cdef double keep = o.memory.keep if fades else 1, weight = o.leak if fades else 1
    cdef double error, later = fade(o)
    cdef int k, pad = padded(n), area = n * padded(n)
    copy(b.xi, r.xi, n)
    copy(b.Phi, r.Phi, area)
    copy(Y, r.Y, n)
    copy(Omega, r.Omega, area)
    for k in range(count):
        b.error[k] = error = regress(phi, b.xi + k * pad, b.Phi + k * area, C, y[k], n, n)
        extend(Y, Omega, phi, error, keep, weight, n)
        copy(b.Y + k * pad, Y, n)
        copy(b.Omega + k * area, Omega, area)
        keep = later
        drive_to(b.xi + (k + 1) * pad, b.xi + k * pad, b.step + k * port_at(n), b.v_in[k], n)
        carry_to(b.Phi + (k + 1) * area, b.Phi + k * area, b.step + k * port_at(n), n, n)
        if sensor.switched:
            closing_switches(switches, rows.u + k * sensor.m, sensor.m, o.period.pwm)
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
    gather(Omega, b.Omega + k * n * pad, n * pad, n * pad)
    gather(Y, b.Y + k * pad, pad, n)
    if o.tuning.kind == DREM:
        Delta = wide.mix(theta, Omega, Y, o.tuning.floor, n)
        shrink = wide.implicit_factor(Delta, gain)
        store(b.Delta + k, Delta)
        store(b.shrink + k, shrink)
        store(b.weight + k, gain * Delta * shrink)
    else:
        wide.factor(&f, Omega, n)
        wide.forward(reduced, &f, Y, n)
        variance = wide.residual_variance(
            &f, Omega, reduced, load(b.energy + k), load(later) + (samples + k), o.tuning.floor, n
        )
        wide.substitute(
            theta, o.tuning.windows.prior, &f, reduced, variance,
            o.tuning.floor * wide.trace(Omega, pad, n), n, n,
        )
    scatter(b.theta + k * pad, pad, theta, n)


cdef inline void put_estimate(double* out, const double* z, int n) noexcept nogil:
    if n == padded(n):
        copy(out, z, n)
    else:
        memcpy(out, z, n * sizeof(double))


cdef inline void adapt_rows(Batch* b, Core* o, double* out, int count, int n) noexcept nogil:
    """From 𝒴 to θ_FCT and the state."""
    cdef Regression* r = o.memory.bank
    cdef double theta[MAX_STATES]
    cdef double exact[MAX_STATES]
    cdef double z[MAX_STATES]
    cdef double learned = r.learned, mu = o.tuning.mu
    cdef int k, pad = padded(n)
    copy(theta, r.theta, n)
    for k in range(count):
        learned = adapt(theta, learned, b.theta + k * pad, b.Delta[k], b.shrink[k], b.weight[k], n)
        b.learned[k] = learned
        scale(exact, finite_time(learned, mu), theta, n)
        reconstruct(z, b.xi + k * pad, b.Phi + k * n * pad, exact, n, n)
        put_estimate(out + k * n, z, n)
    copy(r.theta, theta, n)
    r.learned = learned


cdef inline void reconstruct_rows(Batch* b, double* out, int count, int n) noexcept nogil:
    """From a window's θ to the state, which also takes its place."""
    cdef double z[MAX_STATES]
    cdef int k, pad = padded(n)
    for k in range(count):
        reconstruct(z, b.xi + k * pad, b.Phi + k * n * pad, b.theta + k * pad, n, n)
        copy(b.theta + k * pad, z, n)
        put_estimate(out + k * n, z, n)


cdef inline void take_rows(
    Batch* b, Core* o, const Regression* r, const Rows* rows, int count, bint estimating, int n
) noexcept nogil:
    """All that is worth compiling for a size. The maps come with the `estimating` regression."""
    cdef double energy = r.energy
    cdef int k
    if estimating:
        map_rows(b, &o.period, rows.u, count, n)
    filter_rows(b, r, o, rows, count, n)
    for k in range(count if o.tuning.kind == TRACKING else 0):
        b.energy[k] = energy = multiply_add(b.error[k], b.error[k], energy)
    for k in range(groups(count) if estimating else 0):
        mix_rows(b, o, k * WIDTH, r.samples, n)
    if o.tuning.kind == DREM:
        adapt_rows(b, o, rows.out, count, n)
    elif estimating:
        reconstruct_rows(b, rows.out, count, n)


cdef inline int conducting_rows(
    const Batch* b, const Period* period, const double* u, int count, int n
) noexcept nogil:
    """How many rows come before the first in whose period a diode may block."""
    cdef const double* z
    cdef Sources sources
    cdef int k
    for k in range(count):
        z = b.theta + k * padded(n)
        sources = Sources(b.v_in[k], 0)
        if not (
            is_far_from_blocking(period, z, u[k], period.dt, b.v_in[k], n)
            or surely_conducts(period, b.step + k * port_at(n), z, u[k], period.dt, &sources, n)
        ):
            return k
    return count


cdef inline void keep_rows(Regression* r, const Batch* b, int count, int n) noexcept nogil:
    """Leave a regression as it is after so many rows."""
    cdef int pad = padded(n), area = n * padded(n)
    copy(r.xi, b.xi + count * pad, n)
    copy(r.Phi, b.Phi + count * area, area)
    copy(r.Y, b.Y + (count - 1) * pad, n)
    copy(r.Omega, b.Omega + (count - 1) * area, area)


cdef inline void close_batch(
    const Batch* b, Core* o, const double* u, int count, int n
) noexcept nogil:
    """Bring the rest of the memory up to date."""
    cdef Memory* s = &o.memory
    cdef int _, k, last = count - 1
    s.v_in, s.keep = b.v_in[last], fade(o)
    if o.tuning.kind == TRACKING:
        copy(s.tracker.estimate, b.theta + last * padded(n), n)
        drive(s.tracker.estimate, b.step + last * port_at(n), s.v_in, n)
        s.tracker.parameters.value[LINE] = s.v_in
        s.tracker.anchored[0][LINE] = s.tracker.anchored[1][LINE] = s.v_in
        for _ in range(count):
            s.tracker.age += o.period.dt
    for k in range(count if s.converged_at < 0 and o.tuning.kind == DREM else 0):
        if s.converged_at < 0 and b.learned[k] >= o.tuning.mu:
            s.converged_at = (s.steps + k) * o.period.dt + s.drift
    if o.sensor.switched:
        closing_switches(s.switches, u + last * o.period.m, o.period.m, o.period.pwm)
    s.steps += count
    tidy(o)
