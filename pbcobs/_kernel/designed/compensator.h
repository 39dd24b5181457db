/* ---- The compensator: an LQ law on a model of its own, beside a filtered PD

   That model puts every lasting error down to an offset on v_in, which is the integral action,
   and lets its load leak back to the design's. So it is wrong about the steady currents, and the
   loop is the same whatever they are. synthesis/loops.py has this file in small signals. */

/* The ramp, with the output's sign. */
INLINE pbc_real signed_ramp(const pbc_compensator *c, const design *d)
{
    return d->frame.sign * c->frame.ramp;
}

INLINE void reset_model(
    pbc_compensator *c, const design *d, pbc_real v_out, pbc_real v_in, pbc_real offset, int n)
{
    idle_model(&c->model, d, v_out, v_in + offset, n);
    c->offset = c->mean_offset = offset;
    c->damping = 0;
    c->last_error = v_out - signed_ramp(c, d);
    c->last_v_in = v_in;
}

/* The Kalman update; returns the estimate of v_out. */
INLINE pbc_real correct(
    pbc_compensator *c, const design *d, const gains *g, const pbc_observer *o, pbc_real v_out,
    bool present, int n)
{
    if (present) {
        const pbc_real innovation = v_out - measurement(d, d->frame.output, &c->model, o->last_duty, n);
        shift(c->model.z, g->state, innovation, n);
        c->model.load = term(c->model.load, g->load, innovation);
        c->offset = term(c->offset, g->offset, innovation);
    }
    c->model.load *= 1 - d->leak;
    c->model.v_in = clip(o->model.v_in + c->offset, d->least_v_in, d->most_v_in);
    c->offset = c->model.v_in - o->model.v_in;
    c->mean_offset = term(c->mean_offset, d->smoothing / 4, c->offset - c->mean_offset);
    return measurement(d, d->frame.output, &c->model, o->last_duty, n);
}

/* The LQ law acts on how the state is changing, so it needs no equilibrium. The gains scale with
   the voltages, taken slowly so that their noise does not beat with the error's. */
INLINE pbc_real law(
    pbc_compensator *c, const design *d, const gains *g, const pbc_real change[PBC_STATES],
    pbc_real estimate, pbc_real sample, pbc_real v_in, int n)
{
    const pbc_real size = magnitude(c->frame.ramp) + larger(v_in + c->mean_offset, d->least_v_in);
    const pbc_real inverse = 1 / size, error = sample - signed_ramp(c, d);
    const pbc_real mean_error = term(estimate - signed_ramp(c, d), g->ripple, c->frame.duty[0] * size);
    const pbc_real lq = along(g->error * mean_error, g->change, change, n);
    const pbc_real pd = term(g->kp * error, g->kd, error - c->last_error);
    c->base = term(c->base, term(-lq, g->kv, v_in - c->last_v_in), inverse);
    c->damping = term(c->damping, d->filter, term(-c->damping, pd, inverse));
    c->last_error = error;
    c->last_v_in = v_in;
    return c->base - c->damping;
}

/* Let the base go no further than the duty that is really applied, with or without the damping. */
INLINE void anti_windup(pbc_compensator *c, pbc_real duty)
{
    const pbc_real undamped = duty + c->damping;
    c->base = c->damping > 0 ? clip(c->base, duty, undamped) : clip(c->base, undamped, duty);
}
