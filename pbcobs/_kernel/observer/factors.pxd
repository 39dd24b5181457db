"""The mixing step of DREM, for one sample."""
from ..algebra.linalg cimport constant, if_above, larger, real, smaller

include "mixing.pxi"


cdef inline bint full_rank(const Factors* f, double floor, int n) noexcept nogil:
    """Whether every pivot stands clear of rounding noise."""
    cdef int i
    for i in range(n):
        if not f.pivot[i] > floor:
            return False
    return True
