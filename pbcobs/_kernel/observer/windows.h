/* ---- GPEBO that keeps listening: two staggered regressions, with the unknowns in theta

   Every window the older regression is dropped and started again from the present estimate, so the
   one in use has seen between one and two windows of samples. Its theta is the limit of the
   finite-time estimate as gamma grows, found from the same factors of Omega. */

typedef struct {
    pbc_real scale[PBC_STATES]; /* the diagonal of Phi(0) */
    pbc_real prior[PBC_STATES]; /* 1 / theta^2 for the error expected of an anchor */
    pbc_real window;            /* in the unit of a tracker's age */
    pbc_real fewest;            /* samples that make a window */
    pbc_real floor;             /* the least pivot, over Omega's trace, that is not rounding noise */
    pbc_real early_floor;       /* the same, before there is a whole window */
    pbc_real knee;              /* zero, unless the unknown load is a constant power */
    unknowns unknown;
    int channel; /* the measurement of v_out; negative unless the load is unknown */
} windows;

INLINE void reanchor(pbc_regression *bank, pbc_tracker *t, const windows *w, int b, int n, int size)
{
    anchor(bank + b, t->estimate, w->scale, n, size);
    UNROLLED for (int i = 0; i < PBC_PARAMETERS; i++) {
        t->anchored[b][i] = t->parameters.value[i];
    }
    t->age = 0;
}

INLINE void start_windows(pbc_regression *bank, pbc_tracker *t, const windows *w, const pbc_real *z, int n)
{
    pbc_parameters *p = &t->parameters;
    set_prior(p, &w->unknown, w->unknown.nominal[PBC_LOAD], w->unknown.nominal[PBC_LINE]);
    p->noise_variance = PBC_LARGEST * PBC_LARGEST;
    p->rejected_v_in = t->residual = 0;
    p->identified = p->substituted = p->hold_off = t->older = t->windows_done = t->discontinuous = 0;
    copy(t->estimate, z, n);
    fill(t->port, 0, n);
    for (int b = 0; b < 2; b++) {
        reanchor(bank, t, w, b, n, n + w->unknown.count);
    }
}

/* The load beyond the model's own, in S or W. */
INLINE pbc_real excess_load(const windows *w, const pbc_real *parameters)
{
    return parameters[PBC_LOAD] - w->unknown.nominal[PBC_LOAD];
}

/* What a unit of theta adds to the load, which heads the list: nothing, while v_in stands in. */
INLINE pbc_real load_unit(const pbc_tracker *t, const windows *w)
{
    return t->parameters.substituted ? 0 : w->unknown.unit[PBC_LOAD];
}

/* The current of a unit of that, at this output. */
INLINE pbc_real drawn_at(const windows *w, pbc_real v_out)
{
    return v_out * siemens_per_unit(0, w->knee, v_out, 0);
}

/* An output behind so many ohms, once it feeds the extra load. The reciprocal for a conductance is ready
   before the estimate is, which keeps a division out of each sample's chain. */
INLINE pbc_real loaded_output(const pbc_tracker *t, const windows *w, pbc_real unloaded, pbc_real ohms)
{
    const pbc_real load = excess_load(w, t->parameters.value);
    return unloaded * (1 / (1 + load * siemens_per_unit(load, w->knee, unloaded, ohms) * ohms));
}

/* The estimate of v_out, in which the ESR passes on the load's extra current. */
INLINE pbc_real load_voltage(
    const pbc_tracker *t, const windows *w, const sensor_rows *s, const pbc_real *switches, int n)
{
    pbc_real scratch[SENSOR_ROW];
    const pbc_real *C = sensor_row(scratch, s, w->channel, switches, n);
    return loaded_output(t, w, dot(C, t->estimate, n), C[padded(n)]);
}

/* v_out over the coming period: the sample, plus the ripple and slope of the model. */
INLINE pbc_real mean_voltage(const pbc_tracker *t, const windows *w, const pbc_real *step, int n)
{
    const pbc_real *inputs = step + mean_inputs_at(n), *value = t->parameters.value;
    const pbc_real unloaded = dot(step + mean_at(n), t->estimate, n) + inputs[FIXED] + inputs[LINE] * value[PBC_LINE];
    return loaded_output(t, w, unloaded, inputs[PORT]) + t->residual / 2;
}

/* Each unit of error in the load takes the current `drawn` from the load port. */
INLINE void draw_load(pbc_regression *bank, pbc_tracker *t, const windows *w, pbc_real drawn, int n)
{
    pbc_real port[PBC_STATES];
    copy(port, t->port, n);
    UNROLLED for (int b = 0; b < 2; b++) {
        add(bank[b].xi, -excess_load(w, t->anchored[b]) * drawn, port, n);
        add(bank[b].Phi + n * padded(n), -load_unit(t, w) * drawn, port, n);
    }
    add(t->estimate, -excess_load(w, t->parameters.value) * drawn, port, n);
}

