/* ---- The tracking observer */

#define ESTIMATE(s) (s)->tracker.estimate

static void start_observer(pbc_state *s, const pbc_real z[N])
{
    start_windows(s->bank, &s->tracker, &WINDOWS, z, N);
    shift_line(&s->tracker, INPUT(s) - NOMINAL_INPUT);
}

INLINE void take_samples(pbc_state *s, const pbc_real y[PBC_MEASUREMENTS])
{
    if (track(s->bank, &s->tracker, &WINDOWS, &SENSOR, s->closing, y, N, PBC_THETA)) {
        s->status |= PBC_CONVERGED;
    }
}

INLINE void propagate_observer(pbc_state *s, const pbc_real map[MAP_SIZE])
{
    advance_windows(s->bank, &s->tracker, &WINDOWS, map, 1, N, PBC_THETA);
    if (s->ticks < 2 * N) { /* a column at a time, to keep the longest step short */
        flush(s->bank[s->ticks / N].Phi + s->ticks % N * N);
    }
}

unsigned pbc_status(const pbc_state *s)
{
    const volatile pbc_parameters *p = &SEEN(s)->tracker.parameters;
    return SEEN(s)->status | (PBC_THETA > N && (p->substituted || !p->identified) ? PBC_HOLDING : 0);
}

#if PBC_FINDS_LOAD
pbc_real pbc_load_conductance(const pbc_state *s)
{
    return SEEN(s)->tracker.parameters.value[PBC_LOAD];
}
#endif

#if PBC_FINDS_INPUT
pbc_real pbc_input_voltage(const pbc_state *s)
{
    return SEEN(s)->tracker.parameters.value[PBC_LINE];
}
#endif
