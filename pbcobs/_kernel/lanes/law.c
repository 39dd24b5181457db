/* The PI-PBC with a case in each lane: the same files, with wider numbers. */
#include "../algebra/lanes.h"

static CYTHON_INLINE wide constant(double x) { return wide_splat(x); }
static CYTHON_INLINE wide term(wide sum, wide a, wide x) { return wide_madd(a, x, sum); }
#undef lanes_load
#undef lanes_store
#undef lanes_splat
#undef lanes_add
#undef lanes_mul
#undef lanes_madd
#undef lanes_madd_one

typedef wide pbc_real;
enum { PBC_STATES = 16, PBC_DUTIES = 4 };
#define REAL constant
#define INLINE static CYTHON_INLINE
#define UNROLLED
#define SUMS_FIRST 0
#define padded(n) (((n) + 3) & ~3)
#define fixed_at(n) ((n) * padded(n))
#define line_at(n) (((n) + 1) * padded(n))
#define port_at(n) (((n) + 2) * padded(n))
#define larger wide_max
#define magnitude wide_abs
#define if_equal wide_if_equal
#define clip(x, low, high) wide_min(high, wide_max(low, x))

#include "../algebra/single.h"
#include "../algebra/vectors.h"
#include "../law/memory.h"
#include "../law/pi_pbc.h"

/* Each struct of law/ is all numbers, so the caller can hold its wide form as an array. */
void wide_pi_pbc(wide *u, void *c, const void *g, const wide *coupling, const void *t, const wide *z, int n)
{
    if (n == 4) {
        pi_pbc(u, c, g, coupling, t, z, 4, 1);
    } else if (n == 2) {
        pi_pbc(u, c, g, coupling, t, z, 2, 1);
    } else {
        pi_pbc(u, c, g, coupling, t, z, n, 1);
    }
}
