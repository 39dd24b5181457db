/* ---- The regulator's interface

   The fast tables are at the end of the pool. New ones are built where the window was, and the interrupt
   reads them there while they are copied. */

#if PBC_PROTECTED
#define SUPERVISION &s->supervisor, &PROTECTION
#else
#define SUPERVISION 0, 0
#endif

#if PBC_ANALYSER
#define APPLIED s->analyser.duty
#else
#define APPLIED s->law.frame.duty
#endif

static void tabulate(pbc_state *s)
{
    pbc_real *built = s->pool + ADAPTIVE.at.rows;
    const board found = {s->pool, s->learner.known.offset, FAST_GAINS, s->law.failures, PBC_DELAY};
    build_tables(built, built + PASSIVITY.at.size, &PASSIVITY, &ADAPTIVE, &found);
    BARRIER();
    s->law.bank = ADAPTIVE.at.rows;
    for (int k = 0; k < PASSIVITY.at.size; k++) {
        ((volatile pbc_real *)s->pool)[PBC_POOL - PASSIVITY.at.size + k] = built[k];
    }
    s->law.bank = PBC_POOL - PASSIVITY.at.size;
}

void pbc_init(pbc_state *s)
{
    start_afresh(s);
    reset_passivity(&s->law, &PASSIVITY, PBC_DUTIES);
    s->law.frame.reference = PBC_REFERENCE;
    copy(s->law.held, FIRST_HELD, PBC_DUTIES);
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
#endif
    work w;
    const regulator r = {&s->law.frame, &PASSIVITY.frame, SUPERVISION, PBC_DUTIES, PBC_DELAY, &s->law, &PASSIVITY,
        &s->learner, &ADAPTIVE, {PBC_STATES, PBC_DUTIES, PBC_TRACKED}, s->pool, CAUTIOUS_TABLES, s->pool, s->sampled, &w};
    step(&r, PBC_SAMPLES, v_in);
#if PBC_ANALYSER
    add_sine(s);
#endif
#if PBC_LOGS
    log_step(s, PBC_SAMPLES, v_in, APPLIED, s->law.frame.status);
#endif
    return PBC_RETURNED(APPLIED);
}

bool pbc_learn(pbc_state *s)
{
    if (s->learner.phase != PBC_FULL) {
        return false;
    }
    const bool kept = study(&s->learner, s->pool, &ADAPTIVE);
    if (kept) {
        tabulate(s);
    }
    offer(&s->law, &s->learner, kept);
    return kept;
}

bool pbc_restore(pbc_state *s, const pbc_real knowledge[PBC_KNOWLEDGE])
{
    const bool restored = restore(s, knowledge);
    if (restored) {
        tabulate(s);
    }
    BARRIER();
    return restored;
}

PBC_RESULT pbc_duty(const pbc_state *s)
{
    BARRIER();
    return PBC_RETURNED(APPLIED);
}

bool pbc_set_reference(pbc_state *s, pbc_real volts)
{
    if (!is_usable(volts) || volts < PBC_LOWEST || volts > PBC_HIGHEST) {
        return false;
    }
    COMMANDED(s)->law.frame.reference = volts;
    return true;
}

void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES])
{
    BARRIER();
    copy(state, s->sampled, PBC_STATES);
}

unsigned pbc_status(const pbc_state *s)
{
    return SEEN(s)->law.frame.status;
}
