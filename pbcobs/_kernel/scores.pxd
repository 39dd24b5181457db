"""The figures of a sweep's case, kept as it runs. Errors are shares of the reference."""
from .linalg cimport MAX_STATES, larger, magnitude


cdef struct Scores:
    double peak[MAX_STATES]  # of each of the plant's states
    double miss[MAX_STATES]  # the worst error of its estimate in the tail
    int estimated_by[MAX_STATES]  # which entry of the estimate that is; negative for none
    double reference, direction  # the last step of the reference
    double overshoot, steady_error
    Py_ssize_t rows, tail, settled  # so far; the tail's first; the first from which it has stayed


cdef inline void score_output(Scores* s, double v_out, double reference) noexcept nogil:
    cdef double excess = v_out / reference - 1
    if reference != s.reference:
        # After a step towards zero the output starts beyond the reference, which is no overshoot.
        s.reference, s.direction, s.overshoot = reference, -1 if excess > 0.01 else 1, 0
    s.overshoot = larger(s.direction * excess, s.overshoot)
    if s.rows >= s.tail:
        s.steady_error = larger(magnitude(excess), s.steady_error)
    s.rows += 1
    if magnitude(v_out - reference) > 0.01 * magnitude(reference):
        s.settled = s.rows


cdef inline void score_states(
    Scores* s, const double* z, const double* estimate, int n
) noexcept nogil:
    cdef int i
    for i in range(n):
        s.peak[i] = larger(magnitude(z[i]), s.peak[i])
    for i in range(n if s.rows >= s.tail else 0):
        if s.estimated_by[i] >= 0:
            s.miss[i] = larger(magnitude(estimate[s.estimated_by[i]] - z[i]), s.miss[i])


cdef inline double estimation_error(const Scores* s, int n) noexcept nogil:
    cdef double worst = 0
    cdef int i
    for i in range(n):
        worst = larger(s.miss[i] / (s.peak[i] or 1), worst)
    return worst
