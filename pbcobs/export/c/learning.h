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
#include "learning/memory.h"

#if PBC_REGULATOR
#include "frame/memory.h"

#include "passivity/memory.h"
#endif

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
#if PBC_REGULATOR
    pbc_passivity law;
    pbc_real sampled[PBC_STATES];
#else
    pbc_real v_in;
    bool blind, missing;
#endif
#if PBC_PROTECTED
    pbc_supervisor supervisor;
#endif
#if PBC_LOGS
    pbc_log log; /* within reach of a short offset */
#endif
#if PBC_ANALYSER
    pbc_analyser analyser;
#endif
    pbc_learner learner;
    pbc_real pool[PBC_POOL];
#if PBC_LOGS
    pbc_log_row rows[PBC_LOG];
#endif
} pbc_state;

/* Start, or start again, with nothing learned. Call it before anything else. It takes as long as
   some tens of steps, and pbc_step must not interrupt it. */
void pbc_init(pbc_state *s);

#if PBC_REGULATOR
#if PBC_SEVERAL
/* Where a duty is returned, it is an array of PBC_DUTIES within s, which the next step overwrites. */

#endif
/* Call once a step, every PBC_PERIODS switching periods; returns the duty, always within its
   limits. A sample that is not finite, or that no converter could give, counts as missing. */
#if PBC_MEASURES_INPUT
#include "c/input.h"
#else
PBC_RESULT pbc_step(pbc_state *s, PBC_SAMPLE);
#endif

/* The last duty returned; after pbc_init, the one that gives the least output. */
PBC_RESULT pbc_duty(const pbc_state *s);

/* The output follows along the soft start's ramp. Returns false, and changes nothing, outside
   [PBC_LOWEST, PBC_HIGHEST]. It stores one number, so pbc_step may interrupt it where that is
   atomic. */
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

#if PBC_MEASURES_INPUT
/* The measured input, in V. It holds until another usable one is given; at first it is the nominal. */
void pbc_set_input_voltage(pbc_state *s, pbc_real volts);
#endif
#endif

/* Call it again and again from the main loop, on the core that runs pbc_step, which may interrupt it
   anywhere. It returns at once unless a window of samples is waiting; a fit takes as long as
   thousands of steps or more. Returns whether it found new values, which the next step takes up.
   On a Cortex-M4F, in float32 and at -O2, it needs up to 1 kB of stack with one duty and up to four
   states, up to 1.7 kB with two duties, and over 3 kB with three duties. An interrupt on the same
   stack adds its own. */
bool pbc_learn(pbc_state *s);

/* The value PBC_VALUE_..., in SI units: the nominal one until it is learned. Zero for any other
   index. Call it where pbc_learn is called. */
pbc_real pbc_value(const pbc_state *s, int which);

/* Why it has not learned, as bits: PBC_NO_FIT and those that follow it. Zero once it has, but for
   PBC_GAINS_GIVEN_UP, which stays. It may be called even if pbc_learn never gets its turn. */
unsigned pbc_why_not_learned(const pbc_state *s);

/* With PBC_AT_BOUND: whether the value PBC_VALUE_... is one of those. */
bool pbc_at_bound(const pbc_state *s, int which);

/* With PBC_MISFIT: the RMS error that the fit left, over that of the samples about their mean. Else zero. */
pbc_real pbc_misfit(const pbc_state *s);

/* Copy out what has been learned. Returns false, and writes nothing, if nothing has been. Call it
   where pbc_learn is called. */
bool pbc_save(const pbc_state *s, pbc_real knowledge[PBC_KNOWLEDGE]);

/* Give that back, between pbc_init and the first step. Returns false, and changes nothing, for
   erased memory, another design's knowledge, or damage: pbc_save includes a checksum. What
   release 1.2.0 saved has none, and is taken unless it has numbers that no fit gives. */
bool pbc_restore(pbc_state *s, const pbc_real knowledge[PBC_KNOWLEDGE]);

/* The currents and voltages at the last sample, in A and V. */
void pbc_estimate(const pbc_state *s, pbc_real state[PBC_STATES]);

#if PBC_FINDS_LOAD
/* The estimated load as a conductance, in S: zero is an open load. */
pbc_real pbc_load_conductance(const pbc_state *s);
#endif

#if PBC_FINDS_INPUT
/* The estimated input voltage, in V. */
pbc_real pbc_input_voltage(const pbc_state *s);
#endif

/* PBC_CONVERGED is set while the learned values are relied on, and PBC_HOLDING while they are not. */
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
