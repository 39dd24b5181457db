/* ---- The interrupt's share of learning: the probe, the window, and the change of tables

       in use       while
       CAUTIOUS     the fast tables are not trusted, or the ramp is far from the reference
       FAST_GAINS   otherwise

   They are trusted from when the main loop keeps a window, until the model is found wrong. The *probe* is a
   test signal on the duty. It is on while they are not trusted and a window fills, for a few windows at most.
   Every start begins on the cautious tables. If the board is known, its first window only checks that, with no probe. */

#define NEAR_REFERENCE REAL(0.1) /* of the reference: further off, a node's gains are only roughly right */
#define LEAST_RAMP REAL(0.3)     /* of the reference, below which dead time spoils a window */
#define SEVERE_WEIGHT 8          /* what a round adds to `unrest` if no jump accounts for its innovations; else 1 */
#define SEVERE_INNOVATION 3      /* times a jump's threshold: a jump's own gains remove so much within a few steps */
#define PROBE_SEED 0x2B59u       /* of its shift register: any but zero */

/* A pseudo-random binary sequence, from a shift register of 15 bits. Each duty has its own tap. */
INLINE void next_probe(pbc_passivity *c, const passivity *d, bool on, int m)
{
    c->probing -= on;
    if (++c->probed >= d->bit) {
        c->probed = 0;
        c->sequence = (c->sequence >> 1) ^ (c->sequence & 1u ? 0x6000u : 0u);
    }
    UNROLLED for (int i = 0; i < m; i++) {
        c->probe[i] = !on ? 0 : c->sequence >> 4 * i & 1u ? d->probe : -d->probe;
    }
}

INLINE void use_tables(const regulator *r, int set)
{
    pbc_passivity *c = r->c;
    c->handed_over = set != c->set;
    c->set = set;
    c->rung = STEADY;
    c->unrest = 0;
}

/* The main loop's last step: give the window back, and offer the fast gains if it was kept. */
INLINE void offer_fit(pbc_passivity *c, pbc_learner *o, bool kept)
{
    o->identified |= kept;
    BARRIER();
    c->offered = kept;
    o->phase = PBC_FILLING;
}

INLINE bool ramp_is_near_reference(const regulator *r)
{
    const pbc_real reference = r->k->sign * r->f->reference;
    return size_of(r->f->ramp - reference) < size_of(NEAR_REFERENCE * reference);
}

/* Whether the innovations' sum is beyond so many times a jump's threshold. */
INLINE bool bias_exceeds(const regulator *r, pbc_real times)
{
    return r->c->bias * r->c->bias > times * times * JUMP_SIGMAS * JUMP_SIGMAS * variance_of(r) * r->c->spread;
}

/* Whether the output is far from its reference, or the duty from u*. A load that changes slowly does neither. */
INLINE bool in_transient(const regulator *r)
{
    const int lead = leader(&r->d->rule, r->s.m);
    return size_of(r->f->v_out - r->f->reference) > size_of(NEAR_REFERENCE * r->f->reference)
        || size_of(r->c->continuous[lead] - steady_duty(r, lead)) > size_of(r->d->active);
}

/* The fit knows x better than a filter on the nominal board did, unless the load has jumped since. */
INLINE void accept_fit(const regulator *r)
{
    BARRIER();
    if (!r->c->trusted) {
        if (!r->c->jumped) {
            increase(r->w->x, r->o->window.last, r->s.tracked);
        }
        use_tables(r, FAST_GAINS);
        r->c->probing = r->d->probing;
    }
    r->c->trusted = true;
    next_probe(r->c, r->d, false, r->s.m);
    r->c->offered = false;
}

/* Hand the window to the main loop. */
INLINE void close_window(const regulator *r, int rows)
{
    pbc_window *w = &r->o->window;
    w->rows = rows;
    r->o->relied_on = r->c->trusted;
    copy(w->last, r->w->x, r->s.tracked);
    r->c->noting = r->c->checking = 0;
    BARRIER();
    r->o->phase = PBC_FULL;
}

/* The fit takes the load to be constant, so a window that is long enough ends before a jump. Otherwise a new one
   begins, since the transient after a jump is the best data. But fast gains that ring on a changed board take
   every half cycle for a jump. So if a second comes soon, the window spans them all, and the fit decides. */
