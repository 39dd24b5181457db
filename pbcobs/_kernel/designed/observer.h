/* ---- The observer: a Kalman filter at its steady gain, with the load's current as a state

   It believes the model and v_in, so it is exact when they are. Only the current limit acts on
   it; the output is regulated without it. */

INLINE const gains *scheduled(const design *d, const pbc_observer *o)
{
    return &d->schedule[(int)term(REAL(0.5), SCHEDULE - 1, o->mean_duty)];
}

/* `present` is whether to believe the sample of the output. */
INLINE void observe(
    pbc_observer *o, const design *d, const gains *g, const pbc_real *y, bool present, int n)
{
    pbc_real expected[PBC_MEASUREMENTS];
    UNROLLED for (int channel = 0; channel < d->frame.measurements; channel++) {
        expected[channel] = measurement(d, channel, &o->model, o->last_duty, n);
    }
    UNROLLED for (int channel = 0; channel < d->frame.measurements; channel++) {
        if (channel == d->frame.output ? present : is_usable(y[channel])) {
            const pbc_real innovation = y[channel] - expected[channel];
            shift(o->model.z, g->observer[channel], innovation, n);
            o->model.load = term(o->model.load, g->observer[channel][n], innovation);
        }
    }
}

INLINE void start_observer(pbc_observer *o, const design *d, pbc_real v_out, int n)
{
    idle_model(&o->model, d, v_out, o->model.v_in, n);
    o->mean_duty = idle_duty(d, v_out, o->model.v_in);
    o->started = true;
}

INLINE void note_duty(pbc_observer *o, const design *d, pbc_real u)
{
    o->mean_duty = term(o->mean_duty, d->smoothing, u - o->mean_duty);
    o->last_duty = u;
}

/* The load as a conductance, in S; zero if it draws nothing. */
INLINE pbc_real conductance_of(const pbc_observer *o, const design *d, int n)
{
    const pbc_real v_out = d->frame.sign * measurement(d, d->frame.output, &o->model, o->last_duty, n);
    return larger(d->conductance - d->frame.sign * o->model.load / larger(v_out, REAL(1e-6)), 0);
}
