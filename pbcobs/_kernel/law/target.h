/* ---- The equilibrium that follows the estimates of the load and v_in

   Along a line of duties u = centre + x half, with x in [-1, 1], Cramer's rule makes the steady
   state a ratio of polynomials in x. */

typedef struct {
    pbc_real centre[PBC_DUTIES], half;
    pbc_real sign;        /* of dv_out/dx on the low-loss branch, which ends where v_out peaks */
    pbc_real conductance; /* of the load that the table was made for */
    int degree, width;
    /* For each power, the numerators of the state for the three inputs, then those of the mean
       v_out, then the determinant. */
    const pbc_real *table;
} steady_curve;

typedef struct {
    pbc_real value, slope, curvature;
} jet;

/* v_out and its derivatives in x, for a load that is `extra_load` siemens heavier. */
INLINE jet steady_voltage(const steady_curve *c, pbc_real x, pbc_real extra_load, pbc_real v_in, int n)
{
    pbc_real p[3][4], top[3], bottom[3];
    copy(p[0], c->table + 3 * padded(n), 4);
    fill(p[1], 0, 4);
    fill(p[2], 0, 4);
    UNROLLED for (int k = 1; k <= c->degree; k++) {
        blend(p[2], x, 1, p[1], 4);
        blend(p[1], x, 1, p[0], 4);
        blend(p[0], x, 1, c->table + k * c->width + 3 * padded(n), 4);
    }
    UNROLLED for (int k = 0; k < 3; k++) {
        top[k] = p[k][FIXED] + v_in * p[k][LINE];
        bottom[k] = extra_load * p[k][PORT] + p[k][INPUTS];
    }
    const pbc_real inverse = 1 / larger(bottom[0], REAL(1e-9)), value = top[0] * inverse;
    const pbc_real slope = (top[1] - value * bottom[1]) * inverse;
    return (jet){value, slope, 2 * (top[2] - slope * bottom[1] - value * bottom[2]) * inverse};
}

/* The conductance that gives the target's output at its duty from another v_in; negative if none. */
INLINE pbc_real explaining_load(const pbc_target *t, const steady_curve *c, pbc_real v_in, int n)
{
    pbc_real p[4];
    polynomials(p, c->table + 3 * padded(n), c->width, c->degree, t->x, 4);
    if (t->output * p[PORT] == 0) {
        return -1;
    }
    return c->conductance + ((p[FIXED] + v_in * p[LINE]) / t->output - p[INPUTS]) / p[PORT];
}

/* One Newton step towards the reference, which never passes the peak of v_out. */
INLINE void search(pbc_target *t, pbc_real sign, jet v)
{
    const pbc_real error = sign * (t->reference - v.value), slope = sign * v.slope, bend = -sign * v.curvature;
    const pbc_real to_reference = error / larger(slope, REAL(1e-20));
    const pbc_real to_peak = slope / larger(bend, REAL(1e-20));
    const bool at_peak = error > 0 && slope * slope < 2 * bend * error && magnitude(to_peak) < REAL(0.1);
    const bool at_limit = magnitude(t->x) >= 1 && t->x * to_reference > REAL(1e-6);
    t->reachable = !(at_peak || at_limit);
    t->x = clip(t->x + clip(smaller(to_reference, to_peak), REAL(-0.2), REAL(0.2)), -1, 1);
}

/* Aim at the steady state where the search stands, then take the search a step further. */
INLINE void pursue(pbc_target *t, const steady_curve *c, pbc_real conductance, pbc_real v_in, int n, int m)
{
    pbc_real numerators[3 * PBC_STATES + 4 + BATCH];
    const pbc_real extra_load = conductance - c->conductance;
    const jet v = steady_voltage(c, t->x, extra_load, v_in, n);
    polynomials(numerators, c->table, c->width, c->degree, t->x, 3 * padded(n) + 4);
    add(numerators, v_in, numerators + LINE * padded(n), n);
    add(numerators, -extra_load * v.value, numerators + PORT * padded(n), n);
    scale(t->state, 1 / numerators[3 * padded(n) + INPUTS], numerators, n);
    for (int i = 0; i < m; i++) {
        t->duty[i] = c->centre[i] + c->half * t->x;
    }
    t->conductance = conductance;
    t->v_in = v_in;
    t->output = v.value;
    search(t, c->sign, v);
}
