/* ---- The observer: a Kalman filter at its steady gain, with the load's current as a state

   It believes the model and v_in, so it is exact when they are. Only the current limit acts on
   it; the output is regulated without it. */

INLINE const gains *scheduled(const design *d, const pbc_observer *o)
{
    return &d->schedule[(int)(o->mean_duty * (SCHEDULE - 1) + REAL(0.5))];
}

/* `present` is whether to believe the sample of the output. */
INLINE void observe(
    pbc_observer *o, const design *d, const gains *g, const pbc_real *y, bool present, int n)
{
    const pbc_model before = o->model;
    UNROLLED for (int channel = 0; channel < d->measurements; channel++) {
        if (is_usable(y[channel]) && (present || channel != d->output)) {
            const pbc_real innovation =
                y[channel] - measurement(d, channel, &before, o->last_duty, n);
            shift(o->model.z, g->observer[channel], innovation, n);
            o->model.load += g->observer[channel][n] * innovation;
        }
    }
}

INLINE void start_observer(pbc_observer *o, const design *d, pbc_real v_out, int n)
{
    idle(&o->model, d, v_out, o->model.v_in, n);
    o->mean_duty = idle_duty(d, v_out, o->model.v_in);
    o->started = true;
}

INLINE void note_duty(pbc_observer *o, const design *d, pbc_real u)
{
    o->mean_duty += d->smoothing * (u - o->mean_duty);
    o->last_duty = u;
}

/* The load as a conductance, in S; zero if it draws nothing. */
INLINE pbc_real load_conductance(const pbc_observer *o, const design *d, int n)
{
    const pbc_real v_out = d->sign * measurement(d, d->output, &o->model, o->last_duty, n);
    return larger(d->conductance - d->sign * o->model.load / larger(v_out, REAL(1e-6)), 0);
}
