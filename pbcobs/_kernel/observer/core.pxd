"""An observer's memory, and its update, predict and estimate for a given size."""
from libc.math cimport exp, expm1, fabs, isnan

from ..algebra.linalg cimport MAX_DUTIES, MAX_STATES, MAX_THETA, copy, dot, fill, padded
from ..parts.declarations cimport (
    LearnerReport, Part, adaptive_predict, adaptive_update, designed_load, estimate_of,
    report_learner,
)
from ..sampling.conduction cimport Sources
from ..sampling.period cimport (
    MAX_MAP, Period, close_switches, drive, evaluate, map_size, port_at, spread_at,
)
from ..sampling.sensor cimport MAX_ROW, Sensor, sensor_row
from .concurrent cimport Stack, record_sample
from .gradient cimport concurrent_gradient, filtered_gradient, output_gradient
from .kalman cimport Noise, kalman_predict, kalman_update
from .regression cimport (
    Regression, drem, extend, finite_time_estimate, flush, propagate, reconstruct, regress, trace,
)
from .windows cimport (
    LINE, LOAD, Tracker, Windows, advance_windows, drawn_at, excess_load, mean_voltage, shift_line,
    track,
)


cdef enum:
    TIDY = 64  # periods


cdef enum Kind:
    DREM, EMULATOR, OUTPUT_GRADIENT, FILTERED_GRADIENT, CONCURRENT, KALMAN, TRACKING, DESIGNED,
    ADAPTIVE


cdef struct Tuning:  # zero, but for what the record of its kind sets
    double initial[MAX_STATES]
    double gamma, lam, mu
    double floor  # the least pivot, over the trace of Ω, that is not rounding noise
    double faded  # the trace at which Ω stops decaying, well before Δ² would underflow
    Noise noise
    Windows windows  # every regression takes its scale from here
    int gain  # the place of v_in among a learner's values; negative for none
    int stack  # its size
    double v_in
    double resistor  # the conductance beside a constant power
    int kind


cdef extern from "loops/memory.h":
    ctypedef struct Memory "observer_memory":
        Regression bank[2]
        double covariance[MAX_STATES * MAX_STATES]
        Tracker tracker
        Stack stack
        double switches[MAX_DUTIES]
        double v_in, v_out, keep, weight, interval, drift, converged_at
        long long steps
        bint faded
        int blind


cdef struct Core:
    double step[MAX_MAP]
    Memory memory
    Tuning tuning
    Part own  # of a DESIGNED or an ADAPTIVE one
    Period period
    Sensor sensor
    double leak  # 1 − exp(−λ dt)
    bint continuous  # whether to predict as if no diode could block


cdef inline double now(const Core* o) noexcept nogil:
    return o.memory.steps * o.period.dt + o.memory.drift


cdef inline int unknown_count(const Core* o) noexcept nogil:
    return o.tuning.windows.unknown.count


cdef inline void publish(Core* o) noexcept nogil:
    """Put what the learner has found where the loop looks for a tracker's."""
    cdef Tracker* t = &o.memory.tracker
    cdef LearnerReport found = report_learner(&o.own)
    cdef const double* x = estimate_of(&o.own)
    cdef int i
    for i in range(o.period.n):
        t.estimate[i] = x[i]
    t.parameters.value[LOAD] = o.tuning.windows.unknown.nominal[LOAD] + found.load
    t.parameters.value[LINE] = o.memory.v_in + found.line
    if o.tuning.gain >= 0:
        t.parameters.value[LINE] *= exp(found.values[o.tuning.gain])
    t.parameters.identified = found.identified


cdef inline double estimated_load(const Core* o) noexcept nogil:
    """In S, or in W if it is a constant power."""
    if o.tuning.kind == DESIGNED:
        return designed_load(&o.own)
    return o.memory.tracker.parameters.value[LOAD]


cdef inline double power_conductance(double power, double v_out, double goal) noexcept nogil:
    """The resistor that would draw, at `goal` volts, the current that a constant power does now.

    A law that aims at this feeds that current forward, which cancels the load's negative
    resistance. Far below the goal that would ask for a current without bound.
    """
    return max(power, 0) / (max(fabs(v_out), goal / 2) * goal)


cdef inline double load_conductance(const Core* o, double reference) noexcept nogil:
    cdef double goal = max(fabs(reference), o.tuning.windows.knee)
    if o.tuning.windows.knee:
        return o.tuning.resistor + power_conductance(estimated_load(o), o.memory.v_out, goal)
    return estimated_load(o)