INLINE void manage_window(const regulator *r, bool held_back)
{
    pbc_passivity *c = r->c;
    pbc_window *w = &r->o->window;
    const int spoiled = (int)(((int)r->k->slices + JUMP_DELAY) / r->a->block) + 1; /* rows, by a jump in this round */
    if (!r->d->probing || r->o->phase != PBC_FILLING || c->offered) {
        return;
    }
    BARRIER();
    const bool cut = c->jumped && !c->spanning, again = cut && c->noting && w->after_jump;
    if (held_back || r->f->ramp < LEAST_RAMP * r->k->sign * r->f->reference) {
        c->noting = 0;
    } else if (again && w->rows >= r->a->rows / 4 + spoiled) {
        close_window(r, w->rows - spoiled);
        return; /* `accept_fit` has yet to see the jump */
    } else if (again && c->trusted) {
        c->spanning = true;
    } else if (cut || !c->noting) {
        start_window(w, c->jumped || !c->trusted);
        copy(w->first, r->w->x, r->s.tracked);
        c->noting = r->a->rows;
        c->spanning = false;
        c->probed = 0; /* so that its bits fill whole rows */
    } else if (w->rows >= c->noting) {
        close_window(r, w->rows);
    }
    c->jumped = false;
}

/* A jump gives large innovations for a few steps. If they stay large through most of a transient, the model is
   wrong. They count for more if they are severe or follow no jump; or if the load's estimate is far out of its
   range, unless an input that is not measured could be the cause. */
INLINE bool model_is_wrong(const regulator *r)
{
    pbc_passivity *c = r->c;
    if (r->d->diodes > 0 && r->o->filter.discontinuous) { /* for which the model is only a stand-in */
        return false;
    } else if (!bias_exceeds(r, 1)) {
        c->unrest -= c->unrest > 0;
    } else if (!r->a->line && load_is_out_of_range(r)) {
        c->unrest += SEVERE_WEIGHT;
    } else if (in_transient(r)) {
        c->unrest += c->rung == STEADY || bias_exceeds(r, SEVERE_INNOVATION) ? SEVERE_WEIGHT : 1;
    }
    return c->unrest > r->d->restless;
}

/* A filter on a wrong model has wrong offsets, which the cautious gains would take long to work off. */
INLINE void recall_offsets(const regulator *r)
{
    UNROLLED for (int j = 0; j < r->s.m; j++) {
        r->c->centre[j] += offsets_of(r)[j] - r->o->known.offset[j];
        offsets_of(r)[j] = r->o->known.offset[j];
    }
}

INLINE void give_up_fast_gains(const regulator *r)
{
    pbc_passivity *c = r->c;
    use_tables(r, CAUTIOUS);
    c->trusted = false;
    c->failures += c->failures < MOST_FAILURES;
    c->probing = r->d->probing;
    c->noting = 0;
}

INLINE void select_tables(const regulator *r)
{
    pbc_passivity *c = r->c;
    if (c->offered && (c->trusted || !(bias_exceeds(r, 1) || in_transient(r)))) { /* a transient would fool a new filter */
        accept_fit(r);
    } else if (!c->trusted) {
        next_probe(c, r->d, c->noting && !c->checking && c->probing > 0, r->s.m);
    } else if (ramp_is_near_reference(r) != (c->set == FAST_GAINS)) {
        use_tables(r, c->set == CAUTIOUS ? FAST_GAINS : CAUTIOUS);
    } else if (c->set == FAST_GAINS && model_is_wrong(r)) {
        recall_offsets(r);
        give_up_fast_gains(r);
    } else {
        c->probing -= c->probing > 0;
    }
}

INLINE unsigned mode_of(const pbc_passivity *c)
{
    return (c->set == CAUTIOUS ? PBC_HOLDING : PBC_CONVERGED) | (size_of(c->probe[0]) ? PBC_PROBING : 0)
        | (size_of(c->shortfall) ? PBC_UNREACHABLE : 0);
}

INLINE void record_step(const regulator *r, const samples *now, const pbc_real *u)
{
    pbc_window *w = &r->o->window;
    if (w->rows < r->c->noting) {
        record_means(w, row_of(r->pool, r->a, w->rows), u, now->v_in, r->w->y, r->a, r->s);
    }
}
