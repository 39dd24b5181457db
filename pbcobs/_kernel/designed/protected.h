/* ---- The step under a supervisor */

#define UNFOLDED REAL(1.5) /* times the input where a fold-back begins, it has ended */

INLINE pbc_real protected_step(pbc_compensator *c, pbc_observer *o, const design *d, pbc_supervisor *s,
    const protection *p, const pbc_real *y, pbc_real v_in, bool delay, pbc_real sampled[PBC_STATES], int n)
{
    const pbc_real v_out = y[d->output];
    const int action = supervise(s, p, y, v_in, drive_of(p, &c->duty, 1), c->reference, c->ramp);
    if (action != RUN) {
        reset_compensator(c, d, n);
        resting_duties(&c->duty, p, is_usable(v_out) ? v_out : 0, o->model.v_in, 1);
    }
    if (action == HALT) {
        return c->duty;
    }
    const bool watched = d->fold.blind == 0 && p->input_off[0] >= UNFOLDED * d->fold.v_in;
    const pbc_real duty = bounded_step(c, o, d, y, delay, sampled, s->least, s->most, watched, n);
    s->limiting = (c->status & PBC_LIMITING) && (c->status & PBC_UNREACHABLE);
    if (c->status & PBC_LOST) {
        trip(s, PBC_MISSING_READING);
        return duty;
    }
    c->duty = duty;
    release(s, p, &c->duty, v_out, delay && action == START, 1);
    return c->duty;
}