cdef inline bint lists_line(const Core* o) noexcept nogil:
    return unknown_count(o) and o.tuning.windows.unknown.which[unknown_count(o) - 1] == LINE


cdef inline bint estimates_line(const Core* o) noexcept nogil:
    return lists_line(o) or o.memory.tracker.parameters.substituted or o.tuning.kind == ADAPTIVE


cdef inline void measure_line(Core* o, double v_in) noexcept nogil:
    """Take a measured v_in. An estimate of it moves by as much, and goes on learning the error."""
    if estimates_line(o):
        shift_line(&o.memory.tracker, v_in - o.memory.v_in)
    o.memory.v_in = v_in


cdef inline bint filter_samples(Core* o, const double* y, int n) noexcept nogil:
    """Take the samples that are present into Y and Ω; return whether there were any."""
    cdef Memory* s = &o.memory
    cdef double scratch[MAX_ROW]
    cdef double phi[MAX_THETA]
    cdef const double* C
    cdef double error
    cdef bint taken = False
    cdef int channel
    for channel in range(o.sensor.p):
        if not isnan(y[channel]):
            C = sensor_row(scratch, &o.sensor, channel, s.switches, n)
            error = regress(phi, s.bank[0].xi, s.bank[0].Phi, C, y[channel], n, n)
            extend(s.bank[0].Y, s.bank[0].Omega, phi, error, s.keep, s.weight, n)
            s.keep = 1
            taken = True
    return taken


cdef inline void update_drem(Core* o, const double* y, int n) noexcept nogil:
    cdef Memory* s = &o.memory
    cdef Regression* r = s.bank
    if filter_samples(o, y, n):
        drem(r, o.tuning.gamma * s.interval, o.tuning.floor, n)
        if s.converged_at < 0 and r.learned >= o.tuning.mu:
            s.converged_at = now(o)


cdef inline void update_others(Core* o, const double* y, int n) noexcept nogil:
    cdef Memory* s = &o.memory
    cdef Regression* r = s.bank
    cdef double scratch[MAX_ROW]
    cdef double phi[MAX_THETA]
    cdef const double* C
    cdef double error, gain = o.tuning.gamma * s.interval
    cdef double variance = o.tuning.noise.variance + o.tuning.noise.density / s.interval
    cdef int channel
    if o.tuning.kind == FILTERED_GRADIENT:
        if filter_samples(o, y, n):
            filtered_gradient(r, gain, n)
        return
    for channel in range(o.sensor.p):
        if not isnan(y[channel]):
            C = sensor_row(scratch, &o.sensor, channel, s.switches, n)
            if o.tuning.kind == KALMAN:
                kalman_update(r.xi, s.covariance, C, y[channel], variance, n)
            elif o.tuning.kind == OUTPUT_GRADIENT:
                error = regress(phi, r.xi, r.Phi, C, y[channel], n, n)
                output_gradient(r, phi, error, gain, n)
            elif o.tuning.kind == CONCURRENT:
                error = regress(phi, r.xi, r.Phi, C, y[channel], n, n)
                concurrent_gradient(r, phi, error, gain, n)
                record_sample(&s.stack, r, phi, error, o.tuning.stack, n)


cdef inline void predict_regression(Core* o, const double* u, double h, int n) noexcept nogil:
    cdef Memory* s = &o.memory
    cdef Regression* r = s.bank
    evaluate(o.step, &o.period, u, h, n, port_at(n))
    propagate(r, o.step, s.v_in, n, n)
    s.weight = o.leak if h == o.period.dt else -expm1(-o.tuning.lam * h)
    if not s.faded:
        s.keep *= 1 - s.weight


cdef inline void tidy(Core* o) noexcept nogil:
    """Now and then, stop what decays for ever from turning subnormal and slow."""
    cdef Memory* s = &o.memory
    cdef int b, n = o.period.n, size = n + unknown_count(o)
    if s.steps % TIDY == 0:
        for b in range(1 + (o.tuning.kind == TRACKING)):
            flush(s.bank[b].xi, n)
            flush(s.bank[b].Phi, size * padded(n))
        s.faded = s.keep * trace(s.bank[0].Omega, padded(size), n) < o.tuning.faded


cdef inline void tick(Core* o, const double* u, double h) noexcept nogil:
    cdef Memory* s = &o.memory
    if o.sensor.switched:
        close_switches(s.switches, u, &o.period)
    if s.blind > 0:
        s.blind -= 1
    s.interval = h
    s.drift += h - o.period.dt
    s.steps += 1
    tidy(o)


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


