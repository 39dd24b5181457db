/* Checks a port. Build this with the export and the firmware's own flags, and run it on the target.
   main returns 0 if the results follow those that Python had for the same samples. Define
   PBC_NO_MAIN to call pbc_replay from a program of your own. */

#include "pbc.h"

/* SIZES */

/* Returns the mean distance of the results from the recorded ones, over the tolerance: below 1 is a
   pass. `worst` gets the step with the largest. */
pbc_real pbc_replay(long *worst);

pbc_real pbc_replay(long *worst)
{
    static pbc_state s;
    pbc_real sum = 0, most = -1;
    pbc_init(&s);
    for (long k = 0; k < STEPS; k++) {
        const pbc_real *row = RECORD[k], *expected = row + INPUTS;
#if PBC_REGULATOR
#if PBC_TAKES_INPUT
        PBC_RESULT duty = pbc_step(&s, SAMPLES(row), INPUT_VOLTAGE);
#else
        PBC_RESULT duty = pbc_step(&s, SAMPLES(row));
#endif
        const pbc_real *result = PBC_GIVEN_DUTIES;
#else
        const pbc_real *applied = row + PBC_MEASUREMENTS;
        pbc_real result[RESULTS];
        pbc_update(&s, SAMPLES(row));
        pbc_estimate(&s, result);
        pbc_predict(&s, PBC_RETURNED(applied));
#endif
#if PBC_LEARNS
        (void)pbc_learn(&s);
#endif
        for (int i = 0; i < RESULTS; i++) {
            const pbc_real error = (result[i] - expected[i]) / TOLERANCE[i], size = error < 0 ? -error : error;
            sum += size;
            *worst = size <= most ? *worst : k;
            most = size <= most ? most : size;
        }
    }
    return sum / (pbc_real)STEPS / RESULTS;
}

#ifndef PBC_NO_MAIN
int main(void)
{
    long worst = 0;
    return pbc_replay(&worst) < 1 ? 0 : 1;
}
#endif
