/* ---- Why it has not learned */

unsigned pbc_why_not_learned(const pbc_state *s)
{
    const unsigned reasons = SEEN(s)->learner.reasons | (SEEN(s)->learner.phase == PBC_FULL ? (unsigned)PBC_NO_FIT : 0);
#if PBC_REGULATOR
    const bool learned = SEEN(s)->law.offered || SEEN(s)->law.trusted; /* in the order that a step passes it on */
    return (learned ? 0 : reasons) | (SEEN(s)->law.failures ? (unsigned)PBC_GAINS_GIVEN_UP : 0);
#else
    return SEEN(s)->learner.known.kept ? 0 : reasons;
#endif
}

bool pbc_at_bound(const pbc_state *s, int which)
{
    return which >= 0 && which < PBC_VALUES && pbc_why_not_learned(s) & PBC_AT_BOUND && s->learner.bounded >> which & 1u;
}

pbc_real pbc_misfit(const pbc_state *s)
{
    return pbc_why_not_learned(s) & PBC_MISFIT ? root(s->learner.unexplained) : 0;
}
