/* ---- The regulator's interface */

static void follow(pbc_state *s)
{
#if PBC_TRACKING
    const pbc_real *value = s->tracker.parameters.value;
    pursue(&s->target, &CURVE, value[PBC_LOAD], value[PBC_LINE], N, 1);
#else
    pursue(&s->target, &CURVE, 0, INPUT(s), N, 1);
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
#if PBC_PROTECTED
    start_supervisor(s);
    s->reference = PBC_REFERENCE;
    s->v_in = NOMINAL_INPUT;
#endif
    start(s, INITIAL);
    settle(s, PBC_REFERENCE);
    copy(s->sampled, ESTIMATE(s), N);
    s->pi.integral[0] = 0;
    s->duty = clip(s->target.duty[0], PBC_DUTY_LOW, PBC_DUTY_HIGH);
}

/* One pass down the pipeline, as far as the law; pbc_step does what is left. */
INLINE void regulate(pbc_state *s, PBC_SAMPLE)
{
    observe(s, y);
    copy(s->sampled, ESTIMATE(s), N);
#if PBC_STANDS_IN
    if (s->tracker.age == 0) {
        pbc_real scratch[SENSOR_ROW];
        const pbc_real *C = sensor_row(scratch, &SENSOR, WINDOWS.channel, &s->closing, N);
        const pbc_real load = explaining_load(&s->target, &CURVE, INPUT(s), N);
        reconsider(s->bank, &s->tracker, &WINDOWS, C, &s->target, load, INPUT(s), N);
    }
#endif
    if (PBC_THETA > N || PBC_PROTECTED) {
        follow(s);
    }
    if (PBC_DELAY) {
        advance(s, s->duty);
    }
    pi_pbc(&s->duty, &s->pi, &GAINS, COUPLING, &s->target, ESTIMATE(s), N, 1);
    flag(s, PBC_SATURATED, s->duty <= PBC_DUTY_LOW || s->duty >= PBC_DUTY_HIGH);
}

#if PBC_PROTECTED
static void restart(pbc_state *s, pbc_real v_out)
{
    pbc_real z[N];
    resting_state(z, &PROTECTION, v_out, s->v_in, N);
    start(s, z);
    s->pi.integral[0] = 0;
    for (int k = 0; k < 32; k++) {
        follow(s);
    }
}

pbc_real(pbc_step)(pbc_state *s, PBC_SAMPLE, pbc_real v_in)
{
    pbc_supervisor *guard = &s->supervisor;
    const pbc_real *samples = PBC_SAMPLES, v_out = samples[PROTECTION.output], last = s->duty;
    if (is_usable(v_in)) {
#if PBC_TRACKING
        shift_line(&s->tracker, v_in - s->v_in);
#endif
        s->v_in = v_in;
    }
    const int action = supervise(guard, &PROTECTION, samples, v_in, last, s->reference, PROTECTION.sign * guard->ramp);
    if (action != RUN) {
        s->duty = resting_duty(&PROTECTION, is_usable(v_out) ? v_out : 0, s->v_in);
    }
    if (action == HALT) {
        return s->duty;
    }
    s->target.reference = PROTECTION.sign * guard->ramp;
    if (action == START) {
        restart(s, v_out);
    }
    const pbc_real integral = s->pi.integral[0];
    regulate(s, y);
    if (limit_currents(guard, &PROTECTION, &s->duty, ESTIMATE(s), s->sampled, samples, s->v_in, N, 1)) {
        s->pi.integral[0] = integral;
    }
    flag(s, PBC_LIMITING, guard->limiting);
    s->duty = release(guard, &PROTECTION, s->duty, v_out, PBC_DELAY && action == START);
    follow_ramp(guard, &PROTECTION, s->reference, v_out, last);
#else
pbc_real pbc_step(pbc_state *s, PBC_SAMPLE)
{
    regulate(s, y);
#endif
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
#if PBC_PROTECTED
    s->reference = volts;
#else
    settle(s, volts);
#endif
    return true;
}

void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES])
{
    copy(state, s->sampled, N);
}
