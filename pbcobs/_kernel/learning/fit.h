/* ---- Gauss and Newton's method on a window, with the tolerances and earlier windows as the prior

   The unknowns are logarithms. So the scale of the impedances, which voltages cannot give, is one
   straight line wherever the window is linearised, and no sum of windows seems to know it. */

#define VAGUE REAL(1e-3)   /* the prior's information on x in its units: next to none */
#define UNUSUAL 10        /* and on a load beyond its range: a third of the full load is as likely as not */
#define PASSES 12          /* at one length; three or four are usual */
#define SETTLED REAL(1.0)  /* a gain in chi-squared that is not worth a pass */
#define FURTHEST 6         /* standard deviations of the prior, beyond which no value is plausible */
#define LONGEST_STEP REAL(0.25) /* of a logarithm; a resonance moves too far in a longer one */
#define CORRELATED 8       /* a smooth error is worth so many samples, however many there are */

typedef struct {
    pbc_real theta[PBC_THETA];
    pbc_real end[PBC_TRACKED]; /* xi after the last row */
    residuals left[PBC_MEASUREMENTS];
    pbc_real weight[PBC_MEASUREMENTS];
    factors f;                 /* of the last regression, prior included */
} guess;

/* The inverse of a sample's variance. An error that changes slowly does not average out, so it is
   raised by the error's correlation time. A `bold` search leaves that out: far from the truth every
   error is slow, and the prior would hold the search where it is. */
INLINE pbc_real weight_of(const residuals *r, pbc_real noise, bool bold)
{
    const pbc_real samples = larger(r->samples, CORRELATED), variance = larger(r->energy / samples, noise);
    const pbc_real white = larger(r->roughness / (2 * samples), noise);
    return 1 / (variance * clip(2 * variance / white - 1, 1, bold ? 1 : samples / CORRELATED));
}

/* The prior's information on entry j of theta, and the error of a guess against it. */
INLINE pbc_real prior_of(pbc_real *error, const adaptive *a, const pbc_window *w, const pbc_real *theta, int j)
{
    const int tracked = a->sizes.tracked;
    if (j >= tracked) {
        *error = -theta[j];
        return 1 / (a->sigma[j - tracked] * a->sigma[j - tracked]);
    }
    if (a->load && j == a->load && (theta[j] < a->usual_load[0] || theta[j] > a->usual_load[1])) {
        *error = (clip(theta[j], a->usual_load[0], a->usual_load[1]) - theta[j]) / a->unit[j];
        return UNUSUAL;
    }
    const bool offset = j >= tracked - a->sizes.m;
    *error = ((offset ? 0 : w->first[j]) - theta[j]) / a->unit[j];
    return offset ? 1 : VAGUE;
}

static pbc_real cost_of(const pbc_real *theta, const residuals *left, const pbc_real *weight,
    const adaptive *a, const pbc_window *w, const pbc_knowledge *k)
{
    const pbc_real *values = theta + a->sizes.tracked;
    pbc_real cost = 0, error;
    for (int c = 0; c < a->measurements; c++) {
        cost += weight[c] * left[c].energy;
    }
    for (int j = 0; j < theta_size(a); j++) {
        const pbc_real information = prior_of(&error, a, w, theta, j);
        cost += information * error * error;
    }
    for (int j = 0; j < a->values; j++) { /* about the last estimate, so that nothing cancels */
        pbc_real pull = -2 * k->score[j];
        for (int i = 0; i < a->values; i++) {
            pull += k->information[j * a->values + i] * (values[i] + k->theta[i]);
        }
        cost += pull * (values[j] - k->theta[j]);
    }
    return cost;
}

/* Join the regressions and the prior, and solve for the step; returns the gain that it promises. */
static pbc_real solve_step(pbc_real *step, guess *g, const pbc_real *weight, pbc_real *pool,
    const adaptive *a, const pbc_window *w, const pbc_knowledge *k)
{
    const int size = theta_size(a), tracked = a->sizes.tracked, all = (size + 1) * padded(size);
    pbc_real *Y = regression_of(pool, a, 0), *Omega = Y + padded(size), gain = 0, error;
    scale(Y, weight[0], Y, all);
    for (int c = 1; c < a->measurements; c++) {
        add(Y, weight[c], regression_of(pool, a, c), all);
    }
    for (int j = 0; j < size; j++) {
        const pbc_real information = prior_of(&error, a, w, g->theta, j);
        Omega[j * padded(size) + j] += information;
        Y[j] += information * error + (j < tracked ? 0 : k->score[j - tracked]);
        for (int i = tracked; i < size && j >= tracked; i++) {
            const pbc_real earlier = k->information[(j - tracked) * a->values + i - tracked];
            Omega[j * padded(size) + i] += earlier;
            Y[j] -= earlier * g->theta[i];
        }
    }
    factor(&g->f, Omega, Y, size);
    for (int j = size - 1; j >= 0; j--) {
        step[j] = back_substitute(&g->f, step, j, size);
        gain += g->f.reduced[j] * g->f.reduced[j] * g->f.inverse[j];
    }
    return gain;
}

