/* ---- The observer's step: it tracks, and notes the samples for the fit */

/* Change to the model that a window gave, and to what that fit made of x. If it took a while, the
   state has moved on, and only its variance is raised. */
INLINE void adopt(pbc_learner *o, shape s)
{
    pbc_filter *f = &o->filter;
    o->live = !o->live;
    for (int j = 0; j < s.tracked; j++) {
        const pbc_real correction = o->window.last[j];
        if (!o->identified && (j >= s.n || !o->window.overdue)) {
            f->x[j] += correction;
        } else if (!o->identified) {
            f->P[j * padded(s.tracked) + j] += correction * correction;
        }
    }

    copy(f->offset, o->known.offset, s.m);
    o->identified = true;
    o->adopted = (o->adopted + 1) & 0xFFF;
    start_window(&o->window, false);
    BARRIER();
    o->phase = PBC_FILLING;
}

INLINE void update_learner(pbc_learner *o, pbc_real *pool, const adaptive *a, const pbc_real *y, shape s)
{
    if (o->phase == PBC_READY) {
        BARRIER();
        adopt(o, s);
    }
    correct_filter(&o->filter, a, model_of(pool, a, o->live), y, s);
}

/* No window fits across a jump, and the transient after one is the best data. A wrong model makes
   jumps too, so a window starts afresh only once. */
INLINE void predict_learner(
    pbc_learner *o, pbc_real *pool, const adaptive *a, const pbc_real *u, pbc_real v_in, pbc_real h, shape s)
{
    pbc_window *w = &o->window;
    const bool filling = o->phase == PBC_FILLING;
    BARRIER();
    if (!filling) {
        w->overdue = true;
    } else if (o->filter.jumped && o->identified && !w->after_jump) {
        start_window(w, true);
    } else {
        record_period(w, row_of(pool, a, w->rows), &o->filter, a, u, v_in, h, s);
    }
    const pbc_real model_error = o->identified ? LEARNED_MODEL_ERROR : NOMINAL_MODEL_ERROR;
    advance_filter(&o->filter, a, model_of(pool, a, o->live), u, v_in, h, model_error, s);
    if (!is_usable(o->filter.x[0] + o->filter.P[0] * EPSILON)) { /* wild samples have thrown it off */
        start_filter(&o->filter, a, s);
    }
    if (filling && w->rows >= a->rows) {
        copy(w->last, o->filter.x, s.tracked);
        BARRIER();
        o->phase = PBC_FULL;
    }
}