/* Add the samples that are present to both regressions; returns whether there were any. */
INLINE bool accumulate(
    pbc_regression *bank, pbc_tracker *t, const windows *w, const sensor_rows *s,
    const pbc_real *switches, const pbc_real *y, int n, int size)
{
    const bool loaded = size > n && w->channel >= 0;
    pbc_real scratch[SENSOR_ROW], phi[PBC_THETA], through[PBC_THETA];
    pbc_real drawn = loaded ? drawn_at(w, load_voltage(t, w, s, switches, n)) : 0;
    bool taken = false;
    if (loaded && is_usable(y[w->channel])) { /* the other half of `advance_windows`' trapezoid */
        draw_load(bank, t, w, (drawn_at(w, y[w->channel]) - drawn) / 2, n);
        fill(t->port, 0, n);
        drawn = drawn_at(w, y[w->channel]);
    }
    UNROLLED for (int j = 0; j < padded(size); j++) {
        through[j] = j == n;
    }
    for (int channel = 0; channel < s->p; channel++) {
        const pbc_real *C = sensor_row(scratch, s, channel, switches, n);
        for (int b = 0; b < 2 && is_usable(y[channel]); b++) {
            pbc_real error = regress(phi, bank + b, C, y[channel], n, size);
            if (loaded) { /* an extra load current also drops a voltage across the ESR */
                error += C[padded(n)] * drawn * excess_load(w, t->anchored[b]);
                add(phi, -C[padded(n)] * drawn * load_unit(t, w), through, size);
            }
            extend(bank[b].Y, bank[b].Omega, phi, error, 1, 1, size);
            bank[b].energy = lanes_madd_one(error, error, bank[b].energy);
            bank[b].samples += 1;
            taken = true;
        }
    }
    return taken;
}

/* Estimate from one regression; returns whether it determines the whole state. What noise or
   rounding hides stays at the anchor. An `early` one is part of the first window. It must be better
   conditioned to count, and leaves the parameters alone: a few quantised samples fit anything. */
INLINE bool solve_window(
    pbc_tracker *t, const windows *w, const pbc_regression *r, bool early, bool final, int n, int size)
{
    const pbc_real least = (early ? w->early_floor : w->floor) * trace(r->Omega, n, size);
    pbc_real theta[PBC_THETA];
    factors f;
    factor(&f, r->Omega, r->Y, size);
    const pbc_real variance = residual_variance(&f, r, w->floor, size);
    if (size > n) {
        identify(&t->parameters, &w->unknown, t->anchored[t->older], theta, r, &f,
            early ? REAL(1e12) : variance, w->floor, final, n, size);
    }
    UNROLLED for (int i = n - 1; i >= 0; i--) {
        const pbc_real shrinkage = f.pivot[i] / (f.pivot[i] + variance * w->prior[i]);
        theta[i] = if_above(f.pivot[i], least, shrinkage) * back_substitute(&f, theta, i, size);
    }
    affine(t->estimate, r->xi, r->Phi, theta, n, size);
    return has_full_rank(&f, least, n);
}

/* Take a sample; returns whether a whole window has just determined the state. */
INLINE bool track(
    pbc_regression *bank, pbc_tracker *t, const windows *w, const sensor_rows *s,
    const pbc_real *switches, const pbc_real *y, int n, int size)
{
    if (!accumulate(bank, t, w, s, switches, y, n, size)) {
        return false;
    }
    const bool due = t->age >= w->window && bank[1 - t->older].samples >= w->fewest;
    const bool early = !due && bank[0].samples == bank[1].samples;
    const bool determined =
        bank[t->older].samples >= w->fewest && solve_window(t, w, bank + t->older, early, due, n, size);
    if (due) {
        reanchor(bank, t, w, t->older, n, size);
        t->older = 1 - t->older;
        t->windows_done += t->windows_done < 3;
    }
    if (size > n && w->channel >= 0 && is_usable(y[w->channel])) {
        t->residual = y[w->channel] - load_voltage(t, w, s, switches, n);
    }
    return due && determined && !(t->discontinuous && t->windows_done < 3);
}

/* Advance both regressions and the estimate by h. Each unknown is one more column of Phi. */
INLINE void advance_windows(
    pbc_regression *bank, pbc_tracker *t, const windows *w, const pbc_real *restrict step, pbc_real h,
    int n, int size)
{
    const bool loaded = size > n && w->channel >= 0;
    const pbc_real drawn = loaded ? drawn_at(w, mean_voltage(t, w, step, n)) : 0;
    for (int b = 0; b < 2; b++) {
        propagate(bank + b, step, t->anchored[b][PBC_LINE], n, size);
        UNROLLED for (int i = n; i < size; i++) {
            if (unknown_at(&t->parameters, &w->unknown, i - n) == PBC_LINE) {
                add(bank[b].Phi + i * padded(n), w->unknown.unit[PBC_LINE], step + line_at(n), n);
            }
        }
    }
    drive_to(t->estimate, t->estimate, step, t->parameters.value[PBC_LINE], n);
    if (loaded) {
        copy(t->port, step + port_at(n), n);
        draw_load(bank, t, w, drawn, n);
    }
    t->residual = 0;
    t->age += h;
}

/* Move v_in from now on, leaving theta as it is. */
INLINE void shift_line(pbc_tracker *t, pbc_real volts)
{
    t->parameters.value[PBC_LINE] += volts;
    t->parameters.prior_mean[PBC_LINE] += volts;
    t->anchored[0][PBC_LINE] += volts;
    t->anchored[1][PBC_LINE] += volts;
}
