/* ---- Soft start, and the fold-back in a brown-out */

/* The most output to aim at, in size. Far below its range the input could hold the reference only
   with a duty that would be ruinous when it returns. */
INLINE pbc_real brownout_ceiling(const pbc_compensator *c, const design *d, pbc_real v_in)
{
    const pbc_real seen = term(v_in, d->fold.blind, c->mean_offset);
    const pbc_real low = d->fold.ratio * seen, above = seen - d->fold.v_in;
    return larger(above > 0 ? term(low, d->fold.slope, above) : low, d->fold.least);
}

/* Whatever the samples were, aim neither below zero nor, beyond the reference, above the output. */
INLINE void confine_ramp(pbc_compensator *c, const design *d, pbc_real v_out)
{
    c->ramp = d->sign * clip(d->sign * c->ramp, 0, larger(d->sign * c->reference, d->sign * v_out));
}
