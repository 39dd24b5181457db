/* ---- Which samples to believe, beyond the frame's own checks */

#define OPEN_WIRE_STEPS 4       /* more than a short's first corrections last */
#define FOLD_BACK_END REAL(1.5) /* over the input at which a fold-back begins */

/* Whether a supervisor stops before a brown-out, or a wild sample of the input, could matter. */
INLINE bool has_input_trip(const regulator *r)
{
    return r->p && r->d->blind == 0 && r->p->input_off[0] >= FOLD_BACK_END * r->k->fold.v_in;
}

/* Whether to start again from this sample. A fall of half the reference is a short or a broken wire,
   and more duty helps neither. The first sample may itself have been false, so at the second a jump of
   20 % in either direction restarts the ramp. */
INLINE bool is_jump(const pbc_compensator *c, const design *d, pbc_real v_out)
{
    const pbc_real fall = d->frame.sign * (signed_ramp(c, d) + c->last_error - v_out), lead = d->frame.ramp.lead;
    return c->footing == ONE_SAMPLE ? magnitude(fall) > 4 * lead : fall > 10 * lead;
}

/* A jump of half the input counts from its second sample: the feedforward of a spike saturates the
   duty, and does not come back to where it was. */
INLINE bool is_plausible_input(const pbc_compensator *c, const design *d, pbc_real v_in)
{
    if (size_of(v_in - c->last_v_in) <= size_of(d->frame.v_in / 2)) {
        return true;
    }
    return (c->footing == NO_FOOTING || (c->frame.status & PBC_MISSING)) && v_in >= -d->frame.v_in / 2
        && v_in <= d->most_v_in / 2;
}

/* A broken feedback wire reads like a short, but a measured current does not rise as it would in
   one: the sample's `correction` to it is then far below zero, though no further than
   the whole output could take it. */
INLINE bool is_open_wire(
    const design *d, const pbc_real correction[PBC_STATES], pbc_real duty, pbc_real v_out, int n)
{
    bool short_of = false;
    UNROLLED for (int k = 0; k < d->limit_count; k++) {
        const current_limit *limit = &d->limits[k];
        const pbc_real allowed = term(limit->unexplained[0], limit->unexplained[1], duty);
        const pbc_real lack = -along(0, limit->current, correction, n);
        short_of = short_of || (lack > allowed && lack < 6 * allowed);
    }
    return short_of && d->frame.sign * v_out < d->frame.ramp.lead;
}

/* Whether something else confirms a sample that moved too fast. The observer foresees an inrush, which moves the output
   faster than any load does. And in a short a measured current rises by more than the model can miss. */
INLINE bool is_confirmed(const regulator *r, const pbc_real *y)
{
    const pbc_real v_out = y[r->k->output];
    const pbc_real expected = measurement(r->d, r->k->output, &r->o->model, r->o->last_duty, r->n);
    bool confirmed = size_of(v_out - expected) <= size_of(r->k->leap);
    UNROLLED for (int k = 0; k < r->d->limit_count; k++) {
        const current_limit *limit = &r->d->limits[k];
        if (limit->channel >= 0 && is_usable(y[limit->channel])) {
            const pbc_real excess = limit->sign * y[limit->channel] - apply(limit->current, &r->o->model, r->n);
            confirmed = confirmed || excess > term(limit->unexplained[0], limit->unexplained[1], r->o->last_duty);
        }
    }
    return confirmed && size_of(v_out) <= size_of(r->k->largest);
}

INLINE void screen_samples(samples *now, const regulator *r, pbc_real v_in)
{
    pbc_compensator *c = r->c;
    const unsigned lost = r->k->patience + 1;
    if (now->missed && c->footing == NO_FOOTING) {
        now->missed = lost;
    } else if (now->missed && is_confirmed(r, now->y)) {
        now->v_out = r->f->v_out = now->y[r->k->output];
        now->missed = r->f->missed = 0;
    }
    if (r->k->measurements > 1 && c->open_wire >= OPEN_WIRE_STEPS) { /* until it shows a voltage again */
        if (now->missed || r->k->sign * now->v_out < r->k->ramp.lead) {
            now->missed = lost;
        } else {
            c->open_wire = 0;
        }
    }
    if (r->p) { /* which assumes the lowest input until one is measured */
        now->guarded_v_in = r->guard->v_in = is_usable(v_in) ? v_in : r->guard->v_in;
    }
    r->w->v_in_rejected = !has_input_trip(r) && !is_plausible_input(c, r->d, now->v_in);
    now->v_in = r->w->v_in_rejected ? c->last_v_in : now->v_in;
    r->w->last = r->f->duty[0];
}
