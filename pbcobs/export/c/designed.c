/* ---- The interface */

#if PBC_PROTECTED
#define SUPERVISION &s->supervisor, &PROTECTION
#else
#define SUPERVISION 0, 0
#endif

#if PBC_ANALYSER
#define APPLIED s->analyser.duty
#else
#define APPLIED s->compensator.frame.duty
#endif

void pbc_init(pbc_state *s)
{
    reset_observer(&s->observer, &DESIGN, PBC_STATES);
    reset_compensator(&s->compensator, &DESIGN, PBC_STATES);
    s->compensator.frame.reference = PBC_REFERENCE;
#if PBC_PROTECTED
    start_supervisor(s);
#endif
#if PBC_LOGS
    pbc_log_arm(s, PBC_LOG / 4);
#endif
#if PBC_ANALYSER
    reset_analyser(&s->analyser, &s->compensator.frame, PBC_DUTIES);
#endif
    UNROLLED for (int i = 0; i < PBC_STATES; i++) {
        s->sampled[i] = s->observer.model.z[i];
    }
    BARRIER();
}

#if PBC_MEASURES_INPUT
pbc_real(pbc_step)(pbc_state *s, PBC_SAMPLE, pbc_real v_in)
{
#else
pbc_real pbc_step(pbc_state *s, PBC_SAMPLE)
{
    const pbc_real v_in = NO_SAMPLE;
    s->compensator.frame.v_in = DESIGN.frame.v_in; /* as it was, but now the compiler knows */
#endif
    work w;
    const regulator r = {&s->compensator.frame, &DESIGN.frame, SUPERVISION, 1, PBC_DELAY, &s->compensator, &DESIGN,
        &s->observer, PBC_STATES, s->sampled, &w};
    step(&r, PBC_SAMPLES, v_in);
#if PBC_ANALYSER
    add_sine(s);
#endif
#if PBC_LOGS
    log_step(s, PBC_SAMPLES, v_in, APPLIED, s->compensator.frame.status);
#endif
    return APPLIED[0];
}

pbc_real pbc_duty(const pbc_state *s)
{
    BARRIER();
    return APPLIED[0];
}

bool pbc_set_reference(pbc_state *s, pbc_real volts)
{
    if (!is_usable(volts) || volts < PBC_LOWEST || volts > PBC_HIGHEST) {
        return false;
    }
    COMMANDED(s)->compensator.frame.reference = volts;
    return true;
}

void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES])
{
    BARRIER();
    UNROLLED for (int i = 0; i < PBC_STATES; i++) {
        state[i] = s->sampled[i];
    }
}

pbc_real pbc_load_conductance(const pbc_state *s)
{
    BARRIER();
    return conductance_of(&s->observer, &DESIGN, PBC_STATES);
}

unsigned pbc_status(const pbc_state *s)
{
    return SEEN(s)->compensator.frame.status;
}
