/* ---- The analyser beside the regulator that learns */

/* A window would hold duties without the sine, and spoil a fit. So none is filled, which stops the probe too. */
INLINE void inject_and_pause(pbc_analyser *a, pbc_passivity *c, int m)
{
    if (inject(a, &c->frame, m, true, c->bias, c->rung)) {
        c->noting = 0;
    }
}

/* A window that waits for its fit is no reason to wait: the main loop may never fit it. If it does, it does so
   within the sweep's first block, which is not counted. */
static void see_learning(analysed *r, const pbc_passivity *c)
{
    r->spread = c->spread;
    r->rung = PBC_RUNGS - 1;
    r->offered = c->offered;
}
