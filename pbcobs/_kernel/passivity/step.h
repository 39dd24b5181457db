/* ---- One step of the regulator that learns its board

   It starts with gains that are safe over the tolerances, and probes on the way. Once a window has
   been kept it takes its fast gains, until the model stops fitting. */

#define HELD REAL(0.93)    /* of the reference, while the probe lasts: room for its ripple */
#define CLEAR REAL(0.3)    /* of the reference, below which dead time spoils a window */
#define WATCHED 50         /* radians, over which the model's misses are counted */
#define ALARM REAL(0.6)    /* a load that steps does not keep it missing for such a share of them */
#define SAGGED REAL(0.98)  /* of the ramp: beyond ripple and noise */
#define TOLD 6             /* samples, after which the filter knows the size of a load's step */
#define GROWN REAL(0.04)   /* full loads: more than a wrong model adds to that size afterwards */
#define UNKNOWN REAL(0.01) /* of the filter's first variance of the state, which is guessed well here */

INLINE void reset_passivity(pbc_passivity *c, const passivity *d, shape s)
{
    fill(c->target, 0, s.tracked);
    c->centre = c->duty = d->rising > 0 ? d->low : d->high;
    c->ramp = c->integral = c->trim = c->alarm = c->sag_load = 0;
    c->since_jump = c->sagging = c->missed = c->probed = c->status = 0;
    c->probe = 0x2B59u;
    c->probing = d->probing;
    c->started = false;
}

/* Start from the first sample: no current, and a ramp that does not drain the output. */
INLINE void begin(pbc_passivity *c, const passivity *d, pbc_learner *o, const adaptive *a, pbc_real v_out, shape s)
{
    pbc_filter *f = &o->filter;
    start_filter(f, a, s);
    idle_state(f->x, d->idle, v_out, c->v_in, s.n);
    for (int i = 0; i < s.n; i++) {
        f->P[i * padded(s.tracked) + i] *= UNKNOWN;
    }
    f->sample[d->output] = v_out;
    f->offset[0] = o->known.offset[0];
    copy(c->target, f->x, s.tracked);
    c->centre = c->duty = clip(idle_ratio(d->idle_duty, v_out, c->v_in), d->low, d->high);
    c->ramp = larger(d->sign * v_out, 0);
    c->started = true;
}

/* Whether the learned model may be relied on. If the samples keep jumping away from it, it is not,
   until a new window has been kept. */
INLINE bool is_trusted(pbc_passivity *c, const passivity *d, const pbc_learner *o)
{
    const bool trusted = o->identified && c->distrusted != 1 + o->adopted;
    c->since_jump = o->filter.jumped ? 0 : c->since_jump + (c->since_jump < 2 * d->bit);
    c->alarm = trusted ? c->alarm + d->turn / WATCHED * ((pbc_real)(c->since_jump < 2 * d->bit) - c->alarm) : 0;
    if (c->alarm > ALARM) {
        c->distrusted = 1 + o->adopted;
        c->probing = d->probing;
    }
    return trusted;
}

/* A reading that drains away through an open wire looks like a load that grows the harder it is fed.
   The fast gains would feed it until the true output is far too high. `load` is in full loads. */
INLINE bool is_insatiable(pbc_passivity *c, const passivity *d, pbc_real v_out, pbc_real load)
{
    const bool sags = v_out < SAGGED * c->ramp && c->ramp > HELD * d->sign * c->reference;
    c->sagging = sags && c->sagging < TOLD + 2 * d->bit ? c->sagging + 1 : 0;
    c->sag_load = c->sagging <= TOLD ? load : c->sag_load;
    return load > c->sag_load + GROWN;
}

/* A pseudo-random binary sequence, from a shift register of 15 bits. */
INLINE pbc_real probe_of(pbc_passivity *c, const passivity *d)
{
    c->probing--;
    if (++c->probed >= d->bit) {
        c->probed = 0;
        c->probe = (c->probe >> 1) ^ (c->probe & 1u ? 0x6000u : 0u);
    }
    return c->probe & 1u ? d->probe : -d->probe;
}

/* The output to head for. Far below its range, the input could hold the reference only with a
   current that would be ruinous when it returns. */
INLINE pbc_real goal_of(const pbc_passivity *c, const passivity *d, pbc_real v_in, bool probing)
{
    const pbc_real goal = d->sign * c->reference * (probing ? HELD : 1);
    return v_in < d->brownout ? smaller(goal, larger(goal * v_in / d->v_in, d->least_ceiling)) : goal;
}

/* Of the mean output from the ramp. The samples have the last word, not the filter. */
INLINE pbc_real shortfall(const pbc_passivity *c, const passivity *d, const equilibrium *e, const pbc_filter *f, int n)
{
    const pbc_real error = dot(e->p.output, f->x, n) - dot(e->p.output, c->target, n) + f->innovation[d->output];
    return -c->trim - d->sign * error;
}

