/* ---- The PI-PBC about an equilibrium that supplies more current while the output is low */

#define CORNER REAL(0.1) /* of the integral at light load, over the voltage's pole there */

/* The capacitance that the output has, over the step. */
INLINE pbc_real amperes_per_volt(const passivity *d, const adaptive *a, const pbc_real *model, int n)
{
    pbc_real charge[PBC_STATES];
    multiply(charge, model + a->at.storage, d->capacitor, n);
    return dot(charge, d->capacitor, n) / a->dt;
}

/* Where more duty at first takes current from the output, the voltage's pole stays below half of that
   right half-plane zero. */
INLINE pbc_real below_the_zero(pbc_real pole, const passivity *d, const equilibrium *e, const pbc_real *B, int n)
{
    const pbc_real wrong_way = larger(-d->sign * d->rising * dot(d->capacitor, B, n), 0);
    return pole / (1 + 2 * pole * wrong_way / (e->slope * d->turn * d->turn));
}

/* The duty against the next passive output, y+ = G_N(z*)' (z+ - z*) (paper: tily, pi). The map's
   derivative by the duty is B = dt Q G_N(z*). */
INLINE pbc_real damp(const pbc_passivity *c, const equilibrium *e, const pbc_real *storage, const pbc_real *B,
    const pbc_real *error, pbc_real more, pbc_real damping, int n)
{
    pbc_real G[PBC_STATES], next_error[PBC_STATES];
    multiply(G, storage, B, n);
    affine(next_error, error, e->per_ampere, (const pbc_real[]){-more}, n, 1);
    carry_to(next_error, next_error, e->F, n, 1);
    const pbc_real deadbeat = dot(G, next_error, n) / larger(dot(G, B, n), TINY);
    return c->centre + more * e->duty_per_ampere - damping / (1 + damping) * deadbeat;
}

/* The most, over the diodes, of its mean current over the one at which it would just block. */
INLINE pbc_real conduction(const pbc_passivity *c, const adaptive *a, const pbc_real *model,
    const equilibrium *e, pbc_real more, int n)
{
    pbc_real share = a->diodes > 0 ? 0 : 1;
    UNROLLED for (int k = 0; k < a->diodes; k++) {
        const pbc_real *row = a->current + k * padded(n);
        const pbc_real *swing = model + a->at.diodes + k * DIODE_WIDTH(n) + SWING * padded(n);
        const pbc_real ripple = apply_row(swing, c->target, e->p.inputs, n) * c->centre * (1 - c->centre);
        const pbc_real mean = dot(row, c->target, n) + (REAL(0.5) - lead_of(a->pwm)) * ripple;
        share = larger(share, 2 * (mean + more * dot(row, e->per_ampere, n)) / larger(ripple, TINY));
    }
    return share;
}

/* Once its diodes block, a converter is a source of current, which goes with the duty's square. */
INLINE pbc_real law_of(pbc_passivity *c, const passivity *d, const pole_placement *g, const adaptive *a,
    const pbc_real *model, const equilibrium *e, const pbc_filter *f, shape s)
{
    const int n = s.n;
    const pbc_real *B = e->F + (s.tracked - 1) * padded(n);
    pbc_real error[PBC_STATES];
    for (int i = 0; i < padded(n); i++) {
        error[i] = i < n ? f->x[i] - c->target[i] : 0;
    }
    const pbc_real lack = e->floored ? 0 : -d->sign * dot(d->capacitor, error, n);
    const pbc_real charge = lack * amperes_per_volt(d, a, model, n);
    const pbc_real more = below_the_zero(g->voltage, d, e, B, n) * charge + c->integral;
    const pbc_real duty = damp(c, e, model + a->at.storage, B, error, more, g->damping, n);
    if (a->diodes == 0) {
        return duty;
    }
    const pbc_real share = conduction(c, a, model, e, d->light * charge + c->integral, n);
    const bool blocks = share < 1 || f->discontinuous;
    c->integral += !blocks ? -d->turn * c->integral : share > 0 || charge > 0 ? CORNER * d->light * d->light * charge : 0;
    return share < 1 ? smaller(c->centre * root(share), f->discontinuous ? 1 : duty) : duty;
}
