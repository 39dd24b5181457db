/* ---- The observer's interface */

void pbc_init(pbc_state *s)
{
    start_afresh(s);
    s->blind = ADAPTIVE.switched; /* the first sample follows a period whose duty nobody knows */
    BARRIER();
}

bool pbc_learn(pbc_state *s)
{
    return learn(&s->learner, s->pool, &ADAPTIVE);
}

bool pbc_restore(pbc_state *s, const pbc_real knowledge[PBC_KNOWLEDGE])
{
    return restore(s, knowledge);
}

void pbc_update(pbc_state *s, PBC_SAMPLE)
{
    const pbc_real *samples = PBC_SAMPLES;
    s->missing = false;
    for (int c = 0; c < PBC_MEASUREMENTS; c++) {
        s->missing = s->missing || !is_usable(samples[c]);
    }
    if (!s->blind) {
        update_learner(&s->learner, s->pool, &ADAPTIVE, samples, SHAPE);
    }
}

void pbc_predict(pbc_state *s, PBC_GIVEN_DUTY)
{
    pbc_real u[PBC_DUTIES];
    take_duties(u, PBC_GIVEN_DUTIES);
    predict_learner(&s->learner, s->pool, &ADAPTIVE, u, s->v_in, ADAPTIVE.dt, SHAPE);
    s->blind = false;
}

void pbc_step(pbc_state *s, PBC_GIVEN_DUTY, PBC_SAMPLE)
{
    pbc_predict(s, duty);
    pbc_update(s, y);
}

#if PBC_MEASURES_INPUT
void pbc_set_input_voltage(pbc_state *s, pbc_real volts)
{
    COMMANDED(s)->v_in = is_usable(volts) ? volts : s->v_in;
}
#endif

void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES])
{
    BARRIER();
    copy(state, s->learner.filter.x, PBC_STATES);
}

unsigned pbc_status(const pbc_state *s)
{
    return (SEEN(s)->learner.identified ? PBC_CONVERGED : PBC_HOLDING) | (SEEN(s)->missing ? PBC_MISSING : 0)
        | (SEEN(s)->learner.filter.discontinuous ? PBC_DISCONTINUOUS : 0);
}
