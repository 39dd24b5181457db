/* ---- The converter as the regulator sees it. Every function takes the number of states. */

INLINE pbc_real apply(const pbc_real row[ROW], const pbc_model *m, int n)
{
    const pbc_real sources = term(row[n + FIXED], row[n + LINE], m->v_in);
    return along(term(sources, row[n + PORT], m->load), row, m->z, n);
}

INLINE pbc_real measurement(
    const design *d, int channel, const pbc_model *m, pbc_real last_duty, int n)
{
    pbc_real row[ROW];
    UNROLLED for (int j = 0; j < n + INPUTS; j++) {
        row[j] = term(d->sensor[channel][j][0], d->sensor[channel][j][1], last_duty);
    }
    return apply(row, m, n);
}

INLINE void map_row(pbc_real row[ROW], const design *d, int i, pbc_real u, int n)
{
    UNROLLED for (int j = 0; j < n + INPUTS; j++) {
        row[j] = d->map[i][j][d->degree];
    }
    UNROLLED for (int k = d->degree - 1; k >= 0; k--) {
        UNROLLED for (int j = 0; j < n + INPUTS; j++) {
            row[j] = term(d->map[i][j][k], row[j], u);
        }
    }
}

/* A diode's current through a step. Times are in periods. */
typedef struct {
    pbc_real current;
    pbc_real undershoot; /* how far it would have gone negative by now */
    pbc_real off, on; /* the integrals of that, with the switch off and on */
} waveform;

INLINE void fall(waveform *w, pbc_real slope, pbc_real time)
{
    w->current = term(w->current, slope, time);
    w->off = term(w->off, w->undershoot, time);
    if (w->current < 0) {
        const pbc_real half = 2 * slope * time < w->current ? w->current / (2 * slope) : time;
        w->off = term(w->off, -w->current, half);
        w->undershoot -= w->current;
        w->current = 0;
    }
}

/* Mend a change that takes a diode's current below zero, to first order in the period; returns
   by how many amperes. The map let the current run on, so undo that and what it did. */
INLINE pbc_real block(
    pbc_real change[PBC_STATES], const design *d, const diode *k, const pbc_model *m, pbc_real u,
    int n)
{
    const pbc_real ripple = apply(k->swing, m, n);
    const pbc_real slope = along(0, k->current, change, n) / (pbc_real)d->periods - u * ripple;
    waveform w = {apply(k->current, m, n), 0, 0, 0};
    UNROLLED for (int period = 0; period < d->periods; period++) {
        if (d->lead > 0) {
            fall(&w, slope, d->lead * (1 - u));
        }
        w.current = term(w.current, slope + ripple, u);
        w.on = term(w.on, w.undershoot, u);
        if (d->lead < 1) {
            fall(&w, slope, (1 - d->lead) * (1 - u));
        }
    }
    shift(change, k->kick, w.undershoot, n);
    shift(change, k->off, w.off, n);
    shift(change, k->on, w.on, n);
    return w.undershoot;
}

/* Returns whether any diode blocks. */
INLINE bool commutate(
    pbc_real change[PBC_STATES], const design *d, const pbc_model *m, pbc_real u, int n)
{
    pbc_real undershoot = 0;
    UNROLLED for (int k = 0; k < d->diode_count; k++) {
        undershoot += block(change, d, &d->diodes[k], m, u, n);
    }
    return undershoot > 0;
}

INLINE void advance(pbc_model *m, const pbc_real change[PBC_STATES], int n)
{
    UNROLLED for (int i = 0; i < n; i++) {
        m->z[i] += change[i];
    }
}

/* Guess from a first sample: no load, and no current. */
INLINE void idle_model(pbc_model *m, const design *d, pbc_real v_out, pbc_real v_in, int n)
{
    UNROLLED for (int i = 0; i < n; i++) {
        m->z[i] = term(term(0, d->frame.idle[2 * i], v_out), d->frame.idle[2 * i + 1], v_in);
    }
    m->load = d->conductance * v_out;
    m->v_in = v_in;
}

INLINE pbc_real idle_duty(const design *d, pbc_real v_out, pbc_real v_in)
{
    const pbc_real *rows = d->frame.idle_duty;
    const pbc_real top = term(term(0, rows[0], v_out), rows[1], v_in);
    const pbc_real bottom = term(term(0, rows[2], v_out), rows[3], v_in);
    return clip(top / larger(bottom, REAL(1e-6)), d->frame.low, d->frame.high);
}
