/* Four doubles at a time: one register with AVX2, plain C anywhere else.
   This is the only file in which the two builds of the kernel differ. */
#ifndef PBCOBS_LANES_H
#define PBCOBS_LANES_H

#ifdef __AVX2__
#include <immintrin.h>

typedef __m256d lanes;

static CYTHON_INLINE lanes lanes_load(const double *p) { return _mm256_loadu_pd(p); }
static CYTHON_INLINE void lanes_store(double *p, lanes a) { _mm256_storeu_pd(p, a); }
static CYTHON_INLINE lanes lanes_splat(double x) { return _mm256_set1_pd(x); }
static CYTHON_INLINE lanes lanes_mul(lanes a, lanes b) { return _mm256_mul_pd(a, b); }
static CYTHON_INLINE lanes lanes_madd(lanes a, lanes b, lanes c) {
    return _mm256_fmadd_pd(a, b, c);
}
static CYTHON_INLINE double lanes_total(lanes a) {
    __m128d pair = _mm_add_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
    return _mm_cvtsd_f64(_mm_add_sd(pair, _mm_unpackhi_pd(pair, pair)));
}
static CYTHON_INLINE lanes lanes_totals(lanes a, lanes b, lanes c, lanes d) {
    lanes ab = _mm256_add_pd(_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b));
    lanes cd = _mm256_add_pd(_mm256_unpacklo_pd(c, d), _mm256_unpackhi_pd(c, d));
    return _mm256_add_pd(_mm256_blend_pd(ab, cd, 0xC), _mm256_permute2f128_pd(ab, cd, 0x21));
}

#else

typedef struct { double a, b, c, d; } lanes;

static CYTHON_INLINE lanes lanes_of(double a, double b, double c, double d) {
    lanes x = {a, b, c, d};
    return x;
}
static CYTHON_INLINE lanes lanes_load(const double *p) { return lanes_of(p[0], p[1], p[2], p[3]); }
static CYTHON_INLINE void lanes_store(double *p, lanes x) {
    p[0] = x.a, p[1] = x.b, p[2] = x.c, p[3] = x.d;
}
static CYTHON_INLINE lanes lanes_splat(double x) { return lanes_of(x, x, x, x); }
static CYTHON_INLINE lanes lanes_mul(lanes x, lanes y) {
    return lanes_of(x.a * y.a, x.b * y.b, x.c * y.c, x.d * y.d);
}
static CYTHON_INLINE lanes lanes_madd(lanes x, lanes y, lanes z) {
    return lanes_of(x.a * y.a + z.a, x.b * y.b + z.b, x.c * y.c + z.c, x.d * y.d + z.d);
}
static CYTHON_INLINE double lanes_total(lanes x) { return (x.a + x.c) + (x.b + x.d); }
static CYTHON_INLINE lanes lanes_totals(lanes a, lanes b, lanes c, lanes d) {
    return lanes_of(lanes_total(a), lanes_total(b), lanes_total(c), lanes_total(d));
}

#endif
#endif
