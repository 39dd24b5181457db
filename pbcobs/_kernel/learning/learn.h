/* ---- What to keep of a window. This is the slow part, which a board runs in its main loop. */

#define EXCITED 4 /* a window's variance over the noise's, below which it is not worth a fit */
/* The information that a window must add, over the prior's. A misfit lowers its weight, so this also
   asks that it miss by under half of what a value's tolerance would. To overrule earlier windows it
   must be far better. */
#define WORTHWHILE 30
#define CONVINCING 200
#define FADE REAL(0.95)    /* what is kept of earlier windows, so that their flaws do not add up */
#define AGEING REAL(0.03)  /* of the prior's standard deviation: how far a value may drift in a window */
#define CHANGE REAL(0.3)   /* and how far, once the samples contradict what was known */
#define CONTRADICTED 4     /* the chi-squared of that, for each value */
#define LONGEST_REST 3     /* windows that go unfitted between two that agree with what is known */

static void start_learner(pbc_learner *o, pbc_real *pool, const adaptive *a)
{
    build_model(model_of(pool, a, o->live = 0), a, o->known.theta, true);
    o->identified = o->known.kept > 0;
    start_filter(&o->filter, a, a->sizes);
    start_window(&o->window, false);
    o->phase = PBC_FILLING;
}

static bool is_excited(pbc_real *pool, const adaptive *a, const pbc_real *noise)
{
    bool excited = false;
    for (int c = 0; c < a->measurements; c++) {
        pbc_real mean = 0, energy = 0, count = 0;
        for (int k = 0; k < a->rows; k++) {
            const pbc_real y = row_of(pool, a, k)[a->sizes.m + 1 + c], error = y - mean;
            if (is_usable(y)) {
                mean += error / ++count;
                energy += error * (y - mean);
            }
        }
        excited = excited || (count > (pbc_real)(2 * theta_size(a)) && energy > EXCITED * count * noise[c]);
    }
    return excited;
}

/* Let each value have drifted by a share of its tolerance. That takes most from what is best known. */
static void age(pbc_knowledge *to, const pbc_knowledge *from, const adaptive *a, pbc_real share)
{
    const int q = a->values;
    pbc_real column[PBC_VALUES];
    for (int j = 0; j < q; j++) {
        to->theta[j] = from->theta[j];
        to->score[j] = FADE * from->score[j];
        for (int i = 0; i < q; i++) {
            to->information[j * q + i] = FADE * from->information[j * q + i];
        }
    }
    for (int j = 0; j < q; j++) {
        const pbc_real drift = share * a->sigma[j], score = to->score[j];
        const pbc_real inverse = 1 / (larger(to->information[j * q + j], 0) + 1 / (drift * drift));
        for (int i = 0; i < q; i++) {
            column[i] = to->information[j * q + i];
        }
        for (int i = 0; i < q; i++) {
            to->score[i] -= inverse * column[i] * score;
            for (int k = 0; k < q; k++) {
                to->information[i * q + k] -= inverse * (column[i] * column[k]);
            }
        }
    }
}

/* Fit the window, and update k with it. Returns the information gained, over the prior's; `surprise`
   is the chi-squared of the values' move. From afar a short piece comes first, or a wrong resonance
   would trap the search. */
