/* ---- A soft start and current limits, for a law that has neither */

/* Keep the duties u, which start at the state z, from taking a current past its limits; returns
   whether that changed any. A measured current corrects z by what the estimate `sampled` missed.
   The measured output corrects the model for its load, which in a short pulls the whole ESR down. */
INLINE bool limit_currents(pbc_supervisor *s, const protection *p, pbc_real *u, const pbc_real *z,
    const pbc_real *sampled, const pbc_real *y, pbc_real v_in, int n, int m)
{
    bool changed = false;
    s->limiting = false;
    UNROLLED for (int k = 0; k < p->limit_count; k++) {
        const limited_current *l = p->limits + k;
        current_forecast i = {along(0, l->current, z, n), 0, {0}};
        if (l->channel >= 0 && is_usable(y[l->channel])) {
            i.current += l->sign * y[l->channel] - along(0, l->current, sampled, n);
        }
        if (is_usable(y[p->output])) {
            i.change = l->by_output * (y[p->output] - along(0, l->output, sampled, n));
        }
        UNROLLED for (int j = 0; j <= m; j++) {
            const pbc_real *row = l->change + j * (n + 2), part = along(0, row, z, n) + row[n] + row[n + 1] * v_in;
            i.change += j ? u[j - 1] * part : part;
            i.per_duty[j ? j - 1 : 0] = part;
        }
        changed |= limit_current(u, &i, s, p, k, s->most[k], m);
    }
    return changed;
}

/* A law without a model knows neither the duty that a start needs, nor the one that a limit left.
   From either the drive only moves the output towards the ramp, and no faster than that descends, until
   the law has caught up. Returns whether that changed the duties u. */
INLINE bool limit_slew(pbc_supervisor *s, const protection *p, pbc_real *u, pbc_real v_out, int m)
{
    const pbc_real error = s->ramp - p->sign * v_out, drive = drive_of(p, u, m);
    const pbc_real upper = error > 0 ? s->upper + p->slew : s->upper;
    const pbc_real lower = error < -p->ramp.lead ? s->lower - p->slew : s->lower;
    const pbc_real change = clip(drive, lower, upper) - drive;
    s->upper = drive > upper ? upper : 1;
    s->lower = drive < lower ? lower : -1;
    for (int i = 0; i < m; i++) {
        u[i] = clip(u[i] + (pbc_real)((p->along[i] > 0) - (p->along[i] < 0)) * change, p->low, p->high);
    }
    return change != 0;
}

/* The limits for such a law, as `limit_currents` takes them; returns whether its integral should hold. */
INLINE bool limit_gently(pbc_supervisor *s, const protection *p, pbc_real *u, const pbc_real *z,
    const pbc_real *sampled, const pbc_real *y, pbc_real v_in, int n, int m)
{
    const bool slewing = limit_slew(s, p, u, y[p->output], m);
    if (!limit_currents(s, p, u, z, sampled, y, v_in, n, m)) {
        return slewing;
    }
    /* The drive that turns a current back is no drive to stay at. */
    pbc_real idle[PBC_DUTIES];
    resting_duties(idle, p, y[p->output], v_in, m);
    const pbc_real drive = drive_of(p, u, m), resting = is_usable(y[p->output]) ? drive_of(p, idle, m) : drive;
    s->upper = s->limiting ? larger(drive, resting) : 1;
    s->lower = s->limiting ? -1 : smaller(drive, resting);
    return true;
}

/* Move the ramp that such a law aims at, given the drive that it got. */
INLINE void follow_ramp(pbc_supervisor *s, const protection *p, pbc_real reference, pbc_real v_out, pbc_real drive)
{
    const bool saturated = s->limiting || drive >= p->most_drive;
    const pbc_real v = is_usable(v_out) ? p->sign * v_out : s->ramp;
    s->ramp = larger(s->ramp + ramp_change(&p->ramp, s->ramp, p->sign * reference, v, saturated), 0);
}
