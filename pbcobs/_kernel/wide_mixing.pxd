"""The mixing step of DREM, for as many samples as the processor can take at once."""
from .linalg cimport wide, wide_splat

ctypedef wide real


cdef inline real reciprocal(real x) noexcept nogil:
    return wide_splat(1) / x


include "ldl.pxi"
