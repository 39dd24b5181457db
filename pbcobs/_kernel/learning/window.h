/* ---- The *window*: the record of duties and samples that the interrupt keeps for the fit */

/* to += x, for vectors that are not padded */
INLINE void increase(pbc_real *to, const pbc_real *x, int n)
{
    UNROLLED for (int i = 0; i < n; i++) {
        to[i] += x[i];
    }
}

/* A window's row holds the means of the duties, v_in, the samples and, if it varies, the step.
   A regulator's rows are few and long, so they end with each duty's moment: how early in the row it acted. */
INLINE pbc_real *row_of(pbc_real *pool, const adaptive *a, int k)
{
    return pool + a->at.rows + k * a->at.row;
}

#define moments_at(a, m) ((m) + 1 + (a)->measurements + IRREGULAR)
#define has_moments(a, m) ((a)->at.row > moments_at(a, m))

/* How much a duty rises from one step to the next, on the straight line that fits it best. A fast law undoes
   a bit of the probe within a few steps. Spread over the row, such a pulse would act late and shift the resonances. */
INLINE pbc_real trend_of(const pbc_real *row, const adaptive *a, int duty)
{
    const pbc_real steps = (pbc_real)a->block, *moments = row + moments_at(a, a->sizes.m);
    return has_moments(a, a->sizes.m) ? 12 * (row[duty] * (steps - 1) / 2 - moments[duty]) / (steps * steps - 1) : 0;
}

INLINE void start_window(pbc_window *w, bool after_jump)
{
    w->periods = w->rows = w->overdue = 0;
    w->after_jump = after_jump;
}

/* A moment is the sum of the values that its duty's mean takes before the row is complete. */
INLINE void record_moments(pbc_real *moments, const pbc_real *means, bool begun, int m)
{
    UNROLLED for (int i = 0; i < m; i++) {
        moments[i] = begun ? moments[i] + means[i] : means[i];
    }
}

/* Add a period's duties, input and samples to the means in the row that is being filled. */
INLINE void record_means(
    pbc_window *w, pbc_real *row, const pbc_real *u, pbc_real v_in, const pbc_real *y, const adaptive *a, shape s)
{
    const pbc_real share = 1 / (pbc_real)a->block;
    const int count = s.m + 1 + a->measurements;
    const int32_t periods = a->block > 1 ? w->periods : 0;
    pbc_real means[PBC_DUTIES + 1 + PBC_MEASUREMENTS];
    UNROLLED for (int i = 0; i < count; i++) {
        means[i] = share * (i < s.m ? u[i] : i == s.m ? v_in : y[i - s.m - 1]);
    }
    if (periods > 0) {
        increase(means, row, count);
    }
    UNROLLED for (int i = 0; i < count; i++) {
        row[i] = means[i];
    }
    if (periods + 1 < a->block) {
        w->periods = periods + 1;
        if (has_moments(a, s.m)) {
            record_moments(row + moments_at(a, s.m), means, periods > 0, s.m);
        }
    } else {
        w->periods = 0;
        w->rows++;
    }
}

/* The same from a filter, whose samples may be missing and whose periods may differ. */
INLINE void record_period(
    pbc_window *w, pbc_real *row, const pbc_filter *f, const adaptive *a, const pbc_real *u, pbc_real v_in,
    pbc_real h, shape s)
{
    const bool begun = w->periods > 0;
    pbc_real *y = row + s.m + 1;
    if (!begun && w->rows == 0) {
        copy(w->first, f->x, s.tracked);
        copy(w->closing, f->closing, s.m);
    }
    record_means(w, row, u, v_in, f->sample, a, s);
    for (int c = 0; c < a->measurements; c++) { /* a gap in a row is bridged by what was expected */
        w->counted[c] = (begun ? w->counted[c] : 0) + (f->present[c] < 0 ? -a->block : f->present[c]);
        y[c] = w->periods == 0 && w->counted[c] <= 0 ? 2 * PBC_LARGEST : y[c];
    }
    if (IRREGULAR) { /* as an excess, which stays exactly zero for even steps */
        y[a->measurements] = (begun ? y[a->measurements] : 0) + (h - a->dt) / (pbc_real)a->block;
    }
}
