/* ---- The regulator's interface */

void pbc_init(pbc_state *s)
{
    start_afresh(s);
    reset_passivity(&s->law, &PASSIVITY, SHAPE);
    s->law.reference = PBC_REFERENCE;
    copy(s->law.held, FIRST_HELD, PBC_DUTIES);
#if PBC_PROTECTED
    start_supervisor(s);
#endif
}

#if PBC_MEASURES_INPUT
PBC_RESULT(pbc_step)(pbc_state *s, PBC_SAMPLE, pbc_real v_in)
{
#else
PBC_RESULT pbc_step(pbc_state *s, PBC_SAMPLE)
{
    const pbc_real v_in = 2 * PBC_LARGEST; /* missing */
#endif
#if PBC_PROTECTED
    guarded_step(&s->law, &PASSIVITY, &s->learner, s->pool, &ADAPTIVE, &s->supervisor, &PROTECTION,
        PBC_SAMPLES, v_in, PBC_DELAY, s->sampled, SHAPE);
#else
    guarded_step(
        &s->law, &PASSIVITY, &s->learner, s->pool, &ADAPTIVE, 0, 0, PBC_SAMPLES, v_in, PBC_DELAY, s->sampled, SHAPE);
#endif
    return PBC_RETURNED(s->law.duty);
}

PBC_RESULT pbc_duty(const pbc_state *s)
{
    return PBC_RETURNED(s->law.duty);
}

bool pbc_set_reference(pbc_state *s, pbc_real volts)
{
    if (!is_usable(volts) || volts < PBC_LOWEST || volts > PBC_HIGHEST) {
        return false;
    }
    s->law.reference = volts;
    return true;
}

void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES])
{
    copy(state, s->sampled, PBC_STATES);
}

unsigned pbc_status(const pbc_state *s)
{
    return s->law.status;
}
