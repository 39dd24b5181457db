#define PBC_POINTS 56 /* the most frequencies in a sweep */

enum { /* the states of a sweep */
    PBC_SWEEP_NONE,
    PBC_SWEEP_RUNNING,
    PBC_SWEEP_DONE,
    PBC_SWEEP_STOPPED, /* by a fault, by the gates going off, or on command */
    PBC_SWEEP_CHANGED  /* the reference, or between the cautious and the fast gains */
};

typedef struct { /* the loop gain at one frequency, for negative feedback; these members are public */
    pbc_real hertz, real, imaginary;
    pbc_real error; /* its standard error, as a share of it */
    int good;       /* if not, only the frequency means anything */
} pbc_point;
