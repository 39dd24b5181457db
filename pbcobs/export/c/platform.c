/* ---- What is asked of the compiler. Nothing assumes 8-bit bytes or a 32-bit int. */

#include <float.h>

/* Define these to place the step and its tables in fast RAM: as a section, or a vendor's attribute. */
#ifndef PBC_FAST_CODE
#define PBC_FAST_CODE
#endif
#ifndef PBC_FAST_TABLES
#define PBC_FAST_TABLES
#endif

/* A step has a deadline in a debug build too. Define PBC_AS_BUILT to follow it in a debugger.
   A sanitizer's build has none, and would compile for minutes. */
#if defined(__GNUC__) && !defined(__clang__) && !defined(PBC_AS_BUILT) && !defined(__SANITIZE_ADDRESS__)
#pragma GCC push_options
#pragma GCC optimize("O2", "no-tree-loop-distribute-patterns") /* the second would call memset */
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized" /* such a build does not see that a loop runs */
#endif

#ifdef __cplusplus
#define restrict
#endif

#if PBC_DOUBLE
typedef char float64_needs_a_double_of_64_bits[DBL_MANT_DIG == 53 ? 1 : -1];
typedef uint64_t real_bits;
#define LEAST_NORMAL DBL_MIN
#define REAL(x) x
#define BUILTIN(name) __builtin_##name
#else
typedef char float32_needs_a_float_of_32_bits[FLT_MANT_DIG == 24 ? 1 : -1];
typedef uint32_t real_bits;
#define LEAST_NORMAL FLT_MIN
#define REAL(x) x##f
#define BUILTIN(name) __builtin_##name##f
#endif

#define SUMS_FIRST (!PBC_DOUBLE && !PBC_LEARNS) /* as `affine` explains; learning keeps its changes apart anyway */
#define padded(n) (n)

/* The windows amplify rounding, so they round alike on every processor. */
#if defined(__FP_FAST_FMAF) && defined(__OPTIMIZE__) && !PBC_DOUBLE && (PBC_DESIGNED || PBC_LEARNS)
#define FUSES
#endif

/* Inner loops become straight-line code, which also keeps them from becoming calls to memset. */
#if defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 8)
#if defined(__clang__) && PBC_LEARNS /* given a count, it would unroll before it knows the lengths */
#pragma clang diagnostic ignored "-Wpass-failed"
#define UNROLLED _Pragma("clang loop unroll(full)")
#elif PBC_LEARNS
#define UNROLLED _Pragma("GCC unroll 64")
#else
#define UNROLLED _Pragma("GCC unroll 20")
#endif
#define INLINE static inline __attribute__((always_inline, unused))
#define SMALL static __attribute__((unused))
#define IS_KNOWN(x) __builtin_constant_p(x)
#else
#define UNROLLED
#define INLINE static inline
#define SMALL static inline
#define IS_KNOWN(x) 0
#endif

#if defined(__clang__) && __clang_major__ >= 10 && !defined(__cplusplus)
#pragma clang attribute push(__attribute__((no_builtin)), apply_to = function)
#define HIDE(x) __asm__("" : "+m"(x)) /* it would still join stores of a known zero into a memset */
#endif

/* The main loop writes and reads the interrupt's members through these. Before it reads a whole array or
   struct, it uses BARRIER instead. */
#define COMMANDED(s) ((volatile pbc_state *)(s))
#define SEEN(s) ((const volatile pbc_state *)(s))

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

/* The magnitude of x, as an integer for comparisons only. NaN is above infinity. Unlike a
   comparison of floats, that holds under -ffast-math too. */
INLINE real_bits size_of(pbc_real x)
{
    union { pbc_real number; real_bits bits; } value;
    value.number = x;
    return (real_bits)(value.bits << 1);
}

INLINE bool is_usable(pbc_real x)
{
    return size_of(x) <= size_of(PBC_LARGEST);
}

INLINE bool is_nan(pbc_real x)
{
    return size_of(x) > (real_bits)(~(real_bits)0 << (PBC_DOUBLE ? 53 : 24));
}

/* The square root of x >= 0. The built-in one would call the library, to set errno. */
INLINE pbc_real root(pbc_real x)
{
#if defined(__GNUC__) && defined(__arm__) && defined(__ARM_FP) && !PBC_DOUBLE
    __asm__("vsqrt.f32 %0, %1" : "=t"(x) : "t"(x));
    return x;
#else
    /* Half the exponent gives the inverse root to 3.5 %. Fast maths may square that, so it is kept finite. */
    const real_bits least = size_of(1024 * LEAST_NORMAL);
    union { pbc_real number; real_bits bits; } inverse;
    inverse.bits = (real_bits)(PBC_DOUBLE ? 0x5FE6EB50C7B537A9u : 0x5F375A86u) - ((size_of(x) > least ? size_of(x) : least) >> 2);
    pbc_real y = inverse.number;
    for (int k = 0; k < 3 + PBC_DOUBLE; k++) { /* each step of Newton's method squares the error */
        y *= REAL(1.5) - REAL(0.5) * (x * y) * y;
    }
    return x * y;
#endif
}
