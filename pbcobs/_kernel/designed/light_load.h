/* ---- Light load. Once its diodes block, a converter is a current source, and needs a stiffer PI
   than it could bear otherwise. The observer's currents cannot say when: an error of 2 % in v_in
   can exceed the full load. Volt-seconds can. */

/* Returns whether the duty has been too low for so long that no current can be left, even at the
   highest possible input. Overvoltage counts threefold: cutting the duty then is safe anyway. */
INLINE bool is_discontinuous(
    pbc_compensator *c, const design *d, const pbc_observer *o, pbc_real v_out)
{
    const pbc_real stressed = v_out + 2 * d->frame.sign * larger(d->frame.sign * (v_out - signed_ramp(c, d)), 0);
    const pbc_real boundary = idle_duty(d, stressed, c->v_in_bound * o->model.v_in);
    const bool was = c->volt_seconds <= 0;
    c->volt_seconds = clip(c->volt_seconds + c->frame.duty[0] - boundary, 0, d->light.volt_seconds);
    if (was && c->volt_seconds > 0) {
        c->v_in_bound = smaller(c->v_in_bound + REAL(0.1), 4); /* in case it still conducted */
        c->base = smaller(c->frame.duty[0], boundary);
    } else if (was || o->mean_duty > boundary + REAL(0.02)) {
        c->v_in_bound += d->light.forget * (d->light.v_in_bound - c->v_in_bound);
    }
    return c->volt_seconds <= 0;
}

INLINE pbc_real light_load_pi(pbc_compensator *c, const design *d, pbc_real error)
{
    const pbc_real duty = c->base - d->light.kp * error;
    if (duty > d->frame.low) {
        c->base -= d->light.ki * error;
    }
    c->base = larger(c->base, d->frame.low);
    return smaller(duty, c->frame.duty[0] + REAL(0.1));
}
