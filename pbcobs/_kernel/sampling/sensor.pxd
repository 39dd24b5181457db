"""What is measured: y = C(s) z + d(s) i_port, with s the switches at the sampling instant."""
from ..algebra.linalg cimport MAX_STATES, dot, interpolate, padded


cdef enum:
    MAX_ROW = MAX_STATES + 4


cdef struct Sensor:
    int p, m
    bint switched  # whether any row depends on the switches
    const double* rows  # p × (m + 1) terms, each C padded and then d padded


cdef inline const double* sensor_row(
    double* scratch, const Sensor* sensor, int channel, const double* switches, int n
) noexcept nogil:
    cdef int size = padded(n) + 4
    cdef const double* terms = sensor.rows + <Py_ssize_t>channel * (sensor.m + 1) * size
    if not sensor.switched:
        return terms
    interpolate(scratch, terms, size, switches, sensor.m, size)
    return scratch


cdef inline void read_sensor(
    double* y, const Sensor* sensor, const double* z, const double* switches, double port, int n
) noexcept nogil:
    cdef double scratch[MAX_ROW]
    cdef const double* C
    cdef int channel
    for channel in range(sensor.p):
        C = sensor_row(scratch, sensor, channel, switches, n)
        y[channel] = dot(C, z, n) + C[padded(n)] * port
