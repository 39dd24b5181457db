/* ---- Soft start. Voltages are sizes. */

/* Returns the ramp's change in a step. While the converter can give no more, the ramp falls back to
   the output, so a brown-out, an overload or a short ends as a start does. It descends slowly, or a
   synchronous converter would drive its output's charge back into the source. */
INLINE pbc_real ramp_change(const soft_start *s, pbc_real ramp, pbc_real goal, pbc_real v_out, bool saturated)
{
    const pbc_real lead = ramp - v_out - s->lead;
    return saturated && lead > 0 ? -s->pull * lead : clip(s->ease * (goal - ramp), REAL(-0.3) * s->rate, s->rate);
}
