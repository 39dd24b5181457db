/* Runs the exported regulator against plant.h, a table of exact maps made from Kirchhoff's laws.
   Prints the worst relative error of v_out while settled, before a load step and after it.
   Then that of the estimate, each state against its peak, where the model alone would be wrong:
   while settled if the load is estimated, and otherwise just after convergence. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "pbc.h"
#include "plant.h"

int main(int argc, char **argv)
{
    const long steps = argc > 1 ? atol(argv[1]) : 0;
    const float spoilt[] = {NAN, INFINITY, -INFINITY, 3e38f};
    double z[PBC_STATES + 1] = {0}, worst[2] = {0, 0};
    double peak[PBC_STATES] = {0}, miss[PBC_STATES] = {0}, worst_estimate = 0;
    long unconverged = 0, judged = 0;
    unsigned long random = 1;
    pbc_state regulator;
    pbc_init(&regulator);

    for (long k = 0; k < steps; k++) {
        const long load = (k / HOLD) % 2;
        random = (random * 1103515245u + 12345u) % 2147483648u;
        const double v_out = z[PBC_STATES], noise = NOISE * ((double)random / 1073741824.0 - 1);
        const float sample = k % 101 == 100 ? spoilt[k % 4] : (float)(v_out + noise);
        const double duty = (double)pbc_step(&regulator, sample);
        if (!(duty >= LOW && duty <= HIGH)) {
            return 1;
        }
        const bool settled = k % HOLD > HOLD / 2;
        if (settled) {
            worst[load] = fmax(worst[load], fabs(v_out / (double)PBC_REFERENCE - 1));
        }

        __typeof__(pbc_duty(&regulator)) estimate[PBC_STATES]; /* float or double */
        pbc_estimate(&regulator, estimate);
        unconverged += !(pbc_status(&regulator) & PBC_CONVERGED);
        if (PBC_FINDS_LOAD ? settled : k >= unconverged && k < 2 * unconverged) {
            judged++;
            for (int i = 0; i < PBC_STATES; i++) {
                peak[i] = fmax(peak[i], fabs(z[i]));
                miss[i] = fmax(miss[i], fabs((double)estimate[i] - z[i]));
            }
        }

        const int cell = (int)(duty * (DUTIES - 1));
        const double share = duty * (DUTIES - 1) - cell;
        double next[PBC_STATES + 1] = {0};
        z[PBC_STATES] = 1;
        for (int i = 0; i <= PBC_STATES; i++) {
            for (int j = 0; j <= PBC_STATES; j++) {
                const double below = MAPS[load][cell][i][j], above = MAPS[load][cell + 1][i][j];
                next[i] += (below + share * (above - below)) * z[j];
            }
        }
        for (int i = 0; i <= PBC_STATES; i++) {
            z[i] = next[i];
        }
    }
    if (judged == 0) {
        return 3;
    }
    for (int i = 0; i < PBC_STATES; i++) {
        worst_estimate = fmax(worst_estimate, miss[i] / peak[i]);
    }
    printf("%g %g %g\n", worst[0], worst[1], worst_estimate);
    return isfinite(z[0]) ? 0 : 2;
}
