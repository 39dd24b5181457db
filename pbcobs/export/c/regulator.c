/* ---- The regulator's interface */

#define APPLIED(s) (s)->duty

static void move_target(pbc_state *s)
{
#if PBC_TRACKING
    const pbc_real load = s->tracker.parameters.value[PBC_LOAD], v_in = s->tracker.parameters.value[PBC_LINE];
#else
    const pbc_real load = 0, v_in = INPUT(s);
#endif
#if PBC_BY_RULE
    pursue_rule(&s->target, &SHARED, load, v_in, N, PBC_DUTIES);
#else
    pursue(&s->target, &CURVE, load, v_in, N, PBC_DUTIES);
#endif
    aim(&s->pi, &GAINS, COUPLING, Q, &s->target, N, PBC_DUTIES);
    flag(s, PBC_UNREACHABLE, s->target.reachable == 0);
}

/* u*, of which a rule may have parked some beyond their limits */
INLINE void centre_of(pbc_real *u, const pbc_state *s)
{
    UNROLLED for (int i = 0; i < PBC_DUTIES; i++) {
        u[i] = clip(s->target.duty[i], PBC_DUTY_LOW, PBC_DUTY_HIGH);
    }
}

static void settle(pbc_state *s, pbc_real reference)
{
    pbc_real map[MAP_SIZE], u[PBC_DUTIES];
    s->target.reference = reference;
#if PBC_BY_RULE
    copy(s->target.state, FIRST_STATE, N);
    copy(s->target.duty, FIRST_DUTIES, PBC_DUTIES);
#else
    s->target.x = FIRST_POSITION;
#endif
    for (int k = 0; k < 32; k++) {
        move_target(s);
    }
    centre_of(u, s);
    evaluate_map(map, u);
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
#if PBC_BY_RULE
    copy(s->target.held, FIRST_HELD, PBC_DUTIES);
#endif
    settle(s, PBC_REFERENCE);
    copy(s->sampled, ESTIMATE(s), N);
    fill(s->pi.integral, 0, PBC_DUTIES);
    centre_of(s->duty, s);
    BARRIER();
}

/* One pass down the pipeline, as far as the law; pbc_step does what is left. */
INLINE void regulate(pbc_state *s, PBC_SAMPLE)
{
    observe(s, y);
    copy(s->sampled, ESTIMATE(s), N);
#if PBC_STANDS_IN
    if (s->tracker.age == 0) {
        pbc_real scratch[SENSOR_ROW];
        const pbc_real *C = sensor_row(scratch, &SENSOR, WINDOWS.channel, s->closing, N);
        const pbc_real load = explaining_load(&s->target, &CURVE, INPUT(s), N);
        reconsider(s->bank, &s->tracker, &WINDOWS, C, &s->target, load, INPUT(s), N);
    }
#endif
    if (PBC_THETA > N || PBC_PROTECTED) {
        move_target(s);
    }
    if (PBC_DELAY) {
        advance(s, s->duty);
    }
#if PBC_COUPLED
    coupled_pi_pbc(s->duty, &s->pi, &GAINS, MATRICES, COUPLING, &s->target, ESTIMATE(s), N, PBC_DUTIES);
#else
    pi_pbc(s->duty, &s->pi, &GAINS, COUPLING, &s->target, ESTIMATE(s), N, PBC_DUTIES);
#endif
    bool saturated = false;
    UNROLLED for (int i = 0; i < PBC_DUTIES; i++) {
        saturated = saturated || s->duty[i] <= PBC_DUTY_LOW || s->duty[i] >= PBC_DUTY_HIGH;
    }
    flag(s, PBC_SATURATED, saturated);
}

#if PBC_PROTECTED
static void restart(pbc_state *s, pbc_real v_out)
{
    pbc_real z[N];
    idle_state(z, PROTECTION.idle, v_out, s->v_in, N);
    start(s, z);
    fill(s->pi.integral, 0, PBC_DUTIES);
    for (int k = 0; k < 32; k++) {
        move_target(s);
    }
}

PBC_RESULT(pbc_step)(pbc_state *s, PBC_SAMPLE, pbc_real v_in)
{
    pbc_supervisor *guard = &s->supervisor;
    const pbc_real *samples = PBC_SAMPLES, v_out = samples[PROTECTION.output];
    const pbc_real last = drive_of(&PROTECTION, s->duty, PBC_DUTIES);
    pbc_real integral[PBC_DUTIES];
    if (is_usable(v_in)) {
#if PBC_TRACKING
        shift_line(&s->tracker, v_in - s->v_in);
#endif
        s->v_in = v_in;
    }
    const int action = supervise(guard, &PROTECTION, samples, v_in, last, s->reference, PROTECTION.sign * guard->ramp);
    if (action != RUN) {
        resting_duties(s->duty, &PROTECTION, is_usable(v_out) ? v_out : 0, s->v_in, PBC_DUTIES);
    }
    if (action == HALT) {
        return PBC_RETURNED(s->duty);
    }
    s->target.reference = PROTECTION.sign * guard->ramp;
    if (action == START) {
        restart(s, v_out);
    }
    copy(integral, s->pi.integral, PBC_DUTIES);
    regulate(s, y);
    if (limit_currents(guard, &PROTECTION, s->duty, ESTIMATE(s), s->sampled, samples, s->v_in, N, PBC_DUTIES)) {
        copy(s->pi.integral, integral, PBC_DUTIES);
    }
    flag(s, PBC_LIMITING, guard->limiting);
    set_gates(guard, &PROTECTION, s->duty, v_out, PBC_DELAY && action == START, PBC_DUTIES);
    follow_ramp(guard, &PROTECTION, s->reference, v_out, last);
#else
PBC_RESULT pbc_step(pbc_state *s, PBC_SAMPLE)
{
    regulate(s, y);
#endif
    if (!PBC_DELAY) {
        advance(s, s->duty);
    }
    return PBC_RETURNED(s->duty);
}
