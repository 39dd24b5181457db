/* ---- Limits and soft start. A push is the duty, signed so that more of it gives more output. */

#define APPROACH REAL(0.3) /* the share of its distance to a limit that a current may close */

/* The most push that brings a current to its limit gently, from the duty u. */
INLINE pbc_real limiting_push(
    const design *d, const current_limit *limit, const pbc_model *m,
    const pbc_real change[PBC_STATES], pbc_real u, int n)
{
    const pbc_real swing = larger(apply(limit->swing, m, n), limit->least_swing);
    const pbc_real mean =
        term(apply(limit->current, m, n), (REAL(0.5) - d->lead) * d->rising, u * (1 - u) * swing);
    const pbc_real room = APPROACH * (limit->most - mean) - along(0, limit->current, change, n);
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
