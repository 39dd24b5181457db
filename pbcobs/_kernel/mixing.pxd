"""The mixing step of DREM, for one sample."""

ctypedef double real


cdef inline real reciprocal(real x) noexcept nogil:
    return 1 / x


include "ldl.pxi"


cdef inline bint full_rank(const Factors* f, double floor, int n) noexcept nogil:
    """Whether every pivot stands clear of rounding noise."""
    cdef int i
    for i in range(n):
        if not f.pivot[i] > floor:
            return False
    return True
