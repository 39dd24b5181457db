/* AdaptiveGPEBO as the kernel calls it. Its pool follows it in memory. */
#pragma once
#include "../platform.h"

enum { PBC_VALUES = 24, PBC_TRACKED = 24, PBC_MONOMIALS = 35, PBC_DIODES = 8 };

#include "memory.h"
#include "constants.h"

#define POOL_AT ((sizeof(pbc_learner) + 63) / 64 * 64)
#define pool_of(o) ((double *)((char *)(o) + POOL_AT))

void adaptive_start(pbc_learner *o, const adaptive *a);
void adaptive_mend(pbc_learner *o, const adaptive *a);
void adaptive_update(pbc_learner *o, const adaptive *a, const double *y);
void adaptive_predict(pbc_learner *o, const adaptive *a, const double *u, double v_in, double h);
