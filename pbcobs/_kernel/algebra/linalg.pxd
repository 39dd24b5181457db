"""Vectors and matrices as the kernel stores them.

A vector is padded with zeros to a multiple of four; a matrix is its padded columns, one
after the other. Every function is inlined by force (see setup.py), so a caller that passes a
literal n gets straight-line code for that size from the same source as the general loop.
"""
from libc.math cimport fabs

cdef extern from "algebra/lanes.h" nogil:
    ctypedef struct lanes:
        pass
    lanes load "lanes_load" (const double* p)
    void store "lanes_store" (double* p, lanes a)
    lanes splat "lanes_splat" (double x)
    lanes mul "lanes_mul" (lanes a, lanes b)
    lanes madd "lanes_madd" (lanes a, lanes b, lanes c)  # a b + c
    double multiply_add "lanes_madd_one" (double a, double b, double c)  # rounded as madd is
    double total "lanes_total" (lanes a)
    lanes totals "lanes_totals" (lanes a, lanes b, lanes c, lanes d)

ctypedef double real  # what the equations work on; lanes/equations.pxd has them on several at once


cdef enum:
    MAX_STATES = 16
    MAX_DUTIES = 4
    MAX_THETA = 20  # the states and two parameters, padded


cdef inline int padded(int n) noexcept nogil:
    return (n + 3) & ~3


cdef inline real constant(double x) noexcept nogil:
    return x


cdef inline real magnitude(real x) noexcept nogil:
    return fabs(x)


cdef inline real larger(real a, real b) noexcept nogil:
    return a if a > b else b


cdef inline real smaller(real a, real b) noexcept nogil:
    return a if a < b else b


cdef inline real if_above(real a, real b, real x) noexcept nogil:
    return x if a > b else 0


cdef inline real if_equal(real a, real b, real x) noexcept nogil:
    return x if a == b else 0


cdef inline double clip(double x, double low, double high) noexcept nogil:
    return min(max(x, low), high)


cdef inline void fill(double* out, double value, int n) noexcept nogil:
    cdef int i
    for i in range(0, n, 4):
        store(out + i, splat(value))


cdef inline void copy(double* out, const double* x, int n) noexcept nogil:
    cdef int i
    for i in range(0, n, 4):
        store(out + i, load(x + i))


cdef inline void scale(double* out, double a, const double* x, int n) noexcept nogil:
    """out = a x"""
    cdef int i
    for i in range(0, n, 4):
        store(out + i, mul(splat(a), load(x + i)))


cdef inline void add(double* out, double a, const double* x, int n) noexcept nogil:
    """out += a x"""
    cdef int i
    for i in range(0, n, 4):
        store(out + i, madd(splat(a), load(x + i), load(out + i)))


cdef inline void blend(double* out, double keep, double a, const double* x, int n) noexcept nogil:
    """out = keep out + a x"""
    cdef int i
    for i in range(0, n, 4):
        store(out + i, madd(splat(keep), load(out + i), mul(splat(a), load(x + i))))


cdef inline lanes products(const double* x, const double* y, int n) noexcept nogil:
    cdef lanes partial = mul(load(x), load(y))
    cdef int i
    for i in range(4, n, 4):
        partial = madd(load(x + i), load(y + i), partial)
    return partial


cdef inline double dot(const double* x, const double* y, int n) noexcept nogil:
    return total(products(x, y, n))


cdef inline void project(
    double* out, const double* row, const double* M, int n, int columns
) noexcept nogil:
    """out = Mᵀ row"""
    cdef int j, pad = padded(n)
    cdef lanes zero = splat(0)
    for j in range(0, columns, 4):
        store(out + j, totals(
            products(row, M + j * pad, n),
            products(row, M + (j + 1) * pad, n) if j + 1 < columns else zero,
            products(row, M + (j + 2) * pad, n) if j + 2 < columns else zero,
            products(row, M + (j + 3) * pad, n) if j + 3 < columns else zero,
        ))


cdef inline void affine(
    double* out, const double* base, const double* M, const double* x, int n, int columns
) noexcept nogil:
    """out = base + M x; out may be base, but not x."""
    cdef int i, j
    cdef lanes partial
    for i in range(0, n, 4):
        partial = load(base + i)
        for j in range(columns):
            partial = madd(load(M + j * padded(n) + i), splat(x[j]), partial)
        store(out + i, partial)


cdef inline void multiply(double* out, const double* M, const double* x, int n) noexcept nogil:
    """out = M x, for a square M"""
    fill(out, 0, n)
    affine(out, out, M, x, n, n)


cdef inline void carry_to(
    double* out, const double* X, const double* D, int n, int columns
) noexcept nogil:
    """out = (I + D) X; out may be X."""
    cdef double moved[MAX_STATES]
    cdef const double* column
    cdef int j
    for j in range(columns):
        column = X + j * padded(n)
        affine(moved, column, D, column, n, n)
        copy(out + j * padded(n), moved, n)


cdef inline void carry(double* X, const double* D, int n, int columns) noexcept nogil:
    carry_to(X, X, D, n, columns)


cdef inline void transpose(double* M, int n) noexcept nogil:
    cdef int i, j, pad = padded(n)
    for j in range(n):
        for i in range(j):
            M[j * pad + i], M[i * pad + j] = M[i * pad + j], M[j * pad + i]


cdef inline void carry_covariance(double* P, const double* D, int n) noexcept nogil:
    """P ← (I + D) P (I + D)ᵀ, for a symmetric P"""
    carry(P, D, n, n)
    transpose(P, n)
    carry(P, D, n, n)


cdef inline void interpolate(
    double* out, const double* terms, int stride, const double* u, int m, int size
) noexcept nogil:
    """out = terms₀ + Σ uᵢ termsᵢ, the form of everything that depends on the duty."""
    cdef int i
    copy(out, terms, size)
    for i in range(m):
        add(out, u[i], terms + (i + 1) * stride, size)
