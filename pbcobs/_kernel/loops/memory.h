/* What an observer and a regulator change as they run. It is C so that structs.py can read it. */
#pragma once
#include "../pipeline.h"

#define PBC_STACK 32 /* two samples for each of the most states */
#define NOVEL 0.1    /* of a regressor's size: a nearer one would add nothing to the last */
#define BETTER 1.01  /* times the least singular value, so that no rounding decides a tie */

typedef struct { /* the past samples of concurrent learning, with error = phi . theta */
    pbc_real phi[PBC_STACK * PBC_STATES], error[PBC_STACK];
    pbc_real last[PBC_STATES]; /* the regressor that was last tried */
    pbc_real least;            /* singular value, once the stack is full */
    int count;
} regressor_stack;

typedef struct {
    pbc_regression bank[2]; /* only tracking has two; the emulator and Kalman filter keep just a xi */
    pbc_real covariance[PBC_STATES * PBC_STATES];
    pbc_tracker tracker;
    regressor_stack stack;
    pbc_real switches[PBC_DUTIES]; /* at the sampling instant */
    pbc_real v_in;
    pbc_real v_out;        /* the last period's mean, if a constant power is estimated */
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
