/* ---- Which samples to believe */

/* A sample that no converter could give is as good as missing, and would throw the models far off.
   The bound is twice the reference and the ramp together, and twice the highest input on top. */
INLINE bool is_plausible(const pbc_compensator *c, const design *d, pbc_real v_out)
{
    return size_of(v_out) <= size_of(term(d->most_v_in / 4, 2 * d->sign, c->reference + c->ramp));
}

/* Whether to start afresh from this sample. A fall of half the reference in one step is a short, a
   broken wire or a false sample, and more duty helps none of them. The first sample may itself have
   been false, so at the second a jump of 20 % in either direction restarts the ramp. */
INLINE bool is_jump(const pbc_compensator *c, const design *d, pbc_real v_out)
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
