/* ---- The stages of the linear regulator, as frame/step.h calls them. Nothing is left to slices. */

#define ACTS_AT_START true
#define is_parked(r, j) false

INLINE void reset_observer(pbc_observer *o, const design *d, int n)
{
    idle_model(&o->model, d, 0, d->frame.v_in, n);
    o->mean_duty = o->last_duty = 0;
    o->started = false;
}

INLINE void forget_run(pbc_compensator *c, const design *d)
{
    c->v_in_bound = d->light.v_in_bound;
    c->footing = NO_FOOTING;
    c->open_wire = 0;
    UNROLLED for (int k = 0; k < PBC_LIMITS; k++) {
        c->trim[k] = 0;
    }
}

INLINE void reset_compensator(pbc_compensator *c, const design *d, int n)
{
    reset_frame(&c->frame, &d->frame, 1);
    c->frame.steps = 0;
    reset_model(c, d, 0, d->frame.v_in, 0, n);
    c->base = c->frame.duty[0] = d->first_duty;
    c->volt_seconds = d->light.volt_seconds;
    forget_run(c, d);
}

/* Without a supervisor to time a retry, an open wire is remembered. */
INLINE void stop_law(const regulator *r)
{
    r->f->ramp = 0;
    r->c->footing = NO_FOOTING;
    if (r->p) {
        forget_run(r->c, r->d);
    }
}

/* `estimate` does the rest. Under a supervisor the gates were off, which is most like the idle duty. */
INLINE unsigned start_law(const regulator *r, const samples *now)
{
    (void)now;
    stop_law(r);
    r->w->last = r->p ? r->f->duty[0] : r->w->last;
    return 0;
}

INLINE void restart_compensator(const regulator *r, pbc_real v_out, pbc_real v_in)
{
    pbc_compensator *c = r->c;
    const pbc_real size = r->k->sign * v_out;
    r->f->ramp = size < -4 * r->k->ramp.lead ? 0 : size; /* `is_jump` must still see a sample far below 0 */
    c->base = idle_duty(r->d, v_out, v_in);
    c->volt_seconds = r->d->light.volt_seconds;
    c->footing = ONE_SAMPLE;
    reset_model(c, r->d, v_out, v_in, 0, r->n);
}

INLINE void correct_compensator(const regulator *r, bool present, pbc_real v_in)
{
    pbc_compensator *c = r->c;
    work *w = r->w;
    c->footing = present ? CONFIRMED : c->footing;
    if (r->d->diode_count > 0 && (w->discontinuous = is_discontinuous(c, r->d, r->o, w->sample))) {
        reset_model(c, r->d, w->sample, v_in, (c->v_in_bound - 1) * v_in, r->n);
    } else {
        w->estimate = correct(c, r->d, w->g, r->o, w->sample, present, r->n);
    }
}

INLINE void correct_observer(const regulator *r, const samples *now, bool afresh)
{
    pbc_observer *o = r->o;
    UNROLLED for (int i = 0; i < r->n; i++) {
        r->w->correction[i] = o->model.z[i];
    }
    if (afresh) {
        start_observer(o, r->d, now->v_out, r->n);
    } else {
        observe(o, r->d, r->w->g, now->y, !now->missed, r->n);
    }
    UNROLLED for (int i = 0; i < r->n; i++) {
        r->w->correction[i] = r->k->measurements > 1 && !afresh ? o->model.z[i] - r->w->correction[i] : 0;
        r->sampled[i] = o->model.z[i];
    }
}

