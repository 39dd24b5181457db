/* ---- The PI-PBC of the paper's Proposition 1, made implicit so that any gains can be sampled

   `coupling` holds [J_i - R_i | G_i E without v_in | G_i e_0] for each of the m duties. */

typedef struct {
    pbc_real kp[PBC_DUTIES], ki[PBC_DUTIES];
    pbc_real low, high; /* of the duty */
    pbc_real dt;
} pi_gains;

/* Column i of G_N(z) = (J_i - R_i) z + G_i E (paper: calc) */
INLINE void input_column(
    pbc_real *out, const pbc_real *coupling, int i, const pbc_real *z, pbc_real v_in, int n)
{
    const pbc_real *terms = coupling + i * port_at(n);
    affine(out, terms + fixed_at(n), terms, z, n, n);
    add(out, v_in, terms + line_at(n), n);
}

/* How far entry i of the next passive output moves with the duties: by dt G_N(z*)' Q G_N(z). The
   absolute row sum bounds that from above, so each duty can be solved for, and saturated, alone. */
INLINE pbc_real row_sum(const pbc_pi *c, const pi_gains *g, int i, const pbc_real *G, int n, int m)
{
    pbc_real sum = g->dt * magnitude(dot(c->QG + i * padded(n), G, n));
    for (int j = 1; j < m; j++) {
        sum += g->dt * magnitude(dot(c->QG + i * padded(n), G + j * padded(n), n));
    }
    return sum;
}

/* Work out what depends on the target alone. */
INLINE void aim(
    pbc_pi *c, const pi_gains *g, const pbc_real *coupling, const pbc_real *Q, const pbc_target *t,
    int n, int m)
{
    for (int i = 0; i < m; i++) {
        input_column(c->G + i * padded(n), coupling, i, t->state, t->v_in, n);
        multiply(c->QG + i * padded(n), Q, c->G + i * padded(n), n);
    }
    for (int i = 0; i < m; i++) {
        c->stiffness[i] = row_sum(c, g, i, c->G, n, m);
    }
}

/* Solve u = u* - K_P y+ + I+ with y+ = passive + slope (u - u*) and I+ = I - K_I dt y+ (paper: pi).
   The integral holds while the duty is saturated, and never asks for more than the limits. */
INLINE pbc_real implicit_pi(
    pbc_pi *c, const pi_gains *g, int i, pbc_real centre, pbc_real passive, pbc_real slope)
{
    const pbc_real ki_dt = g->ki[i] * g->dt, gain = g->kp[i] + ki_dt, ease = 1 / (1 + gain * slope);
    const pbc_real wanted = centre + (c->integral[i] - gain * passive) * ease;
    const pbc_real u = clip(wanted, g->low, g->high);
    c->integral[i] -= if_equal(u, wanted, ki_dt * (passive + slope * c->integral[i]) * ease);
    c->integral[i] = clip(c->integral[i], g->low - centre, g->high - centre);
    return u;
}

/* The next passive output under u*, y+ = G_N(z*)' (z+ - z*) (paper: tily), and its slope against the
   duties. That is never taken below the one at z*, so y+ is never overshot. */
INLINE void passive_outputs(pbc_real *passive, pbc_real *slope, const pbc_pi *c, const pi_gains *g,
    const pbc_real *coupling, const pbc_target *t, const pbc_real *z, int n, int m)
{
    pbc_real error[PBC_STATES], next_error[PBC_STATES], G[PBC_DUTIES * PBC_STATES];
    copy(error, z, n);
    add(error, constant(-1), t->state, n);
    multiply(next_error, c->ahead, error, n);
    for (int i = 0; i < m; i++) {
        input_column(G + i * padded(n), coupling, i, z, t->v_in, n);
    }
    for (int i = 0; i < m; i++) {
        slope[i] = larger(c->stiffness[i], row_sum(c, g, i, G, n, m));
        passive[i] = dot(c->G + i * padded(n), next_error, n);
    }
}

INLINE void pi_pbc(
    pbc_real *u, pbc_pi *c, const pi_gains *g, const pbc_real *coupling, const pbc_target *t,
    const pbc_real *z, int n, int m)
{
    pbc_real passive[PBC_DUTIES], slope[PBC_DUTIES];
    passive_outputs(passive, slope, c, g, coupling, t, z, n, m);
    for (int i = 0; i < m; i++) {
        u[i] = implicit_pi(c, g, i, t->duty[i], passive[i], slope[i]);
    }
}
