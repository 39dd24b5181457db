/* ---- Protection */

#include "protection/faults.h"

/* Whether to switch. Read it after each pbc_step; if it is false, turn both switches off at once. */
bool pbc_gates(const pbc_state *s);

/* Off stops the switching and clears a fault. On starts softly, from the output as it is. Unlike
   pbc_init, this keeps the reference and the limits. pbc_step may interrupt it. */
void pbc_enable(pbc_state *s, bool on);

/* Whether the output has reached the reference, and stayed between its trip levels since. */
bool pbc_power_good(const pbc_state *s);

/* PBC_NO_FAULT, or what keeps the gates off. */
int pbc_fault(const pbc_state *s);

/* Limit the current PBC_LIMIT_..., in A and in the direction that the load draws it. Returns false,
   and changes nothing, unless least <= 0 <= most. Each is stored as one number, so pbc_step may
   interrupt it where such a store is atomic. */
bool pbc_set_current_limit(pbc_state *s, int which, pbc_real least, pbc_real most);
