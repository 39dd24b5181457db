/* ---- Light load: a converter whose diodes block is made to act as one whose diodes conduct

   Let u0 be the duty that balances the volt-seconds, and i0 the mean current at which a diode just blocks.
   Below i0, the duty u0 sqrt(i / i0) passes the same charges, with the switch on and with it off, as the
   current i would at u0. So the model and the law stay those of continuous conduction, for any `periods`. */

INLINE pbc_real mean_current(const regulator *r, const pbc_real *row, const pbc_real *u)
{
    pbc_real mean[PBC_STATES];
    mean_state(mean, r->w->x, r->w->next.by_duty[0], PBC_STATES + 1, u, r->a, r->s);
    return along(0, row, mean, r->s.n);
}

/* Take the duties u for continuous conduction, and keep them from drawing a current backwards. Then lower them
   to those that give each diode its current in the coming step; returns whether any blocks. */
INLINE bool emulate_conduction(pbc_real *u, const regulator *r)
{
    const int n = r->s.n;
    pbc_real change[PBC_STATES], mean[PBC_STATES];
    bool blocks = false;
    rows_under(change, &r->w->next, u, offsets_of(r), n, r->s.m);
    mean_state(mean, r->w->x, r->w->next.by_duty[0], PBC_STATES + 1, u, r->a, r->s);
    UNROLLED for (int j = 0; j < r->s.m; j++) {
        const pbc_real *row = r->d->current + j * n, ripple = along(0, row, r->w->next.by_duty[j], n);
        const pbc_real current = along(0, row, mean, n), fall = u[j] * ripple - along(0, row, change, n);
        pbc_real end = term(current - fall, u[j], ripple); /* the current after the step; `fall` is its drop at zero duty */
        if (end < 0 && ripple > 0) {
            r->c->continuous[j] = smaller(u[j] - end / ripple, r->k->high);
            end = 0;
        }
        const pbc_real twice = (pbc_real)r->a->periods * larger(current + end, 0);
        if (twice * ripple < fall * (ripple - fall) && ripple > 0) { /* u0 is fall / ripple, and 2 i0 is u0 (ripple - fall) */
            u[j] = clip(root(twice * fall / (ripple * (ripple - fall))), r->k->low, u[j]);
            blocks = true;
        }
    }
    return blocks;
}
