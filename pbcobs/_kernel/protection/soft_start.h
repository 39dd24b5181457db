/* ---- Soft start. The ramp and the output that it is compared with are magnitudes. */

/* The state of a pre-biased converter, which has this output with no load and no current. */
INLINE void idle_state(pbc_real *z, const pbc_real *rows, pbc_real v_out, pbc_real v_in, int n)
{
    for (int i = 0; i < n; i++) {
        z[i] = rows[2 * i] * v_out + rows[2 * i + 1] * v_in;
    }
}

INLINE pbc_real idle_ratio(const pbc_real rows[4], pbc_real v_out, pbc_real v_in)
{
    return (rows[0] * v_out + rows[1] * v_in) / larger(rows[2] * v_out + rows[3] * v_in, REAL(1e-6));
}

/* The duties that neither charge nor drain the output as it is. */
INLINE void idle_duties(pbc_real *u, const pbc_real *rows, pbc_real v_out, pbc_real v_in, pbc_real low, pbc_real high, int m)
{
    UNROLLED for (int i = 0; i < m; i++) {
        u[i] = clip(idle_ratio(rows + 4 * i, v_out, v_in), low, high);
    }
}

/* Returns the ramp's change in a step. While the converter can give no more, the ramp falls back to
   the output, so a brown-out, an overload or a short ends as a start does. It descends slowly, or a
   synchronous converter would drive its output's charge back into the source. */
INLINE pbc_real ramp_change(const soft_start *s, pbc_real ramp, pbc_real goal, pbc_real v_out, bool saturated)
{
    const pbc_real lead = ramp - v_out - s->lead;
    return saturated && lead > 0 ? -s->pull * lead : clip(s->ease * (goal - ramp), REAL(-0.3) * s->rate, s->rate);
}
