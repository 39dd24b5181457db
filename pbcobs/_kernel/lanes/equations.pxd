"""The paper's equations with a sample, or a case, in each lane: the same files, wider numbers."""
from ..algebra.linalg cimport MAX_STATES, MAX_THETA, padded
from ..sampling.period cimport fixed_at, line_at, port_at
from .linalg cimport (
    add, affine, blend, carry, clip, constant, copy, dot, fill, if_above, if_equal, larger,
    magnitude, multiply, multiply_add, project, real, scale, smaller,
)
from .period cimport drive


cdef struct Gains:
    real kp[1]
    real ki[1]
    real low, high, dt


cdef struct Integrator:
    real integral[1]


cdef struct Target:
    real state[MAX_STATES]
    real duty[1]
    real v_in


cdef struct Law:  # what pi_pbc.pxi uses of law/core.pxd's, for one duty
    real G[MAX_STATES]
    real QG[MAX_STATES]
    real ahead[MAX_STATES * MAX_STATES]
    real coupling[MAX_STATES * (MAX_STATES + 2)]
    real stiffness[1]
    Integrator memory
    Target target
    Gains gains
    int m


include "../observer/mixing.pxi"
include "../observer/gpebo.pxi"
include "../law/pi_pbc.pxi"
