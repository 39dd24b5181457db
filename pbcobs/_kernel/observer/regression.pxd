"""The paper's observer for one converter: the equations of gpebo.pxi, and their start."""
from ..algebra.linalg cimport (
    MAX_STATES, MAX_THETA, add, affine, blend, carry, constant, copy, dot, fill, larger, load,
    madd, multiply, multiply_add, padded, project, real, scale, splat, store,
)
from .factors cimport mix
from ..sampling.period cimport drive

include "gpebo.pxi"


cdef inline void anchor(
    Regression* r, const double* z, const double* diagonal, int n, int size
) noexcept nogil:
    """Start from ξ = z with nothing learned; θ has `size` entries."""
    cdef int i
    copy(r.xi, z, n)
    for i in range(size * padded(n)):
        r.Phi[i] = 0
    for i in range(n):
        r.Phi[i * padded(n) + i] = diagonal[i]
    for i in range(size * padded(size)):
        r.Omega[i] = 0
    for i in range(padded(size)):
        r.Y[i] = r.theta[i] = 0
    r.learned = r.energy = r.samples = 0


cdef inline void flush(double* x, int count) noexcept nogil:
    """Zero what has decayed past all meaning: adding 1e-55 rounds anything under 1e-71 away."""
    cdef int i
    for i in range(0, count, 4):
        store(x + i, madd(splat(1), madd(splat(1), load(x + i), splat(1e-55)), splat(-1e-55)))
