/* ---- The unknown parameters, from the entries of theta that follow the states

   Each window gives a least-squares value with a variance. A scalar Kalman update fuses that with
   the prior from earlier windows, and a chi-squared test on the innovation detects a jump. */

typedef struct { /* variances are in the units of theta */
    int count, which[PBC_PARAMETERS]; /* the list, in theta's order */
    pbc_real nominal[PBC_PARAMETERS], unit[PBC_PARAMETERS], per_unit[PBC_PARAMETERS];
    pbc_real joint_floor;         /* the floor of the pivots for telling one from the others */
    pbc_real initial_variance;    /* of the nominal values */
    pbc_real identified_variance; /* below which a parameter counts as identified */
    pbc_real per_chi2;            /* 1 / the chi-squared above which the prior is rejected */
    pbc_real inflation;           /* of the prior's variance in each window */
} unknowns;

#define MISMATCHES 12 /* in stand_in.h's count, after which the load does not explain the output */

/* Which parameter is entry k of the list just now. */
INLINE int unknown_at(const pbc_parameters *p, const unknowns *u, int k)
{
    return p->substituted ? PBC_LINE : u->which[k];
}

INLINE void set_prior(pbc_parameters *p, const unknowns *u, pbc_real load, pbc_real v_in)
{
    p->value[PBC_LOAD] = p->prior_mean[PBC_LOAD] = load;
    p->value[PBC_LINE] = p->prior_mean[PBC_LINE] = v_in;
    p->prior_variance[PBC_LOAD] = p->prior_variance[PBC_LINE] = u->initial_variance;
    p->mismatch_count = 0;
}

/* The residual variance beyond the usual noise: the mark of a window across a disturbance. */
INLINE pbc_real lack_of_fit(pbc_parameters *p, pbc_real variance, bool final)
{
    const pbc_real excess = larger(variance - 2 * p->noise_variance, 0);
    if (final) {
        p->noise_variance = excess > 0 ? p->noise_variance + REAL(0.02) * excess : variance;
    }
    return excess;
}

/* The Kalman update of a parameter's prior with a window's value. If the innovation fails the test,
   the prior's variance is raised until it passes, so a real change is taken at once and in full.
   An imprecise window changes nothing, unless it `fits` and fails that test. Returns whether it was
   precise, and its value possible: a load cannot supply power. */
INLINE bool fuse(
    pbc_parameters *p, const unknowns *u, int which, pbc_real found, pbc_real variance, bool fits,
    bool final)
{
    const pbc_real unit = u->unit[which], size = larger(p->value[which] * u->per_unit[which], 1);
    const pbc_real innovation = (found - p->prior_mean[which]) * u->per_unit[which];
    const pbc_real jump_variance = innovation * innovation * u->per_chi2 - variance;
    const bool precise = variance < u->identified_variance * size * size;
    if (precise || (fits && jump_variance > p->prior_variance[which])) {
        const pbc_real gain = 1 - variance / (larger(p->prior_variance[which], jump_variance) + variance);
        p->value[which] = clip(found - (1 - gain) * innovation * unit, 0, 1000 * unit);
        if (final) {
            p->prior_variance[which] = u->inflation * gain * variance;
        }
    }
    if (final) {
        p->prior_mean[which] = p->value[which];
    }
    return precise && found > REAL(-0.2) * unit;
}

/* Whether the last pivot exceeds its rounding error. In a steady state it is the small difference
   of sums that are far larger than its own entry of Omega, and is nothing but error. */
INLINE bool clears_rounding(const pbc_regression *r, const factors *f, int size)
{
    pbc_real direction[PBC_THETA], cancelled = 0;
    UNROLLED for (int i = size - 1; i >= 0; i--) {
        direction[i] = i == size - 1;
        UNROLLED for (int k = i + 1; k < size; k++) {
            direction[i] -= f->L[k][i] * direction[k];
        }
        cancelled += direction[i] * direction[i] * r->Omega[i * padded(size) + i];
    }
    return f->pivot[size - 1] > 100 * EPSILON * cancelled;
}

/* Take entry i of theta as known: a rank-one update of the later ones' factors. */
INLINE void condition(factors *f, int i, pbc_real theta, int size)
{
    pbc_real weight = f->pivot[i], left = f->reduced[i] - f->pivot[i] * theta, v[PBC_THETA];
    UNROLLED for (int j = i + 1; j < size; j++) {
        v[j] = f->L[j][i];
    }
    UNROLLED for (int j = i + 1; j < size; j++) {
        const pbc_real before = f->pivot[j];
        f->pivot[j] += weight * v[j] * v[j];
        f->inverse[j] = 1 / f->pivot[j];
        f->reduced[j] += v[j] * left;
        const pbc_real share = weight * v[j] * f->inverse[j];
        UNROLLED for (int k = j + 1; k < size; k++) {
            v[k] -= v[j] * f->L[k][j];
            f->L[k][j] += share * v[k];
        }
        left -= share * f->reduced[j];
        weight *= before * f->inverse[j];
    }
}

/* Estimate the list in turn, and put it in theta as offsets from what xi is `anchored` on. Each is
   found for the earlier ones as they then stand, so that together they explain the output even
   when some are only being held. */
INLINE void identify(
    pbc_parameters *p, const unknowns *u, const pbc_real *anchored, pbc_real *theta,
    const pbc_regression *r, factors *f, pbc_real variance, pbc_real floor, bool final, int n,
    int size)
{
    const pbc_real excess = lack_of_fit(p, variance, final);
    variance += excess * r->samples / 16; /* unlike noise, a lack of fit does not average out */
    p->identified = true;
    UNROLLED for (int i = n; i < size; i++) {
        const int which = unknown_at(p, u, i - n);
        const bool last = i == size - 1;
        pbc_real dispersion;
        const pbc_real found = anchored[which] + marginal(&dispersion, f, i, size) * u->unit[which];
        const pbc_real drawn = found * u->per_unit[which] + REAL(0.02);
        if (final && last && which == PBC_LOAD && drawn < 0 && drawn * drawn > 9 * variance * dispersion) {
            /* It would supply power, by three standard errors. Two such windows are enough. */
            p->mismatch_count += p->mismatch_count < MISMATCHES ? 2 * MISMATCHES / 3 : 0;
        }
        const bool seen = dispersion * (last ? floor : u->joint_floor) * r->Omega[i * padded(size) + i] < 1
            && (last || clears_rounding(r, f, size));
        p->identified &= seen && fuse(p, u, which, found, variance * dispersion, last && excess == 0, final);
        theta[i] = (p->value[which] - anchored[which]) * u->per_unit[which];
        condition(f, i, theta[i], size);
    }
}
