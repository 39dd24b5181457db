"""The paper's regulator, GPEBO and the PI-PBC, for WIDTH loops at once: one in each lane.

The loops share an observer's model and tuning. Their memories and their controllers are put in the
lanes for a stretch of periods, and then put back.
"""
from . cimport wide
from .control cimport Law
from .exponential cimport closing_switches
from .linalg cimport MAX_DUTIES, MAX_STATES, MAX_THETA, padded
from .observer cimport Core, Memory, tidy
from .period cimport MAX_MAP, evaluate, port_at
from .sensor cimport MAX_ROW, sensor_row
from .wide_linalg cimport WIDTH, constant, gather, if_equal, real


cdef struct Abreast:
    wide.Regression regression
    wide.Law law
    real step[MAX_MAP]
    real duty[MAX_DUTIES]  # the last one computed
    real keep, fade, v_in
    double maps[4][MAX_MAP]  # each lane's, before they are gathered
    Core* cores[4]


cdef inline void put(real* to, int lane, const double* values, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        (<double*>(to + i))[lane] = values[i]


cdef inline void take(double* out, int lane, const real* values, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        out[i] = (<const double*>(values + i))[lane]


cdef inline void enter_law(wide.Law* w, int lane, const Law* c) noexcept nogil:
    cdef int n = c.n, m = c.m
    w.m = m
    put(w.G, lane, c.G, m * padded(n))
    put(w.QG, lane, c.QG, m * padded(n))
    put(w.ahead, lane, c.ahead, n * padded(n))
    put(w.coupling, lane, c.coupling, m * port_at(n))
    put(w.stiffness, lane, c.stiffness, m)
    put(w.target.state, lane, c.target.state, n)
    put(w.target.duty, lane, c.target.duty, m)
    put(&w.target.v_in, lane, &c.target.v_in, 1)
    put(w.gains.kp, lane, c.gains.kp, m)
    put(w.gains.ki, lane, c.gains.ki, m)
    put(&w.gains.low, lane, &c.gains.low, 1)
    put(&w.gains.high, lane, &c.gains.high, 1)
    put(&w.gains.dt, lane, &c.gains.dt, 1)


cdef inline void enter(
    Abreast* a, int lane, Core* o, const Law* c, const double* duty
) noexcept nogil:
    cdef const Memory* s = &o.memory
    cdef double fade = 1 if s.faded else 1 - o.leak
    cdef int n = c.n
    a.cores[lane] = o
    put(a.regression.xi, lane, s.bank[0].xi, n)
    put(a.regression.Phi, lane, s.bank[0].Phi, n * padded(n))
    put(a.regression.Omega, lane, s.bank[0].Omega, n * padded(n))
    put(a.regression.Y, lane, s.bank[0].Y, n)
    put(a.regression.theta, lane, s.bank[0].theta, n)
    put(&a.regression.learned, lane, &s.bank[0].learned, 1)
    put(&a.keep, lane, &s.keep, 1)
    put(&a.fade, lane, &fade, 1)
    put(&a.v_in, lane, &s.v_in, 1)
    put(a.law.memory.integral, lane, c.memory.integral, c.m)
    put(a.duty, lane, duty, c.m)


cdef inline void leave(
    const Abreast* a, int lane, Law* c, double* duty, int periods
) noexcept nogil:
    cdef Memory* s = &a.cores[lane].memory
    cdef int n = c.n
    take(s.bank[0].xi, lane, a.regression.xi, n)
    take(s.bank[0].Phi, lane, a.regression.Phi, n * padded(n))
    take(s.bank[0].Omega, lane, a.regression.Omega, n * padded(n))
    take(s.bank[0].Y, lane, a.regression.Y, n)
    take(s.bank[0].theta, lane, a.regression.theta, n)
    take(&s.bank[0].learned, lane, &a.regression.learned, 1)
    take(&s.keep, lane, &a.keep, 1)
    take(c.memory.integral, lane, a.law.memory.integral, c.m)
    take(duty, lane, a.duty, c.m)
    s.steps += periods
    tidy(a.cores[lane])


cdef inline real filter_channel(Abreast* a, int channel, real y, int n) noexcept nogil:
    """Take a sample into Y and Ω; return 1 in the lanes where it is present."""
    cdef wide.Regression* r = &a.regression
    cdef const Core* o = a.cores[0]
    cdef double scratch[4][MAX_ROW]
    cdef real C[MAX_STATES]
    cdef real phi[MAX_THETA]
    cdef real error, present = if_equal(y, y, constant(1))
    cdef int i
    if o.sensor.switched:
        for i in range(WIDTH):
            sensor_row(scratch[i], &o.sensor, channel, a.cores[i].memory.switches, n)
        gather(C, scratch[0], MAX_ROW, n)
    else:
        for i in range(n):
            C[i] = constant(sensor_row(NULL, &o.sensor, channel, NULL, n)[i])
    error = if_equal(y, y, wide.regress(phi, r.xi, r.Phi, C, y, n, n))
    wide.extend(r.Y, r.Omega, phi, error, a.keep, o.leak * present, n)
    a.keep = constant(1)
    return present


cdef inline void note_convergence(Abreast* a, int periods) noexcept nogil:
    cdef Core* o
    cdef int lane
    for lane in range(WIDTH):
        o = a.cores[lane]
        if o.memory.converged_at < 0 and (<double*>&a.regression.learned)[lane] >= o.tuning.mu:
            o.memory.converged_at = (o.memory.steps + periods) * o.period.dt + o.memory.drift


cdef inline void predict_abreast(Abreast* a, double** duties, int n) noexcept nogil:
    """Advance under a.duty, of which each lane's is also copied to `duties`."""
    cdef const Core* o = a.cores[0]
    cdef int lane
    for lane in range(WIDTH):
        take(duties[lane], lane, a.duty, o.period.m)
        evaluate(a.maps[lane], &o.period, duties[lane], o.period.dt, n, port_at(n))
        if o.sensor.switched:
            closing_switches(a.cores[lane].memory.switches, duties[lane], o.period.m, o.period.pwm)
    gather(a.step, a.maps[0], MAX_MAP, port_at(n))
    wide.propagate(&a.regression, a.step, a.v_in, n, n)
    a.keep *= a.fade
