/* ---- The filter's gains at a node */

typedef struct { /* the Kalman filter there. Matrices are square and by rows */
    const passivity *d;
    const adaptive *a;
    const node *e;
    const pbc_real *sensor; /* the table's rows */
    pbc_real *F, *P, *spare, *H;
    int size;
    pbc_real steady; /* the variance that it expects of v_out's innovation, long after a jump */
} kalman;

static void transition(pbc_real *F, int down, int across, const node *e, shape s)
{
    for (int i = 0; i < s.tracked; i++) {
        for (int j = 0; j < s.tracked; j++) {
            F[i * down + j * across] = (pbc_real)(i == j) + (i < s.n ? e->F[j * padded(s.n) + i] : 0);
        }
    }
}

/* Entry j of x. An input that is not measured leaves the leading duty's offset nothing to explain. */
static pbc_real variance_at(const kalman *k, const variances *v, int j)
{
    const shape s = k->a->sizes;
    const bool explained = k->a->line && j == s.tracked - s.m + leader(&k->d->rule, s.m);
    return j < s.n ? v->state[j] : j == k->a->load ? v->load : j == k->a->line ? v->line : explained ? 0 : v->offset;
}

/* The derivative of a sample by x. */
static const pbc_real *sensor_of(const kalman *k, int channel)
{
    const int n = k->a->sizes.n;
    const pbc_real *row = k->sensor + channel * (n + 1);
    for (int i = 0; i < k->size; i++) {
        k->H[i] = i < n ? row[i] : if_equal(i, n, -row[n] * k->e->p.v_out);
    }
    return k->H;
}

/* Update a covariance by one step's samples, of which v_out's may be further off by `lag`; and write that rung. */
static void take_rung(pbc_real *rung, pbc_real *P, const kalman *k, pbc_real lag)
{
    for (int c = 0; c < k->a->measurements; c++) {
        const pbc_real *H = sensor_of(k, channel_at(k->d, c)), noise = k->a->noise[channel_at(k->d, c)];
        pbc_real *gain = rung + c * k->size;
        apply_matrix(gain, P, H, k->size);
        const pbc_real seen = larger(along(0, H, gain, k->size), 0), variance = seen + noise + (c ? 0 : lag * lag);
        add_square(P, -1 / variance, gain, k->size);
        for (int i = 0; i < k->size; i++) {
            gain[i] /= variance;
        }
        if (!c) {
            rung[RUNG(k->a, k->a->sizes) - 1] = (seen + noise) / k->steady;
        }
    }
}

/* Leaves the steady covariance in P, and the transition in F. */
static void settle_filter(kalman *k, pbc_real *room, const weights *w)
{
    riccati r;
    start_riccati(&r, room, k->size);
    k->F = r.A, k->spare = r.G, k->P = r.H, k->H = r.work;
    transition(r.A, 1, k->size, k->e, k->a->sizes);
    for (int c = 0; c < k->a->measurements; c++) {
        add_square(r.G, 1 / k->a->noise[c], sensor_of(k, c), k->size);
    }
    for (int j = 0; j < k->size; j++) {
        r.H[j * k->size + j] = variance_at(k, &w->drift, j);
    }
    solve_riccati(&r, k->d->doublings);
    transition(k->F, k->size, 1, k->e, k->a->sizes);
}

/* Open the covariance by a jump; returns how far that moves the output in a step. */
static pbc_real open_by_jump(const kalman *k, const weights *w, pbc_real share)
{
    const pbc_real *H = sensor_of(k, k->d->frame.output);
    pbc_real *moved = k->H + k->size, squared = 0; /* and after it, where that is a step later */
    for (int j = k->a->sizes.n; j < k->size; j++) {
        for (int i = 0; i < k->size; i++) {
            moved[i] = (pbc_real)(i == j);
        }
        for (int age = 0; age < UNSEEN_STEPS; age++) {
            add_square(k->P, share * variance_at(k, &w->jump, j) / UNSEEN_STEPS, moved + age * k->size, k->size);
            apply_matrix(moved + (age + 1) * k->size, k->F, moved + age * k->size, k->size);
        }
        const pbc_real shown = along(0, H, moved + k->size, k->size);
        squared += share * variance_at(k, &w->jump, j) * shown * shown;
    }
    return root(squared);
}

/* While the output still moves, the filter allows for the lag of an ADC, and for what its model has wrong. */
static void climb_rungs(pbc_real *rungs, const kalman *k, const weights *w, pbc_real motion)
{
    const int size = k->size;
    const passivity *d = k->d;
    for (int rung = 0; rung < STEADY; rung++) {
        for (uint32_t step = 0; step < d->dwell[rung]; step++) {
            motion /= 1 + d->turn;
            take_rung(step == d->dwell[rung] / 2 ? rungs + rung * RUNG(k->a, k->a->sizes) : k->H + size, k->P, k, LAG * motion);
            product(k->spare, (view){k->F, size, 1}, (view){k->P, size, 1}, size);
            product(k->P, (view){k->spare, size, 1}, (view){k->F, 1, size}, size);
            for (int j = 0; j < size; j++) {
                const pbc_real doubt = j < k->a->sizes.n ? DOUBT_LEARNED * motion * d->unit[j] : 0;
                k->P[j * size + j] += variance_at(k, &w->drift, j) + doubt * doubt;
            }
        }
    }
}

/* While the diodes block, the currents are what the law made them. So only the output and the load are
   corrected, by an alpha-beta filter. */
static void tabulate_blocked(pbc_real *rung, const kalman *k)
{
    const int n = k->a->sizes.n;
    const pbc_real alpha = k->d->blocked, *H = sensor_of(k, k->d->frame.output);
    const pbc_real per_load = along(alpha * H[n], k->e->F + n * padded(n), H, n);
    for (int j = 0; j < RUNG(k->a, k->a->sizes); j++) {
        rung[j] = j < n ? alpha * k->d->capacitor[j] : if_equal(j, n, alpha * alpha / (2 - alpha) / per_load);
    }
}

/* A jump is expected to have `share` of the variance that the weights give it. */
OUTLINED void tabulate_filter(pbc_real *rungs, pbc_real *room, const pbc_real *sensor, const node *e, const passivity *d,
    const weights *w, pbc_real share, const adaptive *a)
{
    kalman k = {d, a, e, sensor, room, room, room, room, a->sizes.tracked, 1};
    settle_filter(&k, room, w);
    for (int i = 0; i < k.size * k.size; i++) {
        k.spare[i] = k.P[i];
    }
    take_rung(rungs + STEADY * RUNG(a, a->sizes), k.spare, &k, 0);
    k.steady = rungs[(STEADY + 1) * RUNG(a, a->sizes) - 1];
    rungs[(STEADY + 1) * RUNG(a, a->sizes) - 1] = 1;
    if (w->first_rung < STEADY) {
        climb_rungs(rungs, &k, w, open_by_jump(&k, w, share));
    }
    if (d->diodes > 0) {
        tabulate_blocked(rungs + BLOCKED * RUNG(a, a->sizes), &k);
    }
}
