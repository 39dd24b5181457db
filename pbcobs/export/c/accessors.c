/* ---- What the main loop can ask of any regulator */

PBC_RESULT pbc_duty(const pbc_state *s)
{
    BARRIER();
    return PBC_RETURNED(APPLIED(s));
}

void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES])
{
    BARRIER();
    copy(state, s->sampled, PBC_STATES);
}

bool pbc_set_reference(pbc_state *s, pbc_real volts)
{
    if (!is_usable(volts) || volts < PBC_LOWEST || volts > PBC_HIGHEST) {
        return false;
    }
#if PBC_DESIGNED
    COMMANDED(s)->law.frame.reference = volts;
#elif PBC_PROTECTED
    COMMANDED(s)->reference = volts;
#else
    settle(s, volts);
#endif
    return true;
}

#if PBC_HAS_OTHERS
bool pbc_set_other_reference(pbc_state *s, int which, pbc_real value)
{
    if (which < FIRST_OTHER || which >= PBC_DUTIES || !is_usable(value)) {
        return false;
    }
#if PBC_LEARNS
    COMMANDED(s)->law.held[which] = value;
#else
    COMMANDED(s)->target.held[which] = value;
    for (int k = 0; k < 32 * !PBC_PROTECTED; k++) {
        move_target(s);
    }
#endif
    return true;
}
#endif
