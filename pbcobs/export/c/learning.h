/* ---- Learning

   pbc_step records the samples of a stretch of time, a *window*. pbc_learn fits the converter's
   component values to it. */

#include "learning/reasons.h"

/* Call it again and again from the main loop, on the core that runs pbc_step, which may interrupt it
   anywhere. It returns at once unless a window is waiting; a fit takes as long as thousands of steps
   or more. Returns whether it found new values, which the next step takes up.
   On a Cortex-M4F, in float32 and at -O2, it needs up to 1 kB of stack with one duty and up to four
   states, up to 1.7 kB with two duties, and over 3 kB with three duties. An interrupt on the same
   stack adds its own. */
bool pbc_learn(pbc_state *s);

/* The component value PBC_VALUE_..., in SI units: the nominal one until it is learned. Zero for any
   other index. Call it from the main loop. */
pbc_real pbc_value(const pbc_state *s, int which);

/* Why it has not learned, as the bits above. Zero once it has, but for PBC_GAINS_GIVEN_UP,
   which stays. It may be called even if pbc_learn never gets its turn. */
unsigned pbc_why_not_learned(const pbc_state *s);

/* With PBC_AT_BOUND: whether the value PBC_VALUE_... is at its bound. */
bool pbc_at_bound(const pbc_state *s, int which);

/* With PBC_MISFIT: the RMS error that the fit left, over that of the samples about their mean. Else zero. */
pbc_real pbc_misfit(const pbc_state *s);

/* Copy out what has been learned, to keep it in flash. Returns false, and writes nothing, if nothing
   has been. Call it from the main loop. */
bool pbc_save(const pbc_state *s, pbc_real knowledge[PBC_KNOWLEDGE]);

/* Give that back, between pbc_init and the first step. Returns false, and changes nothing, for
   erased memory, another design's knowledge, or damage: pbc_save includes a checksum. What
   release 1.2.0 saved has none, and is taken unless it has numbers that no fit gives. */
bool pbc_restore(pbc_state *s, const pbc_real knowledge[PBC_KNOWLEDGE]);
