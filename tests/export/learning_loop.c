/* Replays a record with wild samples among it, for the sanitizers. pbc_learn comes late. */
#define PBC_NO_MAIN
#include "pbc_replay.c"

#include <math.h>

int main(void)
{
    static const float wild[] = {NAN, INFINITY, -INFINITY, 0, 1e-40f, 9e5f, -9e5f, 3e38f, 100, -100};
    static player p;
    float knowledge[PBC_KNOWLEDGE];
    unsigned seed = 1;
    int fits = 0, restored = 0;
    for (long k = 0; k < 12 * STEPS; k++) {
        for (unsigned c = 0; c < sizeof CUES / sizeof *CUES; c++) {
            if (CUES[c][0] == k % STEPS) {
                take_cue(&p, (int)CUES[c][1], CUES[c][2]);
            }
        }
        const bool rough = k > 2 * STEPS && (seed = seed * 1664525u + 1013904223u) >> 26 == 0;
        const float y = rough && seed & 0x100u ? wild[(seed >> 10) % 10] : RECORD[k % STEPS][0];
        const float duty = pbc_step(&p.s, y, rough && seed & 0x200u ? wild[(seed >> 16) % 10] : p.v_in);
        if (!(duty >= PBC_DUTY_LOW && duty <= PBC_DUTY_HIGH)) {
            return 1;
        }
        fits += k % 7 == 0 && pbc_learn(&p.s);
        if (k > 2 * STEPS * restored && pbc_save(&p.s, knowledge)) {
            pbc_init(&p.s);
            restored++;
            if (!pbc_restore(&p.s, knowledge)) {
                return 2;
            }
        }
    }
    return fits > 0 && restored > 0 && pbc_value(&p.s, -1) == 0 && pbc_value(&p.s, PBC_VALUES) == 0 ? 0 : 3;
}
