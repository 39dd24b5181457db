"""The simulated converter: its usual period, what its load draws, and its mean dead time."""
from libc.math cimport sqrt

from ..algebra.linalg cimport MAX_DUTIES, MAX_STATES, clip, dot, padded
from ..sampling.commutation cimport DeadTime
from ..sampling.conduction cimport is_far_from_blocking, runs_backwards
from ..sampling.period cimport (
    AVERAGED, MAX_MAP, Period, closing_switches, drive, mean_at, mean_inputs_at, polynomials,
    spread_at, table_width,
)
from ..sampling.sensor cimport Sensor


cdef struct Sink:  # what is drawn beside the resistor
    double current, power
    double knee  # V: below this the power is drawn as by a resistor
    double sign  # of the output


cdef struct Plant:
    double z[MAX_STATES]
    double switches[MAX_DUTIES]  # at the sampling instant
    Period period
    Sensor sensor  # what the loop sees
    Sensor outputs  # what is recorded
    Sink sink
    DeadTime dead
    double v_in, port
    double mean  # of v_out in the last period
    bint discontinuous  # in the last period
    bint plain  # whether its map is a polynomial, and it has no sink and no dead time
    Sensor input_sensor  # where the loop senses v_in; it has no row if that is at the source
    const double* body_diodes  # as gates_off.pxd lays them out; NULL if the gates never go off


cdef inline double mean_output(
    const double* step, const double* z, double v_in, double port, int n
) noexcept nogil:
    cdef const double* inputs = step + mean_inputs_at(n)
    return dot(step + mean_at(n), z, n) + inputs[0] + inputs[1] * v_in + inputs[2] * port


cdef inline bint is_usual(const Plant* p, double u, int n) noexcept nogil:
    """Whether the next period has nothing to follow and nothing to report."""
    if not (p.plain and p.period.diodes.count):
        return p.plain
    if p.period.pwm == AVERAGED:
        return not runs_backwards(&p.period, p.z, n)
    return is_far_from_blocking(&p.period, p.z, u, p.period.dt, p.v_in, n)


cdef inline void advance_usual(Plant* p, double u, int n) noexcept nogil:
    cdef double step[MAX_MAP]
    polynomials(step, p.period.table, table_width(n), p.period.degree, 2 * u - 1, spread_at(n))
    p.mean = mean_output(step, p.z, p.v_in, 0, n)
    drive(p.z, step, p.v_in, n)
    closing_switches(p.switches, &u, 1, p.period.pwm, NULL)
    p.port, p.discontinuous = 0, False


cdef inline double injected(const Sink* s, const double* step, const Plant* p) noexcept nogil:
    """The sink's current as one into the port, for the mean output that it leaves.

    It never pulls the output past zero.
    """
    cdef double impedance = max(step[mean_inputs_at(p.period.n) + 2], 1e-300)
    cdef double unloaded = max(s.sign * mean_output(step, p.z, p.v_in, 0, p.period.n), 0)
    cdef double free = unloaded - impedance * s.current
    cdef double v = free / 2 + sqrt(max(free * free / 4 - impedance * s.power, 0))
    cdef double conductance = s.power / (s.knee * s.knee)
    if not free > 0:
        return -s.sign * unloaded / impedance
    if v < s.knee or free * free < 4 * impedance * s.power:
        return -s.sign * (s.current + conductance * free / (1 + impedance * conductance))
    return -s.sign * (s.current + s.power / v)


cdef inline void shorten_duties(
    double* out, const double* u, const Plant* p, double h
) noexcept nogil:
    """An averaged converter loses its dead time from the on-time, or gains it, by the current."""
    cdef int i, n = p.period.n
    cdef double sign, low = p.period.low, high = p.period.high
    cdef double lost = (high - low) * p.dead.length / h
    for i in range(p.period.m):
        sign = -1 if dot(p.dead.rows + 4 * i * padded(n), p.z, n) < 0 else 1
        out[i] = clip(u[i] - sign * lost, low, high) if low < u[i] < high else u[i]
