#pragma once

typedef struct { /* what every designed regulator keeps */
    pbc_real reference;
    pbc_real ramp, slope; /* the soft start's reference as a magnitude, and its change in a step */
    pbc_real v_out, v_in; /* the last samples that were believed */
    pbc_real duty[PBC_DUTIES];
    pbc_real watched; /* the drive when the supervisor last looked for a frozen reading */
    pbc_real withheld; /* the share that is taken off a charger's current limit, to hold its input up */
    uint32_t steps;  /* since the start; it may wrap round */
    unsigned missed; /* samples of the output in a row */
    unsigned status;
    int started;
} pbc_frame;
