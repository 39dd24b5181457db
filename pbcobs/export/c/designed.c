/* ---- The interface */

void pbc_init(pbc_state *s)
{
    reset_observer(&s->observer, &DESIGN, PBC_STATES);
    reset_compensator(&s->compensator, &DESIGN, PBC_STATES);
    s->compensator.reference = PBC_REFERENCE;
#if PBC_PROTECTED
    start_supervisor(s);
#endif
    UNROLLED for (int i = 0; i < PBC_STATES; i++) {
        s->sampled[i] = s->observer.model.z[i];
    }
}

#if PBC_MEASURES_INPUT
pbc_real(pbc_step)(pbc_state *s, PBC_SAMPLE, pbc_real v_in)
{
    s->observer.model.v_in = is_usable(v_in) ? v_in : s->observer.model.v_in;
#else
pbc_real pbc_step(pbc_state *s, PBC_SAMPLE)
{
#if PBC_PROTECTED
    const pbc_real v_in = 2 * PBC_LARGEST; /* missing */
#endif
    s->observer.model.v_in = DESIGN.v_in;
#endif
#if PBC_PROTECTED
    return protected_step(&s->compensator, &s->observer, &DESIGN, &s->supervisor, &PROTECTION, PBC_SAMPLES,
        v_in, PBC_DELAY, s->sampled, PBC_STATES);
#else
    return designed_step(
        &s->compensator, &s->observer, &DESIGN, PBC_SAMPLES, PBC_DELAY, s->sampled, 0, 0, PBC_STATES);
#endif
}

pbc_real pbc_duty(const pbc_state *s)
{
    return s->compensator.duty;
}

bool pbc_set_reference(pbc_state *s, pbc_real volts)
{
    if (!is_usable(volts) || volts < PBC_LOWEST || volts > PBC_HIGHEST) {
        return false;
    }
    s->compensator.reference = volts;
    return true;
}

void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES])
{
    UNROLLED for (int i = 0; i < PBC_STATES; i++) {
        state[i] = s->sampled[i];
    }
}

pbc_real pbc_load_conductance(const pbc_state *s)
{
    return conductance_of(&s->observer, &DESIGN, PBC_STATES);
}

unsigned pbc_status(const pbc_state *s)
{
    return s->compensator.status;
}
