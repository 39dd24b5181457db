/* ---- One lane: vectors.h works on an entry at a time */

#define LANES 1
#define lanes pbc_real
#define lanes_load(p) (*(p))
#define lanes_store(p, x) (*(p) = (x))
#define lanes_splat(x) (x)
#if defined(FUSES)
#define lanes_mul(a, b) term(0, a, b) /* which drops what is known to be zero */
#else
#define lanes_mul(a, b) ((a) * (b))
#endif
#define lanes_add(a, b) term(b, REAL(1.0), a)
#define lanes_madd(a, b, c) term(c, a, b)
#define lanes_madd_one lanes_madd
#define lanes_total(x) (x)
#define lanes_totals(a, b, c, d) (a)
