/* ---- GPEBO's regression and its least squares: the mirror of gpebo.pxi and mixing.pxi */

/* Start from xi = z with nothing learned; theta has `size` entries. */
INLINE void anchor(pbc_regression *r, const pbc_real *z, const pbc_real *diagonal, int n, int size)
{
    copy(r->xi, z, n);
    UNROLLED for (int j = 0; j < size; j++) {
        fill(r->Phi + j * padded(n), 0, n);
        if (j < n) {
            r->Phi[j * padded(n) + j] = diagonal[j];
        }
        fill(r->Omega + j * padded(size), 0, LANES > 1 ? size : j + 1);
    }
    fill(r->Y, 0, size);
    fill(r->theta, 0, size);
    r->learned = r->energy = r->samples = 0;
}

INLINE void propagate(pbc_regression *r, const pbc_real *step, pbc_real v_in, int n, int size)
{
    drive_to(r->xi, r->xi, step, v_in, n);
    carry_to(r->Phi, r->Phi, step, n, size);
}

/* Sets phi = (C Phi)' and returns y - C xi. */
INLINE pbc_real regress(
    pbc_real *phi, const pbc_regression *r, const pbc_real *C, pbc_real y, int n, int size)
{
    project(phi, C, r->Phi, n, size);
    return y - dot(C, r->xi, n);
}

/* Only one triangle of Omega is read, so without lanes the other is left out. */
INLINE void extend(
    pbc_real *Y, pbc_real *Omega, const pbc_real *phi, pbc_real error, pbc_real keep,
    pbc_real weight, int size)
{
    blend(Y, keep, weight * error, phi, size);
    UNROLLED for (int j = 0; j < size; j++) {
        blend(Omega + j * padded(size), keep, weight * phi[j], phi, LANES > 1 ? size : j + 1);
    }
}

typedef struct { /* Omega = L D L', and the inverse of L times Y */
    pbc_real L[PBC_THETA][PBC_THETA], pivot[PBC_THETA], inverse[PBC_THETA], reduced[PBC_THETA];
} factors;

/* The diagonal is raised by a few units in the last place. Only rounding gives a lesser pivot. */
INLINE void factor(factors *f, const pbc_real *Omega, const pbc_real *Y, int size)
{
    UNROLLED for (int i = 0; i < size; i++) {
        const pbc_real *row = Omega + i * padded(size);
        const pbc_real rise = row[i] * ((pbc_real)(2 * size) * EPSILON) + TINY;
        pbc_real LD[PBC_THETA], pivot = row[i] + rise, reduced = Y[i];
        UNROLLED for (int j = 0; j < i; j++) {
            pbc_real entry = row[j];
            UNROLLED for (int k = 0; k < j; k++) {
                entry -= LD[k] * f->L[j][k];
            }
            LD[j] = entry;
            f->L[i][j] = entry * f->inverse[j];
            pivot -= entry * f->L[i][j];
            reduced -= f->L[i][j] * f->reduced[j];
        }
        f->pivot[i] = i ? larger(rise, pivot) : pivot;
        f->inverse[i] = 1 / f->pivot[i];
        f->reduced[i] = reduced;
    }
}

/* Entry i of the solution of Omega theta = Y, given the entries after it. */
INLINE pbc_real back_substitute(const factors *f, const pbc_real *theta, int i, int size)
{
    pbc_real entry = f->reduced[i] * f->inverse[i];
    UNROLLED for (int k = size - 1; k > i; k--) {
        entry -= f->L[k][i] * theta[k];
    }
    return entry;
}

/* Entry i of theta with the later ones free, and its variance over the samples'. */
INLINE pbc_real marginal(pbc_real *dispersion, const factors *f, int i, int size)
{
    pbc_real column[PBC_THETA], value = f->reduced[i] * f->inverse[i]; /* of the inverse of L */
    *dispersion = f->inverse[i];
    UNROLLED for (int j = i + 1; j < size; j++) {
        column[j] = -f->L[j][i];
        UNROLLED for (int k = i + 1; k < j; k++) {
            column[j] -= f->L[j][k] * column[k];
        }
        value += column[j] * f->reduced[j] * f->inverse[j];
        *dispersion += column[j] * column[j] * f->inverse[j];
    }
    return value;
}

/* Of the states' share of Omega. */
INLINE pbc_real trace(const pbc_real *Omega, int n, int size)
{
    pbc_real sum = Omega[0];
    UNROLLED for (int i = 1; i < n; i++) {
        sum += Omega[i * padded(size) + i];
    }
    return sum;
}

/* Whether every pivot of the states stands clear of rounding noise. */
INLINE bool has_full_rank(const factors *f, pbc_real least, int n)
{
    bool clear = true;
    UNROLLED for (int i = 0; i < n; i++) {
        clear = clear && f->pivot[i] > least;
    }
    return clear;
}

/* What the best theta leaves unexplained, for each degree of freedom. A fit to nine digits counts
   as exact, so that nothing hangs on how this difference rounds. */
INLINE pbc_real residual_variance(const factors *f, const pbc_regression *r, pbc_real floor, int size)
{
    pbc_real left = if_above(r->energy, 0, r->energy * (1 - REAL(1e-9)));
    UNROLLED for (int i = 0; i < size; i++) {
        const pbc_real explained = f->reduced[i] * f->reduced[i] * f->inverse[i];
        left -= if_above(f->pivot[i], floor * r->Omega[i * padded(size) + i], explained);
    }
    return larger(left, EPSILON * r->energy + LEAST_VARIANCE) / (r->samples - (pbc_real)size);
}
