/* ---- The loop-gain analyser adds a small sine to a duty, at one frequency after another. Call these from
   the main loop, where pbc_step may interrupt them. Nothing is learned while a sweep runs. */

#include "analyser/results.h"

/* Start a sweep of the duty `which`, from 0. It takes `count` frequencies in Hz, up to PBC_POINTS of them
   and up to 0.48 / PBC_PERIOD; with a count of 0 it picks its own. Returns false, and changes nothing,
   for any out of range, while a sweep runs, or until the soft start has ended. */
bool pbc_sweep_start(pbc_state *s, int which, const pbc_real *hertz, int count);

/* Call it again and again: the sweep only goes on if you do. Returns one of PBC_SWEEP_... */
int pbc_sweep_poll(pbc_state *s);

/* Take the sine off at once. The points so far are kept. */
void pbc_sweep_stop(pbc_state *s);

/* Point k of those measured so far, by rising frequency; a null pointer past the last. */
const pbc_point *pbc_sweep_point(const pbc_state *s, int k);

/* Write line k of the table that `pbcobs loop-gain --table` reads, with its "\r\n" and a final zero. Go
   from k = 0, at any pace. Returns false past the last line, and until a sweep has ended. */
#define PBC_SWEEP_LINE 80
bool pbc_sweep_line(const pbc_state *s, int k, char line[PBC_SWEEP_LINE]);
