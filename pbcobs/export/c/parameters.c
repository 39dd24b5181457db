/* ---- What a window says about the load's conductance and the input voltage */

/* Average a window's value of a parameter with the remembered one, by their variances. If they
   disagree, the memory is doubted as much as it takes to explain that. A window that says too
   little changes nothing, unless it refutes the memory and may_guess. A load that would have to
   supply power does not count as identified. */
INLINE bool weigh(pbc_state *s, int which, pbc_real found, pbc_real doubt, bool may_guess, bool last)
{
    const pbc_real gap = (found - s->remembered[which]) * PER_UNIT[which];
    const pbc_real size = larger(s->parameter[which] * PER_UNIT[which], 1);
    const pbc_real surprise = gap * gap * CREDENCE - doubt;
    const bool enough = doubt < PRECISION * size * size;
    if (enough || (may_guess && surprise > s->doubt[which])) {
        const pbc_real share = 1 - doubt / (larger(s->doubt[which], surprise) + doubt);
        s->parameter[which] = clip(found - (1 - share) * gap * UNIT[which], 0, 1000 * UNIT[which]);
        if (last) {
            s->doubt[which] = FADING * share * doubt;
        }
    }
    if (last) {
        s->remembered[which] = s->parameter[which];
    }
    return enough && found > REAL(-0.2) * UNIT[which];
}

/* Estimate the parameters and put them in theta; `last` marks the end of a window. Of two, the
   load is found with the input free, and then the input for that load. */
INLINE void identify(
    pbc_state *s, pbc_real theta[SIZE], const pbc_regression *r, const factors *f,
    pbc_real variance, bool last)
{
    const int end = SIZE - 1, which = PBC_FINDS_INPUT ? LINE : LOAD;
    pbc_real known = f->pivot[end], pull = f->reduced[end];
    bool enough = true;

    /* A residual well above the usual noise marks a window across a disturbance. */
    const pbc_real excess = larger(variance - 2 * s->quiet, 0);
    if (last) {
        s->quiet = excess > 0 ? s->quiet + excess / 50 : variance;
    }
    variance += excess * r->samples / 16;

#if PBC_FINDS_LOAD && PBC_FINDS_INPUT
    const pbc_real link = f->lower[end][N];
    const pbc_real load = f->reduced[N] * f->inverse[N] - link * pull * f->inverse[end];
    const pbc_real spread = f->inverse[N] + link * link * f->inverse[end];
    enough = spread * JOINT_FLOOR * r->omega[N][N] < 1
        && weigh(s, LOAD, r->anchored[LOAD] + load * UNIT[LOAD], variance * spread, false, last);
    theta[N] = (s->parameter[LOAD] - r->anchored[LOAD]) * PER_UNIT[LOAD];
    known += link * link * f->pivot[N];
    pull += link * (f->reduced[N] - f->pivot[N] * theta[N]);
#endif
    const pbc_real doubt = 1 / known, found = r->anchored[which] + pull * doubt * UNIT[which];
    const bool told = doubt * FLOOR * r->omega[end][end] < 1
        && weigh(s, which, found, variance * doubt, !(excess > 0), last);
    flag(s, PBC_HOLDING, !(told && enough));
    theta[end] = (s->parameter[which] - r->anchored[which]) * PER_UNIT[which];
}

#if PBC_FINDS_LOAD
/* An error in the load's conductance injects that times -v_out at the load. */
static void draw_load(pbc_state *s, pbc_real v_out)
{
    pbc_real port[N];
    copy(port, s->port);
    UNROLLED for (int b = 0; b < 2; b++) {
        add(s->bank[b].xi, (NOMINAL[LOAD] - s->bank[b].anchored[LOAD]) * v_out, port);
        add(s->bank[b].phi[N], -UNIT[LOAD] * v_out, port);
    }
    add(s->estimate, (NOMINAL[LOAD] - s->parameter[LOAD]) * v_out, port);
}

/* The estimate of v_out, in which the ESR passes on the load's extra current. */
INLINE pbc_real output_now(const pbc_state *s)
{
    pbc_real row[N + 1];
    sensor_row(row, OUTPUT_CHANNEL, s->closing);
    return dot(row, s->estimate) / (1 + (s->parameter[LOAD] - NOMINAL[LOAD]) * row[N]);
}

/* v_out over the coming period; the next sample corrects it, as the trapezoidal rule has it. */
INLINE pbc_real output_ahead(const pbc_state *s, const pbc_real map[MAP_SIZE])
{
    const pbc_real *mean = map + AT_MEAN;
    const pbc_real unloaded =
        dot(mean, s->estimate) + mean[N] + mean[N + 1] * (s->parameter[LINE] - NOMINAL[LINE]);
    return unloaded / (1 + (s->parameter[LOAD] - NOMINAL[LOAD]) * mean[N + 2]) + s->residual / 2;
}

pbc_real pbc_load_conductance(const pbc_state *s)
{
    return s->parameter[LOAD];
}
#endif

#if PBC_FINDS_INPUT
pbc_real pbc_input_voltage(const pbc_state *s)
{
    return s->parameter[LINE];
}
#endif
