"""GPEBO over several known samples: the equations of gpebo.pxd, in another order.

One step is a long chain of divisions, during which the processor idles. But nothing in ξ, Φ, Y
or Ω depends on that chain. So a batch takes each equation in turn over all of its samples, and
mixes several of them side by side. The arithmetic, and so the result, is the same.
"""
from libc.math cimport isnan
from libc.string cimport memcpy

from .exponential cimport closing_switches
from .gpebo cimport (
    Regression, adapt, extend, finite_time, largest_determinant, propagate, reconstruct, regress,
)
from .linalg cimport (
    MAX_STATES, MAX_THETA, WIDTH, copy, gather, padded, scatter, wide, wide_min, wide_splat,
    wide_store,
)
from .observer cimport DREM, Core, Memory, tidy
from .period cimport evaluate, port_at
from .sensor cimport MAX_ROW, sensor_row
from .wide_mixing cimport Factors, adjugate_times, determinant, factor, trace


cdef enum:
    ROWS = 16  # divides TIDY
    SQUARE = MAX_STATES * MAX_STATES


cdef struct Batch:  # the signals at each sample, packed for the model's own size
    double Omega[ROWS * SQUARE]
    double Phi[ROWS * SQUARE]
    double xi[ROWS * MAX_STATES]
    double phi[ROWS * MAX_STATES]
    double Y[ROWS * MAX_STATES]  # then 𝒴, then θ_FCT
    double error[ROWS]
    double Delta[ROWS]
    double margin[ROWS]  # of the least pivot over rounding noise


cdef inline bint suits_batch(const Core* o, const double* y) noexcept nogil:
    """Whether the next ROWS samples are all there, of one measurement, with nothing pending."""
    cdef const Memory* s = &o.memory
    cdef bint missing = False
    cdef int k
    if o.tuning.kind != DREM or o.sensor.p > 1 or s.steps % ROWS or s.blind:
        return False
    for k in range(ROWS):
        missing |= isnan(y[k])
    return s.interval == o.period.dt and not missing


cdef inline void propagate_rows(Batch* b, Core* o, const double* u, int n) noexcept nogil:
    cdef Regression* r = o.memory.bank
    cdef int k, pad = padded(n)
    for k in range(ROWS):
        copy(b.xi + k * pad, r.xi, n)
        copy(b.Phi + k * n * pad, r.Phi, n * pad)
        evaluate(o.step, &o.period, u + k * o.period.m, o.period.dt, port_at(n))
        propagate(r, o.step, o.memory.v_in, n, n)


cdef inline void filter_rows(
    Batch* b, Core* o, const double* u, const double* y, int n
) noexcept nogil:
    cdef Memory* s = &o.memory
    cdef double scratch[MAX_ROW]
    cdef const double* C = sensor_row(scratch, &o.sensor, 0, s.switches, n)
    cdef double keep = s.keep, weight = o.leak, fade = 1 if s.faded else 1 - o.leak
    cdef int k, pad = padded(n)
    for k in range(ROWS):
        b.error[k] = regress(b.phi + k * pad, b.xi + k * pad, b.Phi + k * n * pad, C, y[k], n, n)
        if o.sensor.switched:
            closing_switches(s.switches, u + k * o.period.m, o.period.m, o.period.pwm)
            C = sensor_row(scratch, &o.sensor, 0, s.switches, n)
    for k in range(ROWS):
        extend(s.bank, b.phi + k * pad, b.error[k], keep, weight, n)
        copy(b.Y + k * pad, s.bank[0].Y, n)
        copy(b.Omega + k * n * pad, s.bank[0].Omega, n * pad)
        keep = fade
    s.keep = keep


cdef inline void mix_rows(Batch* b, int k, double floor, int n) noexcept nogil:
    """Δ and 𝒴 for the WIDTH rows from k on."""
    cdef Factors f
    cdef wide Omega[SQUARE]
    cdef wide Y[MAX_THETA]
    cdef wide mixed[MAX_THETA]
    cdef wide Delta, least
    cdef int i, pad = padded(n)
    for i in range(0, n * pad, 4):
        gather(Omega + i, b.Omega + k * n * pad + i, n * pad)
    for i in range(0, pad, 4):
        gather(Y + i, b.Y + k * pad + i, pad)
    for i in range(n, pad):
        mixed[i] = Y[i]
    factor(&f, Omega, n)
    Delta = wide_min(determinant(&f, n), wide_splat(largest_determinant()))
    adjugate_times(mixed, &f, Delta, Y, n)
    least = f.pivot[0]
    for i in range(1, n):
        least = wide_min(least, f.pivot[i])
    wide_store(b.Delta + k, Delta)
    wide_store(b.margin + k, least - floor * trace(Omega, pad, n))
    for i in range(0, pad, 4):
        scatter(b.Y + k * pad + i, pad, mixed + i)


cdef inline void adapt_rows(Batch* b, Core* o, int n) noexcept nogil:
    cdef Memory* s = &o.memory
    cdef double gain = o.tuning.gamma * o.period.dt, mu = o.tuning.mu
    cdef int k, pad = padded(n)
    for k in range(ROWS):
        if b.margin[k] > 0:
            adapt(s.bank, b.Y + k * pad, b.Delta[k], gain, n)
        if s.converged_at < 0 and s.bank[0].learned >= mu:
            s.converged_at = (s.steps + k) * o.period.dt + s.drift
        finite_time(b.Y + k * pad, s.bank, mu, n)


cdef inline void run_batch(
    Batch* b, Core* o, const double* u, const double* y, double* out, int n
) noexcept nogil:
    """`update` and then `predict` for ROWS evenly spaced samples."""
    cdef double z[MAX_STATES]
    cdef int k, pad = padded(n)
    propagate_rows(b, o, u, n)
    filter_rows(b, o, u, y, n)
    for k in range(ROWS // WIDTH):
        mix_rows(b, k * WIDTH, o.tuning.floor, n)
    adapt_rows(b, o, n)
    for k in range(ROWS):
        reconstruct(z, b.xi + k * pad, b.Phi + k * n * pad, b.Y + k * pad, n, n)
        memcpy(out + k * n, z, n * sizeof(double))
    o.memory.steps += ROWS
    tidy(o)
