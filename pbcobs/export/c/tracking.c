/* ---- The tracking observer: every window, the older of two regressions starts afresh */

static void reanchor(pbc_state *s, pbc_regression *r)
{
    anchor(r, s->estimate);
    r->energy = 0;
    r->samples = 0;
    r->anchored[LOAD] = s->parameter[LOAD];
    r->anchored[LINE] = s->parameter[LINE];
    s->age = 0;
}

INLINE void forget_port(pbc_state *s)
{
    UNROLLED for (int i = 0; i < N; i++) {
        s->port[i] = 0;
    }
}

static void start_observer(pbc_state *s)
{
    UNROLLED for (int i = 0; i < 2; i++) {
        s->parameter[i] = NOMINAL[i];
        s->prior_mean[i] = NOMINAL[i];
        s->prior_variance[i] = INITIAL_VARIANCE;
    }
    s->noise_variance = PBC_LARGEST * PBC_LARGEST;
    s->residual = 0;
    s->older = 0;
#if PBC_STANDS_IN
    s->strikes = s->probation = 0;
    s->refuted = 0;
    s->standing_in = false;
#endif
    forget_port(s);
    reanchor(s, &s->bank[0]);
    reanchor(s, &s->bank[1]);
    flag(s, PBC_HOLDING, SIZE > N);
}

/* Add a sample to both regressions. */
INLINE void accumulate(pbc_state *s, int channel, pbc_real y, pbc_real v_out)
{
    pbc_real row[N + 1];
    sensor_row(row, channel, s->closing);
    for (int b = 0; b < 2; b++) {
        pbc_regression *r = &s->bank[b];
        pbc_real regressor[SIZE], error = regress(regressor, r, row, y);
        if (PBC_FINDS_LOAD) { /* an extra load current also drops a voltage across the ESR */
            error += row[N] * v_out * (r->anchored[LOAD] - NOMINAL[LOAD]);
            regressor[N % SIZE] -= row[N] * v_out * LOAD_UNIT(s);
        }
        extend(r, regressor, error, 1, 1);
        r->energy += error * error;
        r->samples += 1;
    }
}

/* Estimate from one regression. What noise or rounding hides stays at the anchor. */
static void solve_window(pbc_state *s, const pbc_regression *r, bool last)
{
    /* Part of the first window must be better conditioned to count, and leaves the parameters
       alone: a few quantised samples can fit anything perfectly. */
    const bool early = !last && s->bank[0].samples == s->bank[1].samples;
    const pbc_real least = (early ? EARLY_FLOOR : FLOOR) * trace(r);
    pbc_real theta[SIZE];
    pbc_real left = r->energy * (1 - REAL(1e-9)); /* a fit to nine digits counts as exact */
    factors f;
    factor(&f, r);
    UNROLLED for (int i = 0; i < SIZE; i++) {
        if (f.pivot[i] > FLOOR * r->omega[i][i]) {
            left -= f.reduced[i] * f.reduced[i] * f.inverse[i];
        }
    }
    left = larger(left, EPSILON * r->energy + LEAST_VARIANCE);
    const pbc_real variance = left / (r->samples - SIZE);
#if PBC_FINDS_LOAD || PBC_FINDS_INPUT
    identify(s, theta, r, &f, early ? REAL(1e12) : variance, last);
#endif
    UNROLLED for (int i = N - 1; i >= 0; i--) {
        const pbc_real shrinkage = f.pivot[i] / (f.pivot[i] + variance * PRIOR[i]);
        theta[i] = f.pivot[i] > least ? shrinkage * back_substitute(&f, theta, i) : 0;
    }
    reconstruct(s->estimate, r, theta);
    if (last && has_full_rank(&f, least)) {
        flag(s, PBC_CONVERGED, true);
    }
}

static void take_samples(pbc_state *s, const pbc_real y[PBC_MEASUREMENTS])
{
    pbc_regression *older = &s->bank[s->older];
    pbc_real v_out = 0;
#if PBC_FINDS_LOAD
    const bool has_output = is_usable(y[OUTPUT_CHANNEL]);
    v_out = output_now(s);
    if (has_output) {
        draw_load(s, (y[OUTPUT_CHANNEL] - v_out) / 2);
        forget_port(s);
        v_out = y[OUTPUT_CHANNEL];
    }
#endif
    for (int channel = 0; channel < PBC_MEASUREMENTS; channel++) {
        if (is_usable(y[channel])) {
            accumulate(s, channel, y[channel], v_out);
        }
    }
    const bool last = s->age >= WINDOW && s->bank[1 - s->older].samples >= FEWEST;
    if (older->samples >= FEWEST) {
        solve_window(s, older, last);
    }
    if (last) {
        reanchor(s, older);
        s->older = 1 - s->older;
    }
#if PBC_FINDS_LOAD
    if (has_output) {
        s->residual = v_out - output_now(s);
    }
#endif
}

static void advance(pbc_state *s, pbc_real duty)
{
    pbc_real map[MAP_SIZE];
    evaluate_map(map, duty);
#if PBC_FINDS_LOAD
    const pbc_real v_out = output_ahead(s, map);
#endif
    for (int b = 0; b < 2; b++) {
        propagate(&s->bank[b], map, s->bank[b].anchored[LINE] - NOMINAL[LINE]);
        if (PBC_FINDS_INPUT || STANDING_IN(s)) {
            add(s->bank[b].phi[SIZE - 1], UNIT[LINE], map + AT_LINE);
        }
    }
    drive(s->estimate, map, s->parameter[LINE] - NOMINAL[LINE]);
#if PBC_FINDS_LOAD
    copy(s->port, map + AT_PORT);
    draw_load(s, v_out);
#endif
    s->residual = 0;
    if (s->age < WINDOW) {
        s->age++;
    }
    (void)tick(s, duty);
    if (s->ticks < 2 * N) { /* a column at a time, to keep the longest step short */
        flush(s->bank[s->ticks / N].phi[s->ticks % N]);
    }
}
