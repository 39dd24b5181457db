/* ---- Limits and soft start. A push is the duty, signed so that more of it gives more output. */

#define APPROACH REAL(0.3) /* the share of its distance to a limit that a current may close */

/* A sample that no converter could give is as good as missing, and would throw the models far off.
   The bound is twice the reference and the ramp together, and twice the highest input on top. */
INLINE bool is_plausible(const pbc_compensator *c, const design *d, pbc_real v_out)
{
    return size_of(v_out) <= size_of(term(d->most_v_in / 4, 2 * d->sign, c->reference + c->ramp));
}

/* Whether to start afresh from this sample. One that has lost half the reference in a step is a
   short, a broken wire or false, and more duty helps none of them. A start rests on one sample, so
   a fifth is enough then, either way. */
INLINE bool is_break(const pbc_compensator *c, const design *d, pbc_real v_out)
{
    const pbc_real fall = d->sign * (c->ramp + c->last_error - v_out);
    return c->started == 1 ? magnitude(fall) > 4 * d->ramp.lead : fall > 10 * d->ramp.lead;
}

/* A jump of half the input counts from its second sample: the feedforward of a spike saturates the
   duty, and does not come back to where it was. */
INLINE bool is_plausible_input(const pbc_compensator *c, const design *d, pbc_real v_in)
{
    if (size_of(v_in - c->last_v_in) <= size_of(d->v_in / 2)) {
        return true;
    }
    return (!c->started || (c->status & PBC_MISSING)) && v_in >= -d->v_in / 2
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
    return short_of && d->sign * v_out < d->ramp.lead;
}

/* The most push that brings a current to its limit gently, from the duty u; `ahead` is whether m
   is a prediction. A measured current shows the model's error in each correction. Trusting all of
   that would make the limit exact, but let the tolerance of L into its loop. */
INLINE pbc_real limiting_push(
    const design *d, const current_limit *limit, const pbc_model *m,
    const pbc_real change[PBC_STATES], const pbc_real correction[PBC_STATES], bool ahead,
    pbc_real u, int n)
{
    const pbc_real swing = larger(apply(limit->swing, m, n), limit->least_swing);
    const pbc_real mean =
        term(apply(limit->current, m, n), (REAL(0.5) - d->lead) * d->rising, u * (1 - u) * swing);
    const pbc_real missed = d->measurements > 1 ? along(0, limit->current, correction, n) / 2 : 0;
    const pbc_real gap = limit->most - (ahead ? term(missed, 1, mean) : mean);
    const pbc_real room = APPROACH * gap - along(missed, limit->current, change, n);
    return d->rising * u + room / (swing * (pbc_real)d->periods);
}

/* The most output to aim at, in size. Far below its range the input could hold the reference only
   with a duty that would be ruinous when it returns. */
INLINE pbc_real brownout_ceiling(const pbc_compensator *c, const design *d, pbc_real v_in)
{
    const pbc_real seen = term(v_in, d->fold.blind, c->mean_offset);
    const pbc_real low = d->fold.ratio * seen, above = seen - d->fold.v_in;
    return larger(above > 0 ? term(low, d->fold.slope, above) : low, d->fold.least);
}

/* While the converter can give no more, the ramp falls back to the output. So a brown-out, an
   overload or a short ends as a start does. It descends slowly, or a synchronous converter would
   drive its output's charge back into the source. */
INLINE void move_ramp(
    pbc_compensator *c, const design *d, pbc_real v_out, pbc_real ceiling, bool spent)
{
    const pbc_real ramp = d->sign * c->ramp, lead = ramp - d->sign * v_out - d->ramp.lead;
    const pbc_real gap = smaller(d->sign * c->reference, ceiling) - ramp;
    c->ramp += d->sign * (spent && lead > 0
        ? -d->ramp.pull * lead
        : clip(d->ramp.ease * gap, REAL(-0.3) * d->ramp.rate, d->ramp.rate));
}

/* Whatever the samples were, aim neither below zero nor, beyond the reference, above the output. */
INLINE void confine_ramp(pbc_compensator *c, const design *d, pbc_real v_out)
{
    c->ramp = d->sign * clip(d->sign * c->ramp, 0, larger(d->sign * c->reference, d->sign * v_out));
}
