"""The mixing step of DREM, for as many samples as the processor can take at once."""
from .linalg cimport wide, wide_if_above, wide_max, wide_splat

ctypedef wide real


cdef inline real reciprocal(real x) noexcept nogil:
    return wide_splat(1) / x


cdef inline real larger(real a, real b) noexcept nogil:
    return wide_max(a, b)


cdef inline real if_above(real a, real b, real x) noexcept nogil:
    return wide_if_above(a, b, x)


include "ldl.pxi"
