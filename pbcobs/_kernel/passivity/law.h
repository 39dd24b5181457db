/* ---- The PI-PBC about an equilibrium that supplies more current while the output is low */

#define CORNER REAL(0.1) /* of the integral at light load, over the voltage's pole there */

/* The capacitance that the output has, over the step. */
INLINE pbc_real amperes_per_volt(const passivity *d, const adaptive *a, const pbc_real *model, int n)
{
    pbc_real charge[PBC_STATES];
    multiply(charge, model + a->at.storage, d->capacitor, n);
    return dot(charge, d->capacitor, n) / a->dt;
}

/* Where more drive at first takes current from the output, the voltage's pole stays below half of that
   right half-plane zero. */
INLINE pbc_real below_the_zero(pbc_real pole, const passivity *d, const aimed *e, shape s)
{
    pbc_real at_once = 0;
    UNROLLED for (int i = 0; i < s.m; i++) {
        at_once = term(at_once, e->found.direction[i], dot(d->capacitor, duty_columns(e, s) + i * padded(s.n), s.n));
    }
    const pbc_real wrong_way = larger(-d->rule.sign * d->rule.rising * at_once, 0);
    return pole / (1 + 2 * pole * wrong_way / (e->found.slope * d->turn * d->turn));
}

/* The duties against the next passive output, y+ = G_N(z*)' (z+ - z*) (paper: tily, pi). The map's
   derivative by the duties is B = dt Q G_N(z*). As in law/pi_pbc.h, a row sum lets each act alone. */
INLINE void damp(pbc_real *u, const pbc_passivity *c, const aimed *e, const pbc_real *storage,
    const pbc_real *error, pbc_real more, pbc_real damping, shape s)
{
    const int n = s.n;
    const pbc_real *B = duty_columns(e, s);
    pbc_real G[PBC_STATES], next_error[PBC_STATES];
    affine(next_error, error, e->found.per_ampere, (const pbc_real[]){-more}, n, 1);
    carry_to(next_error, next_error, e->F, n, 1);
    UNROLLED for (int i = 0; i < s.m; i++) {
        pbc_real slope = 0;
        multiply(G, storage, B + i * padded(n), n);
        UNROLLED for (int j = 0; j < s.m; j++) {
            slope = term(slope, 1, magnitude(dot(G, B + j * padded(n), n)));
        }
        const pbc_real deadbeat = dot(G, next_error, n) / larger(slope, TINY);
        u[i] = c->centre[i] + more * e->found.duty_per_ampere[i] - damping / (1 + damping) * deadbeat;
    }
}

/* The most, over the diodes, of its mean current over the one at which it would just block. */
INLINE pbc_real conduction(
    const pbc_passivity *c, const adaptive *a, const pbc_real *model, const aimed *e, pbc_real more, shape s)
{
    const int n = s.n;
    pbc_real share = 0;
    UNROLLED for (int k = 0; k < a->diodes; k++) {
        const int gate = s.m > 1 ? a->gate[k] : 0;
        const pbc_real *row = a->current + k * padded(n), u = c->centre[gate];
        const pbc_real *vectors = model + a->at.diodes + k * DIODE_WIDTH(n);
        const pbc_real swing = apply_row(vectors + RIPPLE * padded(n), c->target, e->p.inputs, n);
        const pbc_real mean = term(dot(row, c->target, n), ripple_mean(u, a->pwm, s.m > 1 ? a->shift[gate] : 0), swing);
        const pbc_real ripple = larger(swing * u * (1 - u), TINY);
        share = larger(share, 2 * (mean + more * dot(row, e->found.per_ampere, n)) / ripple);
    }
    return share;
}

/* Once its diodes block, a converter is a source of current, which goes with the duty's square. */
INLINE void law_of(pbc_real *u, pbc_passivity *c, const passivity *d, const pole_placement *g, const adaptive *a,
    const pbc_real *model, const aimed *e, const pbc_filter *f, shape s)
{
    const int n = s.n;
    pbc_real error[PBC_STATES];
    for (int i = 0; i < padded(n); i++) {
        error[i] = i < n ? f->x[i] - c->target[i] : 0;
    }
    const pbc_real lack = e->found.floored ? 0 : -d->rule.sign * dot(d->capacitor, error, n);
    const pbc_real charge = lack * amperes_per_volt(d, a, model, n);
    const pbc_real more = below_the_zero(g->voltage, d, e, s) * charge + c->integral;
    damp(u, c, e, model + a->at.storage, error, more, g->damping, s);
    if (a->diodes == 0) {
        return;
    }
    const pbc_real share = conduction(c, a, model, e, d->light * charge + c->integral, s);
    const bool blocks = share < 1 || f->discontinuous;
    c->integral += !blocks ? -d->turn * c->integral : share > 0 || charge > 0 ? CORNER * d->light * d->light * charge : 0;
    UNROLLED for (int i = 0; i < s.m; i++) {
        u[i] = share < 1 ? smaller(c->centre[i] * root(share), f->discontinuous ? 1 : u[i]) : u[i];
    }
}
