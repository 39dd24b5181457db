/* ---- Gauss and Newton's method on a window, with the tolerances and earlier windows as the prior

   The unknowns are logarithms. So the scale of the impedances, which voltages cannot give, is one
   straight line wherever the window is linearised, and no sum of windows seems to know it. */

#define STATE_PRIOR REAL(1e-3)   /* the prior's information on x in its units: next to none */
#define UNUSUAL_LOAD_PRIOR 10        /* and on a load beyond its range: a third of the full load is as likely as not */
#define TAIL 3             /* standard deviations, beyond which a value is not the schematic's part */
#define PASSES 12          /* at one length; three or four are usual */
#define SETTLED REAL(1.0)  /* a gain in chi-squared that is not worth a pass */
#define LONGEST_STEP REAL(0.25) /* of a logarithm; a resonance moves too far in a longer one */
#define CORRELATED 8       /* a smooth error is worth so many samples, however many there are */
#define COARSE_ERROR REAL(0.25) /* of the rows' RMS: the error that a start for the search may have */

typedef struct { /* how well the guess in the pool explains each measurement */
    residuals left[PBC_MEASUREMENTS];
    pbc_real weight[PBC_MEASUREMENTS];
} misfit;

/* What earlier windows say of the values, once aged: Y, and then Omega. */
#define earlier_score(pool, a) ((pool) + (a)->at.prior)
#define earlier_information(pool, a) ((pool) + (a)->at.prior + (a)->values)

/* The inverse of a sample's variance. An error that changes slowly does not average out, so it is
   raised by the error's correlation time. A `coarse` search leaves that out: far from the truth every
   error is slow, and the prior would hold the search where it is. */
INLINE pbc_real weight_of(const residuals *r, pbc_real noise, bool coarse)
{
    const pbc_real count = larger(r->samples, CORRELATED), variance = larger(r->energy / count, noise);
    const pbc_real white = larger(r->roughness / (2 * count), noise);
    return 1 / (variance * clip(2 * variance / white - 1, 1, coarse ? 1 : count / CORRELATED));
}

typedef struct {
    pbc_real error; /* of a guess against the prior */
    pbc_real information, cost;
} penalty;

/* The tolerance's prior on value j. A load may bring capacitors of its own, so for the output's
   capacitance and ESR it has heavy tails: beyond TAIL the cost levels off at twice what it is there.
   The information stays, or an ESR that hardly shows would take all of each step. */
INLINE penalty tolerance_of(const adaptive *a, int j, pbc_real logarithm)
{
    const pbc_real information = 1 / (a->sigma[j] * a->sigma[j]), cost = information * logarithm * logarithm;
    const pbc_real share = a->at_output[j] && cost > TAIL * TAIL ? TAIL * TAIL / cost : 1;
    return (penalty){-share * share * logarithm, information, share * (2 - share) * cost};
}

/* The prior on entry j of theta. */
INLINE penalty prior_of(const adaptive *a, const pbc_window *w, const pbc_real *theta, int j)
{
    const int tracked = a->sizes.tracked;
    if (j >= tracked) {
        return tolerance_of(a, j - tracked, theta[j]);
    }
    const pbc_real usual = a->load && j == a->load ? clip(theta[j], a->usual_load[0], a->usual_load[1]) : theta[j];
    const bool unusual = usual != theta[j], offset = j >= tracked - a->sizes.m;
    const pbc_real error = ((unusual ? usual : offset ? 0 : w->first[j]) - theta[j]) / a->unit[j];
    const pbc_real information = unusual ? UNUSUAL_LOAD_PRIOR : offset ? 1 : STATE_PRIOR;
    return (penalty){error, information, information * error * error};
}

OUTLINED pbc_real cost_of(const pbc_real *theta, const residuals *left, const pbc_real *weight,
    const pbc_learner *o, const pbc_real *pool, const adaptive *a)
{
    const pbc_real *values = theta + a->sizes.tracked, *known = o->known.theta;
    pbc_real cost = 0;
    for (int c = 0; c < a->measurements; c++) {
        cost += weight[c] * left[c].energy;
    }
    for (int j = 0; j < theta_size(a); j++) {
        cost += prior_of(a, &o->window, theta, j).cost;
    }
    for (int j = 0; j < a->values; j++) { /* about the last estimate, so that nothing cancels */
        pbc_real pull = -2 * earlier_score(pool, a)[j];
        for (int i = 0; i < a->values; i++) {
            pull += earlier_information(pool, a)[j * a->values + i] * (values[i] + known[i]);
        }
        cost += pull * (values[j] - known[j]);
    }
    return cost;
}

