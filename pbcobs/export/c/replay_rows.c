#if defined(__GNUC__)
__attribute__((noinline)) /* so that it shares its stack with build_model */
#endif
static void replay_rows(residuals *left, pbc_real *xi, pbc_real *pool, const adaptive *a, const pbc_real *model,
    const pbc_real *closing, int rows)
{
    (void)a;
    replay(left, xi, pool, &ADAPTIVE, model, closing, rows, SHAPE);
}
