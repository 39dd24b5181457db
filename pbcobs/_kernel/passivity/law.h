/* ---- The law: u = u* - K (z - z*), with no need to know the equilibrium

   The model's *residual* is zero at the equilibrium. It is each state's change in a step, the output's
   error, and that of each other reference. It is linear in z - z* and in u - u*, so the tables hold
   their gains on it. Whatever the gains are, the law rests only where the residual vanishes.

   A node has two rows for each duty: Newton's step to u*, and the law's own. The latter goes on to the
   last duties' distance from u*, since they act for one more step if there is a delay. */

#define RESIDUALS(s) ((s).n + (s).m)
#define LAW_ROWS(s) (2 * RESIDUALS(s) + (s).m)
#define NEWTON_DAMPING REAL(0.5) /* the share of Newton's step that is taken: it settles up to 4 times the node's slope */
#define LOAD_BOUND REAL(1.25)    /* times the range of loads, from its middle: more than a jump's estimate overshoots */
#define PEAK_RUNG 3              /* by which the innovations after a jump have passed their peak */
#define SAG REAL(0.05)           /* of the ramp: beyond ripple and ringing */

#define node_of(r) ((r)->w->tables + (r)->c->law_at)

/* u* within its limits. With several duties, the rule that shares the work may *park* one beyond them. */
INLINE pbc_real steady_duty(const regulator *r, int j)
{
    return r->s.m > 1 ? clip(r->c->centre[j], r->k->low, r->k->high) : r->c->centre[j];
}

INLINE bool is_parked(const regulator *r, int j)
{
    return r->s.m > 1 && steady_duty(r, j) != r->c->centre[j];
}

INLINE void residual_of(pbc_real *residual, const regulator *r)
{
    const shape s = r->s;
    pbc_real u[PBC_DUTIES], mean[PBC_STATES], by_state[PBC_STATES], by_duty[PBC_DUTIES];
    UNROLLED for (int j = 0; j < s.m; j++) {
        u[j] = steady_duty(r, j);
    }
    rows_under(residual, &r->w->next, u, offsets_of(r), s.n + 1, s.m);
    residual[s.n] -= r->k->sign * (r->f->ramp - r->c->shortfall);
    mean_state(mean, r->w->x, r->w->next.by_duty[0], PBC_STATES + 1, u, r->a, s);
    UNROLLED for (int k = 1; k < s.m; k++) {
        const pbc_real value = rule_value(by_state, by_duty, &r->d->rule, k, mean, r->c->centre, r->w->next.port, s.n, s.m);
        residual[s.n + k] = value - r->c->ruled[k];
    }
}

INLINE bool load_is_out_of_range(const regulator *r)
{
    const passivity *d = r->d;
    return size_of(r->w->x[r->s.n] - d->load[PBC_LOADS / 2]) > size_of(LOAD_BOUND * (d->heaviest - d->lowest));
}

/* A reading that drains away through an open wire looks like a load step, and more drive would raise the true
   output. After a real step the innovations' sum fades. Here it grows again, by more than JUMP_SIGMAS standard
   deviations, or the load's estimate leaves its range. With two states the supervisor trips in time; with more,
   the law falls back to u* meanwhile. */
INLINE bool feedback_is_open(const regulator *r)
{
    pbc_passivity *c = r->c;
    const pbc_real sag = -r->k->sign * c->bias, excess = larger(sag - c->faded, 0);
    const bool fading = c->rung < PEAK_RUNG || c->rung == STEADY || sag < c->faded;
    c->faded = fading ? larger(sag, 0) : c->faded;
    return (!fading && excess * excess > JUMP_SIGMAS * JUMP_SIGMAS * c->spread)
        || (c->rung < STEADY && load_is_out_of_range(r));
}

/* The under-voltage trip allows for the cautious gains, and for a board that has changed. By then an open wire
   would have gone too far, so while one is suspected the trip sits just below the fast gains' own deepest dip. */
