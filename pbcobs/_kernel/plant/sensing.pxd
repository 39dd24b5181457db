"""What the converters that digitise a loop's signals add to them, from NumPy's generators."""
from libc.math cimport NAN, isnan, rint

cdef extern from "numpy/random/distributions.h" nogil:
    ctypedef struct bitgen_t:
        pass
    double normal "random_standard_normal" (bitgen_t* stream)
    void normals "random_standard_normal_fill" (bitgen_t* stream, Py_ssize_t count, double* out)
    double uniform "random_standard_uniform" (bitgen_t* stream)


cdef enum:
    DRAWN = 64  # the most rows of errors that are drawn at once


cdef enum:
    NOISE, DROPOUT, INPUT_NOISE, STREAMS


cdef struct Errors:
    bitgen_t* stream[STREAMS]  # NULL for an error that is absent
    const double* noise  # for each measurement
    const double* resolution
    double dropout, v_in_noise, v_in_gain
    bint quantises  # whether any resolution is above zero


cdef struct BrokenSensor:
    bint broken
    bint noisy  # whether the ADC still converts, as behind an open wire
    bint fresh  # whether `value` is yet to be taken from the signal
    double value
    double kept  # the share of the value that is left after a step


cdef inline void break_sensor(BrokenSensor* s, bint noisy, double kept) noexcept nogil:
    """It goes on from what it reads, which is the signal unless it was broken already."""
    s.fresh |= not s.broken or isnan(s.value)
    s.broken, s.noisy, s.kept = True, noisy, kept


cdef inline double broken_reading(BrokenSensor* s, double signal, double error) noexcept nogil:
    cdef double value = signal if s.fresh else s.value
    s.value, s.fresh = s.kept * value, False
    return value + error if s.noisy else value


cdef inline void sample_errors(double* out, const Errors* e, int p, int count) noexcept nogil:
    """What is added to the next rows of p samples: noise, or NaN for a dropout."""
    cdef int k, channel
    if e.stream[NOISE] != NULL:
        normals(e.stream[NOISE], count * p, out)
    for channel in range(p):
        for k in range(count):
            out[k * p + channel] = (
                0 if e.stream[NOISE] == NULL else out[k * p + channel] * e.noise[channel]
            )
    for k in range(0 if e.stream[DROPOUT] == NULL else count * p):
        if uniform(e.stream[DROPOUT]) < e.dropout:
            out[k] = NAN


cdef inline double quantised(const Errors* e, int channel, double y) noexcept nogil:
    cdef double step = e.resolution[channel]
    return step * rint(y / step) if step > 0 else y


cdef inline double measured_input(const Errors* e, BrokenSensor* s, double v_in) noexcept nogil:
    cdef double error = 0
    if e.stream[INPUT_NOISE] != NULL:
        error = e.v_in_noise * normal(e.stream[INPUT_NOISE])
    if s.broken:
        return broken_reading(s, e.v_in_gain * v_in, error)
    return e.v_in_gain * v_in + error
