/* ---- The stages of the regulator that learns its board, as frame/step.h calls them

   Every step corrects, predicts and applies the law. The slow work is in `run_slice`. */

#define CHARGING_FLUX REAL(0.15) /* of the supervisor's trip level: more shows extra capacitance */
#define MOST_CAPACITANCE 10      /* times the output's, which a load may bring along */

enum { NODE_SLICE = LAW_SLICES, NOISE_SLICE, SLIDE_SLICE, CENTRE_SLICE, GAINS_SLICE, WINDOW_SLICE, SLICES };

INLINE void reset_passivity(pbc_passivity *c, const passivity *d, int m)
{
    c->sequence = PROBE_SEED;
    c->spread = 0;
    c->noting = c->jumped = c->spanning = 0;
    c->probed = c->quiet = 0;
    c->offered = c->failures = c->trusted = 0;
    c->set = CAUTIOUS;
    c->banked = c->hasty = c->risen = c->doubted = false;
    c->reached = c->trough = 0;
    reset_frame(&c->frame, &d->frame, m);
}

/* A fault soon after the fast gains took over counts against them, or every retry would end alike. A slow start
   would feed a short for longer, so after a fault it is only for a board that has needed one. */
INLINE void stop_law(const regulator *r)
{
    pbc_passivity *c = r->c;
    c->noting = 0;
    if (r->p && r->guard->state == PBC_FAULT && c->trusted && c->probing > 0) {
        give_up_fast_gains(r);
    }
    c->banked |= c->steepest < r->k->ramp.rate && c->reached > (1 - NEAR_REFERENCE) * r->k->sign * r->f->reference;
    c->hasty = r->p && r->guard->state == PBC_FAULT && !c->banked;
}

INLINE void locate_nodes(const regulator *r)
{
    pbc_passivity *c = r->c;
    c->law_at = r->d->at.law + (c->ratio * PBC_LOADS + c->load) * r->s.m * LAW_ROWS(r->s);
    c->rungs_at = r->d->at.filter + c->ratio * rungs_of(r->d) * RUNG(r->a, r->s);
}

INLINE void use_nodes(const regulator *r, pbc_real ratio, int load)
{
    const pbc_real bin = magnitude(ratio) * (PBC_BINS / r->d->highest_ratio);
    r->c->ratio = r->d->node_at[(int)smaller(bin, PBC_BINS - 1)];
    r->c->load = load;
    locate_nodes(r);
}

/* No current, half the load, and the offsets that were learned. */
INLINE void guess_state(pbc_real *x, const regulator *r, const samples *now)
{
    idle_state(x, r->k->idle, now->v_out, now->v_in, r->s.n);
    UNROLLED for (int j = r->s.n; j < r->s.tracked; j++) {
        const int duty = j - r->s.tracked + r->s.m;
        x[j] = j == r->s.n ? r->d->load[PBC_LOADS / 2] : duty < 0 || r->c->set == CAUTIOUS ? 0 : r->o->known.offset[duty];
    }
    r->c->bias = r->c->faded = 0;
}

INLINE unsigned start_law(const regulator *r, const samples *now)
{
    pbc_passivity *c = r->c;
    pbc_filter *f = &r->o->filter;
    const passivity *d = r->d;
    const shape s = r->s;
    const int output = r->k->output;
    use_tables(r, CAUTIOUS);
    c->offered = c->trusted = false;
    c->checking = r->o->identified;
    c->steepest = r->k->ramp.rate;
    c->reached = r->f->ramp;
    guess_state(f->x, r, now);
    UNROLLED for (int j = 0; j < s.m; j++) {
        c->centre[j] = c->continuous[j] = r->f->duty[j];
        c->probe[j] = c->eased[j] = c->ruled[j] = 0;
    }
    UNROLLED for (int i = 0; i < s.n; i++) {
        r->sampled[i] = f->x[i];
    }
    c->least_v_in = larger(d->least_v_in, now->v_in);
    use_nodes(r, r->f->ramp / c->least_v_in, PBC_LOADS / 2);
    closing_switches(r->o->window.closing, d->duty, s.m, r->a->pwm, r->a->shift);
    c->shortfall = f->innovation[output] = 0;
    f->discontinuous = c->handed_over = false;
    c->spread = larger(c->spread, BIAS_VARIANCE * f->noise[output]);
    c->probing = d->probing;
    c->noting = 0;
    return c->mode = PBC_HOLDING;
}