INLINE void take_step(pbc_real *to, const pbc_real *from, const pbc_real *step, pbc_real share, const adaptive *a)
{
    const int tracked = a->sizes.tracked;
    for (int j = 0; j < tracked; j++) {
        const pbc_real x = from[j] + share * step[j] * a->unit[j];
        to[j] = j < a->sizes.n ? x : clip(x, a->lowest[j], a->highest[j]);
    }
    for (int j = tracked; j < theta_size(a); j++) {
        const pbc_real furthest = smaller(FURTHEST * a->sigma[j - tracked], REAL(1.5));
        to[j] = clip(from[j] + share * step[j], -furthest, furthest);
    }
}

/* Improve a guess on the first so many rows. A step that does not pay is cut to a third. */
static void descend(guess *g, pbc_learner *o, pbc_real *pool, const adaptive *a, const pbc_knowledge *k, int rows, bool bold)
{
    const int size = theta_size(a), tracked = a->sizes.tracked;
    pbc_real *model = model_of(pool, a, !o->live), share = 1;
    pbc_real trial[PBC_THETA], step[PBC_THETA], xi[PBC_TRACKED], *weight = g->weight;
    residuals left[PBC_MEASUREMENTS], *best = g->left;
    copy(trial, g->theta, size);
    for (int pass = 0; pass < PASSES; pass++) {
        differentiate(model, pool + a->at.slopes, a, trial + tracked);
        for (int j = 0; j < padded(tracked); j++) {
            xi[j] = j < tracked ? trial[j] : 0;
        }
        replay_rows(left, xi, pool, a, model, o->window.closing, rows);
        if (pass > 0
            && !(cost_of(trial, left, weight, a, &o->window, k) < cost_of(g->theta, best, weight, a, &o->window, k))) {
            share /= 3;
            if (share < REAL(0.02)) {
                return;
            }
        } else {
            copy(g->theta, trial, size);
            copy(g->end, xi, tracked);
            for (int c = 0; c < a->measurements; c++) {
                best[c].energy = left[c].energy;
                weight[c] = weight_of(left + c, a->noise[c] / (pbc_real)a->block, bold);
            }
            if (!(solve_step(step, g, weight, pool, a, &o->window, k) > (bold ? (pbc_real)rows / 20 : SETTLED))) {
                return;
            }
            share = 1;
            for (int j = tracked; j < size; j++) {
                share = smaller(share, LONGEST_STEP / larger(magnitude(step[j]), LONGEST_STEP));
            }
        }
        take_step(trial, g->theta, step, share, a);
    }
}

/* An assignment would call memcpy, which an export does without. */
static void copy_guess(guess *to, const guess *from)
{
    for (unsigned k = 0; k < sizeof *to; k++) {
        ((volatile unsigned char *)to)[k] = ((const unsigned char *)from)[k];
    }
}

/* With a known load, a damping of r / L + 1 / (r_load C) has two roots in the scale of the
   impedances. So start again from either side, and keep the best. */
static void try_other_scales(guess *g, pbc_learner *o, pbc_real *pool, const adaptive *a, const pbc_knowledge *k)
{
    for (int side = -1; side <= 1; side += 2) {
        guess other;
        copy_guess(&other, g);
        for (int j = 0; j < a->values; j++) {
            other.theta[a->sizes.tracked + j] += (pbc_real)side * LONGEST_STEP * a->impedance[j];
        }
        descend(&other, o, pool, a, k, a->rows, false);
        if (cost_of(other.theta, other.left, g->weight, a, &o->window, k) + SETTLED
            < cost_of(g->theta, g->left, g->weight, a, &o->window, k)) {
            copy_guess(g, &other);
        }
    }
}
