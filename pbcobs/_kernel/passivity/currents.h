/* ---- The current limits, as frame/step.h calls them */

/* A measured current shows at once what the filter has yet to take up. */
INLINE void forecast_current(
    current_forecast *i, const regulator *r, const samples *now, const limited_current *l, const pbc_real *u)
{
    const int n = r->s.n;
    pbc_real change[PBC_STATES];
    rows_under(change, &r->w->next, u, offsets_of(r), n, r->s.m);
    i->current = mean_current(r, l->current, u);
    i->change = along(0, l->current, change, n);
    UNROLLED for (int j = 0; j < r->s.m; j++) {
        i->per_duty[j] = along(0, l->current, r->w->next.by_duty[j], n);
    }
    if (l->channel >= 0 && is_usable(now->y[l->channel]) && !r->o->filter.discontinuous) {
        i->current += l->sign * now->y[l->channel] - along(0, l->current, r->sampled, n);
        i->change += l->sign * r->o->filter.innovation[l->channel] / 2;
    }
}

INLINE unsigned apply_current_limits(pbc_real *u, const regulator *r, const samples *now)
{
    unsigned status = 0;
    if (r->p) {
        r->guard->limiting = false;
        UNROLLED for (int which = 0; which < r->p->limit_count; which++) {
            current_forecast current;
            forecast_current(&current, r, now, r->p->limits + which, u);
            const pbc_real most = most_current(r->f, &r->k->source, which, r->guard->most[which]);
            if (limit_current(u, &current, r->guard, r->p, which, most, r->m)) {
                status |= r->guard->limiting ? PBC_LIMITING | PBC_UNREACHABLE : PBC_LIMITING;
            }
        }
    }
    return status;
}