INLINE void estimate(const regulator *r, const samples *now)
{
    const pbc_passivity *c = r->c;
    const int line = r->a->line;
    r->w->tables = c->set == CAUTIOUS ? r->cautious : r->banks + c->bank;
    UNROLLED for (int j = 0; j < r->s.tracked; j++) {
        r->w->x[j] = r->o->filter.x[j];
    }
    r->w->scale = r->k->v_in / larger(line ? now->v_in + r->w->x[line] : now->v_in, c->least_v_in);
    observe(r, now);
    r->w->v_in = line ? now->v_in + r->w->x[line] : now->v_in;
    UNROLLED for (int i = 0; i < r->s.n; i++) {
        r->sampled[i] = r->w->x[i];
    }
    forecast_from(&r->w->next, r->d, r->w->tables, r->w->x, r->w->v_in, -r->w->x[r->s.n] * now->v_out, r->s);
    if (r->delay) {
        record_step(r, now, r->f->duty);
    }
}

INLINE void predict(const regulator *r)
{
    pbc_real change[PBC_STATES];
    rows_under(change, &r->w->next, r->c->continuous, offsets_of(r), r->s.n, r->s.m);
    increase(r->w->x, change, r->s.n);
}

/* From here on the state is that at the start of the duties u. */
INLINE unsigned run_law(pbc_real *u, const regulator *r)
{
    law_of(u, r);
    increase(u, r->c->probe, r->s.m);
    if (r->delay) {
        predict(r);
    }
    return r->c->mode;
}

/* Above the last node, the gains are scaled as if the input were high enough for it. */
INLINE void follow_nodes(const regulator *r)
{
    const passivity *d = r->d;
    const pbc_real ratio = r->f->ramp * r->w->scale * (1 / r->k->v_in);
    int load = 0;
    UNROLLED for (int k = 0; k < PBC_LOADS - 1; k++) {
        load += r->w->x[r->s.n] > d->load_edge[k];
    }
    r->c->least_v_in = larger(r->f->ramp * (1 / d->highest_ratio), d->least_v_in);
    use_nodes(r, ratio, load);
}

/* The references beside v_out have a soft start too. */
INLINE void follow_rule(const regulator *r)
{
    pbc_passivity *c = r->c;
    const sharing *rule = &r->d->rule;
    if (r->s.m > 1) {
        look_up(c->ruled + 1, rule, rule->conductance + r->w->x[r->s.n], r->w->v_in, r->f->ramp, r->s.m);
    }
    UNROLLED for (int k = 1; k < r->s.m; k++) {
        c->eased[k] += (pbc_real)SLICES * r->k->ramp.ease * (c->held[k] - c->eased[k]);
        c->ruled[k] += c->eased[k];
    }
}

/* Far from its node, as under a duty that stays at a limit, the filter can diverge. It then starts again. */
INLINE void bound_estimate(const regulator *r, const samples *now)
{
    const passivity *d = r->d;
    pbc_real *x = r->w->x;
    if (!d->ambiguous) {
        x[r->s.n] = clip(x[r->s.n], d->lowest, d->highest);
    }
    UNROLLED for (int j = r->s.n + 1; j < r->s.tracked; j++) {
        const pbc_real most = j == r->a->line ? d->line.most : d->offset.most;
        x[j] = size_of(x[j]) <= size_of(most) ? x[j] : x[j] > 0 ? most : -most;
    }
    if (size_of(r->c->bias) > size_of(r->k->largest / 10)) {
        guess_state(x, r, now);
    }
}

