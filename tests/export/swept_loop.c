/* The export in a loop with a plant whose period is a polynomial in the duty, and its main loop. */
#include "pbc.h"

enum { SIZE = PBC_STATES + 1, POWERS = 8 };

int learns = 1; /* whether the main loop calls pbc_learn */

/* x holds the state and v_out. Keeps the duties and v_out of each step, and returns the sweep's state. */
int run(pbc_state *s, double *x, const double *series, double v_in, const double *noise, int steps, double *kept)
{
    int state = pbc_sweep_poll(s);
    for (int k = 0; k < steps; k++) {
        const double u = pbc_duty(s);
        double next[SIZE] = {0}, power = 1;
        kept[2 * k] = pbc_step(s, (float)(x[PBC_STATES] + noise[k]), (float)v_in);
        kept[2 * k + 1] = x[PBC_STATES];
        x[PBC_STATES] = 1;
        for (int p = 0; p < POWERS; p++, power *= u - 0.5) {
            for (int i = 0; i < SIZE * SIZE; i++) {
                next[i / SIZE] += power * series[p * SIZE * SIZE + i] * x[i % SIZE];
            }
        }
        for (int i = 0; i < SIZE; i++) {
            x[i] = next[i];
        }
        if (k % 16 == 0) { /* a main loop is slower than the interrupt */
#if PBC_LEARNS
            if (learns) {
                pbc_learn(s);
            }
#endif
            state = pbc_sweep_poll(s);
        }
    }
    return state;
}
