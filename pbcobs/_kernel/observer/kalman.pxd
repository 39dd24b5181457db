"""The Kalman-Bucy filter, sampled exactly: A and the process noise come from the period's map."""
from ..algebra.linalg cimport MAX_STATES, add, dot, multiply, padded
from ..sampling.exponential cimport carry_covariance
from ..sampling.period cimport drive, spread_at


cdef struct Noise:
    double H0[MAX_STATES * MAX_STATES]  # the covariance of the first estimate
    double variance, density  # of a sample's noise: variance + density / dt


cdef inline void symmetrise(double* H, int n) noexcept nogil:
    cdef int i, j
    for j in range(n):
        for i in range(j):
            H[j * padded(n) + i] = H[i * padded(n) + j]


cdef inline void guard(double* H, int n) noexcept nogil:
    """Raise the diagonal by more than the coming rounding errors, so that H stays positive."""
    cdef int i
    for i in range(n):
        H[i * padded(n) + i] = H[i * padded(n) + i] * (1 + n * 1e-15) + 1e-100


cdef inline void kalman_update(
    double* z, double* H, const double* C, double y, double variance, int n
) noexcept nogil:
    """z += H Cᵀ (y − Cz) / s and H −= H CᵀC H / s, with s = C H Cᵀ + variance"""
    cdef double HC[MAX_STATES]
    cdef double inverse
    cdef int j
    multiply(HC, H, C, n)
    inverse = 1 / (max(dot(C, HC, n), 0) + variance)
    add(z, inverse * (y - dot(C, z, n)), HC, n)
    guard(H, n)
    for j in range(n):
        add(H + j * padded(n), -inverse * HC[j], HC, n)
    symmetrise(H, n)


cdef inline void kalman_predict(
    double* z, double* H, const double* step, double v_in, int n
) noexcept nogil:
    """z ← A z + b and H ← A H Aᵀ + ∫ exp(Λs) S exp(Λs)ᵀ ds"""
    drive(z, step, v_in, n)
    guard(H, n)
    carry_covariance(H, step, n)
    add(H, 1, step + spread_at(n), n * padded(n))
    symmetrise(H, n)
