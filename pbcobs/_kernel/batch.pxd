"""The observers over several known samples: the equations of gpebo.pxd, in another order.

One step is a long chain of divisions, during which the processor idles. But nothing in ξ, Φ, Y
or Ω depends on that chain. So a batch first takes those through all of its samples, and then mixes
several of them side by side. The arithmetic, and so the result, is the same.
"""
from libc.string cimport memcpy

from .exponential cimport closing_switches
from .gpebo cimport Regression, adapt, extend_to, largest_determinant, reconstruct, regress
from .identification cimport LINE
from .linalg cimport (
    MAX_DUTIES, MAX_STATES, MAX_THETA, WIDTH, carry_to, copy, gather, multiply_add, padded, scale,
    scatter, wide, wide_if_above, wide_load, wide_max, wide_min, wide_splat, wide_store,
)
from .observer cimport DREM, TIDY, TRACKING, Core, Memory, tidy, unknown_count
from .period cimport AVERAGED, Period, drive_to, evaluate, port_at
from .sensor cimport MAX_ROW, Sensor, sensor_row
from .wide_mixing cimport (
    Factors, adjugate_times, determinant, factor, forward, implicit_factor, reciprocal,
    residual_variance, substitute, trace,
)


cdef enum:
    ROWS = 32
    SQUARE = MAX_STATES * MAX_STATES


cdef struct Batch:  # the signals at each sample, packed for the model's own size
    double Omega[(ROWS + 1) * SQUARE]  # this and Y begin with what was there before
    double Y[(ROWS + 1) * MAX_STATES]
    double Phi[(ROWS + 1) * SQUARE]  # this and ξ end with what comes after
    double xi[(ROWS + 1) * MAX_STATES]
    double theta[ROWS * MAX_STATES]  # first 𝒴
    double phi[ROWS * MAX_STATES]
    double error[ROWS]
    double energy[ROWS]
    double Delta[ROWS]
    double shrink[ROWS]
    double weight[ROWS]
    double learned[ROWS]


cdef inline int groups(int count) noexcept nogil:
    return (count + WIDTH - 1) // WIDTH


cdef inline int batch_length(const Core* o, Py_ssize_t available) noexcept nogil:
    """How many of the next samples, if they are present, need nothing but the usual equations."""
    cdef const Memory* s = &o.memory
    cdef int count = min(available, ROWS, TIDY - s.steps % TIDY)
    if o.sensor.p > 1 or s.blind or s.interval != o.period.dt:
        return 0
    if o.tuning.kind == DREM:
        return count
    if o.tuning.kind != TRACKING or unknown_count(o) or not s.tracker.windows_done:
        return 0
    if o.period.degree < 2 or (o.period.diodes.count and o.period.pwm != AVERAGED):
        return 0
    return <int>min(count, max((o.tuning.windows.window - s.tracker.age) / o.period.dt + 0.9, 0))


cdef inline void filter_rows(
    Batch* b, Regression* r, Core* o, const double* u, const double* y, int count, int n
) noexcept nogil:
    """Take a regression through the samples, and keep it as it was at each.

    Short loops, each with its own chain of dependencies, overlap better than one long one.
    """
    cdef Period period = o.period
    cdef Sensor sensor = o.sensor
    cdef double scratch[MAX_ROW]
    cdef double switches[MAX_DUTIES]
    cdef const double* C = sensor_row(scratch, &sensor, 0, o.memory.switches, n)
    cdef bint fades = o.tuning.kind == DREM
    cdef double keep = o.memory.keep if fades else 1, weight = o.leak if fades else 1
    cdef double fade = 1 - weight if fades and not o.memory.faded else 1
    cdef double energy = r.energy, v_in = o.memory.v_in
    cdef int k, pad = padded(n), area = n * padded(n)
    copy(b.xi, r.xi, n)
    copy(b.Phi, r.Phi, area)
    copy(b.Y, r.Y, n)
    copy(b.Omega, r.Omega, area)
    for k in range(count):
        evaluate(o.step, &period, u + k * period.m, period.dt, port_at(n))
        drive_to(b.xi + (k + 1) * pad, b.xi + k * pad, o.step, v_in, n)
        carry_to(b.Phi + (k + 1) * area, b.Phi + k * area, o.step, n, n)
    for k in range(count):
        b.error[k] = regress(b.phi + k * pad, b.xi + k * pad, b.Phi + k * area, C, y[k], n, n)
        if sensor.switched:
            closing_switches(switches, u + k * period.m, period.m, period.pwm)
            C = sensor_row(scratch, &sensor, 0, switches, n)
    for k in range(count):
        extend_to(
            b.Y + (k + 1) * pad, b.Omega + (k + 1) * area, b.Y + k * pad, b.Omega + k * area,
            b.phi + k * pad, b.error[k], keep, weight, n,
        )
        keep = fade
    for k in range(0 if fades else count):
        b.energy[k] = energy = multiply_add(b.error[k], b.error[k], energy)
    copy(r.xi, b.xi + count * pad, n)
    copy(r.Phi, b.Phi + count * area, area)
    copy(r.Y, b.Y + count * pad, n)
    copy(r.Omega, b.Omega + count * area, area)
    if fades:
        o.memory.keep = keep
    else:
        r.energy, r.samples = energy, r.samples + count


