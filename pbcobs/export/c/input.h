/* Called without v_in, pbc_step keeps the last one, and at first the nominal. No trip of the input can
   then fire, so gcc and clang warn; -Werror does not make that an error. */
#define PBC_NO_INPUT "pbc_step was called without v_in, so the input's trips cannot fire"
#define PBC_PRAGMA(...) _Pragma(#__VA_ARGS__)
#define PBC_WARN(text) PBC_PRAGMA(GCC warning text)
#if defined(__clang__)
#define PBC_KEEPING_INPUT(s, y) PBC_WARN(PBC_NO_INPUT) (pbc_step)(s, y, 2 * PBC_LARGEST)
#elif defined(__GNUC__)
static inline __attribute__((deprecated(PBC_NO_INPUT))) void pbc_without_v_in(void) {}
#define PBC_KEEPING_INPUT(s, y) __extension__({ \
    PBC_PRAGMA(GCC diagnostic push) PBC_PRAGMA(GCC diagnostic warning "-Wdeprecated-declarations") \
    pbc_without_v_in(); PBC_PRAGMA(GCC diagnostic pop) (pbc_step)(s, y, 2 * PBC_LARGEST); })
#else
#define PBC_KEEPING_INPUT(s, y) (pbc_step)(s, y, 2 * PBC_LARGEST)
#endif
#define PBC_FOURTH(a, b, c, d, ...) d
#define pbc_step(...) PBC_FOURTH(__VA_ARGS__, (pbc_step), PBC_KEEPING_INPUT, 0)(__VA_ARGS__)