/* Join the regressions and the prior. The first Y becomes the step, and its Omega the factors of the
   whole information. Returns the gain that the step promises. */
OUTLINED pbc_real solve_step(const pbc_real *weight, const pbc_window *w, pbc_real *pool, const adaptive *a)
{
    const int size = theta_size(a), tracked = a->sizes.tracked;
    const pbc_real *theta = pool + a->at.guess;
    pbc_real *Y = regression_of(pool, a, 0), *Omega = Y + padded(size);
    scale(Y, weight[0], Y, regression_size(a));
    for (int c = 1; c < a->measurements; c++) {
        add(Y, weight[c], regression_of(pool, a, c), regression_size(a));
    }
    for (int j = 0; j < size; j++) {
        const penalty prior = prior_of(a, w, theta, j);
        Omega[triangle(j) + j] += prior.information;
        Y[j] += prior.information * prior.error + (j < tracked ? 0 : earlier_score(pool, a)[j - tracked]);
        for (int i = tracked; i < size && j >= tracked; i++) {
            const pbc_real earlier = earlier_information(pool, a)[(j - tracked) * a->values + i - tracked];
            Y[j] -= earlier * theta[i];
            if (i <= j) {
                Omega[triangle(j) + i] += earlier;
            }
        }
    }
    decompose(Omega, size);
    return substitute(Y, Omega, size);
}

INLINE void take_step(pbc_real *to, const pbc_real *from, const pbc_real *step, pbc_real share, const adaptive *a)
{
    const int tracked = a->sizes.tracked;
    for (int j = 0; j < tracked; j++) {
        const pbc_real x = from[j] + share * step[j] * a->unit[j];
        to[j] = j < a->sizes.n ? x : clip(x, a->lowest[j], a->highest[j]);
    }
    for (int j = tracked; j < theta_size(a); j++) {
        to[j] = clip(from[j] + share * step[j], -a->furthest[j - tracked], a->furthest[j - tracked]);
    }
}

/* Linearise the first so many rows about the guess, and solve for a step; returns the gain that it promises. */
MERGED pbc_real regress_rows(misfit *e, pbc_learner *o, pbc_real *pool, const adaptive *a, int rows, bool coarse)
{
    pbc_real *model = model_of(pool, a, !o->live), *theta = pool + a->at.guess;
    differentiate(model, pool, a, theta + a->sizes.tracked);
    replay(e->left, o, pool, a, theta, rows, true);
    for (int c = 0; c < a->measurements; c++) {
        e->weight[c] = weight_of(e->left + c, a->noise[c] / (pbc_real)a->block, coarse);
    }
    return solve_step(e->weight, &o->window, pool, a);
}

/* Improve the guess on those rows. A step that does not pay is cut to a third. Steps are tried without
   the sensitivities, so the factors that are left are always those of the guess. */
MERGED void descend(misfit *e, pbc_learner *o, pbc_real *pool, const adaptive *a, int rows, bool coarse)
{
    const int size = theta_size(a), tracked = a->sizes.tracked;
    const pbc_real *step = regression_of(pool, a, 0), settled = coarse ? (pbc_real)rows / 20 : SETTLED;
    pbc_real *theta = pool + a->at.guess, *trial = pool + a->at.regressors;
    for (int pass = 1; regress_rows(e, o, pool, a, rows, coarse) > settled && pass < PASSES; pass++) {
        const pbc_real cost = cost_of(theta, e->left, e->weight, o, pool, a);
        pbc_real share = 1;
        for (int j = tracked; j < size; j++) {
            share = smaller(share, LONGEST_STEP / larger(magnitude(step[j]), LONGEST_STEP));
        }
        for (;;) {
            residuals left[PBC_MEASUREMENTS];
            take_step(trial, theta, step, share, a);
            replay(left, o, pool, a, trial, rows, false);
            if (cost_of(trial, left, e->weight, o, pool, a) < cost) {
                break;
            }
            if ((share /= 3) < REAL(0.02) || ++pass >= PASSES) {
                return;
            }
        }
        copy(theta, trial, size);
    }
}

/* Start from the filter's x, and from the values that are known. */
static void start_guess(const pbc_learner *o, pbc_real *pool, const adaptive *a)
{
    const int tracked = a->sizes.tracked;
    for (int j = 0; j < padded(theta_size(a)); j++) {
        pool[a->at.guess + j] = j < tracked ? o->window.first[j] : j < theta_size(a) ? o->known.theta[j - tracked] : 0;
    }
}

