/* AdaptiveGPEBO and the law on it, as the kernel builds them. Its pool follows it in memory. */
#pragma once
#include "../protection/kernel.h"

enum { PBC_VALUES = 24, PBC_TRACKED = 24, PBC_MONOMIALS = 35, PBC_DIODES = 8 };

#include "memory.h"
#include "constants.h"
#include "../passivity/memory.h"
#include "../passivity/constants.h"

#define POOL_AT ((sizeof(pbc_learner) + 63) / 64 * 64)
#define pool_of(o) ((double *)((char *)(o) + POOL_AT))