INLINE void run_slice(const regulator *r, const samples *now, bool held_back, bool blocks)
{
    switch (r->f->steps % SLICES) {
    case WATCH_SLICE:
        r->c->mode = mode_of(r->c);
        break;
    case NODE_SLICE:
        follow_nodes(r);
        follow_rule(r);
        break;
    case NOISE_SLICE:
        estimate_noise(r);
        estimate_spread(r);
        end_transient(r);
        if (r->s.n > 2) {
            watch_sag(r);
        }
        break;
    case SLIDE_SLICE:
        if (r->d->ambiguous && !blocks) {
            slide(r);
        } else if (r->a->line && blocks && !ramp_is_near_reference(r)) { /* no sample would show that a brown-out has ended */
            r->w->x[r->a->line] *= 1 - SLIDE_RATE;
        }
        break;
    case CENTRE_SLICE:
        update_steady_duty(r);
        bound_estimate(r, now);
        break;
    case GAINS_SLICE:
        select_tables(r);
        if (r->c->handed_over && !r->a->line) { /* an input that is only estimated is least sure just then */
            settle_steady_duty(r);
        }
        break;
    case WINDOW_SLICE:
        if (r->c->handed_over) {
            absorb_table_change(r);
        } else {
            manage_window(r, held_back);
        }
        break;
    default: /* the frame's */
        break;
    }
}

INLINE unsigned commit_duties(pbc_real *u, const regulator *r, const samples *now, bool held_back)
{
    pbc_passivity *c = r->c;
    pbc_filter *f = &r->o->filter;
    UNROLLED for (int j = 0; j < r->s.m; j++) {
        c->continuous[j] = u[j];
    }
    const bool blocks = r->d->diodes > 0 && (f->discontinuous = emulate_conduction(u, r));
    if (blocks) { /* a jump's gains are for currents that have been flowing */
        c->rung = STEADY;
    }
    if (!r->delay) {
        record_step(r, now, u);
        predict(r);
    }
    run_slice(r, now, held_back, blocks);
    UNROLLED for (int j = 0; j < r->s.tracked; j++) {
        f->x[j] = r->w->x[j];
    }
    return blocks ? PBC_DISCONTINUOUS : 0;
}

#define input_of(r) ((r)->w->v_in)

/* The ramp rises to an output that an inrush has taken past it, and sinks with the output in a brown-out. */
INLINE void follow_output(const regulator *r, pbc_real v_out, pbc_real goal, bool folded)
{
    const pbc_real behind = v_out - r->k->ramp.lead;
    const bool rings = r->s.n > 2 && r->k->fold.least == 0; /* with no inrush to follow; the ramp would pump it */
    if (behind > r->f->ramp && !rings) {
        r->f->ramp = larger(r->f->ramp, smaller(v_out, goal));
    } else if (folded) {
        r->f->ramp = larger(goal, behind) < r->f->ramp ? larger(goal, behind) : r->f->ramp;
    }
}

/* More capacitance than the design's takes more current to charge, which shows as volt-seconds that the output
   does not explain. If that is still rising, the ramp waits for it, and goes on more slowly. */
INLINE pbc_real limit_slope(const regulator *r, pbc_real slope, pbc_real v_out)
{
    pbc_passivity *c = r->c;
    const pbc_real slowest = r->k->ramp.rate / MOST_CAPACITANCE, risen = v_out - c->reached;
    if (risen > (pbc_real)SLICES * slowest) {
        c->reached = v_out;
        if (r->p && !c->hasty && r->guard->flux > CHARGING_FLUX * r->p->flux) {
            c->steepest = larger(c->steepest / 2, slowest);
            r->f->ramp = smaller(r->f->ramp, v_out);
        }
    }
    return smaller(slope, c->steepest);
}

/* An input that is not measured may be the lowest. */
INLINE void screen_samples(samples *now, const regulator *r, pbc_real v_in)
{
    if (r->p && r->a->line && !is_usable(v_in)) {
        now->guarded_v_in = r->p->v_in;
    }
}

#define ACTS_AT_START false
#define output_of(r, now) ((now)->v_out)
