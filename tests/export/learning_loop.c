/* Replays a record with wild samples among it, for the sanitizers. pbc_learn comes late. */
#define PBC_NO_MAIN
#include "pbc_replay.c"

#include <math.h>

int main(void)
{
    static const float wild[] = {NAN, INFINITY, -INFINITY, 0, 1e-40f, 9e5f, -9e5f, 3e38f, 100, -100};
    static pbc_state s;
    float knowledge[PBC_KNOWLEDGE];
    unsigned seed = 1;
    int fits = 0;
    pbc_init(&s);
    for (long k = 0; k < 12 * STEPS; k++) {
        const bool rough = k > 2 * STEPS && (seed = seed * 1664525u + 1013904223u) >> 26 == 0;
        const float y = rough && seed & 0x100u ? wild[(seed >> 10) % 10] : RECORD[k % STEPS][0];
        const float duty = pbc_step(&s, y, rough && seed & 0x200u ? wild[(seed >> 16) % 10] : INPUT_VOLTAGE);
        if (!(duty >= PBC_DUTY_LOW && duty <= PBC_DUTY_HIGH)) {
            return 1;
        }
        fits += k % 7 == 0 && pbc_learn(&s);
        if (k % (4 * STEPS) == 2 * STEPS && pbc_save(&s, knowledge)) {
            pbc_init(&s);
            if (!pbc_restore(&s, knowledge)) {
                return 2;
            }
        }
    }
    return fits > 0 && pbc_value(&s, -1) == 0 && pbc_value(&s, PBC_VALUES) == 0 ? 0 : 3;
}
