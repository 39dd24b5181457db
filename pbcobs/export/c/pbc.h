#ifndef PBC_H
#define PBC_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- The design's constants. Beside those that a function names, a program needs only these:

   PBC_PERIOD                   the time from one call of pbc_step to the next, in s
#if PBC_DESIGNED
   PBC_PERIODS                  the switching periods in that time
#endif
#if PBC_REGULATOR
   PBC_DELAY                    1 if a duty applies a step after its sample, 0 if at once
   PBC_DUTY_LOW, PBC_DUTY_HIGH  the limits of a duty
   PBC_REFERENCE                the reference after pbc_init, in V
#endif
   PBC_STATES, PBC_INDEX_...    the length of pbc_estimate's array, and each state's place in it
   PBC_LARGEST                  the largest magnitude of a usable sample */

/* SIZES */

#include "status.h"

/* ---- The functions */

/* All the memory that they use. Its members are private. */
typedef struct pbc_state pbc_state;

#if PBC_LEARNS
/* Start, or start again, with nothing learned. Call it before anything else. It takes as long as
   some tens of steps, and pbc_step must not interrupt it. */
#elif PBC_DESIGNED
/* Start, or start again, with a soft start. Call it before anything else. */
#else
/* Start, or start again. Call it before anything else. */
#endif
void pbc_init(pbc_state *s);

#if PBC_REGULATOR
/* Call it every PBC_PERIOD, from the interrupt. Returns the duty, always within its limits.
#if PBC_SEVERAL
   That is an array of PBC_DUTIES within s, which the next step overwrites.
#endif
   y is what "Sampling" names above, in V or A.
#if PBC_MEASURES_INPUT
   v_in is the measured input voltage, in V.
#endif
#if PBC_DESIGNED
   A sample counts as missing if it is not finite, or if no converter could give it. So does one that
   the output could not have reached in a step; the next is then believed. */
#else
   A sample counts as missing if it is not finite, or beyond PBC_LARGEST. */
#endif
#if PBC_MEASURES_INPUT
PBC_RESULT pbc_step(pbc_state *s, PBC_SAMPLE, pbc_real v_in);
#else
PBC_RESULT pbc_step(pbc_state *s, PBC_SAMPLE);
#endif

#if PBC_LEARNS
/* The last duty returned; after pbc_init, the one that gives the least output. */
#elif PBC_DESIGNED
/* The last duty returned; after pbc_init, the one to start the PWM with. For a synchronous
   converter that is the reference's, so as not to drain a charged output: better still, keep the
   gates off until the first step's duty applies. */
#else
/* The last duty returned; after pbc_init, the one to start the PWM with. */
#endif
PBC_RESULT pbc_duty(const pbc_state *s);

/* Set the output's reference. Returns false, and changes nothing, outside [PBC_LOWEST, PBC_HIGHEST].
#if PBC_DESIGNED || PBC_PROTECTED
   The output follows along the soft start's ramp. The call stores one number, so pbc_step may
   interrupt it where such a store is atomic. */
#else
   It takes as long as several steps, and pbc_step must not interrupt it. */
#endif
bool pbc_set_reference(pbc_state *s, pbc_real volts);

#if PBC_HAS_OTHERS
/* Set the reference PBC_REFERENCE_..., one of those beside v_out, in A or V. Returns false, and changes
   nothing, for any other index. pbc_status tells if it cannot be reached. */
bool pbc_set_other_reference(pbc_state *s, int which, pbc_real value);
#endif
#else
/* Take the sample of this instant. One that is not finite, or beyond PBC_LARGEST, is missing. */
void pbc_update(pbc_state *s, PBC_SAMPLE);

/* Advance a period. A duty is clipped to its range, and NaN counts as 0. */
void pbc_predict(pbc_state *s, PBC_GIVEN_DUTY);

/* pbc_predict with the duty of the period that has ended, then pbc_update. */
void pbc_step(pbc_state *s, PBC_GIVEN_DUTY, PBC_SAMPLE);

