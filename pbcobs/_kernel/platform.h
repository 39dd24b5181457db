/* What the kernel's C is built on: doubles, four at a time, for any size. An export puts the same
   files on export/c/platform.c, for one design. */
#ifndef PBCOBS_PLATFORM_H
#define PBCOBS_PLATFORM_H

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>

typedef double pbc_real;
#define REAL(x) x
#define INLINE static CYTHON_INLINE
#define UNROLLED
#define IS_KNOWN(x) 0
#define BUILTIN(name) __builtin_##name
#define size_of fabs
#define root sqrt
#define is_usable(x) (fabs(x) <= PBC_LARGEST)

#define PBC_LARGEST 1e12 /* sample */
#define EPSILON DBL_EPSILON
#define TINY 1e-60 /* a pivot that can still be divided by */
#define LEAST_VARIANCE 1e-30
#define SUMS_FIRST false
#define LANES 4
#define padded(n) (((n) + 3) & ~3)

/* Whether to take the code that is compiled for a literal size. A generic build has none. */
#ifdef PBC_GENERIC
#define is_size(n, literal) false
#else
#define is_size(n, literal) ((n) == (literal))
#endif

enum { PBC_STATES = 16, PBC_DUTIES = 4, PBC_MEASUREMENTS = 8, PBC_PARAMETERS = 2 };
#ifndef PBC_THETA
#define PBC_THETA 20 /* the states and the parameters, padded */
#endif

#include "algebra/lanes.h"
#include "algebra/arithmetic.h"
#include "algebra/vectors.h"
#include "sampling/map.h"
#include "law/rule.h"

#endif
