/* The analyser as the bindings see it. Its memory is a pbc_analyser, and `guard` may be NO_PART. */
#pragma once
#include "../parts/parts.h"

typedef struct {
    void *memory;
    const part *law, *guard;
    double step, turn;
} analyser_parts;

bool analyser_start(const analyser_parts *, int which, const double *hertz, int count);

/* After a step of the regulator: the interrupt's share and the main loop's. Returns the duties to apply. */
const double *analyser_step(const analyser_parts *, bool *sweeping);
