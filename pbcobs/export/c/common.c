/* ---- What the observer and the regulator both do. Times are in periods. */

#define N PBC_STATES
#if PBC_PROTECTED
#define INPUT(s) (s)->v_in
#else
#define INPUT(s) NOMINAL_INPUT
#endif

static void evaluate_map(pbc_real map[MAP_SIZE], const pbc_real *u)
{
#if PBC_TABULATED
    polynomials(map, MAP, MAP_SIZE, MAP_DEGREE, 2 * u[0] - 1, MAP_SIZE);
#else
    exact_map(map, &FLOW, u, PBC_PERIOD, N);
#endif
}

INLINE void flag(pbc_state *s, unsigned bit, bool set)
{
    s->status = set ? s->status | bit : s->status & ~bit;
}

/* Zero what has decayed past all meaning, before it turns subnormal. */
static void flush(pbc_real column[N])
{
    UNROLLED for (int i = 0; i < N; i++) {
        column[i] = column[i] * column[i] < NEGLIGIBLE ? 0 : column[i];
    }
}

#if defined(__clang__) && __clang_major__ >= 10 /* its attribute is for definitions only */
#pragma clang attribute pop
#endif
static void start_observer(pbc_state *s, const pbc_real z[N]);
INLINE void take_samples(pbc_state *s, const pbc_real y[PBC_MEASUREMENTS]);
INLINE void propagate_observer(pbc_state *s, const pbc_real map[MAP_SIZE]);
#if defined(__clang__) && __clang_major__ >= 10
#pragma clang attribute push(__attribute__((no_builtin)), apply_to = function)
#endif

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
