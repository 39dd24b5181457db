/* ---- A regulator that estimates the load alone, when no load explains the output

   A wrong v_in is put down to the load, which may then have to supply power, or be so heavy that
   the model's dynamics are wrong. So v_in takes the load's place in theta, until a plausible load
   would do again. */

#define HEAVIEST REAL(2.5) /* the largest plausible load, in its unit */

INLINE bool is_near(pbc_real x, pbc_real to, pbc_real share)
{
    return magnitude(x - to) < share * magnitude(to);
}

/* Start both windows afresh with the other unknown. */
INLINE void exchange(
    pbc_regression *bank, pbc_tracker *t, const windows *w, pbc_real load, pbc_real v_in, int n)
{
    t->parameters.substituted = !t->parameters.substituted;
    set_prior(&t->parameters, &w->unknown, load, v_in);
    for (int b = 0; b < 2; b++) {
        reanchor(bank, t, w, b, n, n + 1);
    }
}

/* At the end of a window, choose the unknown. C is the row of v_out, and `load` is the one that
   would explain the law's target from the given v_in. */
INLINE void reconsider(
    pbc_regression *bank, pbc_tracker *t, const windows *w, const pbc_real *C,
    const pbc_target *target, pbc_real load, pbc_real v_in, int n)
{
    pbc_parameters *p = &t->parameters;
    const pbc_real line = p->value[PBC_LINE], heaviest = HEAVIEST * w->unknown.unit[PBC_LOAD];
    if (!p->substituted) {
        const pbc_real error = dot(C, t->estimate, n) - dot(C, target->state, n);
        const bool off_target = p->value[PBC_LOAD] > heaviest && target->reachable > 0
            && magnitude(error) > REAL(5e-3) * magnitude(target->reference);
        p->hold_off -= p->hold_off > 0;
        p->mismatch_count += off_target ? 1 : p->mismatch_count > 2 ? -2 : -p->mismatch_count;
        if (p->mismatch_count >= MISMATCHES) {
            p->rejected_v_in = p->hold_off > 0 ? p->rejected_v_in : 0;
            exchange(bank, t, w, w->unknown.nominal[PBC_LOAD], v_in, n);
        }
    } else if (p->identified && is_near(line, target->v_in, REAL(2e-3))) {
        const bool plausible = load >= 0 && load <= heaviest && !is_near(line, p->rejected_v_in, REAL(1e-2));
        if (plausible || is_near(line, v_in, REAL(1e-4))) {
            p->hold_off = 30;
            p->rejected_v_in = line;
            exchange(bank, t, w, clip(load, 0, heaviest), v_in, n);
        }
    }
}
