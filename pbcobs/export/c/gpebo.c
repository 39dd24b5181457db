/* ---- The finite-time observer: DREM on one regression */

#define ESTIMATE(s) (s)->estimate

static void start_observer(pbc_state *s, const pbc_real z[N])
{
    copy(s->estimate, z, N);
    anchor(&s->regression, z, SCALE, N, N);
    s->keep = 1;
    s->faded = false;
}

/* An implicit step of theta and of learned = 1 - omega: both shrink by the same factor. */
INLINE void adapt(pbc_regression *r, const factors *f)
{
    pbc_real solution[N], delta = 1;
    UNROLLED for (int i = N - 1; i >= 0; i--) {
        solution[i] = back_substitute(f, solution, i, N);
        delta *= f->pivot[i];
    }
    delta = clip(delta, 0, LARGEST_DELTA);
    const pbc_real rate = GAIN * delta * delta, shrink = 1 / (1 + rate);
    blend(r->theta, shrink, rate * shrink, solution, N);
    r->learned = shrink * r->learned + rate * shrink;
}

/* The estimate from theta / (1 - omega), with omega clipped at 1 - mu. */
static void finite_time(pbc_state *s)
{
    const pbc_regression *r = &s->regression;
    pbc_real theta[N];
    scale(theta, 1 / larger(r->learned, MU), r->theta, N);
    affine(s->estimate, r->xi, r->Phi, theta, N, N);
}

INLINE void take_samples(pbc_state *s, const pbc_real y[PBC_MEASUREMENTS])
{
    pbc_regression *r = &s->regression;
    pbc_real scratch[SENSOR_ROW], phi[N];
    factors f;
    for (int channel = 0; channel < PBC_MEASUREMENTS; channel++) {
        if (is_usable(y[channel])) {
            const pbc_real *C = sensor_row(scratch, &SENSOR, channel, s->closing, N);
            extend(r->Y, r->Omega, phi, regress(phi, r, C, y[channel], N, N), s->keep, LEAK, N);
            s->keep = 1;
        }
    }
    factor(&f, r->Omega, r->Y, N);
    if (has_full_rank(&f, FLOOR * trace(r->Omega, N, N), N)) {
        adapt(r, &f);
        s->status |= r->learned >= MU ? PBC_CONVERGED : 0;
        finite_time(s);
    }
}

INLINE void propagate_observer(pbc_state *s, const pbc_real map[MAP_SIZE])
{
    pbc_regression *r = &s->regression;
    propagate(r, map, INPUT(s), N, N);
    finite_time(s);
    s->keep *= s->faded ? 1 : 1 - LEAK;
    if (s->ticks == 0) {
        for (int j = 0; j < N; j++) {
            flush(r->Phi + j * N);
        }
        s->faded = s->keep * trace(r->Omega, N, N) < FADED;
    }
}

unsigned pbc_status(const pbc_state *s)
{
    return SEEN(s)->status;
}
