"""What is measured: y = C(s) z + d(s) i_port, with s the switches at the sampling instant."""
from libc.math cimport fabs

from ..algebra.linalg cimport MAX_DUTIES, dot, padded
from .period cimport Period, close_switches

cdef extern from "platform.h" nogil:
    enum:
        MAX_ROW "SENSOR_ROW"
    const double LARGEST "PBC_LARGEST"

    ctypedef struct Sensor "sensor_rows":
        int p, m
        bint switched
        const double* rows

    const double* sensor_row(double* scratch, const Sensor*, int, const double* switches, int n)


cdef enum:
    SENSED_ROWS = 256  # rows that `sense_rows` takes at once


cdef inline bint is_sample(double y) noexcept nogil:
    return not fabs(y) > LARGEST


cdef inline int sensor_width(int n) noexcept nogil:
    return padded(n) + padded(1)  # a term of C, and then of d


cdef inline void read_sensor(
    double* y, const Sensor* sensor, const double* z, const double* switches, double port, int n
) noexcept nogil:
    cdef double scratch[MAX_ROW]
    cdef const double* C
    cdef int channel
    for channel in range(sensor.p):
        C = sensor_row(scratch, sensor, channel, switches, n)
        y[channel] = dot(C, z, n) + C[padded(n)] * port


cdef inline void sense_rows(
    double* y, const Sensor* sensor, const Period* period, const double* z, const double* u,
    int count,
) noexcept nogil:
    """The samples of up to SENSED_ROWS states without padding, each after its duty u."""
    cdef double weights[SENSED_ROWS][MAX_DUTIES + 1]
    cdef const double* C = sensor.rows
    cdef int channel, term, i, k, n = period.n, p = sensor.p
    for k in range(count):
        weights[k][0] = 1
        if sensor.switched:
            close_switches(&weights[k][1], u + k * sensor.m, period)
    for k in range(count * p):
        y[k] = 0
    for channel in range(p):
        for term in range(sensor.m + 1):
            for i in range(n):
                for k in range(count if C[i] != 0 else 0):
                    y[k * p + channel] += weights[k][term] * C[i] * z[k * n + i]
            C += sensor_width(n)
