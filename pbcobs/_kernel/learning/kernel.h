/* AdaptiveGPEBO and the law on it, as the kernel calls them. Its pool follows it in memory. */
#pragma once
#include "../protection/kernel.h"

enum { PBC_VALUES = 24, PBC_TRACKED = 24, PBC_MONOMIALS = 35, PBC_DIODES = 8 };

#include "memory.h"
#include "constants.h"
#include "../passivity/memory.h"
#include "../passivity/constants.h"

#define POOL_AT ((sizeof(pbc_learner) + 63) / 64 * 64)
#define pool_of(o) ((double *)((char *)(o) + POOL_AT))

void adaptive_start(pbc_learner *o, const adaptive *a);
void adaptive_mend(pbc_learner *o, const adaptive *a);
void adaptive_update(pbc_learner *o, const adaptive *a, const double *y);
void adaptive_predict(pbc_learner *o, const adaptive *a, const double *u, double v_in, double h);
void passivity_reset(pbc_passivity *c, const passivity *d);
void passivity_regulate(pbc_passivity *c, const passivity *d, pbc_learner *o, const adaptive *a,
    pbc_supervisor *guard, const protection *p, const double *y, double v_in, bool delay, double *sampled);
