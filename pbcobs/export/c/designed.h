#ifndef PBC_H
#define PBC_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* PBC_PERIOD is the time of a step, in s: PBC_PERIODS switching periods. */
/* SIZES */

#include "status.h"

/* The members of these structs are private. */
#include "frame/memory.h"
#include "designed/memory.h"

#if PBC_ANALYSER
#include "analyser/memory.h"
#endif

#if PBC_PROTECTED
#include "protection/memory.h"
#endif

#if PBC_LOGS
#include "c/log_memory.h"
#endif

typedef struct {
    pbc_compensator compensator;
    pbc_observer observer;
    pbc_real sampled[PBC_STATES];
#if PBC_PROTECTED
    pbc_supervisor supervisor;
#endif
#if PBC_ANALYSER
    pbc_analyser analyser;
#endif
#if PBC_LOGS
    pbc_log log;
    pbc_log_row rows[PBC_LOG];
#endif
} pbc_state;

/* Start, or start again, with a soft start. Call it before anything else. */
void pbc_init(pbc_state *s);

/* Call once a step, every PBC_PERIODS switching periods; returns the duty, always within its
   limits. A sample that is not finite, or that no converter could give, counts as missing. So does
   one that the output could not have reached in a step; the next is then believed. */
#if PBC_MEASURES_INPUT
#include "c/input.h"
#else
pbc_real pbc_step(pbc_state *s, PBC_SAMPLE);
#endif

/* The last duty returned; after pbc_init, the one to start the PWM with. For a synchronous
   converter that is the reference's, so as not to drain a charged output: better still, keep the
   gates off until the first step's duty applies. */
pbc_real pbc_duty(const pbc_state *s);

/* The output follows along the soft start's ramp. Returns false, and changes nothing, outside
   [PBC_LOWEST, PBC_HIGHEST]. It stores one number, so pbc_step may interrupt it where that is
   atomic. */
bool pbc_set_reference(pbc_state *s, pbc_real volts);

/* The currents and voltages at the last sample, in A and V. */
void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES]);

/* The estimated load as a conductance, in S: zero is an open load. */
pbc_real pbc_load_conductance(const pbc_state *s);

/* On PBC_LOST turn the gate driver off: at its least duty a synchronous converter still switches
   its output's charge into the inductor. */
unsigned pbc_status(const pbc_state *s);

#if PBC_ANALYSER
#include "c/analyser.h"
#endif

#if PBC_PROTECTED
#include "c/protection.h"
#endif

#if PBC_LOGS
#include "c/log.h"
#endif

#ifdef __cplusplus
}
#endif

#endif
