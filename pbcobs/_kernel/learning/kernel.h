/* AdaptiveGPEBO as the kernel builds it. Its pool follows it in memory. */
#pragma once
#include "../protection/kernel.h"

enum { PBC_VALUES = 24, PBC_TRACKED = 24, PBC_MONOMIALS = 35, PBC_DIODES = 8 };

#include "reasons.h"
#include "memory.h"
#include "constants.h"

#define POOL_AT ((sizeof(pbc_learner) + 63) / 64 * 64)
#define pool_of(o) ((double *)((char *)(o) + POOL_AT))

#define IRREGULAR true
#define BARRIER()
#define OUTLINED static
#define MERGED static

/* The usual sizes get code of their own. */
#define SIZED(function, ...) \
    (a->sizes.m == 1 && is_size(a->sizes.n, 2) && a->sizes.tracked == 4 ? function(__VA_ARGS__, (shape){2, 1, 4}) \
    : a->sizes.m == 1 && is_size(a->sizes.n, 4) && a->sizes.tracked == 6 ? function(__VA_ARGS__, (shape){4, 1, 6}) \
    : function(__VA_ARGS__, a->sizes))
