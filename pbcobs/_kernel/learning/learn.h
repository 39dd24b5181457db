/* ---- What to keep of a window. This is the slow part, which a board runs in its main loop. */

#define CLEAR_RATIO 4 /* a ratio of variances that is clearly more than one: of a signal to the noise, or of two misfits */
/* The information that a window must add, over the prior's. A misfit lowers its weight, so this also
   asks that it miss by under half of what a value's tolerance would. To overrule earlier windows it
   must be far better. One that leaves only noise is enough for a law that still waits for a model. */
#define WORTHWHILE 30
#define ENOUGH 10
#define CONVINCING 200
#define FADE REAL(0.95)    /* what is kept of earlier windows, so that their flaws do not add up */
#define AGEING REAL(0.03)  /* of the prior's standard deviation: how far a value may drift in a window */
#define CHANGE REAL(0.3)   /* and how far, once the samples contradict what was known */
#define CONTRADICTED 4     /* the chi-squared of that, for each value */
#define RETUNED REAL(0.25) /* of the logarithm of a product L C: more than another kind of load seems to move it */
#define UNEXPLAINED REAL(0.05) /* of the rows' RMS, beside their noise: a load that moves leaves more */
#define NEAR_BOUND REAL(0.95) /* of a value's furthest: a step that is cut short ends just inside */
#define LONGEST_REST 3     /* windows that go unfitted between two that agree with what is known */

typedef struct {
    pbc_real gained;   /* the information that a window adds, over the prior's */
    pbc_real surprise; /* the chi-squared of the values' move */
    pbc_real left;     /* the squared errors, over the least noise */
    bool retuned;      /* whether a resonance has moved far */
    bool explained;    /* whether little but noise is left */
    bool misfits;      /* whether what is left, however little, weighs clearly more than noise */
} evidence;

static void start_learner(pbc_learner *o, pbc_real *pool, const adaptive *a)
{
    build_model(model_of(pool, a, o->live = 0), a, o->known.theta);
    o->identified = o->known.kept > 0;
    start_filter(&o->filter, a, a->sizes);
    start_window(&o->window, false);
    o->reasons = PBC_NO_FIT;
    o->phase = PBC_FILLING;
}

/* Whether the rows vary by clearly more than their own noise, and than what a loop makes of a sample's. */
OUTLINED bool is_excited(const pbc_learner *o, pbc_real *pool, const adaptive *a)
{
    const pbc_real least = larger(CLEAR_RATIO / (pbc_real)a->block, 1);
    bool excited = false;
    for (int c = 0; c < a->measurements; c++) {
        pbc_real count;
        const pbc_real energy = variation_of(&count, o, pool, a, c);
        const bool enough = count > (pbc_real)(theta_size(a) + CORRELATED);
        excited = excited || (enough && energy > least * count * o->filter.noise[c]);
    }
    return excited;
}

/* Make the prior from what is known, letting each value have drifted. That takes most from what is best
   known. If the board has `changed`, its output may have any capacitors. */
OUTLINED void age(pbc_real *pool, const adaptive *a, const pbc_knowledge *k, bool changed)
{
    const int q = a->values;
    pbc_real *score = earlier_score(pool, a), *information = earlier_information(pool, a), column[PBC_VALUES];
    for (int j = 0; j < q; j++) {
        score[j] = FADE * k->score[j];
        for (int i = 0; i < q; i++) {
            information[j * q + i] = FADE * k->information[j * q + i];
        }
    }
    for (int j = 0; j < q; j++) {
        const pbc_real drift = changed && a->at_output[j] ? a->furthest[j] : (changed ? CHANGE : AGEING) * a->sigma[j];
        const pbc_real inverse = 1 / (larger(information[j * q + j], 0) + 1 / (drift * drift)), own = score[j];
        for (int i = 0; i < q; i++) {
            column[i] = information[j * q + i];
        }
        for (int i = 0; i < q; i++) {
            score[i] -= inverse * column[i] * own;
            for (int r = 0; r < q; r++) {
                information[i * q + r] -= inverse * (column[i] * column[r]);
            }
        }
    }
}

/* What this window and the earlier ones say of values i and j, with x eliminated. */
static pbc_real information_of(const pbc_real *pool, const adaptive *a, int j, int i)
{
    const int tracked = a->sizes.tracked;
    const pbc_real *L = regression_of(pool, a, 0) + padded(theta_size(a));
    pbc_real total = 0;
    for (int r = tracked; r <= tracked + i && r <= tracked + j; r++) {
        const pbc_real left = r == tracked + i ? 1 : L[triangle(tracked + i) + r];
        const pbc_real right = r == tracked + j ? 1 : L[triangle(tracked + j) + r];
        total += left * right * L[triangle(r) + r];
    }
    return total - if_equal(i, j, tolerance_of(a, j, pool[a->at.guess + tracked + j]).information);
}