INLINE void set_capacitance(pbc_real *values, const adaptive *a, int logarithm)
{
    for (int j = 0; j < a->values; j++) {
        values[j] = a->at_output[j] ? (pbc_real)(a->at_output[j] * logarithm) : values[j];
    }
}

/* The sum of the squares of a measurement's rows about their mean, and how many it has. */
static pbc_real variation_of(pbc_real *count, const pbc_learner *o, pbc_real *pool, const adaptive *a, int channel)
{
    pbc_real mean = 0, energy = 0;
    *count = 0;
    for (int k = 0; k < o->window.rows; k++) {
        const pbc_real y = row_of(pool, a, k)[a->sizes.m + 1 + channel], error = y - mean;
        if (is_usable(y)) {
            mean += error / ++*count;
            energy += error * (y - mean);
        }
    }
    return energy;
}

/* The cost that one step from the guess would leave. The weights come from the rows, so that they are
   the same for every guess. */
MERGED pbc_real promise_of(pbc_learner *o, pbc_real *pool, const adaptive *a, int rows)
{
    pbc_real *theta = pool + a->at.guess, count;
    misfit e;
    differentiate(model_of(pool, a, !o->live), pool, a, theta + a->sizes.tracked);
    replay(e.left, o, pool, a, theta, rows, true);
    for (int c = 0; c < a->measurements; c++) {
        const pbc_real energy = variation_of(&count, o, pool, a, c);
        e.weight[c] = 1 / (COARSE_ERROR * COARSE_ERROR * energy / larger(count, 1) + a->noise[c] / (pbc_real)a->block);
    }
    const pbc_real cost = cost_of(theta, e.left, e.weight, o, pool, a);
    return cost - solve_step(e.weight, &o->window, pool, a);
}

enum { UNSEARCHED = -3, GIVEN, LARGEST_SCANNED = 2 }; /* the first two stand for no other capacitance */

/* No descent reaches a resonance that is three times off, and a filter on such a model has a wrong x too.
   So try the output's capacitance at e^-1 to e^2 times its nominal, from the state that the window's
   duties lead to under the converter's own load. One of those must halve the misfit to be taken.
   Returns its logarithm, or GIVEN. */
MERGED int scan_capacitance(pbc_learner *o, pbc_real *pool, const adaptive *a, int rows)
{
    const int n = a->sizes.n, tracked = a->sizes.tracked;
    pbc_real *theta = pool + a->at.guess, least = 0;
    int best = GIVEN;
    for (int logarithm = GIVEN; logarithm <= LARGEST_SCANNED; logarithm++) {
        const pbc_real left = promise_of(o, pool, a, rows);
        if (logarithm == GIVEN && left < 2 * TAIL * TAIL) { /* a part in the prior's tail costs half that */
            break;
        } else if (logarithm == GIVEN) {
            residuals unused[PBC_MEASUREMENTS];
            least = left / 2;
            for (int j = n; j < tracked; j++) {
                theta[j] = j == a->line ? theta[j] : 0;
            }
            set_capacitance(theta + tracked, a, 0);
            replay(unused, o, pool, a, theta, o->window.rows, false);
            for (int j = 0; j < n; j++) {
                theta[j] = course_of(pool, a).xi[j];
            }
        } else if (left < least) {
            least = left;
            best = logarithm;
        }
        set_capacitance(theta + tracked, a, logarithm < LARGEST_SCANNED ? logarithm + 1 : best);
    }
    if (best == GIVEN) {
        start_guess(o, pool, a);
    }
    return best;
}

/* With a known load, a damping of r / L + 1 / (r_load C) has two roots in the scale of the
   impedances. So start again from either side, and keep the best. */
static void try_other_scales(misfit *e, pbc_learner *o, pbc_real *pool, const adaptive *a)
{
    pbc_real *theta = pool + a->at.guess, *best = pool + a->at.best;
    for (int side = -1; side <= 1; side += 2) {
        const pbc_real cost = cost_of(theta, e->left, e->weight, o, pool, a);
        misfit other;
        copy(best, theta, theta_size(a));
        for (int j = 0; j < a->values; j++) {
            theta[a->sizes.tracked + j] += (pbc_real)side * LONGEST_STEP * a->impedance[j];
        }
        descend(&other, o, pool, a, o->window.rows, false);
        if (!(cost_of(theta, other.left, e->weight, o, pool, a) + SETTLED < cost)) {
            copy(theta, best, theta_size(a));
        }
        (void)regress_rows(e, o, pool, a, o->window.rows, false); /* for the factors of the one that is kept */
    }
}
