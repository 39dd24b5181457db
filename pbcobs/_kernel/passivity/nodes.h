/* ---- A node of the tables: an equilibrium of the model, and the tangent there */

#define NEWTON_STEPS 6 /* from one node to the next, of which each moves the duty by 0.3 at most */

typedef struct {
    pbc_real x[PBC_TRACKED], centre[PBC_DUTIES];
    pbc_real F[PBC_TRACKED * PBC_STATES]; /* A - I, and then the columns for the rest of x */
    period p;
} node;

#define duty_columns(e, s) ((e)->F + ((s).tracked - (s).m) * padded((s).n))

OUTLINED void linearise_node(node *e, const passivity *d, const adaptive *a, const pbc_real *model)
{
    pbc_real u[PBC_DUTIES];
    for (int j = 0; j < a->sizes.m; j++) {
        u[j] = clip(e->centre[j], d->rule.low, d->rule.high);
    }
    linearise(&e->p, e->F, a, model, e->x, u, d->rule.v_in, a->dt, a->sizes);
}

static void approach_node(node *e, const passivity *d, const adaptive *a, pbc_real size)
{
    const shape s = a->sizes;
    const period *p = &e->p;
    pbc_real mean[PBC_STATES];
    equilibrium found;
    mean_state(mean, e->x, duty_columns(e, s), padded(s.n), p->duty, a, s);
    const tangent t = {p->change, e->F, duty_columns(e, s), p->per_ampere, mean, p->inputs[LINE], e->x[a->load],
        p->inputs[PORT], p->v_out, p->output_by_ampere, p->output, p->output_by_duty};
    approach(&found, e->x, e->centre, &d->rule, &t, d->held, size, s.n, s.m);
}

/* Go from the nominal equilibrium to this load and ratio, or as near as the converter gets. */
static void settle(node *e, const passivity *d, const adaptive *a, const pbc_real *model, pbc_real load, pbc_real ratio)
{
    for (int k = 0; k < padded(a->sizes.tracked); k++) {
        e->x[k] = k < a->sizes.n ? d->state[k] : if_equal(k, a->load, load);
    }
    for (int j = 0; j < a->sizes.m; j++) {
        e->centre[j] = d->centre[j];
    }
    for (int k = 0; k <= NEWTON_STEPS; k++) {
        if (k) {
            approach_node(e, d, a, ratio * d->rule.v_in);
        }
        linearise_node(e, d, a, model);
    }
}

/* Row k of the residual's derivative, by the state and then by the duties. A duty that is parked does not act. */
static void residual_row(pbc_real *row, const node *e, const passivity *d, int k, shape s)
{
    if (k > s.n) {
        (void)rule_value(row, row + s.n, &d->rule, k - s.n, e->x, e->centre, 0, s.n, s.m);
        return;
    }
    for (int i = 0; i < s.n; i++) {
        row[i] = k < s.n ? e->F[i * padded(s.n) + k] : e->p.output[i];
    }
    for (int j = 0; j < s.m; j++) {
        const bool acts = e->centre[j] >= d->rule.low && e->centre[j] <= d->rule.high;
        row[s.n + j] = !acts ? 0 : k < s.n ? duty_columns(e, s)[j * padded(s.n) + k] : e->p.output_by_duty[j];
    }
}
