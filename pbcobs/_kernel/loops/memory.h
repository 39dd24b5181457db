/* What an observer and a regulator change as they run. It is C so that structs.py can read it. */
#pragma once
#include "../pipeline.h"

typedef struct {
    pbc_regression bank[2]; /* only tracking has two; the emulator and Kalman filter keep just a xi */
    pbc_real covariance[PBC_STATES * PBC_STATES];
    pbc_tracker tracker;
    pbc_real switches[PBC_DUTIES]; /* at the sampling instant */
    pbc_real v_in;
    pbc_real keep, weight; /* what the filters have kept since the last sample, and that of the next */
    pbc_real interval;     /* the last step, s */
    pbc_real drift;        /* time - steps * dt, s */
    pbc_real converged_at; /* s; negative until then */
    long long steps;
    int faded; /* whether Omega has stopped decaying */
    int blind; /* periods for which the switches are unknown */
} observer_memory;

typedef struct {
    pbc_real estimate[PBC_STATES]; /* at the last sample */
    pbc_real duty[PBC_DUTIES];     /* the last one computed */
    int started, measuring;        /* the latter is whether v_in has been given */
} regulator_memory;
