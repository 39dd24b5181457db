/* ---- From here on, loops stay loops: this runs seldom, and would fill the flash

   The vectors' functions get a second copy for that. */

#undef UNROLLED
#undef INLINE
#define UNROLLED
#define INLINE SMALL
#define fill rolled_fill
#define copy rolled_copy
#define scale rolled_scale
#define add rolled_add
#define blend rolled_blend
#define along rolled_along
#define shift(...) rolled_shift(__VA_ARGS__)
#define products rolled_products
#define dot rolled_dot
#define project rolled_project
#define with_columns rolled_with_columns
#define affine rolled_affine
#define multiply rolled_multiply
#define carry_to rolled_carry_to
#define interpolate rolled_interpolate
#define transpose rolled_transpose
