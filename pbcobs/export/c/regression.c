/* ---- GPEBO: z = xi + Phi theta, and the regression Y = Omega theta */

/* Omega = L D L', and L^-1 Y */
typedef struct {
    pbc_real lower[SIZE][SIZE], pivot[SIZE], inverse[SIZE], reduced[SIZE];
} factors;

static void anchor(pbc_regression *r, const pbc_real z[N])
{
    copy(r->xi, z);
    for (int j = 0; j < SIZE; j++) {
        UNROLLED for (int i = 0; i < N; i++) {
            r->phi[j][i] = i == j ? SCALE[i] : 0;
        }
    }
    UNROLLED for (int i = 0; i < SIZE; i++) {
        r->y[i] = 0;
        UNROLLED for (int j = 0; j <= i; j++) {
            r->omega[i][j] = 0;
        }
    }
}

INLINE void propagate(pbc_regression *r, const pbc_real *restrict map, pbc_real extra_input)
{
    drive(r->xi, map, extra_input);
    for (int j = 0; j < SIZE; j++) {
        carry(r->phi[j], map);
    }
}

/* Sets the regressor (C Phi)' and returns y - C xi. */
INLINE pbc_real regress(
    pbc_real regressor[SIZE], const pbc_regression *r, const pbc_real row[N], pbc_real y)
{
    UNROLLED for (int j = 0; j < SIZE; j++) {
        regressor[j] = dot(row, r->phi[j]);
    }
    return y - dot(row, r->xi);
}

INLINE void extend(
    pbc_regression *r, const pbc_real regressor[SIZE], pbc_real error, pbc_real keep,
    pbc_real weight)
{
    UNROLLED for (int i = 0; i < SIZE; i++) {
        const pbc_real weighted = weight * regressor[i];
        r->y[i] = keep * r->y[i] + weighted * error;
        UNROLLED for (int j = 0; j <= i; j++) {
            r->omega[i][j] = keep * r->omega[i][j] + weighted * regressor[j];
        }
    }
}

/* The diagonal is raised by a few units in the last place. Only rounding gives a lesser pivot. */
INLINE void factor(factors *f, const pbc_regression *r)
{
    UNROLLED for (int i = 0; i < SIZE; i++) {
        pbc_real scaled[SIZE];
        const pbc_real rise = r->omega[i][i] * (SIZE * 2 * EPSILON) + TINY;
        f->pivot[i] = r->omega[i][i] + rise;
        f->reduced[i] = r->y[i];
        UNROLLED for (int j = 0; j < i; j++) {
            scaled[j] = r->omega[i][j];
            UNROLLED for (int k = 0; k < j; k++) {
                scaled[j] -= scaled[k] * f->lower[j][k];
            }
            f->lower[i][j] = scaled[j] * f->inverse[j];
            f->pivot[i] -= scaled[j] * f->lower[i][j];
            f->reduced[i] -= f->lower[i][j] * f->reduced[j];
        }
        f->pivot[i] = i ? larger(rise, f->pivot[i]) : f->pivot[i];
        f->inverse[i] = 1 / f->pivot[i];
    }
}

/* Entry i of Omega^-1 Y, given the entries after it. */
INLINE pbc_real back_substitute(const factors *f, const pbc_real theta[SIZE], int i)
{
    pbc_real entry = f->reduced[i] * f->inverse[i];
    UNROLLED for (int k = SIZE - 1; k > i; k--) {
        entry -= f->lower[k][i] * theta[k];
    }
    return entry;
}

INLINE pbc_real trace(const pbc_regression *r)
{
    pbc_real sum = r->omega[0][0];
    UNROLLED for (int i = 1; i < N; i++) {
        sum += r->omega[i][i];
    }
    return sum;
}

/* Whether every pivot of the states stands clear of rounding noise. */
INLINE bool has_full_rank(const factors *f, pbc_real least)
{
    bool clear = true;
    UNROLLED for (int i = 0; i < N; i++) {
        clear = clear && f->pivot[i] > least;
    }
    return clear;
}

INLINE void reconstruct(pbc_real z[N], const pbc_regression *r, const pbc_real theta[SIZE])
{
    pbc_real sum[N];
    copy(sum, r->xi);
    UNROLLED for (int j = 0; j < SIZE; j++) {
        add(sum, theta[j], r->phi[j]);
    }
    copy(z, sum);
}

/* Zero what has decayed past all meaning, before it turns subnormal. */
static void flush(pbc_real column[N])
{
    UNROLLED for (int i = 0; i < N; i++) {
        if (column[i] * column[i] < NEGLIGIBLE) {
            column[i] = 0;
        }
    }
}
