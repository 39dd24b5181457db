/* ---- The observer's interface */

void pbc_init(pbc_state *s)
{
#if PBC_LEARNS
    start_afresh(s);
    s->blind = ADAPTIVE.switched; /* the first sample follows a period whose duty nobody knows */
#else
    start(s, INITIAL);
#endif
    BARRIER();
}

void pbc_update(pbc_state *s, PBC_SAMPLE)
{
#if PBC_LEARNS
    const pbc_real *samples = PBC_SAMPLES;
    s->missing = false;
    for (int c = 0; c < PBC_MEASUREMENTS; c++) {
        s->missing = s->missing || !is_usable(samples[c]);
    }
    if (!s->blind) {
        update_learner(&s->learner, s->pool, &ADAPTIVE, samples, SHAPE);
    }
#else
    observe(s, y);
#endif
}

void pbc_predict(pbc_state *s, PBC_GIVEN_DUTY)
{
    const pbc_real *given = PBC_GIVEN_DUTIES;
    pbc_real u[PBC_DUTIES];
    UNROLLED for (int i = 0; i < PBC_DUTIES; i++) {
        u[i] = is_nan(given[i]) ? 0 : clip(given[i], LEAST_DUTY, MOST_DUTY);
    }
#if PBC_LEARNS
    predict_learner(&s->learner, s->pool, &ADAPTIVE, u, s->v_in, ADAPTIVE.dt, SHAPE);
    s->blind = false;
#else
    advance(s, u);
#endif
}

void pbc_step(pbc_state *s, PBC_GIVEN_DUTY, PBC_SAMPLE)
{
    pbc_predict(s, duty);
    pbc_update(s, y);
}

void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES])
{
    BARRIER();
#if PBC_LEARNS
    copy(state, s->learner.filter.x, PBC_STATES);
#else
    copy(state, ESTIMATE(s), PBC_STATES);
#endif
}

#if PBC_MEASURES_INPUT
void pbc_set_input_voltage(pbc_state *s, pbc_real volts)
{
    COMMANDED(s)->v_in = is_usable(volts) ? volts : s->v_in;
}
#endif

#if PBC_LEARNS
bool pbc_learn(pbc_state *s)
{
    return learn(&s->learner, s->pool, &ADAPTIVE);
}

unsigned pbc_status(const pbc_state *s)
{
    return (SEEN(s)->learner.identified ? PBC_CONVERGED : PBC_HOLDING) | (SEEN(s)->missing ? PBC_MISSING : 0)
        | (SEEN(s)->learner.filter.discontinuous ? PBC_DISCONTINUOUS : 0);
}

bool pbc_restore(pbc_state *s, const pbc_real knowledge[PBC_KNOWLEDGE])
{
    return restore(s, knowledge);
}
#endif
