/* ---- What learning asks of the compiler besides */

#define IRREGULAR false /* every step is as long as the next */
#define irregular_map(map, a, model, u, h) ((void)0)
#define MAP_ROOM spread_at(PBC_STATES) /* no map here has a spread */
#define SIZED(function, ...) (a = &ADAPTIVE, function(__VA_ARGS__, SHAPE))

/* To spare the stack, a function is kept out of its caller, so that its frame is not added to its
   siblings'; or is merged into it, so that the two save their registers once. */
#define MERGED FAST
#if defined(__GNUC__)
#define OUTLINED static __attribute__((noinline))
#else
#define OUTLINED static
#endif

/* No access to memory moves across this. One core sees its own accesses in order, so it is enough
   to stop the compiler. */
#if defined(__GNUC__)
#define BARRIER() __asm__ __volatile__("" ::: "memory")
#else
static void do_nothing(void) {}
static void BARRIER(void)
{
    void (*volatile unknown)(void) = do_nothing;
    unknown();
}
#endif

/* The square root of x >= 0. The built-in one would call the library, to set errno. */
INLINE pbc_real root(pbc_real x)
{
#if defined(__GNUC__) && defined(__arm__) && defined(__ARM_FP) && !PBC_DOUBLE
    __asm__("vsqrt.f32 %0, %1" : "=t"(x) : "t"(x));
    return x;
#else
    union { pbc_real number; real_bits bits; } inverse; /* half the exponent gives it to 3.5 % */
    inverse.number = x;
    inverse.bits = (real_bits)(PBC_DOUBLE ? 0x5FE6EB50C7B537A9u : 0x5F375A86u) - (size_of(x) >> 2);
    pbc_real y = inverse.number;
    for (int k = 0; k < 3 + PBC_DOUBLE; k++) { /* Newton's method doubles its digits */
        y *= REAL(1.5) - REAL(0.5) * (x * y) * y;
    }
    return x * y;
#endif
}
