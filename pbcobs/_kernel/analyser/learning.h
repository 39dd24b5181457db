/* ---- The analyser beside the regulator that learns */

/* A window would hold duties without the sine, and spoil a fit. So none is filled, which stops the probe too. */
INLINE void inject_and_pause(pbc_analyser *a, pbc_passivity *c, int m)
{
    if (inject(a, &c->frame, m, true, c->bias, c->rung)) {
        c->noting = 0;
    }
}

static void see_learning(analysed *r, const pbc_passivity *c, const pbc_learner *o)
{
    r->spread = c->spread;
    r->rung = PBC_RUNGS - 1;
    r->fitting = o->phase != PBC_FILLING || c->offered;
}
