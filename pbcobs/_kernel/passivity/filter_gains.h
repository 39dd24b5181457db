/* ---- The filter's gains at a node */

typedef struct { /* the Kalman filter there. Matrices are square, and padded as vectors are */
    const passivity *d;
    const adaptive *a;
    const node *e;
    const pbc_real *sensor; /* the table's rows */
    pbc_real *P, *spare, *H, *PH;
    pbc_real steady; /* the variance that it expects of v_out's innovation, long after a jump */
} kalman;

/* Entry j of x. An input that is not measured leaves the leading duty's offset nothing to explain. */
static pbc_real variance_at(const kalman *k, const variances *v, int j)
{
    const shape s = k->a->sizes;
    const bool explained = k->a->line && j == s.tracked - s.m + leader(&k->d->rule, s.m);
    return j < s.n ? v->state[j] : j == k->a->load ? v->load : j == k->a->line ? v->line : explained ? 0 : v->offset;
}

/* The derivative of a sample by x. */
INLINE const pbc_real *sensor_of(const kalman *k, int channel, shape s)
{
    const pbc_real *row = k->sensor + channel * (s.n + 1);
    for (int i = 0; i < padded(s.tracked); i++) {
        k->H[i] = i < s.n ? row[i] : if_equal(i, s.n, -row[s.n] * k->e->p.v_out);
    }
    return k->H;
}

/* Update a covariance by one step's samples, of which v_out's may be further off by `lag`; and write that rung,
   if there is one. */
INLINE void update_covariance(pbc_real *rung, pbc_real *P, const kalman *k, const adaptive *a, pbc_real lag, shape s)
{
    for (int c = 0; c < a->measurements; c++) {
        const pbc_real *H = sensor_of(k, channel_at(k->d, c), s), noise = a->noise[channel_at(k->d, c)];
        multiply(k->PH, P, H, s.tracked);
        const pbc_real seen = larger(along(0, H, k->PH, s.tracked), 0), variance = seen + noise + (c ? 0 : lag * lag);
        add_outer(P, -1 / variance, k->PH, s.tracked);
        for (int i = 0; i < s.tracked && rung; i++) {
            rung[c * s.tracked + i] = k->PH[i] / variance;
        }
        if (rung && !c) {
            rung[RUNG(a, s) - 1] = (seen + noise) / k->steady;
        }
    }
}

OUTLINED void take_rung(pbc_real *rung, pbc_real *P, const kalman *k, const adaptive *a, pbc_real lag)
{
    SIZED(update_covariance, rung, P, k, a, lag);
}

/* Leaves the steady covariance in P. */
static void settle_filter(kalman *k, pbc_real *scratch, const weights *w)
{
    const shape s = k->a->sizes;
    const int pad = padded(s.tracked);
    riccati r;
    start_riccati(&r, scratch, s.tracked);
    k->spare = r.G, k->P = r.H, k->H = r.work, k->PH = r.work + pad;
    for (int c = 0; c < k->a->measurements; c++) {
        add_square(r.G, 1 / k->a->noise[c], sensor_of(k, c, s), s.tracked);
    }
    for (int j = 0; j < s.tracked; j++) {
        for (int i = 0; i < s.n; i++) {
            r.A[j * pad + i] = k->e->F[j * padded(s.n) + i];
        }
        r.A[j * pad + j] += 1;
        r.H[j * pad + j] = variance_at(k, &w->drift, j);
    }
    solve_riccati(&r, k->d->doublings);
}

/* Open the covariance by a jump; returns how far that moves the output in a step. */
INLINE pbc_real inflate_for_jump(const kalman *k, const weights *w, pbc_real share, shape s)
{
    const pbc_real *H = sensor_of(k, k->d->frame.output, s);
    pbc_real *moved = k->spare, squared = 0;
    for (int j = s.n; j < s.tracked; j++) {
        const pbc_real variance = share * variance_at(k, &w->jump, j);
        fill(moved, 0, s.tracked);
        moved[j] = 1;
        for (int age = 0; age < JUMP_DELAY; age++) {
            add_square(k->P, variance / JUMP_DELAY, moved, s.tracked);
            carry_change(moved, k->e->F, s);
            const pbc_real shown = age ? 0 : dot(H, moved, s.tracked);
            squared += variance * shown * shown;
        }
    }
    return root(squared);
}

/* While the output still moves, the filter allows for the lag of an ADC, and for what its model has wrong. */
INLINE void climb_rungs(pbc_real *rungs, const kalman *k, const weights *w, pbc_real motion, shape s)
{
    const int pad = padded(s.tracked);
    const passivity *d = k->d;
    for (int rung = 0; rung < STEADY; rung++) {
        for (uint32_t step = 0; step < d->dwell[rung]; step++) {
            motion /= 1 + d->turn;
            take_rung(step == d->dwell[rung] / 2 ? rungs + rung * RUNG(k->a, s) : 0, k->P, k, k->a, ADC_LAG * motion);
            propagate_covariance(k->P, k->e->F, s);
            for (int j = 0; j < s.tracked; j++) {
                const pbc_real model_error = j < s.n ? LEARNED_MODEL_ERROR * motion * d->unit[j] : 0;
                for (int i = 0; i < j; i++) {
                    k->P[j * pad + i] = k->P[i * pad + j];
                }
                k->P[j * pad + j] += variance_at(k, &w->drift, j) + model_error * model_error;
            }
        }
    }
}

/* While the diodes block, the currents are what the law made them. So only the output and the load are
   corrected, by an alpha-beta filter. */
static void tabulate_blocked(pbc_real *rung, const kalman *k)
{
    const int n = k->a->sizes.n;
    const pbc_real alpha = k->d->blocked, *H = sensor_of(k, k->d->frame.output, k->a->sizes);
    const pbc_real per_load = along(alpha * H[n], k->e->F + n * padded(n), H, n);
    for (int j = 0; j < RUNG(k->a, k->a->sizes); j++) {
        rung[j] = j < n ? alpha * k->d->capacitor[j] : if_equal(j, n, alpha * alpha / (2 - alpha) / per_load);
    }
}

/* From the steady covariance. A jump is expected to have `share` of the variance that the weights give it. */
INLINE void fill_rungs(pbc_real *rungs, kalman *k, const weights *w, pbc_real share, shape s)
{
    pbc_real *steady = rungs + STEADY * RUNG(k->a, s);
    copy(k->spare, k->P, s.tracked * padded(s.tracked));
    take_rung(steady, k->spare, k, k->a, 0);
    k->steady = steady[RUNG(k->a, s) - 1];
    steady[RUNG(k->a, s) - 1] = 1;
    if (w->first_rung < STEADY) {
        climb_rungs(rungs, k, w, inflate_for_jump(k, w, share, s), s);
    }
}

OUTLINED void tabulate_filter(pbc_real *rungs, pbc_real *scratch, const pbc_real *sensor, const node *e, const passivity *d,
    const weights *w, pbc_real share, const adaptive *a)
{
    kalman k = {d, a, e, sensor, scratch, scratch, scratch, scratch, 1};
    settle_filter(&k, scratch, w);
    SIZED(fill_rungs, rungs, &k, w, share);
    if (d->diodes > 0) {
        tabulate_blocked(rungs + BLOCKED * RUNG(a, a->sizes), &k);
    }
}
