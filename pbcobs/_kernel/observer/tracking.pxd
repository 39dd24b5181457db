"""GPEBO that keeps listening: two staggered regressions, with the load and v_in in θ.

Every window the older regression is dropped and started again from the present estimate, so
the one in use has seen between one and two windows of samples. Its θ is 𝒴 / Δ, the limit of
the finite-time estimate as γ grows, found from the same factors of Ω.
"""
from libc.math cimport isnan

from ..sampling.conduction cimport Sources
from .regression cimport Regression, anchor, extend, propagate, reconstruct, regress
from .identification cimport LINE, LOAD, Parameters, Unknowns, identify
from ..algebra.linalg cimport MAX_STATES, MAX_THETA, add, copy, dot, fill, multiply_add, padded
from .factors cimport Factors, factor, forward, full_rank, residual_variance, substitute, trace
from ..sampling.period cimport Period, drive, line_at, mean_at, mean_inputs_at, port_at
from ..sampling.sensor cimport MAX_ROW, Sensor, sensor_row


cdef struct Windows:
    double prior[MAX_STATES]  # 1 / θᵢ² for the error expected of an anchor
    double window  # s
    double early_floor  # the floor of the pivots before there is a whole window
    double fewest  # samples that make a window
    Unknowns unknowns
    int channel  # the measurement of v_out; negative unless the load is unknown


cdef struct Tracker:
    double estimate[MAX_STATES]
    double port[MAX_STATES]  # the last period's b_port, until its closing sample has come
    double anchored[2][2]  # the parameters that each regression's ξ runs on
    Parameters parameters
    double residual  # the last v_out sample less its estimate
    double age  # of the younger regression, s
    int older
    int windows_done  # counted up to three
    bint discontinuous  # whether a diode blocked in the last period, by the estimate


cdef inline double excess_load(const Windows* w, const double* parameters) noexcept nogil:
    """The conductance beyond that of the model's own load."""
    return parameters[LOAD] - w.unknowns.nominal[LOAD]


cdef inline double load_unit(const Tracker* t, const Windows* w) noexcept nogil:
    """What one unit of θ adds to the load: nothing, while v_in stands in for it."""
    return 0 if t.parameters.substituted else w.unknowns.unit[LOAD]


cdef inline void shift_line(Tracker* t, double volts) noexcept nogil:
    """Move v_in from now on, leaving θ as it is."""
    t.parameters.value[LINE] += volts
    t.parameters.prior_mean[LINE] += volts
    t.anchored[0][LINE] += volts
    t.anchored[1][LINE] += volts


cdef inline double load_voltage(
    const Tracker* t, const Windows* w, const Sensor* sensor, const double* switches, int n
) noexcept nogil:
    """The estimate of v_out, in which the ESR passes on the load's extra current."""
    cdef double scratch[MAX_ROW]
    cdef const double* C = sensor_row(scratch, sensor, w.channel, switches, n)
    return dot(C, t.estimate, n) / (1 + excess_load(w, t.parameters.value) * C[padded(n)])


cdef inline void draw_load(
    Regression* bank, Tracker* t, const Windows* w, double v_out, int n
) noexcept nogil:
    """An error δ in the load's conductance injects the current −δ v_out at the load port."""
    cdef int b
    for b in range(2):
        add(bank[b].xi, -excess_load(w, t.anchored[b]) * v_out, t.port, n)
        add(bank[b].Phi + n * padded(n), -load_unit(t, w) * v_out, t.port, n)
    add(t.estimate, -excess_load(w, t.parameters.value) * v_out, t.port, n)


cdef inline bint accumulate(
    Regression* bank, Tracker* t, const Windows* w, const Sensor* sensor,
    const double* switches, const double* y, int n, int size,
) noexcept nogil:
    """Add the samples that are present to both regressions; return whether there were any."""
    cdef double scratch[MAX_ROW]
    cdef double phi[MAX_THETA]
    cdef double through[MAX_THETA]
    cdef const double* C
    cdef double error, v_out = 0
    cdef bint taken = False
    cdef int channel, b, j
    if size > n and w.channel >= 0:
        v_out = load_voltage(t, w, sensor, switches, n)
        if not isnan(y[w.channel]):  # the other half of the trapezoid that `advance_windows` began
            draw_load(bank, t, w, (y[w.channel] - v_out) / 2, n)
            fill(t.port, 0, n)
            v_out = y[w.channel]
    for j in range(padded(size)):
        through[j] = j == n
    for channel in range(sensor.p):
        if isnan(y[channel]):
            continue
        taken = True
        C = sensor_row(scratch, sensor, channel, switches, n)
        for b in range(2):
            error = regress(phi, bank[b].xi, bank[b].Phi, C, y[channel], n, size)
            if size > n:  # an extra load current also drops a voltage across the ESR
                error += C[padded(n)] * v_out * excess_load(w, t.anchored[b])
                add(phi, -C[padded(n)] * v_out * load_unit(t, w), through, size)
            extend(bank[b].Y, bank[b].Omega, phi, error, 1, 1, size)
            bank[b].energy = multiply_add(error, error, bank[b].energy)
            bank[b].samples += 1
    return taken


