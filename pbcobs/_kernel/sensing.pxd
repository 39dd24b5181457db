"""What the converters that digitise a loop's signals add to them, from NumPy's generators."""
from libc.math cimport NAN, rint

cdef extern from "numpy/random/distributions.h" nogil:
    ctypedef struct bitgen_t:
        pass
    double normal "random_standard_normal" (bitgen_t* stream)
    double uniform "random_standard_uniform" (bitgen_t* stream)


cdef enum:
    NOISE, DROPOUT, INPUT_NOISE, STREAMS


cdef struct Errors:
    bitgen_t* stream[STREAMS]  # NULL for an error that is absent
    const double* noise  # for each measurement
    const double* resolution
    double dropout, v_in_noise, v_in_gain
    bint quantises  # whether any resolution is above zero


cdef inline double sample_error(const Errors* e, int channel) noexcept nogil:
    """What is added to the next sample: noise, or NaN for a dropout."""
    cdef double error = 0
    if e.stream[NOISE] != NULL:
        error = e.noise[channel] * normal(e.stream[NOISE])
    if e.stream[DROPOUT] != NULL and uniform(e.stream[DROPOUT]) < e.dropout:
        return NAN
    return error


cdef inline double quantised(const Errors* e, int channel, double y) noexcept nogil:
    cdef double step = e.resolution[channel]
    return step * rint(y / step) if step > 0 else y


cdef inline double measured_input(const Errors* e, double v_in) noexcept nogil:
    if e.stream[INPUT_NOISE] == NULL:
        return e.v_in_gain * v_in
    return e.v_in_gain * v_in + e.v_in_noise * normal(e.stream[INPUT_NOISE])
