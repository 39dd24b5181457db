/* ---- The observer without its regulator */

INLINE void update_alone(pbc_observer *o, const design *d, const pbc_real *y, int n)
{
    if (o->started && is_usable(o->model.load)) {
        observe(o, d, scheduled(d, o), y, is_usable(y[d->output]), n);
    } else if (is_usable(y[d->output])) {
        start_observer(o, d, y[d->output], n);
    }
}

INLINE void predict_alone(pbc_observer *o, const design *d, pbc_real u, int n)
{
    pbc_real change[PBC_STATES], row[ROW];
    for (int i = 0; i < n; i++) {
        map_row(row, d, i, u, n);
        change[i] = apply(row, &o->model, n);
    }
    (void)commutate(change, d, &o->model, u, n);
    advance(&o->model, change, n);
    note_duty(o, d, u);
}