OUTLINED evidence weigh(const misfit *m, pbc_learner *o, pbc_real *pool, const adaptive *a)
{
    const pbc_real *values = pool + a->at.guess + a->sizes.tracked, *known = o->known.theta;
    evidence e = {0, 0, 0, false, true, false};
    for (int j = 0; j < a->values; j++) {
        const pbc_real *earlier = earlier_information(pool, a) + j * a->values;
        e.gained += (information_of(pool, a, j, j) - earlier[j]) * a->sigma[j] * a->sigma[j];
        for (int i = 0; i < a->values; i++) {
            const pbc_real first = values[i] - known[i], second = values[j] - known[j];
            e.surprise += earlier[i] * first * second;
            e.retuned |= a->impedance[i] * a->impedance[j] < 0 && magnitude(first + second) > RETUNED;
        }
    }
    for (int c = 0; c < a->measurements; c++) {
        pbc_real count;
        const pbc_real energy = variation_of(&count, o, pool, a, c);
        e.left += m->left[c].energy / a->noise[c];
        const pbc_real noise = count * o->filter.noise[c] / (pbc_real)a->block;
        e.explained &= m->left[c].energy <= CLEAR_RATIO * noise + UNEXPLAINED * UNEXPLAINED * energy;
        if (CLEAR_RATIO * m->weight[c] * noise < count) {
            o->unexplained = larger(m->left[c].energy / larger(energy, noise), e.misfits ? o->unexplained : 0);
            e.misfits = true;
        }
    }
    return e;
}

/* A `search` is for values that may be far from those known: coarse descents on a quarter, a half and all of a
   full window come first, or a wrong resonance would trap it. A larger capacitance needs longer pieces. */
INLINE evidence fit_guess(pbc_learner *o, pbc_real *pool, const adaptive *a, int larger_by)
{
    const bool search = larger_by != UNSEARCHED;
    const int rows = o->window.rows;
    misfit e;
    for (int pieces = search ? 4 >> (larger_by > 0 ? larger_by : 0) : 0;; pieces /= 2) {
        descend(&e, o, pool, a, pieces * rows > a->rows ? a->rows / pieces : rows, pieces > 0);
        if (!pieces) {
            break;
        }
    }
    if (search && !a->load) {
        try_other_scales(&e, o, pool, a);
    }
    return weigh(&e, o, pool, a);
}

enum { SEARCHING = 1, CHANGED = 2 }; /* how to fit: for values far from those known, and as if the board had changed */

/* A diode that blocks can pass for a large capacitor. So if the scan's leads nowhere, start again without it. */
OUTLINED void fit_window(evidence *e, pbc_learner *o, pbc_real *pool, const adaptive *a, int how)
{
    const int half = a->rows / 2;
    age(pool, a, &o->known, how & CHANGED);
    start_guess(o, pool, a);
    int larger_by = how & SEARCHING ? scan_capacitance(o, pool, a, o->window.rows < half ? o->window.rows : half) : UNSEARCHED;
    for (;; larger_by = GIVEN) {
        *e = fit_guess(o, pool, a, larger_by);
        if (larger_by <= GIVEN || e->explained || e->gained >= WORTHWHILE) {
            return;
        }
        start_guess(o, pool, a);
    }
}

/* Y, from Omega and the estimate. */
static void find_score(pbc_knowledge *k, const adaptive *a)
{
    for (int j = 0; j < a->values; j++) {
        const penalty prior = tolerance_of(a, j, k->theta[j]);
        k->score[j] = -prior.information * prior.error;
        for (int i = 0; i < a->values; i++) {
            k->score[j] += k->information[j * a->values + i] * k->theta[i];
        }
    }
}

/* Only the fit of a `whole` window ends where the filter did, and can correct its x. */
OUTLINED void keep(pbc_learner *o, pbc_real *pool, const adaptive *a, bool whole)
{
    const int q = a->values, tracked = a->sizes.tracked;
    const pbc_real *theta = pool + a->at.guess;
    pbc_real *column = pool + a->at.regressors;
    pbc_knowledge *k = &o->known;
    for (int j = 0; j < q; j++) {
        k->theta[j] = theta[tracked + j];
        for (int i = 0; i < q; i++) {
            k->information[j * q + i] = information_of(pool, a, j, i);
        }
    }
    find_score(k, a);
    for (int j = a->sizes.n; j < tracked - a->sizes.m; j++) {
        inverse_column(column, regression_of(pool, a, 0) + padded(tracked + q), j, tracked + q);
        k->unknown[j - a->sizes.n] = theta[j];
        k->unknown_variance[j - a->sizes.n] = column[j] * a->unit[j] * a->unit[j];
    }
    for (int i = 0; i < a->sizes.m; i++) {
        k->offset[i] = theta[tracked - a->sizes.m + i];
    }
    k->kept += k->kept < 1000;
    k->rejected = 0;
    o->reasons = PBC_NO_FIT; /* for when this model is next in doubt */
    blend(o->window.last, -(pbc_real)whole, (pbc_real)whole, pool + a->at.end, tracked);
}

