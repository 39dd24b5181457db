/* ---- Arithmetic */

/* A NaN becomes `low`. */
INLINE pbc_real clip(pbc_real x, pbc_real low, pbc_real high)
{
    return x > low ? (x < high ? x : high) : low;
}

INLINE pbc_real larger(pbc_real a, pbc_real b)
{
    return a > b ? a : b;
}

INLINE pbc_real smaller(pbc_real a, pbc_real b)
{
    return a < b ? a : b;
}

INLINE pbc_real magnitude(pbc_real x)
{
#if defined(__GNUC__)
    return BUILTIN(fabs)(x);
#else
    return larger(x, -x);
#endif
}

/* sum + a x. Where a design's constants are known, its zeros and ones cost nothing. */
INLINE pbc_real term(pbc_real sum, pbc_real a, pbc_real x)
{
    if ((IS_KNOWN(a == 0) && a == 0) || (IS_KNOWN(x == 0) && x == 0)) {
        return sum;
    }
    if (IS_KNOWN(sum == 0) && sum == 0) {
        return a * x;
    }
#if defined(FUSES)
    if (!(IS_KNOWN(a * a == 1) && a * a == 1)) {
        return BUILTIN(fma)(a, x, sum);
    }
#endif
    return sum + a * x;
}

/* Lanes have no branches, so code that also runs in them chooses by these. */
#define if_above(a, b, x) ((a) > (b) ? (x) : 0)
#define if_equal(a, b, x) ((a) == (b) ? (x) : 0)
#define constant(x) (x)
