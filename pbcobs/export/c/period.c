/* ---- A period of either observer */

static void start(pbc_state *s, const pbc_real z[N])
{
    fill(s->closing, 0, PBC_DUTIES);
    s->ticks = s->status = 0;
    s->blind = BLIND; /* samples that follow a period whose duty nobody knows */
    start_observer(s, z);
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

static void advance(pbc_state *s, const pbc_real *u)
{
    pbc_real map[MAP_SIZE];
    evaluate_map(map, u);
    closing_switches(s->closing, u, PBC_DUTIES, PWM, SHIFTS);
    s->blind -= s->blind > 0;
    s->ticks = (s->ticks + 1u) % 64u;
    propagate_observer(s, map);
}
