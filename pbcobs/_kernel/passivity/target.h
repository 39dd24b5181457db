/* ---- The equilibrium of the learned model, for the estimated load and input */

typedef struct {
    period p;
    pbc_real F[PBC_TRACKED * PBC_STATES]; /* A - I, and then the columns for the rest of x */
    equilibrium found;
} aimed;

#define duty_columns(e, s) ((e)->F + ((s).tracked - (s).m) * padded((s).n))

/* The mean over a period of a state that is sampled as z. */
INLINE void mean_state(pbc_real *mean, const pbc_real *z, const aimed *e, const adaptive *a, shape s)
{
    copy(mean, z, s.n);
    UNROLLED for (int i = 0; i < s.m; i++) {
        const pbc_real share = ripple_mean(clip(e->p.duty[i], 0, 1), a->pwm, a->shift[i]) / (pbc_real)a->periods;
        add(mean, share, duty_columns(e, s) + i * padded(s.n), s.n);
    }
}

/* Move z* and u* towards an output of the size `size`. */
INLINE void move_target(
    aimed *e, pbc_passivity *c, const passivity *d, const adaptive *a, const pbc_real *model, pbc_real size, shape s)
{
    const period *p = &e->p;
    pbc_real u[PBC_DUTIES], mean[PBC_STATES], held[PBC_DUTIES];
    UNROLLED for (int i = 0; i < s.m; i++) {
        u[i] = s.m > 1 ? clip(c->centre[i], d->rule.low, d->rule.high) : c->centre[i];
        held[i] = c->eased[i] + c->balance[i];
    }
    linearise(&e->p, e->F, a, model, c->target, u, c->v_in, a->dt, s);
    if (s.m > 1) {
        mean_state(mean, c->target, e, a, s);
    }
    const tangent t = {p->change, e->F, duty_columns(e, s), p->per_ampere, s.m > 1 ? mean : c->target,
        p->inputs[LINE], extra_load(a, c->target), p->inputs[PORT], p->v_out, p->output_by_ampere, p->output,
        p->output_by_duty};
    approach(&e->found, c->target, c->centre, &d->rule, &t, held, size, s.n, s.m);
}
