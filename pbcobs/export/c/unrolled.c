/* ---- From here on, loops are straight-line code again */

#undef UNROLLED
#undef INLINE
#define UNROLLED STRAIGHT
#define INLINE FAST
#undef fill
#undef copy
#undef scale
#undef add
#undef blend
#undef along
#undef shift
#undef products
#undef dot
#undef project
#undef with_columns
#undef affine
#undef multiply
#undef carry_to
#undef interpolate
#undef transpose
