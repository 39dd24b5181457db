/* ---- The finite-time observer: DREM on one regression */

static void start_observer(pbc_state *s)
{
    anchor(&s->regression, INITIAL);
    UNROLLED for (int i = 0; i < N; i++) {
        s->theta[i] = 0;
    }
    s->learned = 0;
    s->keep = 1;
    s->faded = false;
}

/* An implicit step of theta and of learned = 1 - omega: both shrink by the same factor. */
INLINE void adapt(pbc_state *s, const factors *f)
{
    pbc_real solution[N], delta = 1;
    UNROLLED for (int i = N - 1; i >= 0; i--) {
        solution[i] = back_substitute(f, solution, i);
        delta *= f->pivot[i];
    }
    delta = clip(delta, 0, LARGEST_DELTA);
    const pbc_real rate = GAIN * delta * delta, shrink = 1 / (1 + rate);
    UNROLLED for (int i = 0; i < N; i++) {
        s->theta[i] = shrink * s->theta[i] + rate * shrink * solution[i];
    }
    s->learned = shrink * s->learned + rate * shrink;
}

/* The estimate from theta / (1 - omega), with omega clipped at 1 - mu. */
static void finite_time(pbc_state *s)
{
    const pbc_real stretch = 1 / larger(s->learned, MU);
    pbc_real theta[N];
    UNROLLED for (int i = 0; i < N; i++) {
        theta[i] = stretch * s->theta[i];
    }
    reconstruct(s->estimate, &s->regression, theta);
}

static void take_samples(pbc_state *s, const pbc_real y[PBC_MEASUREMENTS])
{
    pbc_regression *r = &s->regression;
    factors f;
    for (int channel = 0; channel < PBC_MEASUREMENTS; channel++) {
        if (is_usable(y[channel])) {
            pbc_real row[N + 1], regressor[N];
            sensor_row(row, channel, s->closing);
            const pbc_real error = regress(regressor, r, row, y[channel]);
            extend(r, regressor, error, s->keep, LEAK);
            s->keep = 1;
        }
    }
    factor(&f, r);
    if (has_full_rank(&f, FLOOR * trace(r))) {
        adapt(s, &f);
        flag(s, PBC_CONVERGED, (s->status & PBC_CONVERGED) != 0 || s->learned >= MU);
        finite_time(s);
    }
}

static void advance(pbc_state *s, pbc_real duty)
{
    pbc_regression *r = &s->regression;
    pbc_real map[MAP_SIZE];
    evaluate_map(map, duty);
    propagate(r, map, 0);
    finite_time(s);
    if (!s->faded) {
        s->keep *= 1 - LEAK;
    }
    if (tick(s, duty)) {
        for (int j = 0; j < N; j++) {
            flush(r->phi[j]);
        }
        s->faded = s->keep * trace(r) < FADED;
    }
}
