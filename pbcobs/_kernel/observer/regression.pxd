"""The paper's observer for one converter: the equations of gpebo.pxi and mixing.pxi."""
from ..algebra.linalg cimport (
    MAX_STATES, MAX_THETA, add, affine, blend, carry, constant, copy, dot, fill, if_above, larger,
    load, madd, multiply, multiply_add, padded, project, real, scale, smaller, splat, store,
)
from ..sampling.period cimport drive

cdef extern from "pipeline.h" nogil:
    ctypedef struct Regression "pbc_regression":
        double xi[MAX_STATES]
        double Phi[MAX_THETA * MAX_STATES]
        double Omega[MAX_THETA * MAX_THETA]
        double Y[MAX_THETA]
        double theta[MAX_THETA]
        double learned, energy, samples

include "mixing.pxi"
include "gpebo.pxi"


cdef inline void flush(double* x, int count) noexcept nogil:
    """Zero what has decayed past all meaning: adding 1e-55 rounds anything under 1e-71 away."""
    cdef int i
    for i in range(0, count, 4):
        store(x + i, madd(splat(1), madd(splat(1), load(x + i), splat(1e-55)), splat(-1e-55)))