cdef inline bint solve_window(
    Tracker* t, const Windows* w, const Regression* r, double floor, bint early, bint final,
    int n, int size,
) noexcept nogil:
    """Estimate the state from one regression; return whether it determines all of it.

    An `early` one is part of the first window. It must be better conditioned to count, and it
    leaves the parameters alone: a few quantised samples can fit anything perfectly.
    """
    cdef Factors f
    cdef double reduced[MAX_THETA]
    cdef double theta[MAX_THETA]
    cdef double least = (w.early_floor if early else floor) * trace(r.Omega, padded(size), n)
    cdef double variance
    factor(&f, r.Omega, size, True)
    forward(reduced, &f, r.Y, size)
    variance = residual_variance(&f, r.Omega, reduced, r.energy, r.samples, floor, size)
    if size > n:
        identify(
            &t.parameters, &w.unknowns, t.anchored[t.older], theta, r, &f, reduced,
            1e12 if early else variance, floor, final, n, size,
        )
    substitute(theta, w.prior, &f, reduced, variance, least, n, size)
    reconstruct(t.estimate, r.xi, r.Phi, theta, n, size)
    return full_rank(&f, least, n)


cdef inline void reanchor(
    Regression* bank, Tracker* t, int b, const double* scale, int n, int size
) noexcept nogil:
    anchor(bank + b, t.estimate, scale, n, size)
    t.anchored[b] = t.parameters.value
    t.age = 0


cdef inline bint track(
    Regression* bank, Tracker* t, const Windows* w, const Sensor* sensor, const double* switches,
    const double* y, const double* scale, double floor, int n, int size,
) noexcept nogil:
    """Take a sample; return whether a whole window has just determined the state."""
    cdef bint due, early, determined = False
    if not accumulate(bank, t, w, sensor, switches, y, n, size):
        return False
    due = t.age >= w.window and bank[1 - t.older].samples >= w.fewest
    early = not due and bank[0].samples == bank[1].samples
    if bank[t.older].samples >= w.fewest:
        determined = solve_window(t, w, bank + t.older, floor, early, due, n, size)
    if due:
        reanchor(bank, t, t.older, scale, n, size)
        t.older, t.windows_done = 1 - t.older, min(t.windows_done + 1, 3)
    if size > n and w.channel >= 0 and not isnan(y[w.channel]):
        t.residual = y[w.channel] - load_voltage(t, w, sensor, switches, n)
    return due and determined and not (t.discontinuous and t.windows_done < 3)


cdef inline void pin_currents(
    Regression* r, const Period* period, const double* scale, int n, int size
) noexcept nogil:
    """Tell a new regression that the diodes' currents are known.

    Blocking wipes out an error in them before any sample can show it, so Ω would lack rank.
    """
    cdef double phi[MAX_THETA]
    cdef int i, k
    for k in range(period.diodes.count):
        fill(phi, 0, size)
        for i in range(n):
            phi[i] = period.diodes.rows[2 * k * padded(n) + i] * scale[i]
        if r.samples == 0 and dot(phi, phi, n) > 0:
            extend(r.Y, r.Omega, phi, 0, 1, 1 / dot(phi, phi, n), size)


cdef inline double mean_voltage(
    const Tracker* t, const Windows* w, const double* step, int n
) noexcept nogil:
    """v_out over the coming period: the sample, plus the ripple and slope of the model."""
    cdef const double* inputs = step + mean_inputs_at(n)
    cdef double free = dot(step + mean_at(n), t.estimate, n) + inputs[0]
    free += inputs[1] * t.parameters.value[LINE]
    return free / (1 + excess_load(w, t.parameters.value) * inputs[2]) + t.residual / 2


cdef inline Sources believed_sources(
    const Tracker* t, const Windows* w, const double* step, int n, int q
) noexcept nogil:
    cdef double port = 0
    if q and w.channel >= 0:
        port = -excess_load(w, t.parameters.value) * mean_voltage(t, w, step, n)
    return Sources(t.parameters.value[LINE], port)


cdef inline void advance_windows(
    Regression* bank, Tracker* t, const Windows* w, const double* step, int n, int size
) noexcept nogil:
    """Advance both regressions and the estimate. Each parameter is one more column of Φ."""
    cdef bint loaded = size > n and w.channel >= 0
    cdef double v_out = mean_voltage(t, w, step, n) if loaded else 0
    cdef int b
    for b in range(2):
        propagate(bank + b, step, t.anchored[b][LINE], n, size)
        if size > n + (loaded and not t.parameters.substituted):
            add(bank[b].Phi + (size - 1) * padded(n), w.unknowns.unit[LINE], step + line_at(n), n)
    drive(t.estimate, step, t.parameters.value[LINE], n)
    if loaded:
        copy(t.port, step + port_at(n), n)
        draw_load(bank, t, w, v_out, n)
    t.residual = 0
