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
    UNROLLED for (int i = 0; i < s.m; i++) {
        c->centre[i] = c->duty[i] = d->least_drive[i];
        c->eased[i] = c->balance[i] = 0;
    }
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
    copy(f->offset, o->known.offset, s.m);
    copy(c->target, f->x, s.tracked);
    if (s.m > 1) { /* an empty boost's duties do nothing, and so could not be solved for */
        idle_state(c->target, d->idle, d->rule.sign * larger(d->rule.sign * v_out, d->least_ceiling), c->v_in, s.n);
    }
    idle_duties(c->duty, d->idle_duty, v_out, c->v_in, d->rule.low, d->rule.high, s.m);
    copy(c->centre, c->duty, s.m);
    c->ramp = larger(d->rule.sign * v_out, 0);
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
    const bool sags = v_out < SAGGED * c->ramp && c->ramp > HELD * d->rule.sign * c->reference;
    c->sagging = sags && c->sagging < TOLD + 2 * d->bit ? c->sagging + 1 : 0;
    c->sag_load = c->sagging <= TOLD ? load : c->sag_load;
    return load > c->sag_load + GROWN;
}

/* Add a pseudo-random binary sequence, from a shift register of 15 bits. Each duty has its own tap. */
INLINE void add_probe(pbc_real *u, pbc_passivity *c, const passivity *d, int m)
{
    c->probing--;
    if (++c->probed >= d->bit) {
        c->probed = 0;
        c->probe = (c->probe >> 1) ^ (c->probe & 1u ? 0x6000u : 0u);
    }
    UNROLLED for (int i = 0; i < m; i++) {
        u[i] += c->probe >> 4 * i & 1u ? d->probe : -d->probe;
    }
}

/* The output to head for. Far below its range, the input could hold the reference only with a
   current that would be ruinous when it returns. */
INLINE pbc_real goal_of(const pbc_passivity *c, const passivity *d, pbc_real v_in, bool probing)
{
    const pbc_real goal = d->rule.sign * c->reference * (probing ? HELD : 1);
    return v_in < d->brownout ? smaller(goal, larger(goal * v_in / d->rule.v_in, d->least_ceiling)) : goal;
}

/* Of the mean output from the ramp. The samples have the last word, not the filter. */
INLINE pbc_real shortfall(const pbc_passivity *c, const passivity *d, const aimed *e, const pbc_filter *f, int n)
{
    const pbc_real error = dot(e->p.output, f->x, n) - dot(e->p.output, c->target, n) + f->innovation[d->output];
    return -c->trim - d->rule.sign * error;
}

/* The other references come in as gently as the output's, and their lasting errors are trimmed too. */
INLINE void hold_others(pbc_passivity *c, const passivity *d, const pbc_real *z, pbc_real trim, bool steady, shape s)
{
    pbc_real by_state[PBC_STATES], by_duty[PBC_DUTIES];
    UNROLLED for (int k = 1; k < s.m; k++) {
        pbc_real error = c->balance[k];
        (void)rule_value(by_state, by_duty, &d->rule, k, z, c->centre, 0, s.n, s.m);
        UNROLLED for (int j = 0; j < s.n; j++) {
            error += by_state[j] * (z[j] - c->target[j]);
        }
        c->balance[k] -= trim * (steady ? clip(error, -d->imbalance[k], d->imbalance[k]) : c->balance[k]);
        c->eased[k] += d->ramp.ease * (c->held[k] - c->eased[k]);
    }
}

