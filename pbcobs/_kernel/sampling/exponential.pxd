"""The map of a period from the matrix exponential: any m, any step, any stiffness."""
from ..algebra.linalg cimport (
    MAX_DUTIES, MAX_STATES, add, affine, carry, carry_covariance, copy, dot, fill, interpolate,
    multiply, padded, project, scale,
)
from .period cimport (
    AVERAGED, INPUTS, LEADING, MAX_MAP, TRAILING, Period, fixed_at, map_size, mean_at,
    mean_inputs_at, spread_at, table_width,
)


cdef inline int used_size(const Period* period, int n) noexcept nogil:
    return map_size(n) if period.noisy else spread_at(n)


cdef inline void add_mean(
    double* out, double weight, const double* row, const double* D, int n
) noexcept nogil:
    """The mean row of `out` gains weight · row [D | b]."""
    cdef double gained[MAX_STATES]
    cdef int j
    project(gained, row, D, n, n)
    add(out + mean_at(n), weight, gained, n)
    for j in range(INPUTS):
        out[mean_inputs_at(n) + j] += weight * dot(row, D + fixed_at(n) + j * padded(n), n)


cdef inline int series_order(double size) noexcept nogil:
    """Terms after which the series of exp(X) − I is exact to rounding, for |X| = size ≤ 1/2."""
    cdef int order = 2
    cdef double remainder = size * size / 6
    while remainder > 5e-17 and order < 16:
        order += 1
        remainder *= size / (order + 1)
    return order


cdef inline void series(double* out, const double* X, int order, int n) noexcept nogil:
    """exp(X) − I and the integral of v_out, by Horner's rule."""
    cdef double column[MAX_STATES]
    cdef int j, k, pad = padded(n)
    copy(out, X, spread_at(n))
    for k in range(order, 1, -1):
        if k == 2:
            add_mean(out, 0.5, X + mean_at(n), out, n)
        for j in range(n + INPUTS):
            scale(column, 1.0 / k, out + j * pad, n)
            affine(out + j * pad, X + j * pad, X, column, n, n)


cdef inline void spread_series(double* W, const double* X, int order, int n) noexcept nogil:
    """W = ∫ exp(Xs) S exp(Xs)ᵀ ds over [0, 1]."""
    cdef double XW[MAX_STATES * MAX_STATES]
    cdef const double* S = X + spread_at(n)
    cdef int i, j, k, pad = padded(n)
    copy(W, S, n * pad)
    for k in range(order, 1, -1):
        for j in range(n):
            multiply(XW + j * pad, X, W + j * pad, n)
        for j in range(n):
            for i in range(n):
                W[j * pad + i] = S[j * pad + i] + (XW[j * pad + i] + XW[i * pad + j]) / k


cdef inline void follow(double* first, const double* second, bint noisy, int n) noexcept nogil:
    """first ← the map of `first` followed by `second`."""
    add_mean(first, 1, second + mean_at(n), first, n)
    carry(first, second, n, n + INPUTS)
    if noisy:
        carry_covariance(first + spread_at(n), second, n)
    add(first, 1, second, map_size(n) if noisy else spread_at(n))


cdef inline void hold(
    double* out, const Period* period, const double* generator, double h, int n
) noexcept nogil:
    """The map of h seconds in which its derivative stays the same, by scaling and squaring."""
    cdef double X[MAX_MAP]
    cdef int _, order, halvings = 0, size = used_size(period, n)
    cdef double rate = 2 * period.rate if period.noisy else period.rate
    while h * rate > 0.5 and halvings < 64:
        h *= 0.5
        halvings += 1
    order = series_order(h * rate)
    scale(X, h, generator, size)
    series(out, X, order, n)
    if period.noisy:
        spread_series(out + spread_at(n), X, order, n)
    for _ in range(halvings):
        copy(X, out, size)
        follow(out, X, period.noisy, n)


cdef inline double next_interval(
    double* switches, const double* u, int m, int pwm, double start
) noexcept nogil:
    """Set the switches as they stand after `start`; return when one next moves (in periods)."""
    cdef double rise, fall, end = 1
    cdef int i
    for i in range(m):
        if pwm == TRAILING:
            rise, fall = 0, u[i]
        elif pwm == LEADING:
            rise, fall = 1 - u[i], 1
        else:
            rise, fall = (1 - u[i]) / 2, (1 + u[i]) / 2
        switches[i] = rise <= start < fall
        if start < fall:
            end = min(end, rise if start < rise else fall)
    return end


cdef inline void exact_map(
    double* out, const Period* period, const double* u, double h, int n
) noexcept nogil:
    cdef double generator[MAX_MAP]
    cdef double interval[MAX_MAP]
    cdef double switches[MAX_DUTIES]
    cdef double end, start = 0
    if period.pwm == AVERAGED:
        interpolate(generator, period.terms, table_width(n), u, period.m, used_size(period, n))
        hold(out, period, generator, h, n)
    else:
        fill(out, 0, used_size(period, n))
        while start < 1:
            end = next_interval(switches, u, period.m, period.pwm, start)
            interpolate(
                generator, period.terms, table_width(n), switches, period.m, used_size(period, n)
            )
            hold(interval, period, generator, (end - start) * h, n)
            follow(out, interval, period.noisy, n)
            start = end
    scale(out + mean_at(n), 1 / h, out + mean_at(n), spread_at(n) - mean_at(n))
