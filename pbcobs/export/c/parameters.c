/* ---- What a window says about the load's conductance and the input voltage */

/* The Kalman update of a parameter's prior with a window's value. If the innovation fails the
   chi-squared test, the prior's variance is raised until it passes. An imprecise window changes
   nothing, unless it fits and fails that test. A load that would have to supply power does not
   count as identified. */
INLINE bool fuse(pbc_state *s, int which, pbc_real found, pbc_real variance, bool fits, bool last)
{
    const pbc_real innovation = (found - s->prior_mean[which]) * PER_UNIT[which];
    const pbc_real size = larger(s->parameter[which] * PER_UNIT[which], 1);
    const pbc_real jump_variance = innovation * innovation * PER_CHI2 - variance;
    const bool precise = variance < IDENTIFIED_VARIANCE * size * size;
    if (precise || (fits && jump_variance > s->prior_variance[which])) {
        const pbc_real prior = larger(s->prior_variance[which], jump_variance);
        const pbc_real gain = 1 - variance / (prior + variance);
        const pbc_real fused = found - (1 - gain) * innovation * UNIT[which];
        s->parameter[which] = clip(fused, 0, 1000 * UNIT[which]);
        if (last) {
            s->prior_variance[which] = INFLATION * gain * variance;
        }
    }
    if (last) {
        s->prior_mean[which] = s->parameter[which];
    }
    return precise && found > REAL(-0.2) * UNIT[which];
}

#if PBC_FINDS_LOAD && PBC_FINDS_INPUT
/* The error that rounding may leave in the last pivot. In a steady state that pivot is the small
   difference of sums that are far larger than its own entry of Omega, and is nothing but error. */
INLINE pbc_real rounding(const pbc_regression *r, const factors *f)
{
    pbc_real direction[SIZE], cancelled = r->omega[SIZE - 1][SIZE - 1];
    direction[SIZE - 1] = 1;
    UNROLLED for (int i = SIZE - 2; i >= 0; i--) {
        direction[i] = 0;
        UNROLLED for (int k = i + 1; k < SIZE; k++) {
            direction[i] -= f->lower[k][i] * direction[k];
        }
        cancelled += direction[i] * direction[i] * r->omega[i][i];
    }
    return 100 * EPSILON * cancelled;
}
#endif

/* Estimate the parameters and put them in theta; `last` marks the end of a window. Of two, the
   load is found with the input free, and then the input for that load. */
INLINE void identify(
    pbc_state *s, pbc_real theta[SIZE], const pbc_regression *r, const factors *f,
    pbc_real variance, bool last)
{
    const int end = SIZE - 1, which = PBC_FINDS_INPUT || STANDING_IN(s) ? LINE : LOAD;
    pbc_real information = f->pivot[end], score = f->reduced[end];
    bool load_precise = true;

    /* A residual well above the usual noise marks a window across a disturbance. */
    const pbc_real excess = larger(variance - 2 * s->noise_variance, 0);
    if (last) {
        s->noise_variance = excess > 0 ? s->noise_variance + excess / 50 : variance;
    }
    variance += excess * r->samples / 16;

#if PBC_FINDS_LOAD && PBC_FINDS_INPUT
    const pbc_real coupling = f->lower[end][N];
    const pbc_real load = f->reduced[N] * f->inverse[N] - coupling * score * f->inverse[end];
    const pbc_real spread = f->inverse[N] + coupling * coupling * f->inverse[end];
    load_precise = spread * JOINT_FLOOR * r->omega[N][N] < 1 && f->pivot[end] > rounding(r, f)
        && fuse(s, LOAD, r->anchored[LOAD] + load * UNIT[LOAD], variance * spread, false, last);
    theta[N] = (s->parameter[LOAD] - r->anchored[LOAD]) * PER_UNIT[LOAD];
    information += coupling * coupling * f->pivot[N];
    score += coupling * (f->reduced[N] - f->pivot[N] * theta[N]);
#endif
    const pbc_real dispersion = 1 / information;
    const pbc_real found = r->anchored[which] + score * dispersion * UNIT[which];
#if PBC_STANDS_IN
    const pbc_real margin = found * PER_UNIT[LOAD] + REAL(0.02);
    if (last && which == LOAD && margin < 0 && margin * margin > 9 * (variance * dispersion)) {
        s->strikes += 8; /* the load would supply power */
    }
#endif
    const bool precise = dispersion * FLOOR * r->omega[end][end] < 1
        && fuse(s, which, found, variance * dispersion, !(excess > 0), last);
    flag(s, PBC_HOLDING, !(precise && load_precise));
    theta[end] = (s->parameter[which] - r->anchored[which]) * PER_UNIT[which];
}

#if PBC_FINDS_LOAD
/* An error in the load's conductance injects that times -v_out at the load. */
static void draw_load(pbc_state *s, pbc_real v_out)
{
    pbc_real port[N];
    copy(port, s->port);
    UNROLLED for (int b = 0; b < 2; b++) {
        add(s->bank[b].xi, (NOMINAL[LOAD] - s->bank[b].anchored[LOAD]) * v_out, port);
        add(s->bank[b].phi[N], -LOAD_UNIT(s) * v_out, port);
    }
    add(s->estimate, (NOMINAL[LOAD] - s->parameter[LOAD]) * v_out, port);
}

/* The estimate of v_out, in which the ESR passes on the load's extra current. */
INLINE pbc_real output_now(const pbc_state *s)
{
    pbc_real row[N + 1];
    sensor_row(row, OUTPUT_CHANNEL, s->closing);
    return dot(row, s->estimate) / (1 + (s->parameter[LOAD] - NOMINAL[LOAD]) * row[N]);
}

/* v_out over the coming period; the next sample corrects it, as the trapezoidal rule has it. */
INLINE pbc_real output_ahead(const pbc_state *s, const pbc_real map[MAP_SIZE])
{
    const pbc_real *mean = map + AT_MEAN;
    const pbc_real unloaded =
        dot(mean, s->estimate) + mean[N] + mean[N + 1] * (s->parameter[LINE] - NOMINAL[LINE]);
    return unloaded / (1 + (s->parameter[LOAD] - NOMINAL[LOAD]) * mean[N + 2]) + s->residual / 2;
}

pbc_real pbc_load_conductance(const pbc_state *s)
{
    return s->parameter[LOAD];
}
#endif

#if PBC_FINDS_INPUT
pbc_real pbc_input_voltage(const pbc_state *s)
{
    return s->parameter[LINE];
}
#endif