cdef inline Sources estimated_sources(const Core* o, int n, int q) noexcept nogil:
    cdef const Tracker* t = &o.memory.tracker
    cdef const Windows* w = &o.tuning.windows
    cdef double port = 0
    if q and w.channel >= 0:
        port = -excess_load(w, t.parameters.value) * drawn_at(w, mean_voltage(t, w, o.step, n))
    return Sources(t.parameters.value[LINE], port)


cdef inline void update_tracking(Core* o, const double* y, int n, int q) noexcept nogil:
    cdef Memory* s = &o.memory
    cdef bint determined = not s.blind and track(
        s.bank, &s.tracker, &o.tuning.windows, &o.sensor, s.switches, y, n, n + q
    )
    if s.tracker.discontinuous and s.tracker.age == 0:
        pin_currents(s.bank + 1 - s.tracker.older, &o.period, o.tuning.windows.scale, n, n + q)
    if determined and s.converged_at < 0:
        s.converged_at = now(o)


cdef inline void prepare_tracking(Core* o, const double* u, double h, int n, int q) noexcept nogil:
    cdef Memory* s = &o.memory
    cdef Tracker* t = &s.tracker
    if q == 0 or not estimates_line(o):
        t.parameters.value[LINE] = t.anchored[0][LINE] = t.anchored[1][LINE] = s.v_in
    evaluate(o.step, &o.period, u, h, n, spread_at(n) if q else port_at(n))


cdef inline void predict_tracking(Core* o, const double* u, double h, int n, int q) noexcept nogil:
    cdef Memory* s = &o.memory
    if q and o.tuning.windows.knee:
        s.v_out = mean_voltage(&s.tracker, &o.tuning.windows, o.step, n)
    advance_windows(s.bank, &s.tracker, &o.tuning.windows, o.step, h, n, n + q)
    tick(o, u, h)


cdef inline void update_adaptive(Core* o, const double* y) noexcept nogil:
    if not o.memory.blind:
        adaptive_update(&o.own, y)
        publish(o)


cdef inline void predict_adaptive(Core* o, const double* u, double h) noexcept nogil:
    cdef int n = o.period.n
    if o.tuning.windows.knee:
        evaluate(o.step, &o.period, u, h, n, spread_at(n))
        o.memory.v_out = mean_voltage(&o.memory.tracker, &o.tuning.windows, o.step, n)
    adaptive_predict(&o.own, u, o.memory.v_in, h)
    note_learning(o, u, h)


cdef inline void note_learning(Core* o, const double* u, double h) noexcept nogil:
    tick(o, u, h)
    publish(o)
    if o.memory.tracker.parameters.identified and o.memory.converged_at < 0:
        o.memory.converged_at = now(o)


cdef inline void update_sized(Core* o, const double* y, int n) noexcept nogil:
    if o.memory.blind:
        pass
    elif o.tuning.kind == DREM:
        update_drem(o, y, n)
    else:
        update_others(o, y, n)


cdef inline void predict_sized(Core* o, const double* u, double h, int n) noexcept nogil:
    cdef Memory* s = &o.memory
    if o.tuning.kind == EMULATOR:
        evaluate(o.step, &o.period, u, h, n, port_at(n))
        drive(s.bank[0].xi, o.step, s.v_in, n)
    elif o.tuning.kind == KALMAN:
        evaluate(o.step, &o.period, u, h, n, map_size(n))
        kalman_predict(s.bank[0].xi, s.covariance, o.step, s.v_in, n)
    else:
        predict_regression(o, u, h, n)
    tick(o, u, h)


cdef inline void estimate_sized(const Core* o, double* z, int n) noexcept nogil:
    cdef const Regression* r = &o.memory.bank[0]
    if o.tuning.kind == DREM:
        finite_time_estimate(z, r, o.tuning.mu, n)
    elif o.tuning.kind == TRACKING or o.tuning.kind == ADAPTIVE:
        copy(z, o.memory.tracker.estimate, n)
    elif o.tuning.kind == DESIGNED:
        copy(z, estimate_of(&o.own), n)
    elif o.tuning.kind == EMULATOR or o.tuning.kind == KALMAN:
        copy(z, r.xi, n)
    else:
        reconstruct(z, r.xi, r.Phi, r.theta, n, n)
