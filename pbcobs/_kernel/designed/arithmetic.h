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
    return larger(x, -x);
}

INLINE pbc_real term(pbc_real sum, pbc_real a, pbc_real x)
{
    return sum + a * x;
}
