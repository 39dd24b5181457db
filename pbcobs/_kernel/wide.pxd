"""The paper's equations with a sample, or a case, in each lane: the same files, on wider numbers."""
from .linalg cimport MAX_DUTIES, MAX_STATES, MAX_THETA, padded
from .period cimport fixed_at, line_at, port_at
from .wide_linalg cimport (
    add, affine, blend, carry, clip, constant, copy, dot, fill, if_above, if_equal, larger,
    magnitude, multiply, multiply_add, project, real, scale, smaller,
)


cdef struct Gains:
    real kp[MAX_DUTIES]
    real ki[MAX_DUTIES]
    real low, high, dt


cdef struct Integrator:
    real integral[MAX_DUTIES]


cdef struct Target:
    real state[MAX_STATES]
    real duty[MAX_DUTIES]
    real v_in


cdef struct Law:  # what pi_pbc.pxi uses of control.pxd's
    real G[MAX_DUTIES * MAX_STATES]
    real QG[MAX_DUTIES * MAX_STATES]
    real ahead[MAX_STATES * MAX_STATES]
    real coupling[MAX_DUTIES * MAX_STATES * (MAX_STATES + 2)]
    real stiffness[MAX_DUTIES]
    Integrator memory
    Target target
    Gains gains
    int m


cdef inline void drive(real* z, const real* step, real v_in, int n) noexcept nogil:
    carry(z, step, n, 1)
    add(z, constant(1), step + fixed_at(n), n)
    add(z, v_in, step + line_at(n), n)


include "mixing.pxi"
include "gpebo.pxi"
include "pi_pbc.pxi"
