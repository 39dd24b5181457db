/* ---- What is asked of the compiler. Nothing assumes 8-bit bytes or a 32-bit int. */

#include <float.h>

#if PBC_DOUBLE
typedef char float64_needs_a_double_of_64_bits[DBL_MANT_DIG == 53 ? 1 : -1];
typedef uint64_t real_bits;
#define REAL(x) x
#define BUILTIN(name) __builtin_##name
#else
typedef char float32_needs_a_float_of_32_bits[FLT_MANT_DIG == 24 ? 1 : -1];
typedef uint32_t real_bits;
#define REAL(x) x##f
#define BUILTIN(name) __builtin_##name##f
#endif

#define SUMS_FIRST (!PBC_DOUBLE && !PBC_LEARNS) /* which sums a change apart anyway */
#define padded(n) (n)

/* The windows amplify rounding, so they round alike on every processor. */
#if defined(__FP_FAST_FMAF) && defined(__OPTIMIZE__) && !PBC_DOUBLE && (PBC_DESIGNED || PBC_LEARNS)
#define FUSES
#endif

/* Inner loops become straight-line code, which also keeps them from becoming calls to memset. */
#if defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 8)
#if !PBC_LEARNS
#define STRAIGHT _Pragma("GCC unroll 20")
#elif defined(__clang__) /* which would unroll before it knows the lengths, and compile for minutes */
#define STRAIGHT
#else
#define STRAIGHT _Pragma("GCC unroll 64")
#endif
#define FAST static inline __attribute__((always_inline, unused))
#define SMALL static __attribute__((unused))
#define IS_KNOWN(x) __builtin_constant_p(x)
#else
#define STRAIGHT
#define FAST static inline
#define SMALL static inline
#define IS_KNOWN(x) 0
#endif
#define UNROLLED STRAIGHT
#define INLINE FAST

#if defined(__GNUC__) && !defined(__clang__) && PBC_LEARNS /* which has long loops too */
#pragma GCC optimize("no-tree-loop-distribute-patterns")
#endif

#if defined(__clang__) && __clang_major__ >= 10
#pragma clang attribute push(__attribute__((no_builtin)), apply_to = function)
#define HIDE(x) __asm__("" : "+m"(x)) /* it would still join stores of a known zero into a memset */
#endif

/* The size of x as an integer, which orders numbers as they are, with NaN above infinity. Unlike a
   comparison of floats, it holds under -ffast-math too. */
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
