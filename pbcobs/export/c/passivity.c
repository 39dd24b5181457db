/* ---- From a fit to the fast gains

   The fast tables are at the end of the pool. New ones are built where the window was, and the interrupt
   reads them there while they are copied. */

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

bool pbc_learn(pbc_state *s)
{
    if (s->learner.phase != PBC_FULL) {
        return false;
    }
    const bool kept = study(&s->learner, s->pool, &ADAPTIVE);
    if (kept) {
        tabulate(s);
    }
    offer_fit(&s->law, &s->learner, kept);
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
