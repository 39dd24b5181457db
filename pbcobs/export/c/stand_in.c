/* ---- When no load explains the output, the input takes its place in theta, until one does */

INLINE bool is_near(pbc_real x, pbc_real to, pbc_real share)
{
    return larger(x - to, to - x) < share * to;
}

/* Whether the load seems heavy, and the output is off a target that it should have reached. */
static bool is_astray(const pbc_state *s)
{
    pbc_real row[N + 1];
    sensor_row(row, OUTPUT_CHANNEL, s->closing);
    const pbc_real error = dot(row, s->estimate) - dot(row, s->target);
    return s->parameter[LOAD] > REAL(2.5) * UNIT[LOAD] && !(s->status & PBC_UNREACHABLE)
        && larger(error, -error) > REAL(5e-3) * larger(s->reference, -s->reference);
}

static void exchange(pbc_state *s, pbc_real load)
{
    s->standing_in = !s->standing_in;
    s->strikes = 0;
    s->parameter[LOAD] = load;
    s->parameter[LINE] = NOMINAL[LINE];
    for (int i = 0; i < 2; i++) {
        s->prior_mean[i] = s->parameter[i];
        s->prior_variance[i] = INITIAL_VARIANCE;
        reanchor(s, &s->bank[i]);
    }
}

/* The conductance that gives the target's output at its duty from the nominal input. */
static pbc_real explaining_load(const pbc_state *s)
{
    pbc_real part[4];
    UNROLLED for (int k = 0; k < 4; k++) {
        part[k] = polynomial(CURVE[3 * N + k], CURVE_DEGREE, s->position);
    }
    if (s->output * part[2] == 0) {
        return -1;
    }
    return NOMINAL_LOAD + ((part[0] + NOMINAL[LINE] * part[1]) / s->output - part[3]) / part[2];
}

/* At the end of a window, choose the unknown. */
static void reconsider(pbc_state *s)
{
    const pbc_real line = s->parameter[LINE], heaviest = REAL(2.5) * UNIT[LOAD];
    if (!s->standing_in) {
        s->probation -= s->probation > 0;
        s->strikes = is_astray(s) ? s->strikes + 1 : s->strikes > 2 ? s->strikes - 2 : 0;
        if (s->strikes >= 12) {
            s->refuted = s->probation > 0 ? s->refuted : 0;
            exchange(s, NOMINAL[LOAD]);
        }
    } else if (!(s->status & PBC_HOLDING) && is_near(line, s->input, REAL(2e-3))) {
        const pbc_real load = explaining_load(s);
        if (is_near(line, NOMINAL[LINE], REAL(1e-4))
            || (load >= 0 && load <= heaviest && !is_near(line, s->refuted, REAL(1e-2)))) {
            s->probation = 30;
            s->refuted = line;
            exchange(s, clip(load, 0, heaviest));
        }
    }
}
