"""The paper's equations with a sample, or a case, in each lane: the same files, wider numbers."""
from ..algebra.linalg cimport MAX_STATES, MAX_THETA, padded
from .linalg cimport (
    add, affine, blend, carry, constant, copy, dot, fill, if_above, larger, multiply, multiply_add,
    project, real, scale, smaller,
)
from .maps cimport drive

cdef extern from * nogil:
    """
    void wide_pi_pbc(wide *, void *, const void *, const wide *, const void *, const wide *, int);
    """
    void pi_pbc "wide_pi_pbc" (
        real* u, void*, const void*, const real*, const void*, const real*, int
    )


cdef struct Regression:
    real xi[MAX_STATES]
    real Phi[MAX_THETA * MAX_STATES]
    real Omega[MAX_THETA * MAX_THETA]
    real Y[MAX_THETA]
    real theta[MAX_THETA]
    real learned


include "../observer/mixing.pxi"
include "../observer/gpebo.pxi"