/* Take the samples, with the input in c; returns the duty. `guard` and p are null without protection. */
INLINE pbc_real passivity_step(pbc_passivity *c, const passivity *d, pbc_learner *o, pbc_real *pool,
    const adaptive *a, pbc_supervisor *guard, const protection *p, const pbc_real *y, bool delay,
    pbc_real *sampled, shape s)
{
    pbc_filter *f = &o->filter;
    pbc_real believed[PBC_MEASUREMENTS];
    const bool present = size_of(y[d->output]) <= size_of(d->largest);
    c->missed = present ? 0 : c->missed + 1;
    if (!present && (!c->started || c->missed > d->patience)) {
        reset_passivity(c, d, s);
        c->status = PBC_MISSING | PBC_LOST;
        return c->duty;
    }
    for (int k = 0; k < a->measurements; k++) {
        believed[k] = k == d->output && !present ? 2 * PBC_LARGEST : y[k];
    }
    if (!c->started) {
        begin(c, d, o, a, y[d->output], s);
    }
    update_learner(o, pool, a, believed, s);
    for (int i = 0; i < s.n; i++) {
        sampled[i] = f->x[i];
    }
    const pbc_real *model = model_of(pool, a, o->live), v_out = d->sign * f->sample[d->output];
    const bool trusted = is_trusted(c, d, o), starved = c->status & PBC_UNREACHABLE;
    const bool clear = c->ramp >= CLEAR * d->sign * c->reference && !starved;
    o->relied_on = trusted;
    /* The probe waits while a board fits a window, or a slow fit would use it up. */
    const bool probing = !trusted && c->probing > 0 && o->phase == PBC_FILLING;
    /* Inductors saturate, so what was learned under a heavy load is not given up for a light one. */
    const pbc_real then = o->known.unknown[0] + a->unit[a->load], now = f->x[a->load] + a->unit[a->load];
    const bool fast = !is_insatiable(c, d, v_out, now / a->unit[a->load]) && trusted;
    const pole_placement *g = fast ? &d->fast : &d->cautious;
    if (o->phase == PBC_FILLING && (!clear || (trusted && now < then / 2 && now < a->unit[a->load] / 2))) {
        start_window(&o->window, false);
    }
    if (delay) {
        predict_learner(o, pool, a, &c->duty, c->v_in, a->dt, s);
    }

    equilibrium e;
    UNROLLED for (int j = s.n; j < s.tracked; j++) {
        c->target[j] += g->follow * (f->x[j] - c->target[j]);
    }
    approach(&e, c, d, a, model, larger(c->ramp + c->trim, 0), s);
    const pbc_real wanted = law_of(c, d, g, a, model, &e, f, s) + (probing && clear ? probe_of(c, d) : 0);
    c->duty = clip(wanted, d->low, d->high);
    c->status = (fast ? PBC_CONVERGED : PBC_HOLDING) | (probing ? PBC_PROBING : 0) | (present ? 0 : PBC_MISSING)
        | (c->duty != wanted ? PBC_SATURATED : 0) | (f->discontinuous ? PBC_DISCONTINUOUS : 0);
    if (p) {
        c->status |= limit_currents(guard, p, &c->duty, f->x, sampled, y, c->v_in, s.n, 1) ? PBC_LIMITING : 0;
        c->duty = release(guard, p, c->duty, y[d->output], false);
    }
    if (!delay) {
        predict_learner(o, pool, a, &c->duty, c->v_in, a->dt, s);
    }

    const pbc_real goal = goal_of(c, d, e.p.inputs[LINE], probing);
    const bool held_back = !e.reachable || (p && guard->limiting);
    const bool steady = !held_back && !probing && c->duty == wanted && !f->discontinuous;
    c->trim += g->trim * (steady ? clip(shortfall(c, d, &e, f, s.n), -d->lasting, d->lasting) : -c->trim);
    const pbc_real ahead = probing ? larger(v_out - c->ramp, 0) : 0; /* as a wrong model lets it get */
    c->ramp = larger(c->ramp + ramp_change(&d->ramp, c->ramp, goal - ahead, v_out, held_back), 0);
    if (e.p.inputs[LINE] < d->brownout) { /* the ramp falls with the output, which is not worth a fight */
        c->ramp = smaller(c->ramp, larger(goal, v_out - d->ramp.lead));
    }
    c->status |= held_back || e.p.inputs[LINE] < d->brownout ? PBC_UNREACHABLE : 0;
    if (!is_usable(wanted + c->ramp)) { /* wild samples have thrown the target off */
        reset_passivity(c, d, s);
    }
    return c->duty;
}

/* The same under a supervisor. `v_in` is the measured input, if there is one. */
INLINE pbc_real guarded_step(pbc_passivity *c, const passivity *d, pbc_learner *o, pbc_real *pool,
    const adaptive *a, pbc_supervisor *guard, const protection *p, const pbc_real *y, pbc_real v_in, bool delay,
    pbc_real *sampled, shape s)
{
    const pbc_real v_out = y[d->output];
    const int action = p ? supervise(guard, p, y, v_in, c->duty, c->reference, d->sign * c->ramp) : RUN;
    c->v_in = is_usable(v_in) ? larger(v_in, 0) : c->v_in;
    if (action != RUN) {
        reset_passivity(c, d, s);
        c->duty = clip(idle_ratio(d->idle_duty, is_usable(v_out) ? v_out : 0, c->v_in), d->low, d->high);
        if (o->phase == PBC_FILLING) {
            start_window(&o->window, false);
        }
        o->window.overdue = true;
    }
    if (action != HALT) {
        (void)passivity_step(c, d, o, pool, a, guard, p, y, delay, sampled, s);
    }
    if (action == START && delay) {
        guard->gates = false;
    }
    return c->duty;
}
