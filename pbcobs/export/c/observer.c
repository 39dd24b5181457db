/* ---- The observer's interface */

void pbc_init(pbc_state *s)
{
    start(s, INITIAL);
    BARRIER();
}

void pbc_update(pbc_state *s, PBC_SAMPLE)
{
    observe(s, y);
}

void pbc_predict(pbc_state *s, PBC_GIVEN_DUTY)
{
    pbc_real u[PBC_DUTIES];
    take_duties(u, PBC_GIVEN_DUTIES);
    advance(s, u);
}

void pbc_step(pbc_state *s, PBC_GIVEN_DUTY, PBC_SAMPLE)
{
    pbc_predict(s, duty);
    observe(s, y);
}

void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES])
{
    BARRIER();
    copy(state, ESTIMATE(s), N);
}