INLINE void run_open_loop(pbc_real *u, const regulator *r)
{
    UNROLLED for (int j = 0; j < r->s.m; j++) {
        u[j] = r->c->centre[j];
    }
    if (r->p && r->c->set == FAST_GAINS) {
        r->guard->floor = larger(r->guard->floor, r->guard->reference - r->d->dip);
    }
}

/* An open wire's reading never rises. Once this one has, it is not suspected until the filter is steady again. */
INLINE void watch_sag(const regulator *r)
{
    pbc_passivity *c = r->c;
    const pbc_real v = r->k->sign * r->f->v_out;
    c->trough = c->rung == STEADY ? v : smaller(c->trough, v);
    c->risen = c->rung < STEADY && (c->risen || v - c->trough > SAG * r->f->ramp);
    if (r->p) {
        r->guard->floor = under_voltage_level(r->p, r->guard->reference);
    }
}

INLINE void law_of(pbc_real *u, const regulator *r)
{
    const shape s = r->s;
    pbc_real pending[PBC_DUTIES];
    residual_of(r->w->residual, r);
    const pbc_real most = r->d->sets[r->c->set].most_error, error = r->w->residual[s.n];
    r->w->residual[s.n] = size_of(error) <= size_of(most) ? error : error > 0 ? most : -most;
    UNROLLED for (int j = 0; j < s.m; j++) {
        pending[j] = r->c->continuous[j] - steady_duty(r, j);
    }
    UNROLLED for (int j = 0; j < s.m; j++) {
        const pbc_real *gain = node_of(r) + j * LAW_ROWS(s) + RESIDUALS(s);
        const pbc_real feedback = along(0, gain, r->w->residual, RESIDUALS(s));
        u[j] = along(0, gain + RESIDUALS(s), pending, r->delay ? s.m : 0);
        u[j] = r->c->centre[j] - term(u[j], r->w->scale, feedback);
    }
    if (s.n > 2 && feedback_is_open(r) && !r->c->risen && r->k->sign * (r->f->reference - r->f->v_out) > SAG * r->f->ramp) {
        run_open_loop(u, r);
    }
}

/* Newton's step: by so much u* is too high for duty j. */
INLINE pbc_real newton_step(const regulator *r, int j)
{
    return r->w->scale * along(0, node_of(r) + j * LAW_ROWS(r->s), r->w->residual, RESIDUALS(r->s));
}

/* Move u*. Beyond the most steady duty the output would fall again, so there the aim is lowered instead. */
INLINE void update_steady_duty(const regulator *r)
{
    pbc_passivity *c = r->c;
    const passivity *d = r->d;
    const int lead = leader(&d->rule, r->s.m);
    const pbc_real rising = d->rule.rising, end = rising > 0 ? d->most[lead] : d->least[lead];
    UNROLLED for (int j = 0; j < r->s.m; j++) {
        const pbc_real step = newton_step(r, j), beyond = rising * (c->centre[j] - step - end);
        if (j == lead && (beyond > 0 || c->shortfall > 0)) {
            const pbc_real per_volt = r->w->scale * magnitude(node_of(r)[lead * LAW_ROWS(r->s) + r->s.n]);
            c->shortfall = clip(c->shortfall + NEWTON_DAMPING * beyond / per_volt, 0, r->f->ramp);
        }
        c->centre[j] = clip(c->centre[j] - NEWTON_DAMPING * step, d->least[j], d->most[j]);
    }
}

/* Other tables are to leave the output where it is. So u* first catches up with the old ones, and the step
   from there to that of the new is put down to the offsets. */
INLINE void settle_steady_duty(const regulator *r)
{
    UNROLLED for (int j = 0; j < r->s.m; j++) {
        r->c->centre[j] = clip(r->c->centre[j] - newton_step(r, j), r->d->least[j], r->d->most[j]);
    }
}

INLINE void absorb_table_change(const regulator *r)
{
    UNROLLED for (int j = 0; j < r->s.m; j++) {
        offsets_of(r)[j] -= newton_step(r, j);
    }
    r->c->handed_over = false;
}
