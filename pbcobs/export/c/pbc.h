#ifndef PBC_H
#define PBC_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* SIZES */

#include "status.h"

/* The members of these structs are private. */
#include "observer/memory.h"

#include "law/memory.h"

#if PBC_PROTECTED
#include "protection/memory.h"
#endif

typedef struct {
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
#if PBC_PROTECTED
    pbc_supervisor supervisor;
    pbc_real reference, v_in;
#endif
} pbc_state;

/* Start, or start again. Call it before anything else. */
void pbc_init(pbc_state *s);

#if PBC_REGULATOR
#if PBC_SEVERAL
/* Where a duty is returned, it is an array of PBC_DUTIES within s, which the next step overwrites. */

#endif
/* Call once a period with the sample; returns the duty, always within its limits.
   A sample that is not finite, or beyond PBC_LARGEST, counts as missing. */
#if PBC_PROTECTED
#include "c/input.h"
#else
PBC_RESULT pbc_step(pbc_state *s, PBC_SAMPLE);
#endif

/* The last duty returned; after pbc_init, the one to start the PWM with. */
PBC_RESULT pbc_duty(const pbc_state *s);

/* Returns false, and changes nothing, outside [PBC_LOWEST, PBC_HIGHEST]. It takes as long as
   several steps, and pbc_step must not interrupt it. */
bool pbc_set_reference(pbc_state *s, pbc_real volts);

#if PBC_HAS_OTHERS
#include "c/others.h"
#endif
#else
/* Take the sample of this instant. One that is not finite, or beyond PBC_LARGEST, is missing. */
void pbc_update(pbc_state *s, PBC_SAMPLE);

/* Advance a period. A duty is clipped to its range, and NaN counts as 0. */
void pbc_predict(pbc_state *s, PBC_GIVEN_DUTY);

/* pbc_predict with the duty of the period that has ended, then pbc_update. */
void pbc_step(pbc_state *s, PBC_GIVEN_DUTY, PBC_SAMPLE);
#endif

/* The currents and voltages at the last sample, or after pbc_predict, in A and V. */
void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES]);

unsigned pbc_status(const pbc_state *s);

#if PBC_PROTECTED
#include "c/protection.h"
#endif

#if PBC_FINDS_LOAD
/* The estimated load as a conductance, in S: zero is an open load. */
pbc_real pbc_load_conductance(const pbc_state *s);
#endif

#if PBC_FINDS_INPUT
/* The estimated input voltage, in V. */
pbc_real pbc_input_voltage(const pbc_state *s);
#endif

#ifdef __cplusplus
}
#endif

#endif
