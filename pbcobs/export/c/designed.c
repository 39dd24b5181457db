/* ---- The regulator's interface */

#if PBC_PROTECTED
#define SUPERVISION &s->supervisor, &PROTECTION
#else
#define SUPERVISION 0, 0
#endif

#if PBC_ANALYSER
#define APPLIED(s) (s)->analyser.duty
#else
#define APPLIED(s) (s)->law.frame.duty
#endif

void pbc_init(pbc_state *s)
{
#if PBC_LEARNS
    start_afresh(s);
    reset_passivity(&s->law, &PASSIVITY, PBC_DUTIES);
    copy(s->law.held, FIRST_HELD, PBC_DUTIES);
#else
    reset_observer(&s->observer, &DESIGN, PBC_STATES);
    reset_compensator(&s->law, &DESIGN, PBC_STATES);
    copy(s->sampled, s->observer.model.z, PBC_STATES);
#endif
    s->law.frame.reference = PBC_REFERENCE;
#if PBC_PROTECTED
    start_supervisor(s);
#endif
#if PBC_LOGS
    pbc_log_arm(s, PBC_LOG / 4);
#endif
#if PBC_ANALYSER
    reset_analyser(&s->analyser, &s->law.frame, PBC_DUTIES);
#endif
    BARRIER();
}

#if PBC_MEASURES_INPUT
PBC_RESULT(pbc_step)(pbc_state *s, PBC_SAMPLE, pbc_real v_in)
{
#else
PBC_RESULT pbc_step(pbc_state *s, PBC_SAMPLE)
{
    const pbc_real v_in = NO_SAMPLE;
#if !PBC_LEARNS
    s->law.frame.v_in = DESIGN.frame.v_in; /* as it was, but now the compiler knows */
#endif
#endif
    work w;
#if PBC_LEARNS
    const regulator r = {&s->law.frame, &PASSIVITY.frame, SUPERVISION, PBC_DUTIES, PBC_DELAY, &s->law, &PASSIVITY,
        &s->learner, &ADAPTIVE, {PBC_STATES, PBC_DUTIES, PBC_TRACKED}, s->pool, CAUTIOUS_TABLES, s->pool, s->sampled, &w};
#else
    const regulator r = {&s->law.frame, &DESIGN.frame, SUPERVISION, PBC_DUTIES, PBC_DELAY, &s->law, &DESIGN,
        &s->observer, PBC_STATES, s->sampled, &w};
#endif
    step(&r, PBC_SAMPLES, v_in);
#if PBC_ANALYSER && PBC_LEARNS
    inject_and_pause(&s->analyser, &s->law, PBC_DUTIES);
#elif PBC_ANALYSER
    (void)inject(&s->analyser, &s->law.frame, PBC_DUTIES, false, 0, 0);
#endif
#if PBC_LOGS
    log_step(s, PBC_SAMPLES, v_in, APPLIED(s), s->law.frame.status);
#endif
    return PBC_RETURNED(APPLIED(s));
}

#if !PBC_LEARNS
pbc_real pbc_load_conductance(const pbc_state *s)
{
    BARRIER();
    return conductance_of(&s->observer, &DESIGN, PBC_STATES);
}
#endif

unsigned pbc_status(const pbc_state *s)
{
    return SEEN(s)->law.frame.status;
}