INLINE bool is_worthwhile(const evidence *e, const pbc_learner *o, const adaptive *a)
{
    return e->gained >= (e->explained && serves_a_law(a) && !o->relied_on ? ENOUGH : WORTHWHILE);
}

/* Cautious gains on the nominal model miss a small jump of the load, which spoils the fit. What came before it may
   do, if that is a quarter of a window. */
INLINE bool hides_a_jump(const evidence *e, const pbc_learner *o, const adaptive *a)
{
    return serves_a_law(a) && !o->known.kept && !e->explained && !is_worthwhile(e, o, a) && o->window.rows >= a->rows / 2;
}

/* The quiet windows that follow a probe must not hide what that found. A law that has its model needs no reasons. */
INLINE void note_no_excitation(pbc_learner *o)
{
    if (!o->relied_on && o->reasons == PBC_NO_FIT) {
        o->reasons = PBC_NO_EXCITATION;
    }
}

/* Note why the guess in the pool was not kept. If nothing is wrong with it, its window told too little. */
OUTLINED void note_rejection(pbc_learner *o, const pbc_real *pool, const adaptive *a, bool misfits)
{
    uint32_t bounded = 0;
    for (int j = 0; j < a->values; j++) {
        bounded |= (uint32_t)(magnitude(pool[a->at.guess + a->sizes.tracked + j]) >= NEAR_BOUND * a->furthest[j]) << j;
    }
    if (!o->relied_on && (bounded || misfits)) {
        o->bounded = bounded;
        o->reasons = (bounded ? (unsigned)PBC_AT_BOUND : 0) | (misfits ? (unsigned)PBC_MISFIT : 0);
    }
    note_no_excitation(o);
}

/* Learn from a window that is FULL; returns whether it was kept. Either way the model that is not live
   is then that of what is known, and the pool from `at.rows` on is free until `hand_over`.

   A window that agrees with what is known adds to it. Any other is fitted again, as if the board had
   changed. It overrules all knowledge if it moves a resonance far, and is explained by that and not
   without it. No load does both. */
static bool study(pbc_learner *o, pbc_real *pool, const adaptive *a)
{
    pbc_knowledge *k = &o->known;
    BARRIER();
    if (k->resting > 0 && !o->window.after_jump) {
        k->resting--;
        return false;
    }
    if (!is_excited(o, pool, a)) {
        note_no_excitation(o);
        return false;
    }
    evidence e;
    bool whole = true;
    fit_window(&e, o, pool, a, k->kept ? 0 : SEARCHING);
    while (hides_a_jump(&e, o, a)) {
        o->window.rows /= 2;
        whole = false;
        fit_window(&e, o, pool, a, SEARCHING);
    }
    const bool worthwhile = is_worthwhile(&e, o, a);
    bool kept = worthwhile && e.surprise <= (pbc_real)(CONTRADICTED * a->values);
    k->agreed = kept ? k->agreed + (k->agreed < 2 + LONGEST_REST) : 0;
    k->resting = k->agreed - 2;
    if (k->kept && !kept) {
        const pbc_real as_known = e.left;
        fit_window(&e, o, pool, a, worthwhile ? CHANGED : CHANGED | SEARCHING);
        const bool overrules = e.retuned && e.explained && CLEAR_RATIO * e.left < as_known;
        kept = overrules ? e.gained >= WORTHWHILE : !o->relied_on && e.gained >= CONVINCING;
    }
    if (kept) {
        keep(o, pool, a, whole);
    } else {
        k->rejected += k->rejected < 1000;
        note_rejection(o, pool, a, e.misfits || !whole); /* only a misfit cuts a window short */
    }
    build_model(model_of(pool, a, !o->live), a, k->theta);
    return kept;
}

/* Give the window back to the interrupt, with the new model if one was kept. */
static void hand_over(pbc_learner *o, bool kept)
{
    if (!kept) {
        start_window(&o->window, false);
    }
    BARRIER();
    o->phase = kept ? PBC_READY : PBC_FILLING;
}

/* If a window is waiting, learn from it; returns whether that gave a new model. */
INLINE bool learn(pbc_learner *o, pbc_real *pool, const adaptive *a)
{
    if (o->phase != PBC_FULL) {
        return false;
    }
    const bool kept = study(o, pool, a);
    hand_over(o, kept);
    return kept;
}
