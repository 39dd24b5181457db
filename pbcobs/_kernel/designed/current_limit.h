/* ---- Current limits, which hold without a supervisor too */

INLINE pbc_real bound_of(const regulator *r, int k)
{
    return most_current(r->f, &r->k->source, k, r->p ? r->guard->most[k] : r->d->limits[k].most);
}

#define TRIM_RATE REAL(0.03) /* a tenth of APPROACH, so that the trim stays out of the limit's own loop */

/* A measured current shows the model's error in each correction. Trusting all of that at once would let
   the tolerance of L into the limit's loop, so this is half. */
INLINE pbc_real missed_rise(const regulator *r, const current_limit *limit)
{
    return r->k->measurements > 1 ? along(0, limit->current, r->w->correction, r->n) / 2 : 0;
}

/* What an error of a fifth in the duty would need. More is a wild sample or a short, and does not last. */
INLINE pbc_real most_trim(const design *d, int k)
{
    return 5 * d->limits[k].least_swing * (pbc_real)d->periods;
}

/* Dead time and an error of v_in make the model miss the same in every step. The other half of that, and
   what the observer leaves of the sample, would keep the current off its limit; the trim is their mean. */
INLINE void trim_limits(const regulator *r, const pbc_real *y)
{
    UNROLLED for (int k = 0; k < r->d->limit_count; k++) {
        const current_limit *limit = &r->d->limits[k];
        if (limit->channel >= 0) {
            const pbc_real left = limit->sign * y[limit->channel] - along(0, limit->current, r->sampled, r->n);
            const pbc_real error = term(left, r->delay ? 1 / APPROACH + 1 : 1 / APPROACH, missed_rise(r, limit));
            if (size_of(error) <= size_of(most_trim(r->d, k))) {
                r->c->trim[k] = term(r->c->trim[k], TRIM_RATE, error - r->c->trim[k]);
            }
        }
    }
}

/* Noise now and then takes the law's drive below a limit's, and never above it. The trim makes up for the
   rise that is `forgone` in such a step. */
INLINE void trim_for_noise(const regulator *r, int k, pbc_real forgone)
{
    const unsigned held = PBC_LIMITING | PBC_UNREACHABLE;
    if (r->d->limits[k].channel >= 0 && (r->f->status & held) == held && forgone < APPROACH * most_trim(r->d, k)) {
        r->c->trim[k] = term(r->c->trim[k], -TRIM_RATE / APPROACH, forgone);
    }
}

/* Limited current k, under the last duty. */
INLINE current_forecast forecast_current(const regulator *r, int k)
{
    const design *d = r->d;
    const current_limit *limit = &d->limits[k];
    const pbc_model *m = &r->o->model;
    const pbc_real u = r->w->last, ripple = larger(apply(limit->swing, m, r->n), limit->least_swing);
    const pbc_real mean =
        term(apply(limit->current, m, r->n), (REAL(0.5) - d->lead) * d->rising, u * (1 - u) * ripple);
    const pbc_real missed = missed_rise(r, limit), trimmed = limit->channel >= 0 ? mean + r->c->trim[k] : mean;
    const pbc_real rise = along(missed, limit->current, r->w->observer_change, r->n);
    return (current_forecast){r->delay ? term(missed, 1, trimmed) : trimmed, rise, {ripple * (pbc_real)d->periods}};
}

/* A sample that was too low to believe may yet be a short's first, and a step's wait would add to its peak.
   Returns the most drive that would then keep every current within its bound. */
INLINE pbc_real drive_if_shorted(const regulator *r, pbc_real v_out)
{
    const design *d = r->d;
    const pbc_real last = d->rising * r->w->last, idle = d->rising * idle_duty(d, v_out, r->o->model.v_in);
    pbc_real drive = PBC_LARGEST;
    UNROLLED for (int k = 0; k < d->limit_count; k++) {
        const current_forecast i = forecast_current(r, k);
        const pbc_real headroom = (bound_of(r, k) - i.current - i.change) / i.per_duty[0];
        drive = smaller(drive, idle + headroom - (r->delay ? last - idle : 0));
    }
    return drive;
}

/* The lower bound acts only once the current has reversed, so that it does not slow a load's release. */
INLINE unsigned apply_current_limits(pbc_real *u, const regulator *r, const samples *now)
{
    const design *d = r->d;
    const pbc_real last = d->rising * r->w->last, least = d->rising > 0 ? r->k->low : -r->k->high;
    pbc_real drive = d->rising * u[0], ceiling = PBC_LARGEST;
    unsigned status = 0;
    UNROLLED for (int k = 0; k < d->limit_count; k++) {
        const current_forecast i = forecast_current(r, k);
        const pbc_real most = drive_towards(bound_of(r, k), i.current, i.change, i.per_duty[0], last);
        if (most < r->w->wanted) {
            ceiling = k ? smaller(ceiling, most) : most;
            status |= PBC_LIMITING | PBC_SATURATED | PBC_UNREACHABLE;
            continue;
        }
        trim_for_noise(r, k, (most - r->w->wanted) * i.per_duty[0]);
        if (r->p && i.current < 0) {
            const pbc_real floor = drive_towards(r->guard->least[k], i.current, i.change, i.per_duty[0], last);
            if (floor > drive) {
                drive = smaller(floor, d->rising > 0 ? r->k->high : -r->k->low);
                status |= PBC_LIMITING | PBC_SATURATED;
            }
        }
    }
    drive = status & PBC_UNREACHABLE ? larger(smaller(drive, ceiling), least) : drive;
    r->w->allowed = drive;
    if (d->limit_count > 0 && now->missed == 1 && size_of(now->y[r->k->output]) <= size_of(r->k->largest)) {
        drive = larger(smaller(drive, drive_if_shorted(r, now->y[r->k->output])), least);
    }
    u[0] = d->rising * drive;
    if (r->p) {
        r->guard->limiting = (status & PBC_UNREACHABLE) != 0;
    }
    return status;
}