#if PBC_MEASURES_INPUT
/* The measured input, in V. It holds until another usable one is given; at first it is the nominal. */
void pbc_set_input_voltage(pbc_state *s, pbc_real volts);
#endif
#endif

#if PBC_REGULATOR
/* The estimated currents and voltages at the last sample, in A and V. */
#else
/* The estimated currents and voltages at the last sample, or after pbc_predict, in A and V. */
#endif
void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES]);

#if PBC_FINDS_LOAD
/* The estimated load as a conductance, in S: zero is an open load. */
pbc_real pbc_load_conductance(const pbc_state *s);
#endif

#if PBC_FINDS_INPUT
/* The estimated input voltage, in V. */
pbc_real pbc_input_voltage(const pbc_state *s);
#endif

/* The bits from PBC_CONVERGED on, as listed above.
#if PBC_LEARNS && PBC_REGULATOR
   Here PBC_CONVERGED is set on the fast gains, which rely on the learned values, and PBC_HOLDING on
   the cautious gains, which do not.
#elif PBC_LEARNS
   Here PBC_CONVERGED is set while the learned values are relied on, and PBC_HOLDING while they are not.
#endif
#if PBC_DESIGNED
   On PBC_LOST turn the gate driver off: at its least duty a synchronous converter still switches
   its output's charge into the inductor.
#endif
 */
unsigned pbc_status(const pbc_state *s);

#if PBC_PROTECTED
#include "c/protection.h"
#endif

#if PBC_LEARNS
#include "c/learning.h"
#endif

#if PBC_ANALYSER
#include "c/analyser.h"
#endif

#if PBC_LOGS
#include "c/log.h"
#endif

/* ---- The rest is private. It is here so that a program can allocate a pbc_state. */

#if PBC_REGULATOR && PBC_MEASURES_INPUT
#include "c/input.h"
#endif

#if PBC_DESIGNED
#include "frame/memory.h"
#endif

#if PBC_LEARNS
#include "learning/memory.h"
#elif PBC_DESIGNED
#include "designed/memory.h"
#else
#include "observer/memory.h"

#include "law/memory.h"
#endif

#if PBC_LEARNS && PBC_REGULATOR
#include "passivity/memory.h"
#endif

#if PBC_PROTECTED
#include "protection/memory.h"
#endif

#if PBC_ANALYSER
#include "analyser/memory.h"
#endif

#if PBC_LOGS
#include "c/log_memory.h"
#endif

struct pbc_state {
#if PBC_LEARNS && PBC_REGULATOR
    pbc_passivity law;
    pbc_real sampled[PBC_STATES];
#elif PBC_LEARNS
    pbc_real v_in;
    bool blind, missing;
#elif PBC_DESIGNED
    pbc_compensator law;
    pbc_observer observer;
    pbc_real sampled[PBC_STATES];
#else
#if PBC_TRACKING
    pbc_tracker tracker;
    pbc_regression bank[2];
#else
    pbc_regression regression;
    pbc_real estimate[PBC_STATES], keep;
    bool faded;
#endif
    pbc_real closing[PBC_DUTIES]; /* the switches at the sampling instant */
    unsigned ticks, blind, status;
#if PBC_REGULATOR
    pbc_target target;
    pbc_pi pi;
    pbc_real sampled[PBC_STATES], duty[PBC_DUTIES];
#endif
#endif
#if PBC_PROTECTED
    pbc_supervisor supervisor;
#endif
#if PBC_PROTECTED && !PBC_DESIGNED
    pbc_real reference, v_in;
#endif
#if PBC_LOGS
    pbc_log log; /* within reach of a short offset */
#endif
#if PBC_ANALYSER
    pbc_analyser analyser;
#endif
#if PBC_LEARNS
    pbc_learner learner;
    pbc_real pool[PBC_POOL]; /* the models, the window, the fit's matrices and the fast tables */
#endif
#if PBC_LOGS
    pbc_log_row rows[PBC_LOG];
#endif
};

#ifdef __cplusplus
}
#endif

#endif
