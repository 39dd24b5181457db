/* The regulator that learns, as the kernel builds it. Its two sets of tables follow it in memory. */
#pragma once
#include "../learning/kernel.h"

enum { PBC_NODES = 12, PBC_BINS = 128, PBC_LOADS = 3, PBC_RUNGS = 8 };

#include "../frame/memory.h"
#include "../frame/constants.h"
#include "memory.h"
#include "constants.h"

typedef struct { /* all that a set of tables was built from, beside the design */
    double theta[PBC_VALUES], offset[PBC_DUTIES];
    const adaptive *observer;
    int delay, failures;
} provenance;

typedef struct {
    pbc_passivity law;
    provenance of[SETS];
} tabled_law;
