/* ---- The interrupt's share of learning: the probe, the window, and the change of tables

       in use       while
       CAUTIOUS     the fast tables are not trusted, or the ramp is far from the reference
       FAST_GAINS   otherwise

   They are trusted from when the main loop keeps a window, until the model is found wrong. The probe is on
   while they are not and a window fills, for a few windows at most. Every start earns that trust anew;
   but if the board is known, its first window only checks that, and has no probe. */

#define NEAR REAL(0.1)     /* of the reference: further off, a node's gains are only roughly right */
#define UNSEEN_STEPS 3     /* in any of which a jump may have come before it showed */
#define CLEAR REAL(0.3)    /* of the reference, below which dead time spoils a window */
#define DAMNING 8          /* rounds of misses, for which one counts that no jump of the load accounts for */
#define GLARING 3          /* times the threshold of a miss, which a jump's own gains take up within a few steps */
#define FIRST_BITS 0x2B59u /* of the probe's shift register: any but zero */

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
INLINE void offer(pbc_passivity *c, pbc_learner *o, bool kept)
{
    o->identified |= kept;
    BARRIER();
    c->offered = kept;
    o->phase = PBC_FILLING;
}

INLINE bool is_near(const regulator *r)
{
    const pbc_real reference = r->k->sign * r->f->reference;
    return size_of(r->f->ramp - reference) < size_of(NEAR * reference);
}

/* Whether the innovations' sum is beyond so many times what chance gives. */
INLINE bool misses(const regulator *r, pbc_real times)
{
    return r->c->bias * r->c->bias > times * times * BIASED * BIASED * variance_of(r) * r->c->spread;
}

/* Whether the output is far off, or the law hard at work. A load that glides leaves the duty near u*. */
INLINE bool is_active(const regulator *r)
{
    const int lead = leader(&r->d->rule, r->s.m);
    return size_of(r->f->v_out - r->f->reference) > size_of(NEAR * r->f->reference)
        || size_of(r->c->continuous[lead] - acting(r, lead)) > size_of(r->d->active);
}

/* The fit knows x better than a filter on the nominal board did, unless the load has jumped since. */
INLINE void take_offer(const regulator *r)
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

/* No window fits across a jump. One that is worth a fit ends before it; otherwise the next begins, since
   what follows a jump is the best there is. But fast gains that ring on a changed board take every swing for
   a jump. So if a second comes soon, the window spans them all, and the fit tells which they were. */
INLINE void tend_window(const regulator *r, bool held_back)
{
    pbc_passivity *c = r->c;
    pbc_window *w = &r->o->window;
    const int spoiled = (int)(((int)r->k->slices + UNSEEN_STEPS) / r->a->block) + 1; /* rows, by a jump in this round */
    if (!r->d->probing || r->o->phase != PBC_FILLING || c->offered) {
        return;
    }
    BARRIER();
    const bool cut = c->jumped && !c->spanning, again = cut && c->noting && w->after_jump;
    if (held_back || r->f->ramp < CLEAR * r->k->sign * r->f->reference) {
        c->noting = 0;
    } else if (again && w->rows >= r->a->rows / 4 + spoiled) {
        close_window(r, w->rows - spoiled);
        return; /* the jump is still news to `take_offer` */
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

/* A load that jumps surprises the filter for a few steps. A model that misses most of the time while the law is
   active is wrong. It is so sooner if it misses glaringly, or with no jump to blame; or with a load far beyond
   those that were stated, which no unmeasured input could stand for. */
INLINE bool model_is_wrong(const regulator *r)
{
    pbc_passivity *c = r->c;
    if (r->d->diodes > 0 && r->o->filter.discontinuous) { /* for which the model is only a stand-in */
        return false;
    } else if (!misses(r, 1)) {
        c->unrest -= c->unrest > 0;
    } else if (!r->a->line && is_absurd(r)) {
        c->unrest += DAMNING;
    } else if (is_active(r)) {
        c->unrest += c->rung == STEADY || misses(r, GLARING) ? DAMNING : 1;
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

INLINE void distrust(const regulator *r)
{
    pbc_passivity *c = r->c;
    use_tables(r, CAUTIOUS);
    c->trusted = false;
    c->failures += c->failures < MOST_FAILURES;
    c->probing = r->d->probing;
    c->noting = 0;
}

INLINE void tend_gains(const regulator *r)
{
    pbc_passivity *c = r->c;
    if (c->offered && (c->trusted || !(misses(r, 1) || is_active(r)))) { /* a transient would fool a new filter */
        take_offer(r);
    } else if (!c->trusted) {
        next_probe(c, r->d, c->noting && !c->checking && c->probing > 0, r->s.m);
    } else if (is_near(r) != (c->set == FAST_GAINS)) {
        use_tables(r, c->set == CAUTIOUS ? FAST_GAINS : CAUTIOUS);
    } else if (c->set == FAST_GAINS && model_is_wrong(r)) {
        recall_offsets(r);
        distrust(r);
    } else {
        c->probing -= c->probing > 0;
    }
}

INLINE unsigned mode_of(const pbc_passivity *c)
{
    return (c->set == CAUTIOUS ? PBC_HOLDING : PBC_CONVERGED) | (size_of(c->probe[0]) ? PBC_PROBING : 0)
        | (size_of(c->shortfall) ? PBC_UNREACHABLE : 0);
}

INLINE void record(const regulator *r, const samples *now, const pbc_real *u)
{
    pbc_window *w = &r->o->window;
    if (w->rows < r->c->noting) {
        note_means(w, row_of(r->pool, r->a, w->rows), u, now->v_in, r->w->y, r->a, r->s);
    }
}
