"""The figures of a sweep, kept as it runs, with a case in each lane.

Errors of the output are shares of the reference.
"""
from ..algebra.linalg cimport MAX_STATES
from ..lanes.linalg cimport constant, if_above, if_equal, larger, magnitude, real


cdef struct Scores:
    real peak[MAX_STATES]  # of each of the plant's states
    real miss[MAX_STATES]  # the worst error of its estimate in the tail
    real reference, direction  # of the reference's last step
    real overshoot, steady_error
    real settled  # the row from which the output has stayed within 1 %
    Py_ssize_t rows, tail  # so far; the first of the last tenth


cdef inline bint in_tail(const Scores* s) noexcept nogil:
    return s.rows >= s.tail


cdef inline void score_states(
    Scores* s, const real* z, const real* estimate, const int* estimated_by, int n
) noexcept nogil:
    cdef int i
    for i in range(n):
        s.peak[i] = larger(magnitude(z[i]), s.peak[i])
    for i in range(n if in_tail(s) else 0):
        if estimated_by[i] >= 0:
            s.miss[i] = larger(magnitude(estimate[estimated_by[i]] - z[i]), s.miss[i])


cdef inline void note_step(Scores* s, real v_out, real reference) noexcept nogil:
    """Where the reference has changed, count the overshoot afresh.

    After a step towards zero the output starts beyond the reference, which is no overshoot.
    """
    cdef real fresh = 1.0 - if_above(v_out / reference - 1.0, constant(0.01), constant(2))
    s.direction = fresh + if_equal(reference, s.reference, s.direction - fresh)
    s.overshoot = if_equal(reference, s.reference, s.overshoot)
    s.reference = reference


cdef inline void score_output(Scores* s, real v_out) noexcept nogil:
    cdef real excess = v_out / s.reference - 1.0, band = 0.01 * magnitude(s.reference)
    s.overshoot = larger(s.direction * excess, s.overshoot)
    if in_tail(s):
        s.steady_error = larger(magnitude(excess), s.steady_error)
    s.rows += 1
    s.settled = larger(if_above(magnitude(v_out - s.reference), band, constant(s.rows)), s.settled)


cdef inline real estimation_error(const Scores* s, int n) noexcept nogil:
    """The largest error of a state in the tail, over that state's peak."""
    cdef real worst = constant(0), zero = worst
    cdef int i
    for i in range(n):
        worst = larger(s.miss[i] / (s.peak[i] + if_equal(s.peak[i], zero, constant(1))), worst)
    return worst
