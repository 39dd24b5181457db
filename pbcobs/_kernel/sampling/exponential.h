/* ---- The map of a period from the matrix exponential: any duties, any step, any stiffness */

#ifndef MAP_ROOM
#define MAP_ROOM (spread_at(PBC_STATES) + PBC_STATES * PBC_STATES)
#endif

typedef struct {
    int m, pwm;
    int noisy;     /* whether the spread is wanted */
    int stride;    /* from one term to the next */
    pbc_real rate; /* a bound on |Lambda(u)| in energy coordinates, 1/s */
    const pbc_real *terms; /* the m + 1 terms of the map's derivative at zero length */
    const pbc_real *shift; /* of each duty's carrier, in periods */
} flow;

#define used_size(f, n) (spread_at(n) + ((f)->noisy ? (n) * padded(n) : 0))

/* P becomes (I + D) P (I + D)'. */
INLINE void carry_covariance(pbc_real *P, const pbc_real *D, int n)
{
    carry_to(P, P, D, n, n);
    transpose(P, n);
    carry_to(P, P, D, n, n);
}

/* The mean row of `out` gains weight row [D | b]. */
INLINE void add_mean(pbc_real *out, pbc_real weight, const pbc_real *row, const pbc_real *D, int n)
{
    pbc_real gained[PBC_STATES];
    project(gained, row, D, n, n);
    add(out + mean_at(n), weight, gained, n);
    for (int j = 0; j < INPUTS; j++) {
        out[mean_inputs_at(n) + j] += weight * dot(row, D + fixed_at(n) + j * padded(n), n);
    }
}

#define MOST_ORDER 16 /* of a series; a double needs 14 */

/* Terms after which the series of exp(X) - I is exact to rounding, for |X| = size <= 1/2. */
INLINE int series_order(pbc_real size)
{
    int order = 2;
    for (pbc_real remainder = size * size / 6; remainder > REAL(0.225) * EPSILON && order < MOST_ORDER;) {
        order++;
        remainder *= size / (pbc_real)(order + 1);
    }
    return order;
}

/* exp(X) - I and the integral of v_out, by Horner's rule. */
INLINE void series(pbc_real *out, const pbc_real *X, int order, int n)
{
    copy(out, X, spread_at(n));
    for (int k = order; k > 1; k--) {
        if (k == 2) {
            add_mean(out, REAL(0.5), X + mean_at(n), out, n);
        }
        for (int j = 0; j < n + INPUTS; j++) {
            pbc_real column[PBC_STATES];
            scale(column, 1 / (pbc_real)k, out + j * padded(n), n);
            affine(out + j * padded(n), X + j * padded(n), X, column, n, n);
        }
    }
}

/* W = the integral of exp(Xs) S exp(Xs)' over s from 0 to 1 */
INLINE void spread_series(pbc_real *W, const pbc_real *X, int order, int n)
{
    const pbc_real *S = X + spread_at(n);
    const int pad = padded(n);
    pbc_real XW[PBC_STATES * PBC_STATES];
    copy(W, S, n * pad);
    for (int k = order; k > 1; k--) {
        for (int j = 0; j < n; j++) {
            multiply(XW + j * pad, X, W + j * pad, n);
        }
        for (int j = 0; j < n; j++) {
            for (int i = 0; i < n; i++) {
                W[j * pad + i] = S[j * pad + i] + (XW[j * pad + i] + XW[i * pad + j]) / (pbc_real)k;
            }
        }
    }
}

/* `first` becomes itself followed by `second`. */
INLINE void follow(pbc_real *first, const pbc_real *second, bool noisy, int n)
{
    add_mean(first, 1, second + mean_at(n), first, n);
    carry_to(first, first, second, n, n + INPUTS);
    if (noisy) {
        carry_covariance(first + spread_at(n), second, n);
    }
    add(first, 1, second, spread_at(n) + (noisy ? n * padded(n) : 0));
}

/* The map of h seconds in which its derivative stays the same, by scaling and squaring. */
INLINE void hold(pbc_real *out, const flow *f, const pbc_real *generator, pbc_real h, int n)
{
    const pbc_real rate = f->noisy ? 2 * f->rate : f->rate;
    pbc_real X[MAP_ROOM];
    int halvings = 0;
    for (; h * rate > REAL(0.5) && halvings < 64; halvings++) {
        h /= 2;
    }
    const int order = series_order(h * rate);
    scale(X, h, generator, used_size(f, n));
    series(out, X, order, n);
    if (f->noisy) {
        spread_series(out + spread_at(n), X, order, n);
    }
    for (; halvings > 0; halvings--) {
        copy(X, out, used_size(f, n));
        follow(out, X, f->noisy, n);
    }
}

/* Set the switches as they stand after `start`; returns when one next moves, in periods. */
INLINE pbc_real next_interval(pbc_real *switches, const flow *f, const pbc_real *u, pbc_real start)
{
    const int pwm = f->pwm;
    pbc_real end = 1;
    for (int i = 0; i < f->m; i++) {
        const pbc_real shift = f->shift[i], rise = rise_of(u[i], pwm, shift), early = wrapped(u[i], rise, shift);
        const pbc_real fall = shift > 0 || pwm == TRAILING ? rise + u[i] : pwm == LEADING ? 1 : (1 + u[i]) / 2;
        switches[i] = pwm == AVERAGED ? u[i] : (pbc_real)(start < early || (rise <= start && start < fall));
        if (pwm != AVERAGED && start < fall) {
            end = smaller(end, start < early ? early : start < rise ? rise : fall);
        }
    }
    return end;
}

INLINE void exact_map(pbc_real *out, const flow *f, const pbc_real *u, pbc_real h, int n)
{
    pbc_real generator[MAP_ROOM], interval[MAP_ROOM], switches[PBC_DUTIES];
    for (pbc_real start = 0, end; start < 1; start = end) {
        end = next_interval(switches, f, u, start);
        interpolate(generator, f->terms, f->stride, switches, f->m, used_size(f, n));
        hold(start > 0 ? interval : out, f, generator, (end - start) * h, n);
        if (start > 0) {
            follow(out, interval, f->noisy, n);
        }
    }
    scale(out + mean_at(n), 1 / h, out + mean_at(n), spread_at(n) - mean_at(n));
}
