/* ---- From here on, loops are straight-line code again */

#undef UNROLLED
#undef INLINE
#undef lanes_store
#define UNROLLED STRAIGHT
#define INLINE FAST
#define lanes_store(p, x) (*(p) = (x))
#undef fill
#undef copy
#undef scale
#undef add
#undef blend
#undef products
#undef dot
#undef project
#undef affine
#undef multiply
#undef carry_to
#undef interpolate
#undef transpose
