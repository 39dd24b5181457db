/* ---- Light load. Once its diodes block, a converter is a current source, and needs a stiffer PI
   than it could bear otherwise. The observer's currents cannot say when: an error of 2 % in v_in
   can exceed the full load. Volt-seconds can. */

/* Returns whether the duty has been too low for so long that no current can be left, even at the
   highest credible input. Overvoltage counts threefold: cutting the duty then is safe anyway. */
INLINE bool is_starved(pbc_compensator *c, const design *d, const pbc_observer *o, pbc_real v_out)
{
    const pbc_real stressed = v_out + 2 * d->sign * larger(d->sign * (v_out - c->ramp), 0);
    const pbc_real starving = idle_duty(d, stressed, c->credible * o->model.v_in);
    const bool was = c->reserve <= 0;
    c->reserve = clip(c->reserve + c->duty - starving, 0, d->light.reserve);
    if (was && c->reserve > 0) {
        c->credible = smaller(c->credible + REAL(0.1), 4); /* in case it never was starved */
        c->base = smaller(c->duty, starving);
    } else if (was || o->mean_duty > starving + REAL(0.02)) {
        c->credible += d->light.forget * (d->light.credible - c->credible);
    }
    return c->reserve <= 0;
}

INLINE pbc_real light_load_pi(pbc_compensator *c, const design *d, pbc_real error)
{
    const pbc_real duty = c->base - d->light.kp * error;
    if (duty > d->low) {
        c->base -= d->light.ki * error;
    }
    c->base = larger(c->base, d->low);
    return smaller(duty, c->duty + REAL(0.1));
}
