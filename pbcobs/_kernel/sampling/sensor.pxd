"""What is measured: y = C(s) z + d(s) i_port, with s the switches at the sampling instant."""
from ..algebra.linalg cimport dot, padded

cdef extern from "platform.h" nogil:
    enum:
        MAX_ROW "SENSOR_ROW"

    ctypedef struct Sensor "sensor_rows":
        int p, m
        bint switched
        const double* rows

    const double* sensor_row(double* scratch, const Sensor*, int, const double* switches, int n)


cdef inline void read_sensor(
    double* y, const Sensor* sensor, const double* z, const double* switches, double port, int n
) noexcept nogil:
    cdef double scratch[MAX_ROW]
    cdef const double* C
    cdef int channel
    for channel in range(sensor.p):
        C = sensor_row(scratch, sensor, channel, switches, n)
        y[channel] = dot(C, z, n) + C[padded(n)] * port
