/* ---- The regulator's interface */

static void follow(pbc_state *s)
{
#if PBC_TRACKING
    const pbc_real *value = s->tracker.parameters.value;
    pursue(&s->target, &CURVE, value[PBC_LOAD], value[PBC_LINE], N, 1);
#else
    pursue(&s->target, &CURVE, 0, NOMINAL_INPUT, N, 1);
#endif
    aim(&s->pi, &GAINS, COUPLING, Q, &s->target, N, 1);
    flag(s, PBC_UNREACHABLE, s->target.reachable == 0);
}

static void settle(pbc_state *s, pbc_real reference)
{
    pbc_real map[MAP_SIZE];
    s->target.reference = reference;
    s->target.x = FIRST_POSITION;
    for (int k = 0; k < 32; k++) {
        follow(s);
    }
    evaluate_map(map, s->target.duty[0]);
    for (int i = 0; i < N * N; i++) {
        s->pi.ahead[i] = map[i] + (pbc_real)(i % (N + 1) == 0);
    }
}

void pbc_init(pbc_state *s)
{
    start(s);
    settle(s, PBC_REFERENCE);
    copy(s->sampled, ESTIMATE(s), N);
    s->pi.integral[0] = 0;
    s->duty = clip(s->target.duty[0], PBC_DUTY_LOW, PBC_DUTY_HIGH);
}

pbc_real pbc_step(pbc_state *s, PBC_SAMPLE)
{
    observe(s, y);
    copy(s->sampled, ESTIMATE(s), N);
#if PBC_STANDS_IN
    if (s->tracker.age == 0) {
        pbc_real scratch[SENSOR_ROW];
        const pbc_real *C = sensor_row(scratch, &SENSOR, WINDOWS.channel, &s->closing, N);
        const pbc_real load = explaining_load(&s->target, &CURVE, NOMINAL_INPUT, N);
        reconsider(s->bank, &s->tracker, &WINDOWS, C, &s->target, load, NOMINAL_INPUT, N);
    }
#endif
    if (PBC_THETA > N) {
        follow(s);
    }
    if (PBC_DELAY) {
        advance(s, s->duty);
    }
    pi_pbc(&s->duty, &s->pi, &GAINS, COUPLING, &s->target, ESTIMATE(s), N, 1);
    flag(s, PBC_SATURATED, s->duty <= PBC_DUTY_LOW || s->duty >= PBC_DUTY_HIGH);
    if (!PBC_DELAY) {
        advance(s, s->duty);
    }
    return s->duty;
}

pbc_real pbc_duty(const pbc_state *s)
{
    return s->duty;
}

bool pbc_set_reference(pbc_state *s, pbc_real volts)
{
    if (!is_usable(volts) || volts < PBC_LOWEST || volts > PBC_HIGHEST) {
        return false;
    }
    settle(s, volts);
    return true;
}

void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES])
{
    copy(state, s->sampled, N);
}
