"""The paper's regulator, GPEBO and the PI-PBC with one duty, with a case in each lane.

The cases share the observer's model and tuning. Their memories are put in the lanes for a stretch
of periods, and then put back.
"""
from ..algebra.linalg cimport MAX_STATES, MAX_THETA, padded
from ..law.core cimport Law
from ..observer.core cimport Core, Memory, tidy
from ..sampling.period cimport MAX_MAP, port_at
from ..sampling.sensor cimport MAX_ROW
from .equations cimport Regression, drem, extend, finite_time_estimate, pi_pbc, propagate, regress
from .linalg cimport WIDTH, constant, if_equal, lane_of, larger, put, real, take
from .maps cimport Rows, Table, closing_switch, evaluate, put_rows, put_table, sensor_row

cdef extern from *:
    enum:
        PI_SIZE "(sizeof(pbc_pi) / sizeof(double))"
        GAINS_SIZE "(sizeof(pi_gains) / sizeof(double))"
        TARGET_SIZE "(sizeof(pbc_target) / sizeof(double))"


cdef struct Regulators:
    Regression regression
    real pi[PI_SIZE]  # these three are the structs of law/, entry by entry
    real gains[GAINS_SIZE]
    real target[TARGET_SIZE]
    real coupling[MAX_STATES * (MAX_STATES + 2)]
    real step[MAX_MAP]
    real duty, closing  # the last one computed; the switch at the sampling instant
    real keep, fade
    Table table
    Rows rows
    Core* cores[WIDTH]
    int periods  # since the memories came
    bint converged  # in every lane


cdef inline void put_constants(
    Regulators* w, int lane, const Core* o, const Law* c
) noexcept nogil:
    cdef int n = c.n
    w.table.degree = o.period.degree
    put_table(&w.table, lane, &o.period, o.memory.v_in)
    put_rows(&w.rows, lane, &o.sensor, o.sensor.p, n)
    put(w.pi, lane, <const double*>&c.pi, PI_SIZE)
    put(w.gains, lane, <const double*>&c.gains, GAINS_SIZE)
    put(w.target, lane, <const double*>&c.target, TARGET_SIZE)
    put(w.coupling, lane, c.coupling, port_at(n))


cdef inline void put_memory(
    Regulators* w, int lane, Core* o, const Law* c, const double* duty, int n
) noexcept nogil:
    cdef const Memory* s = &o.memory
    cdef double fade = 1 if s.faded else 1 - o.leak
    w.cores[lane], w.periods, w.converged = o, 0, False
    put(w.regression.xi, lane, s.bank[0].xi, n)
    put(w.regression.Phi, lane, s.bank[0].Phi, n * padded(n))
    put(w.regression.Omega, lane, s.bank[0].Omega, n * padded(n))
    put(w.regression.Y, lane, s.bank[0].Y, n)
    put(w.regression.theta, lane, s.bank[0].theta, n)
    put(&w.regression.learned, lane, &s.bank[0].learned, 1)
    put(&w.closing, lane, s.switches, 1)
    put(&w.keep, lane, &s.keep, 1)
    put(&w.fade, lane, &fade, 1)
    put(w.pi, lane, c.pi.integral, 1)
    put(&w.duty, lane, duty, 1)


cdef inline void take_memory(
    const Regulators* w, int lane, Law* c, double* duty, int n
) noexcept nogil:
    cdef Memory* s = &w.cores[lane].memory
    take(s.bank[0].xi, lane, w.regression.xi, n)
    take(s.bank[0].Phi, lane, w.regression.Phi, n * padded(n))
    take(s.bank[0].Omega, lane, w.regression.Omega, n * padded(n))
    take(s.bank[0].Y, lane, w.regression.Y, n)
    take(s.bank[0].theta, lane, w.regression.theta, n)
    take(&s.bank[0].learned, lane, &w.regression.learned, 1)
    take(s.switches, lane, &w.closing, 1)
    take(&s.keep, lane, &w.keep, 1)
    take(c.pi.integral, lane, w.pi, 1)
    take(duty, lane, &w.duty, 1)
    s.steps += w.periods
    tidy(w.cores[lane])


cdef inline void note_convergence(Regulators* w) noexcept nogil:
    cdef Core* o
    cdef int lane
    w.converged = True
    for lane in range(WIDTH):
        o = w.cores[lane]
        if o.memory.converged_at < 0 and lane_of(&w.regression.learned, lane) >= o.tuning.mu:
            o.memory.converged_at = (o.memory.steps + w.periods) * o.period.dt + o.memory.drift
        w.converged &= o.memory.converged_at >= 0


cdef inline real take_sample(Regulators* w, const real* y, int channel, int n) noexcept nogil:
    """Filter a sample, which has no weight if it is missing; return one where it is present."""
    cdef Regression* r = &w.regression
    cdef real scratch[MAX_ROW]
    cdef real phi[MAX_THETA]
    cdef const real* C = sensor_row(scratch, &w.rows, channel, &w.closing, n)
    cdef real error = regress(phi, r.xi, r.Phi, C, y[channel], n, n)
    cdef real present = if_equal(y[channel], y[channel], constant(1))
    error = if_equal(y[channel], y[channel], error)
    extend(r.Y, r.Omega, phi, error, w.keep, w.cores[0].leak * present, n)
    w.keep = constant(1)
    return present


cdef inline void update(Regulators* w, const real* y, int n) noexcept nogil:
    """Take the samples. A step without any learns nothing."""
    cdef const Core* o = w.cores[0]
    cdef real taken = take_sample(w, y, 0, n)  # in a loop, Φ and Ω would be copied to the stack
    cdef int channel
    for channel in range(1, o.sensor.p):
        taken = larger(taken, take_sample(w, y, channel, n))
    drem(&w.regression, o.tuning.gamma * o.period.dt * taken, o.tuning.floor, n)
    if not w.converged:
        note_convergence(w)


cdef inline void predict(Regulators* w, int n) noexcept nogil:
    evaluate(w.step, &w.table, w.duty, n)
    propagate(&w.regression, w.step, constant(0), n, n)
    w.closing = closing_switch(w.duty, w.cores[0].period.pwm)
    w.keep *= w.fade
    w.periods += 1


cdef inline real regulate(
    Regulators* w, real* estimate, const real* y, bint delay, int n
) noexcept nogil:
    """From the samples to the estimate, and to the duty that is applied."""
    cdef real ahead[MAX_STATES]
    cdef double mu = w.cores[0].tuning.mu
    update(w, y, n)
    finite_time_estimate(estimate, &w.regression, mu, n)
    if not delay:
        pi_pbc(&w.duty, w.pi, w.gains, w.coupling, w.target, estimate, n)
    cdef real applied = w.duty
    predict(w, n)
    if delay:
        finite_time_estimate(ahead, &w.regression, mu, n)
        pi_pbc(&w.duty, w.pi, w.gains, w.coupling, w.target, ahead, n)
    return applied
