"""linalg.pxd again, with WIDTH samples or WIDTH cases side by side in every entry.

The layout is the same, so that the first few functions convert. The padding is never read.
"""
from ..algebra.linalg cimport MAX_STATES, padded

cdef extern from "algebra/lanes.h" nogil:
    enum:
        WIDTH
    ctypedef double real "wide"
    real load "wide_load" (const double* p)
    void store "wide_store" (double* p, real a)
    real constant "wide_splat" (double x)
    real multiply_add "wide_madd" (real a, real b, real c)
    real magnitude "wide_abs" (real x)
    real larger "wide_max" (real a, real b)
    real smaller "wide_min" (real a, real b)
    real if_above "wide_if_above" (real a, real b, real x)
    real if_equal "wide_if_equal" (real a, real b, real x)
    void gather_four "wide_gather" (real* to, const double* vectors, int stride)
    void scatter_four "wide_scatter" (double* vectors, int stride, const real* values)


cdef inline double lane_of(const real* x, int lane) noexcept nogil:
    return (<const double*>x)[lane]


cdef inline void put(real* out, int lane, const double* x, int n) noexcept nogil:
    """Put a vector in one lane."""
    cdef int i
    for i in range(n):
        (<double*>(out + i))[lane] = x[i]


cdef inline void take(double* out, int lane, const real* x, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] = lane_of(x + i, lane)


cdef inline void gather(real* out, const double* vectors, int stride, int n) noexcept nogil:
    """Put WIDTH vectors that lie `stride` apart in the lanes."""
    cdef int i
    for i in range(0, n, 4):
        gather_four(out + i, vectors + i, stride)


cdef inline void scatter(double* vectors, int stride, real* x, int n) noexcept nogil:
    """The inverse, which zeroes the padding of x."""
    cdef int i
    for i in range(n, padded(n)):
        x[i] = constant(0)
    for i in range(0, n, 4):
        scatter_four(vectors + i, stride, x + i)


cdef inline real clip(real x, real low, real high) noexcept nogil:
    return smaller(high, larger(low, x))


cdef inline void fill(real* out, double value, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] = constant(value)


cdef inline void copy(real* out, const real* x, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] = x[i]


cdef inline void scale(real* out, real a, const real* x, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] = a * x[i]


cdef inline void add(real* out, real a, const real* x, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] = multiply_add(a, x[i], out[i])


cdef inline void blend(real* out, real keep, real a, const real* x, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] = multiply_add(keep, out[i], a * x[i])


cdef inline real dot(const real* x, const real* y, int n) noexcept nogil:
    cdef real result = x[0] * y[0]
    cdef int i
    for i in range(1, n):
        result = multiply_add(x[i], y[i], result)
    return result


cdef inline void project(
    real* out, const real* row, const real* M, int n, int columns
) noexcept nogil:
    cdef int j
    for j in range(columns):
        out[j] = dot(row, M + j * padded(n), n)


cdef inline void affine(
    real* out, const real* base, const real* M, const real* x, int n, int columns
) noexcept nogil:
    cdef real partial
    cdef int i, j
    for i in range(n):
        partial = base[i]
        for j in range(columns):
            partial = multiply_add(M[j * padded(n) + i], x[j], partial)
        out[i] = partial


cdef inline void multiply(real* out, const real* M, const real* x, int n) noexcept nogil:
    fill(out, 0, n)
    affine(out, out, M, x, n, n)


cdef inline void carry(real* X, const real* D, int n, int columns) noexcept nogil:
    cdef real column[MAX_STATES]
    cdef int j
    for j in range(columns):
        copy(column, X + j * padded(n), n)
        affine(X + j * padded(n), column, D, column, n, n)
