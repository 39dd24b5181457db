"""The matrix exponential of exponential.h, for a `Period`."""
from .period cimport Period, table_width

cdef extern from "pipeline.h" nogil:
    ctypedef struct Flow "flow":
        int m, pwm, noisy, stride
        double rate
        const double* terms
        const double* shift

    void carry_covariance(double* P, const double* D, int n)
    void follow(double* first, const double* second, bint noisy, int n)
    int series_order(double size)
    double next_interval(double* switches, const Flow*, const double* u, double start)
    void exact_map(double* out, const Flow*, const double* u, double h, int n)


cdef inline Flow flow_of(const Period* p, int n) noexcept nogil:
    return Flow(p.m, p.pwm, p.noisy, table_width(n), p.rate, p.terms, &p.shift[0])