/* Take the samples, with the input in c, and set c's duties. `guard` and p are null without protection. */
INLINE void passivity_step(pbc_passivity *c, const passivity *d, pbc_learner *o, pbc_real *pool,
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
        return;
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
    const pbc_real *model = model_of(pool, a, o->live), v_out = d->rule.sign * f->sample[d->output];
    const bool trusted = is_trusted(c, d, o), unreachable = c->status & PBC_UNREACHABLE;
    const bool clear = c->ramp >= CLEAR * d->rule.sign * c->reference && !unreachable;
    if (trusted && c->status & PBC_PROBING) { /* the fast gains would close a wrong model's gap with a surge */
        c->ramp = clip(v_out, 0, c->ramp);
    }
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
        predict_learner(o, pool, a, c->duty, c->v_in, a->dt, s);
    }

    aimed e;
    pbc_real wanted[PBC_DUTIES];
    bool saturated = false;
    UNROLLED for (int j = s.n; j < s.tracked; j++) {
        c->target[j] += g->follow * (f->x[j] - c->target[j]);
    }
    move_target(&e, c, d, a, model, larger(c->ramp + c->trim, 0), s);
    law_of(wanted, c, d, g, a, model, &e, f, s);
    if (probing && clear) {
        add_probe(wanted, c, d, s.m);
    }
    UNROLLED for (int i = 0; i < s.m; i++) {
        c->duty[i] = clip(wanted[i], d->rule.low, d->rule.high);
        saturated = saturated || wanted[i] != clip(wanted[i], d->rule.least[i], d->rule.most[i]);
    }
    c->status = (fast ? PBC_CONVERGED : PBC_HOLDING) | (probing ? PBC_PROBING : 0) | (present ? 0 : PBC_MISSING)
        | (saturated ? PBC_SATURATED : 0) | (f->discontinuous ? PBC_DISCONTINUOUS : 0);
    if (p) {
        c->status |= limit_currents(guard, p, c->duty, f->x, sampled, y, c->v_in, s.n, s.m) ? PBC_LIMITING : 0;
        release(guard, p, c->duty, y[d->output], false, s.m);
    }
    if (!delay) {
        predict_learner(o, pool, a, c->duty, c->v_in, a->dt, s);
    }

    const pbc_real goal = goal_of(c, d, e.p.inputs[LINE], probing);
    const bool held_back = !e.found.reachable || (p && guard->limiting);
    const bool steady = !held_back && !probing && !(c->status & (PBC_SATURATED | PBC_LIMITING)) && !f->discontinuous;
    c->trim += g->trim * (steady ? clip(shortfall(c, d, &e, f, s.n), -d->lasting, d->lasting) : -c->trim);
    hold_others(c, d, f->x, g->trim, steady, s);
    const pbc_real ahead = probing ? larger(v_out - c->ramp, 0) : 0; /* as a wrong model lets it get */
    c->ramp = larger(c->ramp + ramp_change(&d->ramp, c->ramp, goal - ahead, v_out, held_back), 0);
    if (trusted && v_out > c->ramp + d->ramp.lead) { /* an inrush has passed it, which is not worth undoing */
        c->ramp = larger(c->ramp, smaller(v_out, goal));
    }
    if (e.p.inputs[LINE] < d->brownout) { /* the ramp falls with the output, which is not worth a fight */
        c->ramp = smaller(c->ramp, larger(goal, v_out - d->ramp.lead));
    }
    c->status |= held_back || e.p.inputs[LINE] < d->brownout ? PBC_UNREACHABLE : 0;
    if (!is_usable(wanted[0] + c->ramp)) { /* wild samples have thrown the target off */
        reset_passivity(c, d, s);
    }
}

/* The same under a supervisor. `v_in` is the measured input, if there is one. */
INLINE void guarded_step(pbc_passivity *c, const passivity *d, pbc_learner *o, pbc_real *pool,
    const adaptive *a, pbc_supervisor *guard, const protection *p, const pbc_real *y, pbc_real v_in, bool delay,
    pbc_real *sampled, shape s)
{
    const pbc_real v_out = y[d->output];
    const int action =
        p ? supervise(guard, p, y, v_in, drive_of(p, c->duty, s.m), c->reference, d->rule.sign * c->ramp) : RUN;
    c->v_in = is_usable(v_in) ? larger(v_in, 0) : c->v_in;
    if (action != RUN) {
        reset_passivity(c, d, s);
        idle_duties(c->duty, d->idle_duty, is_usable(v_out) ? v_out : 0, c->v_in, d->rule.low, d->rule.high, s.m);
        if (o->phase == PBC_FILLING) {
            start_window(&o->window, false);
        }
        o->window.overdue = true;
    }
    if (action != HALT) {
        passivity_step(c, d, o, pool, a, guard, p, y, delay, sampled, s);
    }
    if (action == START && delay) {
        guard->gates = false;
    }
}
