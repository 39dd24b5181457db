"""Concurrent learning: a gradient descent on the present sample and on a stack of past ones.

The stack is kept for its least singular value, as by Chowdhary and Johnson (ACC 2011).
"""
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, hypot, sqrt

from ..algebra.linalg cimport MAX_STATES, MAX_THETA, add, blend, copy, dot, fill
from .regression cimport Regression, extend

cdef extern from "loops/memory.h":
    enum:
        MAX_STACK "PBC_STACK"

    ctypedef struct Stack "regressor_stack":
        double phi[MAX_STACK * MAX_STATES]
        double error[MAX_STACK]
        double last[MAX_STATES]
        double least
        int count

    const double NOVEL, BETTER


cdef enum:
    SWEEPS = 20  # Jacobi's method converges quadratically, and needs about six


cdef inline bint orthogonalise(double* a, double* b, int rows) noexcept nogil:
    """Rotate two columns until they are orthogonal; return whether they were not."""
    cdef double other[MAX_STACK]
    cdef double overlap = dot(a, b, rows), aa = dot(a, a, rows), bb = dot(b, b, rows)
    if not fabs(overlap) > rows * DBL_EPSILON * sqrt(aa) * sqrt(bb):
        return False
    cdef double cotangent = (bb - aa) / (2 * overlap)  # of twice the angle
    cdef double tangent = copysign(1, cotangent) / (fabs(cotangent) + hypot(1, cotangent))
    cdef double cosine = 1 / hypot(1, tangent)
    copy(other, a, rows)
    blend(a, cosine, -cosine * tangent, b, rows)
    blend(b, cosine, cosine * tangent, other, rows)
    return True


cdef inline double least_with(const Stack* s, const double* phi, int row, int n) noexcept nogil:
    """The stack's least singular value with φ in that row, by one-sided Jacobi rotations.

    They work on the stack itself, since Σ φφᵀ would lose half of the digits.
    """
    cdef double columns[MAX_STATES][MAX_STACK]
    cdef bint rotated
    cdef int i, j, _
    for i in range(n):
        fill(columns[i], 0, s.count)
        for j in range(s.count):
            columns[i][j] = phi[i] if j == row else s.phi[j * MAX_STATES + i]
    for _ in range(SWEEPS):
        rotated = False
        for i in range(n):
            for j in range(i):
                rotated |= orthogonalise(columns[j], columns[i], s.count)
        if not rotated:
            break
    cdef double least = dot(columns[0], columns[0], s.count)
    for i in range(1, n):
        least = min(least, dot(columns[i], columns[i], s.count))
    return sqrt(least)


cdef inline bint is_novel(const Stack* s, const double* phi, int n) noexcept nogil:
    """Whether φ differs from the last that was tried, and is large enough to better the stack."""
    cdef double change[MAX_THETA]
    cdef double squared = dot(phi, phi, n)
    copy(change, phi, n)
    add(change, -1, s.last, n)
    return (
        dot(change, change, n) > NOVEL * NOVEL * squared
        and squared > (BETTER * BETTER - 1) * s.least * s.least
    )


cdef inline int row_for(Stack* s, const double* phi, int size, int n) noexcept nogil:
    """The next free row, or that in which φ raises the least singular value most; or −1."""
    cdef double least
    cdef int j, row = -1
    if s.count < size:
        s.count += 1
        s.least = least_with(s, phi, s.count - 1, n) if s.count == size else 0
        return s.count - 1
    for j in range(size):
        least = least_with(s, phi, j, n)
        if least > BETTER * s.least:
            row, s.least = j, least
    return row


cdef inline void record_sample(
    Stack* s, Regression* r, const double* phi, double error, int size, int n
) noexcept nogil:
    """Offer a sample to the stack, and keep Y and Ω as the stack's sums."""
    if not is_novel(s, phi, n):
        return
    copy(s.last, phi, n)
    cdef int j, row = row_for(s, phi, size, n)
    if row >= 0:
        copy(s.phi + row * MAX_STATES, phi, n)
        s.error[row] = error
        for j in range(s.count):
            extend(r.Y, r.Omega, s.phi + j * MAX_STATES, s.error[j], j > 0, 1, n)
