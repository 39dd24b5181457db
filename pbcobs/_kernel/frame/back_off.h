/* ---- A charger on a weak source, such as a solar panel, takes only the current that holds its input up

   A PI on the input's excess over its lowest sets the share that is left of the first current limit. */

#define BACK_OFF_INTEGRAL REAL(0.01) /* the PI's integral gain over its proportional gain, in a step: 1/30 of APPROACH */

INLINE void back_off(pbc_frame *f, const weak_source *s)
{
    if (s->most > 0) {
        f->withheld = clip(f->withheld - BACK_OFF_INTEGRAL * s->per_volt * (f->v_in - s->v_in), 0, 1);
    }
}

/* The bound on a limited current, whose own limit is `most`. */
INLINE pbc_real most_current(const pbc_frame *f, const weak_source *s, int which, pbc_real most)
{
    const pbc_real share = larger(1 - f->withheld + s->per_volt * (f->v_in - s->v_in), 0);
    return s->most > 0 && which == 0 ? smaller(share * smaller(most, s->most), most) : most;
}