INLINE void estimate(const regulator *r, const samples *now)
{
    pbc_compensator *c = r->c;
    const design *d = r->d;
    work *w = r->w;
    r->o->model.v_in = now->v_in;
    w->g = scheduled(d, r->o);
    w->sample = w->estimate = now->missed ? signed_ramp(c, d) + c->last_error : now->v_out;
    w->starting = c->footing == NO_FOOTING || (!now->missed && is_jump(c, d, now->v_out));
    w->discontinuous = false;
    correct_observer(r, now, w->starting && c->footing != CONFIRMED); /* a short leaves the currents flowing */
    if (w->starting) {
        restart_compensator(r, w->sample, now->v_in);
    } else {
        correct_compensator(r, !now->missed, now->v_in);
    }
    if (r->k->measurements > 1 && d->limit_count > 0) {
        c->open_wire = is_open_wire(d, w->correction, r->o->last_duty, w->sample, r->n) ? c->open_wire + 1 : 0;
        trim_limits(r, now->y);
    }
}

/* Both models' changes in a step, from one map. */
INLINE void forecast(const regulator *r, pbc_real u)
{
    UNROLLED for (int i = 0; i < r->n; i++) {
        pbc_real row[ROW];
        map_row(row, r->d, i, u, r->n);
        r->w->law_change[i] = apply(row, &r->c->model, r->n);
        r->w->observer_change[i] = apply(row, &r->o->model, r->n);
    }
    r->w->blocks = commutate(r->w->observer_change, r->d, &r->o->model, u, r->n);
}

INLINE void predict(const regulator *r)
{
    advance(&r->c->model, r->w->law_change, r->n);
    advance(&r->o->model, r->w->observer_change, r->n);
}

/* From here on the state is that at the start of the duty u. */
INLINE unsigned run_law(pbc_real *u, const regulator *r)
{
    pbc_compensator *c = r->c;
    const design *d = r->d;
    work *w = r->w;
    forecast(r, w->last);
    if (r->delay) {
        predict(r);
    }
    if (w->starting) {
        u[0] = c->base;
    } else if (d->diode_count > 0 && w->discontinuous) {
        u[0] = light_load_pi(c, d, w->sample - signed_ramp(c, d));
    } else {
        u[0] = law(c, d, w->g, w->law_change, w->estimate, w->sample, r->o->model.v_in, r->n);
    }
    w->wanted = d->rising * u[0];
    const bool beyond = d->rising > 0 ? u[0] > r->k->high : u[0] < r->k->low;
    return PBC_CONVERGED | (w->v_in_rejected ? PBC_MISSING : 0) | (beyond ? PBC_UNREACHABLE : 0);
}

INLINE unsigned commit_duties(pbc_real *u, const regulator *r, const samples *now, bool held_back)
{
    const work *w = r->w;
    (void)now;
    if (held_back || (w->allowed != w->wanted && !w->discontinuous)) {
        anti_windup(r->c, r->d->rising * w->allowed);
    }
    if (!is_usable(w->wanted + r->o->model.load)) { /* wild samples have thrown a model off */
        r->c->footing = NO_FOOTING;
        u[0] = r->k->least_drive[0];
    }
    if (!r->delay) {
        forecast(r, u[0]);
        predict(r);
    }
    note_duty(r->o, r->d, r->delay ? w->last : u[0]);
    return w->blocks ? PBC_DISCONTINUOUS : 0;
}

#define input_of(r) (has_input_trip(r) ? PBC_LARGEST : term((r)->o->model.v_in, (r)->d->blind, (r)->c->mean_offset))
#define output_of(r, now) ((r)->w->estimate)

INLINE void follow_output(const regulator *r, pbc_real v_out, pbc_real goal, bool folded)
{
    (void)v_out, (void)goal;
    r->f->status |= folded && !has_input_trip(r) ? PBC_UNREACHABLE : 0;
}

/* Whatever the samples were, aim neither below zero nor, beyond the reference, above the output. */
INLINE pbc_real limit_slope(const regulator *r, pbc_real slope, pbc_real v_out)
{
    const pbc_real highest = larger(r->k->sign * r->f->reference, r->k->sign * r->w->sample);
    (void)v_out;
    return clip(r->f->ramp + slope, 0, highest) - r->f->ramp;
}
