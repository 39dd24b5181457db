/* ---- Between windows: a Kalman filter on the learned model, for the state and the unknowns

   Its gain is low, so it is quiet. When the innovations show that an unknown has jumped, its
   covariance is inflated by as much as explains them. The values are not in it: there they would grow
   sure of themselves, and drift along what cannot be seen. */

#define OUTLIER_SIGMAS 5      /* standard deviations of one innovation that count as a jump */
#define INFLATION 10          /* of a jump's variance, since its first samples show only a part of it */
#define NOMINAL_MODEL_ERROR REAL(0.15) /* as LEARNED_MODEL_ERROR, before a fit */
#define ANCHOR_LEAK REAL(0.3) /* of the offsets' leak: enough against noise, and little lag in a load that drifts */
#define DEAD_TIME REAL(0.005) /* the standard deviation of an offset, which turns with the current */

INLINE void start_filter(pbc_filter *f, const adaptive *a, shape s)
{
    copy(f->x, a->initial, s.tracked);
    for (int j = 0; j < s.tracked; j++) {
        fill(f->P + j * padded(s.tracked), 0, s.tracked);
        fill(f->F + j * padded(s.n), 0, s.n);
        f->P[j * padded(s.tracked) + j] = a->initial_variance[j];
    }
    fill(f->closing, 0, s.m);
    fill(f->offset, 0, s.m);
    for (int c = 0; c < a->measurements; c++) {
        f->sample[c] = f->innovation[c] = f->motion[c] = f->bias[c] = 0;
        f->noise[c] = a->noise[c];
        f->present[c] = -1;
    }
    f->anchor = 0;
    f->jumped = f->discontinuous = false;
}

/* An unknown has jumped in one of the last JUMP_DELAY periods, by enough to give this squared error. */
INLINE void inflate_covariance(pbc_filter *f, const adaptive *a, const pbc_real *H, pbc_real squared, shape s)
{
    const int size = s.tracked;
    for (int j = s.n; j < size - s.m; j++) {
        pbc_real jump[JUMP_DELAY][PBC_TRACKED], shown = 0;
        fill(jump[0], 0, size);
        jump[0][j] = a->unit[j];
        for (int k = 0; k < JUMP_DELAY; k++) {
            if (k > 0) {
                copy(jump[k], jump[k - 1], size);
                carry_change(jump[k], f->F, s);
            }
            shown += dot(H, jump[k], size) * dot(H, jump[k], size);
        }
        const pbc_real weight = INFLATION * squared / larger(shown, JUMP_DELAY * INFLATION * squared);
        for (int k = 0; k < JUMP_DELAY; k++) {
            add_outer(f->P, weight, jump[k], size);
        }
    }
    for (int j = size - s.m; j < size; j++) {
        pbc_real *variance = f->P + j * padded(size) + j;
        *variance = clip(DEAD_TIME * DEAD_TIME, *variance, *variance + DEAD_TIME * DEAD_TIME / 4);
    }
    f->jumped = true;
}

/* Half the square of an innovation's change is noise, whatever the model's error. One sample may
   claim three standard deviations at most. */
INLINE void learn_noise(pbc_filter *f, const adaptive *a, int c, pbc_real error)
{
    const pbc_real white = (error - f->innovation[c]) * (error - f->innovation[c]) / 2;
    f->noise[c] += a->noise_rate * (smaller(white, 9 * f->noise[c]) - f->noise[c]);
    f->noise[c] = larger(f->noise[c], a->noise[c]);
}

INLINE void correct_filter(pbc_filter *f, const adaptive *a, const pbc_real *model, const pbc_real *y, shape s)
{
    const int size = s.tracked;
    for (int c = 0; c < a->measurements; c++) {
        pbc_real PH[PBC_TRACKED];
        reading r;
        expect(&r, a, model, c, f->x, f->closing, s);
        f->motion[c] = larger(BIAS_DECAY * f->motion[c], magnitude(r.value - f->sample[c]));
        f->present[c] = is_usable(y[c]);
        f->sample[c] = f->present[c] ? y[c] : r.value;
        if (!f->present[c]) {
            continue;
        }
        const pbc_real error = y[c] - r.value, R = f->noise[c] + ADC_LAG * ADC_LAG * f->motion[c] * f->motion[c];
        multiply(PH, f->P, r.H, size);
        pbc_real S = larger(dot(r.H, PH, size), 0) + R;
        f->bias[c] = BIAS_DECAY * f->bias[c] + BIAS_GAIN * error / root(S); /* of unit variance */
        if (magnitude(f->bias[c]) > JUMP_SIGMAS || error * error > OUTLIER_SIGMAS * OUTLIER_SIGMAS * S) {
            inflate_covariance(f, a, r.H, larger(error * error, f->bias[c] * f->bias[c] * S), s);
            multiply(PH, f->P, r.H, size);
            S = larger(dot(r.H, PH, size), 0) + R;
            f->bias[c] = 0;
        }
        add(f->x, error / S, PH, size);
        add_outer(f->P, -1 / S, PH, size);
        if (a->noise_rate > 0) {
            learn_noise(f, a, c, error);
        }
        f->innovation[c] = error;
    }
    UNROLLED for (int j = s.n; j < size; j++) {
        f->x[j] = clip(f->x[j], a->lowest[j], a->highest[j]);
    }
}

/* Whether the variance of an entry leaks away. */
INLINE bool forgets(const adaptive *a, int j, shape s)
{
    return j >= s.tracked - s.m || (j == s.n && a->ambiguous);
}

INLINE void advance_filter(pbc_filter *f, const adaptive *a, const pbc_real *model, const pbc_real *u,
    pbc_real v_in, pbc_real h, pbc_real model_error, shape s)
{
    const int size = s.tracked, pad = padded(size);
    period p;
    linearise(&p, f->F, a, model, f->x, u, v_in, h, s);
    follow_diodes(&p, f->F, a, model, f->x, s);
    add(f->x, 1, p.change, s.n);
    propagate_covariance(f->P, f->F, s);
    const pbc_real keep = 1 / (1 + a->leak * p.stretch);
    UNROLLED for (int j = 0; j < size; j++) {
        UNROLLED for (int i = 0; i <= j; i++) { /* the first columns are complete */
            const pbc_real kept = (forgets(a, i, s) ? keep : 1) * (forgets(a, j, s) ? keep : 1);
            f->P[j * pad + i] = f->P[i * pad + j] = kept * f->P[i * pad + j];
        }
        const pbc_real deviation = j < s.n ? model_error * p.change[j] : 0;
        f->P[j * pad + j] = larger(f->P[j * pad + j], 0) + a->drift[j] * p.stretch + deviation * deviation;
    }
    UNROLLED for (int i = 0; i < s.m; i++) {
        f->x[size - s.m + i] += (1 - keep) * (f->offset[i] - f->x[size - s.m + i]);
    }
    if (a->ambiguous) {
        const bool settled = f->P[a->load * pad + a->load] * a->leak < a->drift[a->load];
        f->anchor = settled && !f->jumped ? f->anchor : f->x[a->load];
        f->x[a->load] += ANCHOR_LEAK * (1 - keep) * (f->anchor - f->x[a->load]);
    }
    closing_switches(f->closing, u, s.m, a->pwm, a->shift);
    for (int c = 0; c < a->measurements; c++) {
        f->present[c] = -1;
    }
    f->discontinuous = p.discontinuous;
    f->jumped = false;
}