static pbc_real fit_window(
    guess *g, pbc_real *surprise, pbc_knowledge *k, pbc_learner *o, pbc_real *pool, const adaptive *a, bool afar)
{
    const int q = a->values, tracked = a->sizes.tracked;
    const pbc_real *values = g->theta + tracked;
    pbc_real gained = 0;
    for (int j = 0; j < padded(tracked + q); j++) {
        g->theta[j] = j < tracked ? o->window.first[j] : j < tracked + q ? k->theta[j - tracked] : 0;
    }
    for (int pieces = 4; afar && pieces > 0; pieces /= 2) {
        descend(g, o, pool, a, k, a->rows / pieces, true);
    }
    descend(g, o, pool, a, k, a->rows, false);
    if (afar && !a->load) {
        try_other_scales(g, o, pool, a, k);
    }
    *surprise = 0;
    for (int j = 0; j < q; j++) {
        k->score[j] = 0;
        for (int i = 0; i < q; i++) {
            pbc_real total = 0, *entry = k->information + j * q + i; /* with x eliminated */
            for (int r = 0; r <= i && r <= j; r++) {
                const pbc_real left = r == i ? 1 : g->f.L[tracked + i][tracked + r];
                const pbc_real right = r == j ? 1 : g->f.L[tracked + j][tracked + r];
                total += left * right * g->f.pivot[tracked + r];
            }
            const pbc_real prior = if_equal(i, j, 1 / (a->sigma[j] * a->sigma[j]));
            *surprise += *entry * (values[i] - k->theta[i]) * (values[j] - k->theta[j]);
            gained += i == j ? (total - prior - *entry) / prior : 0;
            *entry = total - prior;
            k->score[j] += total * values[i];
        }
    }
    return gained;
}

static void keep(pbc_learner *o, pbc_real *pool, const adaptive *a, const pbc_knowledge *k, const guess *g)
{
    const int q = a->values, tracked = a->sizes.tracked;
    pbc_knowledge *known = &o->known;
    for (int j = 0; j < q; j++) {
        known->theta[j] = g->theta[tracked + j];
        known->score[j] = k->score[j];
        for (int i = 0; i < q; i++) {
            known->information[j * q + i] = k->information[j * q + i];
        }
    }
    for (int j = a->sizes.n; j < tracked - a->sizes.m; j++) {
        pbc_real dispersion;
        (void)marginal(&dispersion, &g->f, j, tracked + q);
        known->unknown[j - a->sizes.n] = g->theta[j];
        known->unknown_variance[j - a->sizes.n] = dispersion * a->unit[j] * a->unit[j];
    }
    for (int i = 0; i < a->sizes.m; i++) {
        known->offset[i] = g->theta[tracked - a->sizes.m + i];
    }
    known->kept += known->kept < 1000;
    known->rejected = 0;
    blend(o->window.last, -1, 1, g->end, tracked);
    build_model(model_of(pool, a, !o->live), a, known->theta, true);
}

/* If a window is waiting, learn from it; returns whether that gave a new model. */
static bool learn(pbc_learner *o, pbc_real *pool, const adaptive *a)
{
    bool worthwhile = false;
    if (o->phase != PBC_FULL) {
        return false;
    }
    BARRIER();
    if (o->known.resting > 0 && !o->window.after_jump) {
        o->known.resting--;
    } else if (is_excited(pool, a, o->filter.noise)) {
        pbc_knowledge k;
        pbc_real surprise;
        guess g;
        age(&k, &o->known, a, AGEING);
        worthwhile = fit_window(&g, &surprise, &k, o, pool, a, !o->known.kept) >= WORTHWHILE;
        const bool agrees = worthwhile && surprise <= (pbc_real)(CONTRADICTED * a->values);
        o->known.agreed = agrees ? o->known.agreed + (o->known.agreed < 2 + LONGEST_REST) : 0;
        o->known.resting = o->known.agreed - 2;
        if (o->relied_on) {
            worthwhile = agrees;
        } else if (o->known.kept && !agrees && (worthwhile || o->known.rejected)) {
            age(&k, &o->known, a, CHANGE);
            worthwhile = fit_window(&g, &surprise, &k, o, pool, a, !worthwhile) >= CONVINCING;
        }
        if (worthwhile) {
            keep(o, pool, a, &k, &g);
        } else {
            o->known.rejected += o->known.rejected < 1000;
        }
    }
    if (!worthwhile) {
        start_window(&o->window, false);
    }
    BARRIER();
    o->phase = worthwhile ? PBC_READY : PBC_FILLING;
    return worthwhile;
}
