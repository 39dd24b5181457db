/* ---- Current limits, which hold without a supervisor too */

INLINE pbc_real bound_of(const regulator *r, int k)
{
    return r->p ? r->guard->most[k] : r->d->limits[k].most;
}

/* That of a limited current, under the last duty. A measured current shows the model's error in each
   correction. Trusting all of that would make the limit exact, but let the tolerance of L into its loop. */
INLINE outlook outlook_of(const regulator *r, const current_limit *limit)
{
    const design *d = r->d;
    const pbc_model *m = &r->o->model;
    const pbc_real u = r->w->last, swing = larger(apply(limit->swing, m, r->n), limit->least_swing);
    const pbc_real mean =
        term(apply(limit->current, m, r->n), (REAL(0.5) - d->lead) * d->rising, u * (1 - u) * swing);
    const pbc_real missed = r->k->measurements > 1 ? along(0, limit->current, r->w->correction, r->n) / 2 : 0;
    const pbc_real rise = along(missed, limit->current, r->w->outer, r->n);
    return (outlook){r->delay ? term(missed, 1, mean) : mean, rise, {swing * (pbc_real)d->periods}};
}

/* A sample that was too low to believe may yet be a short's first, and a step's wait would add to its peak.
   Returns the most drive that would then keep every current within its bound. */
INLINE pbc_real drive_if_shorted(const regulator *r, pbc_real v_out)
{
    const design *d = r->d;
    const pbc_real last = d->rising * r->w->last, idle = d->rising * idle_duty(d, v_out, r->o->model.v_in);
    pbc_real drive = PBC_LARGEST;
    UNROLLED for (int k = 0; k < d->limit_count; k++) {
        const outlook i = outlook_of(r, &d->limits[k]);
        const pbc_real headroom = (bound_of(r, k) - i.current - i.change) / i.swing[0];
        drive = smaller(drive, idle + headroom - (r->delay ? last - idle : 0));
    }
    return drive;
}

/* The lower bound acts only once the current has reversed, so that it does not slow a load's release. */
#define OWN_CURRENT_LIMITS
INLINE unsigned hold_currents(pbc_real *u, const regulator *r, const samples *now)
{
    const design *d = r->d;
    const pbc_real last = d->rising * r->w->last, least = d->rising > 0 ? r->k->low : -r->k->high;
    pbc_real drive = d->rising * u[0], ceiling = PBC_LARGEST;
    unsigned status = 0;
    UNROLLED for (int k = 0; k < d->limit_count; k++) {
        const outlook i = outlook_of(r, &d->limits[k]);
        const pbc_real most = drive_towards(bound_of(r, k), i.current, i.change, i.swing[0], last);
        if (most < r->w->wanted) {
            ceiling = k ? smaller(ceiling, most) : most;
            status |= PBC_LIMITING | PBC_SATURATED | PBC_UNREACHABLE;
        } else if (r->p && i.current < 0) {
            const pbc_real floor = drive_towards(r->guard->least[k], i.current, i.change, i.swing[0], last);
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
