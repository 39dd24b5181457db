/* ---- The loop-gain analyser's share of the interrupt

       regulator -> u -> (+) -> converter
                          ^ d = amplitude sin(n angle)

   The regulator is not told of d. The sums correlate u with d, and so do those of two signals that bound d. */

#define SWEEP_RUNG 0x200u /* the unit of the filter's rung in a condition, above the bits of the status */

INLINE void reset_analyser(pbc_analyser *a, const pbc_frame *f, int m)
{
    UNROLLED for (int i = 0; i < m; i++) {
        a->duty[i] = f->duty[i];
    }
    a->on = false;
    a->state = PBC_SWEEP_NONE;
    a->which = a->done = 0;
    a->usual = 0;
}

INLINE void correlate(pbc_phasor *sum, pbc_real x, pbc_real sine, pbc_real cosine)
{
    sum->sine = term(sum->sine, x, sine);
    sum->cosine = term(sum->cosine, x, cosine);
}

/* After the regulator's step: set the duties to apply, and return whether a sweep is on. A filter that looks
   for jumps of the load gives its rung, and the `bias` of its innovations.

   The oscillator's cosine is half a step ahead. So it needs two products, and its amplitude does not drift. */
INLINE bool inject(pbc_analyser *a, const pbc_frame *f, int m, bool has_bias, pbc_real bias, int rung)
{
    if (!a->on || !f->started) {
        UNROLLED for (int i = 0; i < m; i++) {
            a->duty[i] = f->duty[i];
        }
        a->on = false;
        return false;
    }
    const int which = m > 1 ? a->which : 0;
    pbc_real u = f->duty[which];
    const pbc_real sine = a->sine, cosine = a->cosine, deviation = u - a->centre;
    if (magnitude(deviation) < a->headroom) {
        u = term(u, a->amplitude, sine);
    } else if (a->left) {
        a->unusual |= PBC_SATURATED;
    }
    if (a->left) {
        a->left--;
        a->unusual |= (f->status + SWEEP_RUNG * (unsigned)rung) ^ a->usual;
        correlate(&a->of_duty, deviation, sine, cosine);
        correlate(&a->of_v_out, f->v_out, sine, cosine);
        if (has_bias) {
            correlate(&a->of_bias, bias, sine, cosine);
        }
    }
    a->sine = term(sine, a->turn, cosine);
    a->cosine = term(cosine, -a->turn, a->sine);
    UNROLLED for (int i = 0; i < m; i++) {
        a->duty[i] = i == which ? u : f->duty[i];
    }
    return true;
}
