/* ---- What the observer and the regulator both offer */

static void start(pbc_state *s)
{
    copy(s->estimate, INITIAL);
    s->closing = 0;
    s->ticks = 0;
    s->status = 0;
    s->blind = BLIND; /* samples that follow a period whose duty nobody knows */
    start_observer(s);
}

static void observe(pbc_state *s, PBC_SAMPLE)
{
    const pbc_real *samples = PBC_SAMPLES;
    int usable = 0;
    for (int channel = 0; channel < PBC_MEASUREMENTS; channel++) {
        usable += is_usable(samples[channel]);
    }
    flag(s, PBC_MISSING, usable < PBC_MEASUREMENTS);
    if (usable > 0 && s->blind == 0) {
        take_samples(s, samples);
    }
}

unsigned pbc_status(const pbc_state *s)
{
    return STANDING_IN(s) ? s->status | PBC_HOLDING : s->status;
}
