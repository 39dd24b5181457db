/* ---- Limits and soft start. A push is the duty, signed so that more of it gives more output. */

#define APPROACH REAL(0.3) /* the share of its distance to a limit that a current may close */

/* A sample that no converter could give is as good as missing, and would throw the models far off.
   The bound is three times the aim, and twice the highest input on top. */
INLINE bool is_plausible(const pbc_compensator *c, const design *d, pbc_real v_out)
{
    const pbc_real aim = larger(magnitude(c->reference), magnitude(c->ramp));
    return magnitude(v_out) <= 3 * aim + d->most_v_in / 4;
}

/* A start rests on one sample. If the next is a fifth of the reference lower, that one was false,
   and its duty would be a hard start. */
INLINE bool is_false_start(const pbc_compensator *c, const design *d, pbc_real v_out)
{
    return c->started == 1 && d->sign * (c->ramp - v_out) > 4 * d->ramp.lead;
}

/* A jump of half the input counts from its second sample: the feedforward of a spike saturates the
   duty, and does not come back to where it was. */
INLINE bool is_plausible_input(const pbc_compensator *c, const design *d, pbc_real v_in)
{
    const bool jumps = magnitude(v_in - c->last_v_in) > d->v_in / 2;
    return v_in >= -d->v_in / 2 && v_in <= d->most_v_in / 2
        && (!jumps || !c->started || (c->status & PBC_MISSING));
}

/* The most push that brings a current to its limit gently, from the duty u. `drift` is what the
   model is taken to miss of the state's change in a step; `ahead`, whether m is a prediction. */
INLINE pbc_real limiting_push(
    const design *d, const current_limit *limit, const pbc_model *m,
    const pbc_real change[PBC_STATES], const pbc_real drift[PBC_STATES], bool ahead, pbc_real u,
    int n)
{
    const pbc_real swing = larger(apply(limit->swing, m, n), limit->least_swing);
    const pbc_real mean =
        term(apply(limit->current, m, n), (REAL(0.5) - d->lead) * d->rising, u * (1 - u) * swing);
    const pbc_real missed = along(0, limit->current, drift, n);
    const pbc_real gap = limit->most - mean - (ahead ? missed : 0);
    const pbc_real room = APPROACH * gap - along(missed, limit->current, change, n);
    return d->rising * u + room / (swing * (pbc_real)d->periods);
}

/* The most output to aim at, in size. Far below its range the input could hold the reference only
   with a duty that would be ruinous when it returns. */
INLINE pbc_real brownout_ceiling(const pbc_compensator *c, const design *d, pbc_real v_in)
{
    const pbc_real seen = term(v_in, d->fold.blind, c->mean_offset);
    return larger(d->fold.ratio * seen + d->fold.slope * larger(seen - d->fold.v_in, 0), d->fold.least);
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
