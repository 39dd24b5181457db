/* ---- The law's gains at a node */

/* The storage function is the least cost that is still to come, from a state and the duties of its step.
   The duties that make it least are u* - K (z - z*). Returns K, whose rows are RESIDUALS apart. */
static const pbc_real *optimal_gains(pbc_real *scratch, const node *e, const passivity *d, const weights *w,
    pbc_real effort, shape s)
{
    const int size = RESIDUALS(s), pad = padded(size);
    riccati r;
    start_riccati(&r, scratch, size);
    for (int k = 0; k < size; k++) {
        pbc_real *row = k < s.n ? r.A + k * pad : r.work;
        residual_row(row, e, d, k, s);
        if (k < s.n) {
            row[k] += 1;
            r.H[k * pad + k] = w->state[k];
        } else {
            add_square(r.H, w->rule[k - s.n], row, size);
            r.G[k * pad + k] = 1 / effort;
        }
    }
    solve_riccati(&r, d->doublings);
    for (int j = 0; j < s.m; j++) { /* its rows for the duties, with their own block first */
        for (int k = 0; k < size; k++) {
            r.A[j * size + k] = r.H[(s.n + j) * pad + (k + s.n) % size] + if_equal(k, j, effort);
        }
    }
    eliminate(r.A, size, s.m, s.n);
    return r.A + s.m;
}

/* A gain g on the state's and the duties' errors is the gain g J^-1 on the residual, whose derivative J is. */
OUTLINED void tabulate_law(pbc_real *rows, pbc_real *scratch, const node *e, const passivity *d, const weights *w,
    pbc_real effort, bool delay, shape s)
{
    const int size = RESIDUALS(s), width = size + 2 * s.m;
    const pbc_real *K = optimal_gains(scratch, e, d, w, effort, s);
    pbc_real *M = scratch + size * size, *row = M + size * width;
    for (int k = 0; k < size; k++) {
        residual_row(row, e, d, k, s);
        for (int i = 0; i < size; i++) {
            M[i * width + k] = row[i];
        }
    }
    for (int j = 0; j < s.m; j++) {
        for (int i = 0; i < size; i++) { /* with a delay, K acts on the next state */
            const pbc_real ahead = delay ? along(0, K + j * size, M + i * width, s.n) : 0;
            M[i * width + size + 2 * j] = (pbc_real)(i == s.n + j);
            M[i * width + size + 2 * j + 1] = ahead + (i < s.n ? K[j * size + i] : (pbc_real)(i == s.n + j));
            if (i >= s.n) {
                rows[j * LAW_ROWS(s) + 2 * size + i - s.n] = ahead;
            }
        }
    }
    eliminate(M, width, size, 2 * s.m);
    for (int side = 0; side < 2 * s.m; side++) {
        for (int i = 0; i < size; i++) {
            rows[side / 2 * LAW_ROWS(s) + side % 2 * size + i] = M[i * width + size + side];
        }
    }
}
