/* Four doubles at a time: one register with AVX2, and two pairs anywhere else.
   This is the only file that depends on the instruction set. */
#ifndef PBCOBS_LANES_H
#define PBCOBS_LANES_H

#include <math.h>

#if defined(__AVX2__) && (defined(__FMA__) || defined(_MSC_VER))
#include <immintrin.h>

typedef __m256d lanes;

#if defined(__GNUC__) /* An intrinsic's store may alias anything, so every size is read again. */
typedef double unaligned __attribute__((vector_size(32), aligned(8)));
#define lanes_load(p) ((lanes)*(const unaligned *)(p))
#define lanes_store(p, a) ((void)(*(unaligned *)(p) = (a)))
#else
#define lanes_load _mm256_loadu_pd
#define lanes_store _mm256_storeu_pd
#endif
#define lanes_splat _mm256_set1_pd
#define lanes_add _mm256_add_pd
#define lanes_mul _mm256_mul_pd
#define lanes_madd _mm256_fmadd_pd
#define lanes_madd_one fma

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

#if defined(__GNUC__) /* one register of SSE2 or NEON */
typedef double pair __attribute__((vector_size(16), aligned(8)));
#define pair_of(a, b) ((pair){a, b})
#define pair_mul(x, y) ((x) * (y))
#define pair_add(x, y) ((x) + (y))
#define pair_total(x) ((x)[0] + (x)[1])
#else
typedef struct { double a, b; } pair;
static CYTHON_INLINE pair pair_of(double a, double b) {
    pair x = {a, b};
    return x;
}
static CYTHON_INLINE pair pair_mul(pair x, pair y) { return pair_of(x.a * y.a, x.b * y.b); }
static CYTHON_INLINE pair pair_add(pair x, pair y) { return pair_of(x.a + y.a, x.b + y.b); }
#define pair_total(x) ((x).a + (x).b)
#endif

typedef struct { pair low, high; } lanes;

static CYTHON_INLINE lanes lanes_of(pair low, pair high) {
    lanes x = {low, high};
    return x;
}
static CYTHON_INLINE lanes lanes_load(const double *p) {
    return lanes_of(*(const pair *)p, *(const pair *)(p + 2));
}
static CYTHON_INLINE void lanes_store(double *p, lanes x) {
    *(pair *)p = x.low, *(pair *)(p + 2) = x.high;
}
static CYTHON_INLINE lanes lanes_splat(double x) { return lanes_of(pair_of(x, x), pair_of(x, x)); }
static CYTHON_INLINE lanes lanes_mul(lanes x, lanes y) {
    return lanes_of(pair_mul(x.low, y.low), pair_mul(x.high, y.high));
}
static CYTHON_INLINE lanes lanes_add(lanes x, lanes y) {
    return lanes_of(pair_add(x.low, y.low), pair_add(x.high, y.high));
}
static CYTHON_INLINE lanes lanes_madd(lanes x, lanes y, lanes z) { return lanes_add(lanes_mul(x, y), z); }
static CYTHON_INLINE double lanes_madd_one(double a, double b, double c) { return a * b + c; }
static CYTHON_INLINE double lanes_total(lanes x) {
    pair sums = pair_add(x.low, x.high);
    return pair_total(sums);
}
static CYTHON_INLINE lanes lanes_totals(lanes a, lanes b, lanes c, lanes d) {
    pair low = pair_of(lanes_total(a), lanes_total(b));
    return lanes_of(low, pair_of(lanes_total(c), lanes_total(d)));
}

#endif

/* WIDTH samples or cases side by side, with the ordinary operators; one, without AVX2 or
   with MSVC.
   `gather` turns WIDTH vectors that lie `stride` apart into four such values; `scatter` undoes it. */
#if defined(__GNUC__) && defined(__AVX2__) && defined(__FMA__)
#define WIDTH 4
typedef double wide __attribute__((vector_size(32)));

static CYTHON_INLINE void wide_transpose(double *to, int to_stride, const double *from, int stride) {
    lanes a = lanes_load(from), b = lanes_load(from + stride);
    lanes c = lanes_load(from + 2 * stride), d = lanes_load(from + 3 * stride);
    lanes ab0 = _mm256_unpacklo_pd(a, b), ab1 = _mm256_unpackhi_pd(a, b);
    lanes cd0 = _mm256_unpacklo_pd(c, d), cd1 = _mm256_unpackhi_pd(c, d);
    lanes_store(to, _mm256_permute2f128_pd(ab0, cd0, 0x20));
    lanes_store(to + to_stride, _mm256_permute2f128_pd(ab1, cd1, 0x20));
    lanes_store(to + 2 * to_stride, _mm256_permute2f128_pd(ab0, cd0, 0x31));
    lanes_store(to + 3 * to_stride, _mm256_permute2f128_pd(ab1, cd1, 0x31));
}
#define wide_gather(to, from, stride) wide_transpose((double *)(to), 4, from, stride)
#define wide_scatter(to, stride, from) wide_transpose(to, stride, (const double *)(from), 4)
#define wide_load lanes_load
#define wide_store lanes_store
#define wide_splat _mm256_set1_pd
#define wide_madd _mm256_fmadd_pd
#define wide_min _mm256_min_pd
#define wide_max _mm256_max_pd
#define wide_abs(x) _mm256_andnot_pd(_mm256_set1_pd(-0.0), x)
#define wide_if_above(a, b, x) _mm256_and_pd(_mm256_cmp_pd(a, b, _CMP_GT_OQ), x)
#define wide_if_equal(a, b, x) _mm256_and_pd(_mm256_cmp_pd(a, b, _CMP_EQ_OQ), x)

#else
#define WIDTH 1
typedef double wide;

static CYTHON_INLINE wide wide_min(wide a, wide b) { return a < b ? a : b; }
static CYTHON_INLINE wide wide_max(wide a, wide b) { return a > b ? a : b; }
#define wide_gather(to, from, stride) lanes_store(to, lanes_load(from))
#define wide_scatter(to, stride, from) lanes_store(to, lanes_load(from))
#define wide_load(p) (*(p))
#define wide_store(p, x) (*(p) = (x))
#define wide_splat(x) (x)
#define wide_madd lanes_madd_one
#define wide_abs fabs
#define wide_if_above(a, b, x) ((a) > (b) ? (x) : 0)
#define wide_if_equal(a, b, x) ((a) == (b) ? (x) : 0)

#endif
#endif
