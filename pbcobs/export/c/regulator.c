/* ---- The PI-PBC, and the equilibrium that it aims at

   With the duty at MIDDLE + HALF x, the steady state is a ratio of polynomials in x. The rows
   of CURVE are the numerators of the state for the fixed sources, for a volt of input and for an
   ampere at the load; then the same three for the mean output; then the denominator. */

typedef struct {
    pbc_real value, slope, curvature;
} jet;

/* Rows `first` and `first + 1` of CURVE, weighted and added, with two derivatives. */
INLINE jet curve_jet(int first, pbc_real a, pbc_real b, pbc_real x)
{
    jet p = {a * CURVE[first][0] + b * CURVE[first + 1][0], 0, 0};
    UNROLLED for (int k = 1; k <= CURVE_DEGREE; k++) {
        p.curvature = p.curvature * x + 2 * p.slope;
        p.slope = p.slope * x + p.value;
        p.value = p.value * x + (a * CURVE[first][k] + b * CURVE[first + 1][k]);
    }
    return p;
}

INLINE jet steady_output(pbc_real x, pbc_real extra_load, pbc_real input)
{
    const jet top = curve_jet(3 * N, 1, input, x), bottom = curve_jet(3 * N + 2, extra_load, 1, x);
    const pbc_real inverse = 1 / larger(bottom.value, REAL(1e-9));
    jet v;
    v.value = top.value * inverse;
    v.slope = (top.slope - v.value * bottom.slope) * inverse;
    v.curvature = (top.curvature - 2 * v.slope * bottom.slope - v.value * bottom.curvature) * inverse;
    return v;
}

/* One Newton step towards the reference, which never passes the peak of the output. */
INLINE void search(pbc_state *s, jet v)
{
    const pbc_real x = s->position, lack = RISING * (s->reference - v.value);
    const pbc_real slope = RISING * v.slope, bend = -RISING * v.curvature;
    const pbc_real to_reference = lack / larger(slope, REAL(1e-20));
    const pbc_real to_peak = slope / larger(bend, REAL(1e-20));
    const bool at_peak =
        lack > 0 && slope * slope < 2 * bend * lack && larger(to_peak, -to_peak) < REAL(0.1);
    const bool at_limit = x * x >= 1 && x * to_reference > REAL(1e-6);
    const pbc_real move = to_reference < to_peak ? to_reference : to_peak;
    flag(s, PBC_UNREACHABLE, at_peak || at_limit);
    s->position = clip(x + clip(move, REAL(-0.2), REAL(0.2)), -1, 1);
}

/* G_N(z): how the duty acts on the circuit at the state z. */
INLINE void duty_action(pbc_real out[N], const pbc_real z[N], pbc_real input)
{
    multiply(out, COUPLING, z);
    add(out, 1, SOURCES[0]);
    add(out, input, SOURCES[1]);
}

/* Aim at the steady state where the search stands, then take the search a step further. */
static void pursue(pbc_state *s)
{
    pbc_real extra_load = 0, input = NOMINAL_INPUT;
#if PBC_FINDS_LOAD
    extra_load = s->parameter[LOAD] - NOMINAL_LOAD;
#endif
#if PBC_FINDS_INPUT || PBC_STANDS_IN
    input = s->parameter[LINE];
#endif
    const pbc_real x = s->position, inverse = 1 / polynomial(CURVE[3 * N + 3], CURVE_DEGREE, x);
    const jet v = steady_output(x, extra_load, input);
    for (int i = 0; i < N; i++) {
        s->target[i] = inverse * (polynomial(CURVE[i], CURVE_DEGREE, x)
            + input * polynomial(CURVE[N + i], CURVE_DEGREE, x)
            - extra_load * v.value * polynomial(CURVE[2 * N + i], CURVE_DEGREE, x));
    }
    s->centre = MIDDLE + HALF * x;
    s->input = input;
#if PBC_STANDS_IN
    s->output = v.value;
#endif
    duty_action(s->gain_row, s->target, input);
    multiply(s->slope_row, PERIOD_Q, s->gain_row);
    s->stiffness = dot(s->slope_row, s->gain_row);
    search(s, v);
}

/* The PI acts on the passive output of the next sample, which is free + slope (u - centre). The
   integral holds while the duty is saturated. */
static pbc_real control(pbc_state *s)
{
    pbc_real error[N], next_error[N], action[N];
    copy(error, s->estimate);
    add(error, -1, s->target);
    UNROLLED for (int i = 0; i < N; i++) {
        next_error[i] = error[i] + dot(s->ahead[i], error);
    }
    duty_action(action, s->estimate, s->input);
    const pbc_real passive = dot(s->gain_row, next_error), reach = dot(s->slope_row, action);
    const pbc_real slope = larger(larger(reach, -reach), s->stiffness);
    const pbc_real ease = 1 / (1 + (KP + KI_DT) * slope);
    const pbc_real wanted = s->centre + (s->integral - (KP + KI_DT) * passive) * ease;
    const bool within = wanted >= PBC_DUTY_LOW && wanted <= PBC_DUTY_HIGH;
    if (within) {
        s->integral -= KI_DT * (passive + slope * s->integral) * ease;
    }
    s->integral = clip(s->integral, PBC_DUTY_LOW - s->centre, PBC_DUTY_HIGH - s->centre);
    flag(s, PBC_SATURATED, !within);
    return clip(wanted, PBC_DUTY_LOW, PBC_DUTY_HIGH);
}

static void aim(pbc_state *s, pbc_real reference)
{
    pbc_real map[MAP_SIZE];
    s->reference = reference;
    s->position = FIRST_POSITION;
    for (int k = 0; k < 32; k++) {
        pursue(s);
    }
    evaluate_map(map, s->centre);
    UNROLLED for (int i = 0; i < N; i++) {
        copy(s->ahead[i], map + i * N);
    }
}

void pbc_init(pbc_state *s)
{
    start(s);
    aim(s, PBC_REFERENCE);
    copy(s->sampled, s->estimate);
    s->integral = 0;
    s->duty = clip(s->centre, PBC_DUTY_LOW, PBC_DUTY_HIGH);
}

pbc_real pbc_step(pbc_state *s, PBC_SAMPLE)
{
    observe(s, y);
    copy(s->sampled, s->estimate);
#if PBC_STANDS_IN
    if (s->age == 0) {
        reconsider(s);
    }
#endif
    if (PBC_FINDS_LOAD || PBC_FINDS_INPUT) {
        pursue(s);
    }
    if (PBC_DELAY) {
        advance(s, s->duty);
        s->duty = control(s);
    } else {
        s->duty = control(s);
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
    aim(s, volts);
    return true;
}

void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES])
{
    copy(state, s->sampled);
}
