/* Checks a port. Build this with the export and the firmware's own flags, and run it on the target.
   main returns 0 if the results follow those that Python had for the same samples. Define
   PBC_NO_MAIN to call pbc_replay from a program of your own.

   A row of RECORD holds a step's inputs and then its results. A row of CUES holds the step that it
   comes before, its kind and its value. */

#include "pbc.h"

/* SIZES */

#define MISMATCH 100 /* what a step with other gates, power good or fault counts as: 1 % of them fail */

typedef struct {
    pbc_state s;
    pbc_real v_in;
    int32_t times; /* that the next row is stepped */
    int expected;  /* gates + 2 power good + 4 fault */
} player;

static void take_cue(player *p, int kind, pbc_real value)
{
    switch (kind) {
    case CUE_INIT: pbc_init(&p->s); break;
    case CUE_REPEAT: p->times = (int32_t)value; break;
    case CUE_INPUT: p->v_in = value; break;
    case CUE_EXPECT: p->expected = (int)value; break;
#if PBC_REGULATOR
    case CUE_REFERENCE: (void)pbc_set_reference(&p->s, value); break;
#endif
#if PBC_PROTECTED
    case CUE_ENABLE: pbc_enable(&p->s, value > 0); break;
    case CUE_LIMIT: (void)pbc_set_current_limit(&p->s, 0, -value, value); break;
#endif
    default: break;
    }
}

/* Take a step, and return the mean distance of its results from the row's, over the tolerance. */
static pbc_real play(player *p, const pbc_real *row)
{
#if PBC_REGULATOR
#if PBC_MEASURES_INPUT
    PBC_RESULT duty = pbc_step(&p->s, SAMPLES(row), p->v_in);
#else
    PBC_RESULT duty = pbc_step(&p->s, SAMPLES(row));
#endif
    const pbc_real *result = PBC_GIVEN_DUTIES;
#else
    const pbc_real *applied = row + PBC_MEASUREMENTS;
    PBC_RESULT duty = PBC_RETURNED(applied);
    pbc_real result[RESULTS];
    pbc_update(&p->s, SAMPLES(row));
    pbc_estimate(&p->s, result);
    pbc_predict(&p->s, duty);
#endif
#if PBC_LEARNS
    (void)pbc_learn(&p->s);
#endif
    pbc_real distance = 0;
    for (int i = 0; i < RESULTS; i++) {
        const pbc_real error = (result[i] - row[INPUTS + i]) / TOLERANCE[i];
        distance += (error < 0 ? -error : error) / RESULTS;
    }
#if PBC_PROTECTED
    if (pbc_gates(&p->s) + 2 * pbc_power_good(&p->s) + 4 * pbc_fault(&p->s) != p->expected) {
        distance += MISMATCH;
    }
#endif
    return distance;
}

/* Returns the mean distance of the results from the recorded ones, over the tolerance: below 1 is a
   pass. `worst` gets the step with the largest. */
pbc_real pbc_replay(long *worst);

pbc_real pbc_replay(long *worst)
{
    static player p;
    pbc_real sum = 0, most = -1;
    for (int32_t k = 0, cue = 0; k < STEPS; k++) {
        pbc_real row[INPUTS + RESULTS], distance = 0;
        for (int i = 0; i < INPUTS + RESULTS; i++) {
            row[i] = RECORD[k][i];
        }
        for (p.times = 1; (int32_t)CUES[cue][0] == k; cue++) {
            take_cue(&p, (int)CUES[cue][1], CUES[cue][2]);
        }
        for (; p.times > 0; p.times--) {
            distance = play(&p, row);
        }
        sum += distance;
        *worst = distance <= most ? *worst : k;
        most = distance <= most ? most : distance;
    }
    return sum / (pbc_real)STEPS;
}

#ifndef PBC_NO_MAIN
int main(void)
{
    long worst = 0;
    return pbc_replay(&worst) < 1 ? 0 : 1;
}
#endif
