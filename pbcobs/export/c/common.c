/* ---- What the observer and the regulator both do. Times are in periods. */

#define N PBC_STATES
#if PBC_PROTECTED
#define INPUT(s) (s)->v_in
#else
#define INPUT(s) NOMINAL_INPUT
#endif

static void evaluate_map(pbc_real map[MAP_SIZE], const pbc_real *u)
{
#if PBC_TABULATED
    polynomials(map, MAP, MAP_SIZE, MAP_DEGREE, 2 * u[0] - 1, MAP_SIZE);
#else
    exact_map(map, &FLOW, u, PBC_PERIOD, N);
#endif
}

INLINE void flag(pbc_state *s, unsigned bit, bool set)
{
    s->status = set ? s->status | bit : s->status & ~bit;
}

/* Zero what has decayed past all meaning, before it turns subnormal. */
static void flush(pbc_real column[N])
{
    UNROLLED for (int i = 0; i < N; i++) {
        column[i] = column[i] * column[i] < NEGLIGIBLE ? 0 : column[i];
    }
}
