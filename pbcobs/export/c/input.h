PBC_RESULT pbc_step(pbc_state *s, PBC_SAMPLE, pbc_real v_in);

/* Called without v_in, it keeps the last one, and at first the nominal. */
#define PBC_FOURTH(a, b, c, d, ...) d
#define PBC_KEEPING_INPUT(s, y) (pbc_step)(s, y, 2 * PBC_LARGEST)
#define pbc_step(...) PBC_FOURTH(__VA_ARGS__, (pbc_step), PBC_KEEPING_INPUT, 0)(__VA_ARGS__)
