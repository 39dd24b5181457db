"""The mixing step of DREM, for one sample."""

ctypedef double real


cdef inline real reciprocal(real x) noexcept nogil:
    return 1 / x


cdef inline real larger(real a, real b) noexcept nogil:
    return a if a > b else b


cdef inline real if_above(real a, real b, real x) noexcept nogil:
    return x if a > b else 0


include "ldl.pxi"


cdef inline bint full_rank(const Factors* f, double floor, int n) noexcept nogil:
    """Whether every pivot stands clear of rounding noise."""
    cdef int i
    for i in range(n):
        if not f.pivot[i] > floor:
            return False
    return True