cdef inline void mix_rows(Batch* b, const Core* o, int k, double samples, int n) noexcept nogil:
    """For the WIDTH rows from k on: DREM's 𝒴 and its step's factors, or a window's θ."""
    cdef Factors f
    cdef wide Omega[SQUARE]
    cdef wide Y[MAX_THETA]
    cdef wide reduced[MAX_THETA]
    cdef wide theta[MAX_THETA]
    cdef wide Delta, least, floor, variance
    cdef double[4] later = [1, 2, 3, 4]
    cdef double gain = o.tuning.gamma * o.period.dt
    cdef int i, pad = padded(n)
    for i in range(0, n * pad, 4):
        gather(Omega + i, b.Omega + (k + 1) * n * pad + i, n * pad)
    for i in range(0, pad, 4):
        gather(Y + i, b.Y + (k + 1) * pad + i, pad)
    for i in range(n, pad):
        theta[i] = Y[i]
    factor(&f, Omega, n)
    least, floor = f.pivot[0], o.tuning.floor * trace(Omega, pad, n)
    if o.tuning.kind == DREM:
        for i in range(1, n):
            least = wide_min(least, f.pivot[i])
        Delta = wide_min(determinant(&f, n), wide_splat(largest_determinant()))
        adjugate_times(theta, &f, Delta, Y, n)
        for i in range(n):  # where Δ is rounding noise, the step then changes nothing
            theta[i] = wide_if_above(least, floor, theta[i])
        Delta = wide_if_above(least, floor, Delta)
        wide_store(b.Delta + k, Delta)
        wide_store(b.shrink + k, implicit_factor(Delta, gain))
        wide_store(b.weight + k, gain * Delta * wide_load(b.shrink + k))
    else:
        forward(reduced, &f, Y, n)
        variance = residual_variance(
            &f, Omega, reduced, wide_load(b.energy + k), wide_load(later) + (samples + k),
            o.tuning.floor, n,
        )
        substitute(theta, o.tuning.windows.prior, &f, reduced, variance, floor, n, n)
    for i in range(0, pad, 4):
        scatter(b.theta + k * pad + i, pad, theta + i)


cdef inline void adapt_rows(Batch* b, Core* o, int count, int n) noexcept nogil:
    """From 𝒴 to θ_FCT, as `adapt` and `finite_time` have it."""
    cdef Memory* s = &o.memory
    cdef double theta[MAX_STATES]
    cdef wide clipped
    cdef double learned = s.bank[0].learned, mu = o.tuning.mu
    cdef int k, pad = padded(n)
    copy(theta, s.bank[0].theta, n)
    for k in range(count):
        learned = adapt(theta, learned, b.theta + k * pad, b.Delta[k], b.shrink[k], b.weight[k], n)
        b.learned[k] = learned
        copy(b.theta + k * pad, theta, n)
    copy(s.bank[0].theta, theta, n)
    s.bank[0].learned = learned
    for k in range(count if s.converged_at < 0 else 0):
        if s.converged_at < 0 and b.learned[k] >= mu:
            s.converged_at = (s.steps + k) * o.period.dt + s.drift
    for k in range(groups(count)):
        clipped = wide_max(wide_load(b.learned + k * WIDTH), wide_splat(mu))
        wide_store(b.weight + k * WIDTH, reciprocal(clipped))
    for k in range(count):
        scale(b.theta + k * pad, b.weight[k], b.theta + k * pad, n)


cdef inline void run_batch(
    Batch* b, Core* o, const double* u, const double* y, double* out, int count, int n
) noexcept nogil:
    """`update` and then `predict` for up to ROWS evenly spaced samples."""
    cdef Memory* s = &o.memory
    cdef bint tracking = o.tuning.kind == TRACKING
    cdef int _, k, pad = padded(n), older = s.tracker.older * tracking
    cdef double samples = s.bank[older].samples
    cdef double spare[MAX_STATES]
    cdef double* z = spare
    for k in range(tracking, -1, -1):  # the one that gives the estimates comes last
        filter_rows(b, s.bank + (older ^ k), o, u, y, count, n)
    for k in range(groups(count)):
        mix_rows(b, o, k * WIDTH, samples, n)
    if not tracking:
        adapt_rows(b, o, count, n)
    for k in range(count):
        z = out + k * n if n == pad else &spare[0]
        reconstruct(z, b.xi + k * pad, b.Phi + k * n * pad, b.theta + k * pad, n, n)
        if n < pad:
            memcpy(out + k * n, z, n * sizeof(double))
    if tracking:
        drive_to(s.tracker.estimate, z, o.step, s.v_in, n)
        s.tracker.parameters.value[LINE] = s.v_in
        s.tracker.anchored[0][LINE] = s.tracker.anchored[1][LINE] = s.v_in
        for _ in range(count):
            s.tracker.age += o.period.dt
    if o.sensor.switched:
        closing_switches(s.switches, u + (count - 1) * o.period.m, o.period.m, o.period.pwm)
    s.steps += count
    tidy(o)
