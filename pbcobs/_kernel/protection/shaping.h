/* ---- A soft start and current limits, for a law that has neither */

/* A guess to start an observer from: no load, and no current. */
INLINE void resting_state(pbc_real *z, const protection *p, pbc_real v_out, pbc_real v_in, int n)
{
    idle_state(z, p->idle, v_out, v_in, n);
}

INLINE pbc_real along_row(const pbc_real *row, const pbc_real *z, int n)
{
    pbc_real sum = 0;
    UNROLLED for (int i = 0; i < n; i++) {
        sum = term(sum, row[i], z[i]);
    }
    return sum;
}

/* Keep the duties u, which start at the state z, from taking a current past its limits; returns
   whether that changed any. A measured current corrects z by what the estimate `sampled` missed. */
INLINE bool limit_currents(pbc_supervisor *s, const protection *p, pbc_real *u, const pbc_real *z,
    const pbc_real *sampled, const pbc_real *y, pbc_real v_in, int n, int m)
{
    bool changed = false;
    s->limiting = false;
    UNROLLED for (int k = 0; k < p->limit_count; k++) {
        const limited_current *l = p->limits + k;
        pbc_real current = along_row(l->current, z, n), change = 0, swing = l->least_swing;
        if (l->channel >= 0 && is_usable(y[l->channel])) {
            current += l->sign * y[l->channel] - along_row(l->current, sampled, n);
        }
        for (int i = 0; i <= m; i++) {
            const pbc_real *row = l->change + i * (n + 2);
            const pbc_real part = along_row(row, z, n) + row[n] + row[n + 1] * v_in;
            change += i ? u[i - 1] * part : part;
            swing = i == l->duty + 1 ? larger(p->rising * part, swing) : swing;
        }
        const pbc_real drive = p->rising * u[l->duty];
        const pbc_real most = drive_towards(s->most[k], current, change, swing, drive);
        const pbc_real least = drive_towards(s->least[k], current, change, swing, drive);
        if (drive > most || drive < least) {
            u[l->duty] = clip(p->rising * (drive > most ? most : least), p->low, p->high);
            s->limiting |= drive > most;
            changed = true;
        }
    }
    return changed;
}

/* Move the ramp that such a law aims at, given the duty that it got. */
INLINE void follow_ramp(pbc_supervisor *s, const protection *p, pbc_real reference, pbc_real v_out, pbc_real duty)
{
    const bool saturated = s->limiting || (p->rising > 0 ? duty >= p->high : duty <= p->low);
    const pbc_real v = is_usable(v_out) ? p->sign * v_out : s->ramp;
    s->ramp = larger(s->ramp + ramp_change(&p->ramp, s->ramp, p->sign * reference, v, saturated), 0);
}
